"""The regression that the search solves: some selection rows, a response and the fixed columns.

A fit of some terms minimizes  D(β) + λ‖β‖²,  where D is the weighted deviance and the columns have
unit variance. For least squares λ is negligible. Otherwise it is the likelihood's light
ridge, which keeps the coefficient of a separating term finite. With several classes, a term has a
coefficient for each, and they enter and leave the model together.

Whatever the family, a round of the search sees a weighted least-squares problem: the one that a
step of Fisher scoring would solve from the current fit, or from a conditional GLM of it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from hierlasso._families.family import Family, with_estimates
from hierlasso._families.likelihood import Conditional, Likelihood, WorkingSums, linear_predictor
from hierlasso._families.links import Identity
from hierlasso._fit.gram import Constrain, PenalizedDeviance
from hierlasso._support.arrays import (
    BLOCK_ROWS,
    HELD_CELLS,
    Array,
    column_lengths,
    independent_columns,
    inverse_factor,
    row_blocks,
    standardize,
)
from hierlasso._support.memory import require_memory
from hierlasso._support.newton import NEGLIGIBLE
from hierlasso._support.tolerances import (
    CONSTANT,
    DEPENDENT,
    DISTINCT,
    JITTER,
    LEAST_NOISE,
    TINY,
)
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.products import ColumnBuilder, Term, term_columns
from hierlasso._terms.sample import Sample

WHOLE_COPIES = 5  # of a design that is held whole, while its information is computed


class Scaling(NamedTuple):
    """The means and scales that standardize some columns. A constant has an infinite scale."""

    means: Array
    scales: Array


@dataclass(frozen=True)
class Fit:
    """The fit of some terms on the rows of a regression."""

    terms: tuple[Term, ...]
    scaling: Scaling
    coefs: Array  # of the base columns, then of the standardized terms
    eta: Array  # linear predictor, with the offset
    deviance: float
    root: Array  # square roots of the working weights
    residual: Array  # working residuals times `root`
    noise: float  # the dispersion φ: Pearson's estimate, or one for a yes/no response
    null_deviance: float  # with the base columns alone

    def take(self, rows: Array | slice) -> "Fit":
        """The fit with its linear predictor, weights and residuals restricted to these rows."""
        return replace(self, eta=self.eta[rows], root=self.root[rows], residual=self.residual[rows])

    @property
    def unexplained(self) -> float:
        """The share of the null deviance that is left; zero if there was none to explain."""
        has_any = self.null_deviance > LEAST_NOISE
        return max(self.deviance, 0.0) / self.null_deviance if has_any else 0.0


@dataclass(frozen=True)
class Regression:
    """The data on which terms are fitted, rescaled to suit the search's tolerances."""

    sample: Sample
    clamps: Mapping[str, Clamp]
    family: Family
    base: Array  # the intercept and the fixed columns, orthogonal and of unit variance
    y: Array  # standardized for least squares; scaled to mean one if it otherwise has units
    weights: Array  # scaled so that their mean is `exposure`
    offset: Array
    y_scale: float  # y_centre + y_scale·η is a linear predictor η in the data's units
    y_centre: float
    exposure: float  # the mean weight: one, except for small rates and proportions
    base_of: Callable[[Array], Array]  # maps the fixed columns of any rows to their base columns

    @classmethod
    def build(
        cls, sample: Sample, fixed: Array, clamps: Mapping[str, Clamp], family: Family
    ) -> "Regression":
        """The regression for a sample, with its response and weights rescaled.

        `fixed` holds the columns that are in every model, except for the intercept.
        """
        n_rows = len(sample)
        weights = sample.row_weights
        y, y_scale, y_centre = sample.y, 1.0, 0.0
        offset = np.zeros(n_rows) if sample.offset is None else sample.offset
        if family.link == Identity():
            column, (y_scale,) = standardize((y - offset)[:, None])
            y_centre = float((y - offset).mean())
            y, offset = column[:, 0] * np.sqrt(n_rows), np.zeros(n_rows)
        elif family.unit_power is not None:  # so that no tolerance or penalty depends on the units
            y_centre = math.log(np.abs(y).mean() or 1.0)
            y = y / math.exp(y_centre)
        exposure, (base, base_of) = _exposure(family, y, weights), _orthogonal_base(fixed)
        rows = base, y, exposure * weights / weights.mean(), offset
        return cls(sample, clamps, family, *rows, y_scale, y_centre, exposure, base_of)

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.family.likelihood(self.y, self.weights, self.sample.times)

    @property
    def loss_unit(self) -> float:
        """The factor that converts a deviance back to the data's units."""
        if self.family.link == Identity():
            return self.y_scale ** (self.family.unit_power or 0.0)
        return math.exp(self.y_centre * (self.family.unit_power or 0.0)) / self.exposure

    def with_alpha(self, terms: Sequence[Term]) -> "Regression":
        """The regression with any negative binomial dispersion estimated from a fit of `terms`."""
        design = cache(lambda: self.large_design(terms)[0])

        def scores(family: Family) -> Array:
            eta = replace(self, family=family).solve(design(), self.light_ridge(design()), None)[1]
            return family.parameter_scores(self.y, family.link.inverse(eta), self.weights)

        family = with_estimates(self.family, scores, NEGLIGIBLE)
        return self if family is self.family else replace(self, family=family)

    def take(self, rows: Array | slice) -> "Regression":
        if isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1):
            return self  # this keeps the cached columns
        arrays = {name: getattr(self, name)[rows] for name in ("base", "y", "weights", "offset")}
        return replace(self, sample=self.sample.take(rows), **arrays)

    def on_new_rows(self, sample: Sample, fixed: Array) -> "Regression":
        """The regression on new rows with unknown responses, scaled in the same way as this one."""
        n_rows, fitted_weights = len(sample), self.sample.weights
        weights, offset = np.full(n_rows, self.exposure), np.zeros(n_rows)
        if fitted_weights is not None and sample.weights is not None:
            weights = sample.weights * (self.weights[0] / fitted_weights[0])
        if sample.offset is not None and self.family.link != Identity():
            offset = sample.offset
        base = self.base_of(fixed)
        return replace(self, sample=sample, base=base, y=sample.y, weights=weights, offset=offset)

    def within(self, clamps: Mapping[str, Clamp]) -> "Regression":
        return self if clamps is self.clamps else replace(self, clamps=clamps)

    @cached_property
    def _builder(self) -> ColumnBuilder:
        return ColumnBuilder(self.sample.values, self.clamps, HELD_CELLS // 2**2 // len(self))

    def columns(self, terms: Sequence[Term]) -> Array:
        """The terms' unstandardized columns. On few rows, their factors are cached."""
        if len(self) > 2 * BLOCK_ROWS:
            return term_columns(terms, self.sample.values, self.clamps, len(self))
        return self._builder.fill(np.empty((len(self), len(terms)), order="F"), terms)

    def design(self, terms: Sequence[Term], like: Scaling | None = None) -> tuple[Array, Scaling]:
        """The design matrix of the base columns and the standardized terms, and its scaling.

        The terms are standardized by `like` if it is given, and otherwise on these rows.
        """
        n_base = self.base.shape[1]
        X = self.columns([()] * n_base + list(terms))
        X[:, :n_base], columns = self.base, X[:, n_base:]
        means = columns.mean(axis=0) if like is None else like.means
        columns -= means
        scaling = like or _scaling(means, column_lengths(columns) / np.sqrt(len(X)))
        columns /= scaling.scales
        return X, scaling

    def large_design(
        self, terms: Sequence[Term], like: Scaling | None = None
    ) -> tuple["Matrix", Scaling]:
        """The design matrix and its scaling. A large matrix is built in blocks, as needed."""
        if not self.family.is_glm:  # its information needs all the rows at once
            shape = len(self), self.base.shape[1] + len(terms)
            require_memory("The design", shape, WHOLE_COPIES, "Use a sample of the rows.")
        if len(self) * len(terms) <= HELD_CELLS or not self.family.is_glm:
            return self.design(terms, like)
        if like is not None:
            return BlockDesign(self, terms, like), like
        blocks = (self.take(rows).columns(terms) for rows in row_blocks(len(self)))
        sizes, means, variances = map(
            np.array, zip(*((len(X), X.mean(axis=0), X.var(axis=0)) for X in blocks), strict=True)
        )
        mean = sizes @ means / len(self)
        scaling = _scaling(mean, np.sqrt(sizes @ (variances + (means - mean) ** 2) / len(self)))
        return BlockDesign(self, terms, scaling), scaling

    def fit(self, terms: Sequence[Term], near: Fit | None = None) -> Fit:
        """Fit these terms, starting from the earlier fit `near`.

        The null deviance is copied from `near`, or else is this fit's own deviance. So the first
        fit must be of no terms.
        """
        X, scaling = self.large_design(terms)
        start = None if near is None else near.eta
        coefs, eta, deviance = self.solve(X, self.light_ridge(X), start)
        root, residual = self.working(eta)
        noise = residual @ residual / max(len(self) - X.shape[1], 1)
        if self.family.is_count:  # one event at a tiny exposure would inflate it (Fletcher 2012)
            noise /= 1 + np.mean(residual / (root + TINY)).clip(0)
        noise = 1.0 if self.family.is_categorical else max(noise, LEAST_NOISE)
        null = deviance if near is None else near.null_deviance
        return Fit(tuple(terms), scaling, coefs, eta, deviance, root, residual, noise, null)

    def predict(self, fit: Fit) -> Array:
        """The linear predictor on these rows, from a fit made on other rows."""
        return linear_predictor(self.design(fit.terms, fit.scaling)[0], fit.coefs, self.offset)

    def deviances(self, eta: Array) -> Array:
        """Each row's weighted deviance."""
        return self.likelihood.deviances(eta)

    def working(self, eta: Array) -> tuple[Array, Array]:
        """√w and √w·r for the working weights and residuals, in the first of any conditionals."""
        for glm in self.likelihood.conditionals(eta)[:1]:
            return glm.working(eta, self.weights)
        return self.family.working(self.y, eta, self.weights)

    def light_ridge(self, X: "Matrix") -> Array:
        """A ridge penalty for each coefficient, just large enough to keep it finite."""
        on_intercept, on_others = self.likelihood.light_ridge
        ridge = np.full(X.shape[1], JITTER * len(X) if self.family.is_least_squares else on_others)
        ridge[0] = on_intercept
        return np.tile(ridge, self.likelihood.shape)

    def working_sums(self, X: "Matrix", eta: Array) -> WorkingSums:
        return self.likelihood.working_sums(X, eta, (eta.T - self.offset).T)

    def solve(
        self, X: "Matrix", ridge: Array, start: Array | None, constrain: Constrain | None = None
    ) -> tuple[Array, Array, float]:
        """The coefficients, the linear predictor and the deviance, under these ridge penalties.

        The first step is from the linear predictor `start`. Least squares takes no other.
        """
        objective = PenalizedDeviance(self.likelihood, X, self.offset, ridge, constrain)
        if start is None and self.family.is_glm:
            # Only a Gaussian response can be negative, and under a log link no mean may be.
            start = self.family.link((np.maximum(self.y, 0) + self.y.mean()) / 2)
        aim = None if start is None else objective.step_from(start)
        if aim is not None and self.family.is_least_squares:
            found = objective.at(aim)
        elif aim is not None and constrain:  # zero need not be allowed
            found = objective.rough_minimum(aim)
        else:
            found = objective.rough_minimum(objective.zeros, aim)
        return found.coefs, found.state, found.deviance

    def target(self, fit: Fit) -> Array:
        """The weighted working response."""
        return fit.root * (fit.eta - self.offset) + fit.residual

    def conditionals(self, fit: Fit) -> list[tuple["Regression", Fit]]:
        """The GLMs in which to look for terms beside this fit. A GLM has only itself."""
        found = []
        for conditional in self.likelihood.conditionals(fit.eta):
            # The fit keeps the joint deviances, which say how much is left to explain.
            glm, eta, coefs = (
                self._conditional(conditional),
                conditional.of(fit.eta),
                np.dot(fit.coefs, conditional.contrast),
            )
            root, residual = glm.working(eta)
            found.append((glm, replace(fit, coefs=coefs, eta=eta, root=root, residual=residual)))
        return found or [(self, fit)]

    def as_glm(self, eta: Array) -> "Regression":
        """The first conditional GLM at `eta`, or this regression if it is a GLM."""
        return next(map(self._conditional, self.likelihood.conditionals(eta)), self)

    def _conditional(self, conditional: Conditional) -> "Regression":
        glm = replace(
            self,
            family=conditional.family,
            y=conditional.y,
            weights=conditional.precision * self.weights,
            offset=self.offset + conditional.offset,
        )
        vars(glm)["_builder"] = self._builder  # this shares the cached columns
        return glm

    def noise_sd(self, fit: Fit) -> float:
        """The standard deviation of a typical response, on the scale of the linear predictor."""
        return self.y_scale * math.sqrt(fit.noise / np.mean(fit.root**2))

    def even_roots(self, fit: Fit) -> Array:
        """The roots of the working weights that these rows would have, whatever their responses."""
        if self.family.is_least_squares or not self.family.is_glm:
            return np.sqrt(self.weights)
        return self.family.working(self.y, self.predict(fit), self.weights)[0]

    def net_columns(self, terms: Sequence[Term], root: Array) -> tuple[Array, Array]:
        """The terms' columns times `root`, less their projections on the base columns.

        They are scaled to length one, or to zero if nothing is left. Their lengths come second.
        """
        base, X = self.base * root[:, None], self.columns(terms)
        base = base @ inverse_factor(base.T @ base / len(self)) / math.sqrt(len(self))
        X -= X.mean(axis=0)
        X *= root[:, None]
        negligible = DISTINCT * column_lengths(X)
        X -= (X.T @ base @ base.T).T
        lengths = column_lengths(X)
        X /= np.where(lengths > negligible, lengths, np.inf)
        return X, lengths


@dataclass(frozen=True)
class BlockDesign:
    """A stand-in for a design matrix, which builds only the rows that are asked for."""

    regression: Regression
    terms: Sequence[Term]
    scaling: Scaling
    right: Array | None = None  # a matrix that multiplies the terms' design

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self[:1].shape[1]

    def __len__(self) -> int:
        return len(self.regression)

    def __getitem__(self, rows: Array | slice) -> Array:
        X = self.regression.take(rows).design(self.terms, self.scaling)[0]
        return X if self.right is None else X @ self.right

    def __matmul__(self, coefs: Array) -> Array:
        return np.concatenate([self[rows] @ coefs for rows in row_blocks(len(self))])


Matrix = Array | BlockDesign


def times(X: Matrix, right: Array) -> Matrix:
    """A design times a matrix of mostly zeros. It is held whole only if the design is."""
    if isinstance(X, BlockDesign):
        return replace(X, right=right)
    return (sparse.csr_array(right.T) @ X.T).T


def event_share(family: Family, y: Array) -> float:
    """The number of events per row, capped at one."""
    return min(family.tally_events(y, None).min() / len(y), 1.0)


def _scaling(means: Array, spreads: Array) -> Scaling:
    return Scaling(means, np.where(spreads > CONSTANT * np.abs(means), spreads, np.inf))


def _orthogonal_base(fixed: Array) -> tuple[Array, Callable[[Array], Array]]:
    """The base columns, and a function that computes them from the fixed columns of other rows."""
    unit, spreads = standardize(fixed)
    kept, means = independent_columns(unit, DEPENDENT), fixed.mean(axis=0)
    Q, R = np.linalg.qr(unit[:, kept])

    def base_of(new: Array) -> Array:
        scaled = (new - means)[:, kept] / spreads[kept]
        rotated = solve_triangular(R, scaled.T, trans="T").T if len(kept) else scaled
        return np.column_stack([np.ones(len(new)), rotated])

    return np.column_stack([np.ones(len(Q)), Q * np.sqrt(len(Q))]), base_of


def _exposure(family: Family, y: Array, weights: Array) -> float:
    """The mean weight at which rates or proportions carry as much information as their events.

    The ridge and the tolerances are absolute, and would otherwise swamp a rate of one in 10,000.
    """
    if family.has_dispersion or not (y % 1).any():
        return 1.0
    variance = family.variance(np.average(y, weights=weights, keepdims=True))
    return max(event_share(family, y) / variance.item(), 1.0)
