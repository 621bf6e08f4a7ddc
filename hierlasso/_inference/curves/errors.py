"""Intervals and tests from the smoother.

Any estimate is k'Z'Wz for some vector k, where Z is the design, W the working weights and z the
working response. Its error has two parts: noise, and the bias of smoothing. With the penalty Λ read
as a prior (Nychka 1988; Marra and Wood 2012), its variance is

    k'Mk + φ·k'Λk,

where M is the meat of a sandwich and φ is the dispersion. Intervals from this variance cover on
average along a curve. For independent rows, M sums the outer products of the rows times
r²·(1 + h) + φ·h², where r is a row's residual and h its leverage. That sum is unbiased under
constant variance, as HC2 is, and moves smoothly to the pooled variance for a row that is fitted
exactly. For clusters, M is that of CR2. Degrees of freedom are Satterthwaite's, so they are few
where few rows or clusters carry an estimate.

Leverages would be costly where the likelihood is no GLM's. There M is the plain sum over the G rows
or clusters times G / (G − 1), and with clusters the degrees of freedom are an effective sample
size.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from scipy.linalg import eigh, solve_triangular

from hierlasso._families.likelihood import as_vector
from hierlasso._fit.degrees_of_freedom import (
    NORMAL_DF,
    cluster_dfs,
    effective_sample_sizes,
    joint_df,
)
from hierlasso._fit.rows import Block
from hierlasso._fit.sandwich import sandwich
from hierlasso._fit.smoother import SmoothFit
from hierlasso._fit.whitening import Whitener
from hierlasso._refit.wald import wald_table
from hierlasso._support.arrays import Array, row_blocks
from hierlasso._support.tolerances import PERFECT, TINY

NEW_SHARE = 1e-7  # the least share of a tested column's sum of squares that is outside the model
# A contrast is not estimable if over this share of its variance comes from the weak penalty.
UNDETERMINED = 0.9
SEPARATING = 0.05  # a greater ratio of weak penalty to information suggests separation
KEPT_CELLS = 8_000_000  # the most cells of whitened rows kept to compute degrees of freedom


class Dependence(NamedTuple):
    """What the standard errors assume about the variance and dependence of the noise."""

    kind: str  # "nonrobust", "rows", "clusters", or a name for `meat_of`
    df: float = math.inf  # a cap on the degrees of freedom
    meat_of: Callable[[Array, Array], Array] | None = None  # from columns and residuals, in memory

    @classmethod
    def robust(cls, groups: Array | None) -> "Dependence":
        return cls("rows" if groups is None else "clusters")


class Test(NamedTuple):
    df: int
    F: float
    pvalue: float


def _stretch(leverages: Array) -> tuple[Array, Array]:
    return np.sqrt(1 + leverages.clip(max=1)), leverages.clip(max=1)


def _whitened(whiten: Whitener, block: Block) -> tuple[Array, Array, Array]:
    Q, residual, _ = whiten.working(block)
    return Q, residual, np.einsum("ij,ij->i", Q, Q).clip(max=1)


def _listed(whiten: Whitener, block: Block) -> list[tuple[Array, Array, Array]]:
    return [_whitened(whiten, block)]


def _influential(whiten: Whitener, rate: float, block: Block) -> list[tuple[Array, Array]]:
    """Whitened rows drawn with probability min(1, rate·h), with weights for Satterthwaite's sum.

    Only rows of high leverage h can make the degrees of freedom few, and all such rows are kept.
    """
    Q, _, leverages = _whitened(whiten, block)
    chances = np.minimum(rate * (leverages + TINY), 1.0)
    is_drawn = np.random.default_rng(0).random(len(Q)) < chances
    weights = (1 + leverages) ** 2 * (1 - leverages) / chances
    return [(Q[is_drawn], weights[is_drawn])]


class Errors:
    """Standard errors and tests for a penalized fit. Contrasts are of its raw coefficients."""

    def __init__(self, fit: SmoothFit, dependence: Dependence) -> None:
        self._fit = fit
        self._root = root = np.linalg.cholesky(fit.model.gram + np.diag(fit.penalty.ridge))
        inverse = solve_triangular(root, np.eye(len(root)), lower=True).T
        self._whiten = Whitener(
            fit.family, np.arange(len(fit.rows.means)), fit.family.shaped(fit.coefs), inverse
        )
        self._measure_noise(dependence)

    def _measure_noise(self, dependence: Dependence) -> None:
        """Set the dispersion, the meat, a floor for variances and a cap on degrees of freedom."""
        fit, family, is_clustered = self._fit, self._fit.family, dependence.kind == "clusters"
        stretch, power = (_stretch, lambda _: 1 / 2) if family.is_glm else (None, None)
        found = sandwich(fit.rows, self._whiten, stretch, is_clustered, power)
        meat, sums, n_clusters, self._clusters = found
        n_units = n_clusters or fit.model.n_rows // family.n_predictors
        df_resid = max(fit.model.n_rows - fit.penalty.edf, 1.0)
        self._df, self._kind = min(dependence.df, df_resid, max(n_units - 1, 1)), dependence.kind
        self.dispersion = 1.0 if family.is_categorical else max(sums.pearson / df_resid, TINY)
        if is_clustered:  # the fit has taken up some of the clusters' own noise
            self.dispersion = max(self.dispersion, fit.penalty.dispersion)
        elif dependence.meat_of is None:
            meat = meat + self.dispersion * sums.pooled
        else:
            Q, residual, leverages = self._joined(partial(_listed, self._whiten))
            meat = dependence.meat_of(Q, residual * np.sqrt(1 + leverages))
        if not family.is_glm:
            meat = meat * n_units / max(n_units - 1, 1)
        self._meat = self._root @ meat @ self._root.T
        if dependence.kind == "nonrobust":
            self._meat = self.dispersion * fit.model.gram
        # The sandwich needs a floor, since residuals are near zero on rows without events, and in a
        # cluster that is the only one with some level.
        self._least = self.dispersion * is_clustered
        if not family.has_dispersion:
            self._least = max(self._least, min(self.dispersion, 1.0))

    def _joined(self, measure: Callable[[Block], list]) -> list[Array]:
        return [np.concatenate(each) for each in zip(*self._fit.rows.total(measure), strict=True)]

    @cached_property
    def _kept_rows(self) -> list[Array]:
        """The whitened rows and their weights, from which degrees of freedom are computed.

        Keeping them saves a pass over the data for each contrast. Large data gets a weighted
        sample.
        """
        most = KEPT_CELLS / len(self._root)
        rate = most / self._fit.penalty.edf if self._fit.model.n_rows > most else math.inf
        return self._joined(partial(_influential, self._whiten, rate))

    def variances(self, contrasts: Array) -> Array:
        """The variance of each contrast; NaN for a contrast that the rows do not determine."""
        K, ridge = self._estimators(contrasts), self._fit.penalty.ridge
        variance, bias = _quadratic(self._fit.model.gram, K), ridge @ K**2
        noise = np.maximum(
            _quadratic(self._meat, K), self._least * _quadratic(self._fit.noise_gram, K)
        )
        is_undetermined = self._fit.model.weak @ K**2 > UNDETERMINED * (variance + bias)
        return np.where(is_undetermined, np.nan, noise.clip(0) + self.dispersion * bias)

    def dfs(self, contrasts: Array) -> Array:
        """The degrees of freedom of each contrast; NaN if a single cluster determines it."""
        return self._dfs(self._estimators(contrasts), self._fit.penalty.ridge)

    def contrasts(self, contrasts: Array, alpha: float, shifts: Array) -> pd.DataFrame:
        """A `wald_table` of `contrasts @ params + shifts`."""
        errors = np.sqrt(self.variances(contrasts))
        estimates = contrasts @ as_vector(self._fit.rows.params(self._fit.coefs)) + shifts
        estimates[np.isnan(errors)] = np.nan
        return wald_table(estimates, errors, self.dfs(contrasts), alpha)

    def _estimators(self, contrasts: Array) -> Array:
        """For each contrast, a column k such that its estimate is k'Z'Wz."""
        inverse = self._whiten.inverse
        return inverse @ (self._fit.rows.contrasts(contrasts) @ inverse).T

    def _dfs(self, K: Array, ridge: Array) -> Array:
        """Satterthwaite's degrees of freedom for each estimator, a column of `K`.

        The smoothing bias adds to a variance but not to the sampling error of that variance, so it
        raises the degrees of freedom.
        """
        variance, T = _quadratic(self._fit.model.gram, K).clip(0), K.T @ self._root
        total = variance + ridge @ K**2
        if self._clusters is not None:
            dfs = (
                cluster_dfs(self._clusters, T)
                * ((total + TINY) / (variance + PERFECT * total + TINY)) ** 2
            )
        elif self._kind == "clusters" and not self._fit.family.is_glm:
            dfs = effective_sample_sizes(self._fit.rows, self._whiten, T, is_clustered=True)
        elif self._kind == "nonrobust" or not self._fit.family.is_glm:
            dfs = np.full(len(T), np.inf)
        else:
            unit = T / np.sqrt(total + TINY)[:, None]
            Q, weights = self._kept_rows
            # This is half the variance of each estimated variance, if all noise has variance one.
            spreads = sum(
                weights[rows] @ np.square(np.square(Q[rows] @ unit.T))
                for rows in row_blocks(len(Q))
            )
            dfs = 1 / (spreads + TINY)
        return np.clip(dfs, 1.0, self._df)

    def null_ridge(self, columns: Array) -> Array:
        """The penalties of the model that has only these columns, and zero for other columns.

        The whole model's penalties would be too heavy if a tested term had taken a smooth's place.
        """
        fit, ridge = self._fit, np.zeros(len(self._root))
        known = 1.0 if fit.family.is_categorical else None
        penalty = fit.gls_model.only(columns).penalty(known, fit.penalty.ridge[columns])
        # The omitted columns inflate the smaller model's dispersion. Its penalties are rescaled to
        # give the same prior variances at the whole model's dispersion.
        scaled = penalty.ridge * min(fit.penalty.dispersion / penalty.dispersion, 1.0)
        ridge[columns] = np.maximum(scaled, fit.model.weak[columns])
        return ridge

    def test(self, directions: Array, beside: Array, ridge: Array) -> Test:
        """Test whether the standardized columns times `directions` add to the columns `beside`.

        This is the Wald test of adding the directions, with no penalty, to the model that has the
        columns `beside`. `ridge` is that model's `null_ridge`.
        """
        model, K = self._fit.model, self._added(directions, beside, ridge)
        dfs = self._dfs(K, ridge) if K.size else np.zeros(0)
        K, dfs = K[:, ~np.isnan(dfs)], dfs[~np.isnan(dfs)]
        if not 0 < len(dfs) <= self._df:
            return Test(len(dfs), np.nan, np.nan)
        bias, scores = (K.T * ridge) @ K, model.moments @ K
        expected = K.T @ self._fit.noise_gram @ K + bias
        values, vectors = eigh(K.T @ self._meat @ K + self.dispersion * bias, expected)
        F = float(np.mean((scores @ vectors) ** 2 / np.maximum(values, self._least + TINY)))
        return Test(len(dfs), F, float(special.fdtrc(len(dfs), min(joint_df(dfs), NORMAL_DF), F)))

    def _added(self, directions: Array, beside: Array, ridge: Array) -> Array:
        """Estimators of what the directions add, uncorrelated and of unit information."""
        model = self._fit.model
        K = directions / np.sqrt(_quadratic(model.gram, directions) + TINY)
        K[beside] -= model.only(beside).solve(ridge[beside], model.gram[beside] @ K)
        values, vectors = np.linalg.eigh(K.T @ (model.gram @ K + ridge[:, None] * K))
        from_weak = model.weak[beside] @ (K[beside] @ vectors) ** 2
        is_new = values > NEW_SHARE + from_weak / UNDETERMINED
        return K @ (vectors[:, is_new] / np.sqrt(values[is_new]))

    def variance_ratio(self, directions: Array, beside: Array, ridge: Array) -> float:
        """Ratio of the sandwich variance to the nonrobust one, for what the directions add."""
        K = self._added(directions, beside, ridge)
        even = self.dispersion * _quadratic(self._fit.model.gram, K).sum()
        return float(_quadratic(self._meat, K).sum() / (even + TINY))

    def may_separate(self, directions: Array, beside: Array, ridge: Array) -> bool:
        """Whether the weak penalty restrains the directions, so that a Wald test has no power."""
        K = self._added(directions, beside, ridge)
        return not K.size or bool((self._fit.model.weak @ K**2 > SEPARATING).any())


def _quadratic(M: Array, K: Array) -> Array:
    """k'Mk for each column."""
    return np.einsum("ij,ij->j", K, M @ K)
