"""The regression that the search solves: some selection rows, a response and the fixed columns.

Whatever the family, a round sees a weighted least-squares regression: the one that a step of
iteratively reweighted least squares would solve from the current fit.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dposv

from hierlasso._families.family import Family, with_estimates
from hierlasso._support.arrays import Array, column_lengths, independent_columns, standardize
from hierlasso._support.tolerances import DEPENDENT
from hierlasso._terms.bounds import Bounds
from hierlasso._terms.products import ColumnBuilder, Term, term_columns
from hierlasso._terms.sample import Sample, Shuffled

BLOCK_ROWS = 8192  # of a Gram matrix at a time, to bound the memory
KEPT_CELLS = 500_000  # of factors' columns, remembered from round to round on few rows
RIDGE = 1.0  # on unit-variance columns of a GLM: keeps a separated term finite
JITTER = 1e-13  # on the diagonal of the normal equations, so that collinear terms can be solved
CONSTANT_SHARE = 1e-14  # a spread this small beside a column's mean is rounding error
LEAST_NOISE, NO_DEVIANCE = 1e-14, 1e-20  # for each row; anything less is rounding error

# Fisher scoring. The search only compares deviances, so it stops long before the refit would.
MAX_STEPS, MAX_HALVINGS = 25, 20
ALPHA_TOLERANCE = 0.05  # in log alpha
NO_WORSE = 1e-6
NEGLIGIBLE_FALL, NEGLIGIBLE_SHARE = 0.05, 1e-7

# Fine detail is seldom real in noisy data, so penalties grow as a power of the share unexplained.
# A GLM's share is high by nature, and so its multiplier stops sooner.
USUAL_UNEXPLAINED, MULTIPLIER_POWER = 0.1, 0.35
LEAST_MULTIPLIER, MOST_MULTIPLIER, MOST_GLM_MULTIPLIER = 0.4, 1.6, 0.8


class Scaling(Protocol):
    """How the columns of some terms were standardized. A constant one has an infinite scale."""

    @property
    def means(self) -> Array: ...

    @property
    def scales(self) -> Array: ...


@dataclass(frozen=True)
class Fit:
    terms: tuple[Term, ...]
    means: Array  # of the terms' columns
    scales: Array
    coefs: Array  # of the base columns, then of the standardized terms
    eta: Array  # linear predictor, with the offset
    deviance: float
    root: Array  # square roots of the working weights
    residual: Array  # working residuals times `root`
    noise: float  # the variance of one residual
    null_deviance: float  # with the base columns alone
    penalty_multiplier: float  # higher for noisier data

    @property
    def unexplained(self) -> float:
        return _share(self.deviance, self.null_deviance, len(self.eta))

    @property
    def penalty_scale(self) -> float:
        """The fall in deviance that one unit of penalty stands for."""
        return self.noise * self.penalty_multiplier


@dataclass(frozen=True)
class Regression:
    sample: Sample
    bounds: Mapping[str, Bounds]
    family: Family
    base: Array  # the intercept and the fixed columns, orthogonal and of unit variance
    y: Array  # standardized for least squares; of mean one for other amounts
    weights: Array  # whose mean is `exposure`
    offset: Array
    y_scale: float  # these two take a linear predictor back to the data's units
    y_centre: float
    exposure: float  # one, except for small rates and shares
    limits: Mapping[str, Bounds]  # the furthest that `bounds` may be loosened
    penalty_multiplier: float | None = None  # in place of one that follows the noise

    @classmethod
    def build(
        cls, sample: Sample, fixed: Array, bounds: Mapping[str, Bounds], family: Family
    ) -> "Regression":
        n_rows = len(sample)
        unit = standardize(fixed)[0]
        basis = np.linalg.qr(unit[:, independent_columns(unit, DEPENDENT)])[0] * np.sqrt(n_rows)
        base = np.column_stack([np.ones(n_rows), basis])
        weights = np.ones(n_rows) if sample.weights is None else sample.weights
        y, y_scale, y_centre = sample.y, 1.0, 0.0
        offset = np.zeros(n_rows) if sample.offset is None else sample.offset
        if family.is_least_squares:
            column, (y_scale,) = standardize((y - offset)[:, None])
            y_centre = float((y - offset).mean())
            y, offset = column[:, 0] * np.sqrt(n_rows), np.zeros(n_rows)
        elif family.unit_power is not None:  # so that no tolerance or penalty depends on the units
            y_centre = math.log(np.abs(y).mean() or 1.0)
            y = y / math.exp(y_centre)
        exposure = _exposure(family, y, weights)
        rows = base, y, exposure * weights / weights.mean(), offset
        return cls(sample, bounds, family, *rows, y_scale, y_centre, exposure, limits=bounds)

    def __len__(self) -> int:
        return len(self.y)

    @property
    def loss_unit(self) -> float:
        """What takes a deviance back to the data's units."""
        if self.family.is_least_squares:
            return self.y_scale**2
        return math.exp(self.y_centre * (self.family.unit_power or 0.0)) / self.exposure

    def with_alpha(self, terms: Sequence[Term]) -> "Regression":
        """With a negative binomial's dispersion estimated beside these terms."""
        design = cache(lambda: self.design(terms)[0])

        def scores(family: Family) -> Array:
            eta = replace(self, family=family).solve(design(), self.light_ridge(design()), None)[1]
            return family.parameter_scores(self.y, family.link.inverse(eta), self.weights)

        family = with_estimates(self.family, scores, ALPHA_TOLERANCE)
        return self if family is self.family else replace(self, family=family)

    def take(self, rows: Array | slice) -> "Regression":
        if isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1):
            return self  # with the columns that it remembers
        arrays = {name: getattr(self, name)[rows] for name in ("base", "y", "weights", "offset")}
        return replace(self, sample=self.sample.take(rows), **arrays)

    def shuffled(self, most: int) -> "Regression":
        """Some rows on which the variables are independent: combinations that may never occur."""
        rows = self.take(slice(None, None, math.ceil(len(self) / most)))
        return replace(rows, sample=replace(rows.sample, values=Shuffled(rows.sample.values)))

    def within(self, bounds: Mapping[str, Bounds]) -> "Regression":
        return self if bounds is self.bounds else replace(self, bounds=bounds)

    @cached_property
    def _builder(self) -> ColumnBuilder:
        return ColumnBuilder(self.sample.values, self.bounds, KEPT_CELLS // len(self))

    def columns(self, terms: Sequence[Term]) -> Array:
        if len(self) > BLOCK_ROWS:
            return term_columns(terms, self.sample.values, self.bounds, len(self))
        return self._builder.fill(np.empty((len(self), len(terms)), order="F"), terms)

    def design(
        self, terms: Sequence[Term], like: Scaling | None = None
    ) -> tuple[Array, Array, Array]:
        """The base and the standardized terms, with the terms' means and scales."""
        n_base = self.base.shape[1]
        X = self.columns([()] * n_base + list(terms))
        X[:, :n_base], own = self.base, X[:, n_base:]
        means = own.mean(axis=0) if like is None else like.means
        own -= means
        if like is None:
            scales = column_lengths(own) / np.sqrt(len(X))
            scales[scales <= CONSTANT_SHARE * np.abs(means)] = np.inf
        else:
            scales = like.scales
        own /= scales
        return X, means, scales

    @property
    def is_unweighted(self) -> bool:
        return self.family.is_least_squares and self.sample.weights is None

    def beyond_fences(self, name: str) -> tuple[Array, Array]:
        """The rows on which a variable is clamped from below, and from above."""
        x, bounds = self.sample.values[name], self.bounds[name]
        return np.flatnonzero(x < bounds.low), np.flatnonzero(x > bounds.high)

    def fit(self, terms: Sequence[Term], near: Fit | None = None) -> Fit:
        """Fit these terms, starting from an earlier fit. The first fit must be of no terms."""
        X, means, scales = self.design(terms)
        coefs, eta, deviance = self.solve(
            X, self.light_ridge(X), None if near is None else near.eta
        )
        root, residual = self.family.working(self.y, eta, self.weights)
        noise = residual @ residual / max(len(self) - X.shape[1], 1)
        noise = 1.0 if self.family.is_binary else max(noise, LEAST_NOISE)
        null = deviance if near is None else near.null_deviance
        most = MOST_MULTIPLIER if self.family.is_least_squares else MOST_GLM_MULTIPLIER
        multiplier = (_share(deviance, null, len(self)) / USUAL_UNEXPLAINED) ** MULTIPLIER_POWER
        multiplier = self.penalty_multiplier or min(max(multiplier, LEAST_MULTIPLIER), most)
        rows = eta, deviance, root, residual
        return Fit(tuple(terms), means, scales, coefs, *rows, noise, null, multiplier)

    def losses(self, fit: Fit) -> Array:
        """Each row's weighted deviance under a fit made on other rows."""
        return self.deviances(self.design(fit.terms, fit)[0] @ fit.coefs + self.offset)

    def deviances(self, eta: Array) -> Array:
        return self.weights * self.family.deviance(self.y, eta)

    def deviance_residuals(self, fit: Fit) -> Array:
        sizes = np.sqrt(np.maximum(self.deviances(fit.eta), 0))
        return np.sign(self.y - self.family.link.inverse(fit.eta)) * sizes

    def light_ridge(self, X: Array) -> Array:
        """Penalties that only keep the coefficients finite."""
        ridge = np.full(X.shape[1], JITTER * len(X) if self.family.is_least_squares else RIDGE)
        ridge[0] = 0.0
        return ridge

    def solve(self, X: Array, ridge: Array, start: Array | None) -> tuple[Array, Array, float]:
        """The coefficients, the linear predictor and the deviance, under these ridge penalties.

        This is Fisher scoring with step halving. Least squares takes one step.
        """
        family = self.family
        # Only a Gaussian response can be negative, and under a log link no mean may be.
        first = (self.y if family.is_least_squares else np.maximum(self.y, 0)) + self.y.mean()
        eta = family.link(first / 2) if start is None else start
        coefs, objective = np.zeros(X.shape[1]), np.inf
        for _ in range(1 if family.is_least_squares else MAX_STEPS):
            root, residual = self.family.working(self.y, eta, self.weights)
            gram, moments = normal_equations(X, root, root * (eta - self.offset) + residual)
            gram += np.diag(ridge + JITTER * np.diag(gram))
            step = dposv(gram, moments)[1] - coefs
            for _ in range(MAX_HALVINGS):
                eta = X @ (coefs + step) + self.offset
                deviance = float(self.weights @ family.deviance(self.y, eta))
                fall = objective - (deviance + ridge @ (coefs + step) ** 2)
                if fall > -NO_WORSE:
                    break
                step /= 2
            coefs += step
            objective = deviance + float(ridge @ coefs**2)
            if fall < NEGLIGIBLE_FALL + NEGLIGIBLE_SHARE * deviance:
                break
        return coefs, eta, deviance

    def target(self, fit: Fit) -> Array:
        """The weighted working response."""
        return fit.root * (fit.eta - self.offset) + fit.residual


def event_share(family: Family, y: Array) -> float:
    """Events for each row, up to one."""
    return min(family.tally_events(y, None).min() / len(y), 1.0)


def _exposure(family: Family, y: Array, weights: Array) -> float:
    """The mean weight at which rates or shares hold the information of their events.

    The ridge and the tolerances are absolute, and would otherwise swamp a rate of one in 10,000.
    """
    if family.has_dispersion or not (y % 1).any():
        return 1.0
    variance = family.variance(np.average(y, weights=weights, keepdims=True))
    return max(event_share(family, y) / variance.item(), 1.0)


def _share(deviance: float, null_deviance: float, n_rows: int) -> float:
    return max(deviance, 0.0) / null_deviance if null_deviance > NO_DEVIANCE * n_rows else 0.0


def normal_equations(X: Array, root: Array, target: Array) -> tuple[Array, Array]:
    gram, moments = np.zeros((X.shape[1],) * 2), np.zeros(X.shape[1])
    for start in range(0, len(X), BLOCK_ROWS):
        rows = slice(start, start + BLOCK_ROWS)
        block = X[rows] * root[rows, None]
        gram += block.T @ block
        moments += target[rows] @ block
    return gram, moments
