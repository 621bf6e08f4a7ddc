"""The regression that the search solves: some selection rows, a response and the fixed columns.

Whatever the family, a round sees a weighted least-squares problem: the one that a step of
iteratively reweighted least squares would solve from the current fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from hierlasso._basis.functions import Bounds
from hierlasso._lasso.arrays import standardize
from hierlasso._lasso.prune import independent_columns
from hierlasso._responses import Response
from hierlasso._terms import Term, term_columns
from hierlasso._variables import Array, Sample

BLOCK_ROWS = 8192
RIDGE = 1.0  # on unit-variance columns of a GLM: keeps a separated term finite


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
    strictness: float  # how wary to be of fine detail

    @property
    def unexplained(self) -> float:
        return _share(self.deviance, self.null_deviance, len(self.eta))

    @property
    def toll(self) -> float:
        """The fall in deviance that one unit of price stands for."""
        return self.noise * self.strictness


@dataclass(frozen=True)
class Problem:
    sample: Sample
    bounds: Mapping[str, Bounds]
    response: Response
    base: Array  # the intercept and the fixed columns, orthogonal and of unit variance
    y: Array  # standardized for least squares
    weights: Array  # of mean one
    offset: Array
    y_scale: float

    @classmethod
    def build(
        cls, sample: Sample, fixed: Array, bounds: Mapping[str, Bounds], response: Response
    ) -> "Problem":
        n_rows = len(sample)
        unit = standardize(fixed)[0]
        basis = np.linalg.qr(unit[:, independent_columns(unit, 1e-9)])[0] * np.sqrt(n_rows)
        base = np.column_stack([np.ones(n_rows), basis])
        weights = np.ones(n_rows) if sample.weights is None else sample.weights
        y, y_scale = sample.y, 1.0
        offset = np.zeros(n_rows) if sample.offset is None else sample.offset
        if response.is_linear:
            column, (y_scale,) = standardize((y - offset)[:, None])
            y, offset = column[:, 0] * np.sqrt(n_rows), np.zeros(n_rows)
        return cls(sample, bounds, response, base, y, weights / weights.mean(), offset, y_scale)

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Array | slice) -> "Problem":
        arrays = {name: getattr(self, name)[rows] for name in ("base", "y", "weights", "offset")}
        return replace(self, sample=self.sample.take(rows), **arrays)

    def columns(self, terms: Sequence[Term]) -> Array:
        return term_columns(terms, self.sample.values, self.bounds, len(self))

    def design(self, terms: Sequence[Term], like: Fit | None = None) -> tuple[Array, Array, Array]:
        """The base and the standardized terms, with the terms' means and scales."""
        n_base = self.base.shape[1]
        X = self.columns([()] * n_base + list(terms))
        X[:, :n_base], own = self.base, X[:, n_base:]
        means = own.mean(axis=0) if like is None else like.means
        own -= means
        scales = np.sqrt(np.einsum("ij,ij->j", own, own) / len(X)) if like is None else like.scales
        own /= np.where(scales > 0, scales, 1.0)
        return X, means, scales

    @property
    def is_unweighted(self) -> bool:
        return self.response.is_linear and self.sample.weights is None

    def beyond_fences(self, name: str) -> tuple[Array, Array]:
        """The rows on which a variable is clamped from below, and from above."""
        x, bounds = self.sample.values[name], self.bounds[name]
        return np.flatnonzero(x < bounds.low), np.flatnonzero(x > bounds.high)

    def fit(self, terms: Sequence[Term], near: Fit | None = None) -> Fit:
        """Fit these terms, starting from an earlier fit. The first fit must be of no terms."""
        X, means, scales = self.design(terms)
        coefs, eta, deviance = self._solve(X, None if near is None else near.eta)
        root, residual = self._working(eta)
        noise = residual @ residual / max(len(self) - X.shape[1], 1)
        noise = 1.0 if self.response.name == "binomial" else max(noise, 1e-14)
        null = deviance if near is None else near.null_deviance
        # Fine detail is seldom real in noisy data. A GLM's share unexplained is high by nature.
        strictness = (_share(deviance, null, len(self)) / 0.1) ** 0.35
        strictness = min(max(strictness, 0.4), 1.6 if self.response.is_linear else 0.8)
        rows = eta, deviance, root, residual
        return Fit(tuple(terms), means, scales, coefs, *rows, noise, null, strictness)

    def losses(self, fit: Fit) -> Array:
        """Each row's weighted deviance under a fit made on other rows."""
        eta = self.design(fit.terms, fit)[0] @ fit.coefs + self.offset
        return self.weights * self.response.deviance(self.y, eta)

    def _working(self, eta: Array) -> tuple[Array, Array]:
        mean = self.response.mean(eta)
        variance = self.response.variance(mean)
        root = np.sqrt(self.weights * variance)
        return root, root * (self.y - mean) / variance

    def _solve(self, X: Array, start: Array | None) -> tuple[Array, Array, float]:
        """Newton's method with step halving. Least squares takes one step."""
        response = self.response
        ridge = np.full(X.shape[1], 1e-13 * len(X) if response.is_linear else RIDGE)
        ridge[0] = 0.0
        eta = response.link((self.y + self.y.mean()) / 2) if start is None else start
        coefs, objective = np.zeros(X.shape[1]), np.inf
        for _ in range(1 if response.is_linear else 25):
            root, residual = self._working(eta)
            gram, moments = _normal_equations(X, root, root * (eta - self.offset) + residual)
            gram += np.diag(ridge + 1e-13 * np.diag(gram))
            step = (
                cho_solve(cho_factor(gram, check_finite=False), moments, check_finite=False) - coefs
            )
            for _ in range(20):
                eta = X @ (coefs + step) + self.offset
                deviance = float(self.weights @ response.deviance(self.y, eta))
                fall = objective - (deviance + ridge @ (coefs + step) ** 2)
                if fall > -1e-6:
                    break
                step /= 2
            coefs += step
            objective = deviance + float(ridge @ coefs**2)
            if fall < 0.05 + 1e-7 * deviance:
                break
        return coefs, eta, deviance

    def target(self, fit: Fit) -> Array:
        """The weighted working response."""
        return fit.root * (fit.eta - self.offset) + fit.residual


def _share(deviance: float, null_deviance: float, n_rows: int) -> float:
    return max(deviance, 0.0) / null_deviance if null_deviance > 1e-20 * n_rows else 0.0


def _normal_equations(X: Array, root: Array, target: Array) -> tuple[Array, Array]:
    gram, moments = np.zeros((X.shape[1],) * 2), np.zeros(X.shape[1])
    for start in range(0, len(X), BLOCK_ROWS):
        rows = slice(start, start + BLOCK_ROWS)
        block = X[rows] * root[rows, None]
        gram += block.T @ block
        moments += target[rows] @ block
    return gram, moments
