"""Intervals and tests from the smoother.

Any estimate is k'Z'Wz for some k. Its error has two parts: noise, and the bias of smoothing. With
the penalty Λ read as a prior (Nychka 1988; Marra and Wood 2012), its variance is

    k'Mk + φ·k'Λk,

where M is the meat of a sandwich. Intervals from this cover on average along a curve. For
independent rows, M sums the outer products of the rows times r²·(1 + h) + φ·h², where r is a row's
residual and h its leverage. That is unbiased under even noise, as HC2 is, and moves smoothly to the
pooled variance for a row that is fitted exactly. For clusters M is that of CR2. Degrees of freedom
are Satterthwaite's, so they are few where few rows or clusters carry an estimate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from scipy.linalg import eigh, solve_triangular

from hierlasso._families.joint import as_vector
from hierlasso._inference.curves.smoother import PenalizedFit
from hierlasso._refit.clusters import (
    ClusterLeverages,
    GroupSums,
    cluster_leverages,
    has_room,
    score_sums,
)
from hierlasso._refit.degrees_of_freedom import cluster_dfs, joint_df
from hierlasso._refit.rows import Block
from hierlasso._refit.solve import Whitener
from hierlasso._refit.wald import NORMAL_DF, wald_table
from hierlasso._search.gains import NEW_SHARE
from hierlasso._support.arrays import Array, FieldSums, row_blocks
from hierlasso._support.tolerances import PERFECT, TINY

UNDETERMINED = 0.9  # an estimate with this share of its variance from the weak penalty is none
SEPARATING = 0.05  # the weak penalty, over the information in the rows
KEPT_CELLS = 8_000_000  # of whitened rows, from which degrees of freedom are found


class Dependence(NamedTuple):
    """What the errors assume of the noise."""

    kind: str  # "nonrobust", "rows", "clusters", or a name for `meat_of`
    df: float = math.inf  # at most
    meat_of: Callable[[Array, Array], Array] | None = None  # from columns and residuals, in memory

    @classmethod
    def robust(cls, groups: Array | None) -> "Dependence":
        return cls("rows" if groups is None else "clusters")


class Test(NamedTuple):
    df: int
    F: float
    pvalue: float


@dataclass(frozen=True)
class _Sums(FieldSums):
    """In coordinates where the penalized information is the identity."""

    meat: Array
    pooled: Array  # the part that the dispersion multiplies
    clusters: GroupSums
    pearson: float


def _whitened(whiten: Whitener, block: Block) -> tuple[Array, Array, Array]:
    Q, residual, _ = whiten(block)
    return Q, residual, np.einsum("ij,ij->i", Q, Q).clip(max=1)


def _sums(whiten: Whitener, is_clustered: bool, block: Block) -> _Sums:
    Q, residual, leverages = _whitened(whiten, block)
    scores, pooled = Q * (residual * np.sqrt(1 + leverages))[:, None], Q * leverages[:, None]
    clusters = score_sums(scores, block.groups) if is_clustered else GroupSums()
    return _Sums(scores.T @ scores, pooled.T @ pooled, clusters, float(residual @ residual))


def _listed(whiten: Whitener, block: Block) -> list[tuple[Array, Array, Array]]:
    return [_whitened(whiten, block)]


def _influential(whiten: Whitener, rate: float, block: Block) -> list[tuple[Array, Array]]:
    """Rows drawn with the chance min(1, rate·h), and their weights in Satterthwaite's sum.

    Only rows of high leverage can make the degrees of freedom few, and those are all kept.
    """
    Q, _, leverages = _whitened(whiten, block)
    chances = np.minimum(rate * (leverages + TINY), 1.0)
    is_drawn = np.random.default_rng(abs(hash(block.y.sum()))).random(len(Q)) < chances
    weights = (1 + leverages) ** 2 * (1 - leverages) / chances
    return [(Q[is_drawn], weights[is_drawn])]


class Errors:
    """The errors of a penalized fit. Contrasts are of the coefficients of its raw columns."""

    def __init__(self, fit: PenalizedFit, dependence: Dependence) -> None:
        self._fit = fit
        self._root = root = np.linalg.cholesky(fit.model.gram + np.diag(fit.penalty.ridge))
        inverse = solve_triangular(root, np.eye(len(root)), lower=True).T
        self._whiten = Whitener(fit.family, np.arange(len(root)), fit.coefs, inverse)
        self._measure_noise(dependence)

    def _measure_noise(self, dependence: Dependence) -> None:
        """Set the dispersion, the meat and the least that it counts for, and the most df."""
        fit, model, family, root = self._fit, self._fit.model, self._fit.family, self._root
        sums = fit.rows.total(partial(_sums, self._whiten, dependence.kind == "clusters"))
        df_resid = max(model.n_rows - fit.penalty.edf, 1.0)
        self._df, self._kind = min(dependence.df, df_resid), dependence.kind
        self.dispersion = 1.0 if family.is_binary else max(sums.pearson / df_resid, TINY)
        if dependence.kind == "clusters":  # the fit has taken up some of the clusters' own noise
            self.dispersion = max(self.dispersion, fit.penalty.dispersion)
        self._clusters: ClusterLeverages | None = None
        self._meat = root @ self._whitened_meat(sums, dependence) @ root.T
        # Rows without events have hardly any residuals, nor has a cluster that alone has a level.
        self._least = self.dispersion * (dependence.kind == "clusters")
        if not family.has_dispersion:
            self._least = max(self._least, min(self.dispersion, 1.0))

    def _joined(self, measure: Callable[[Block], list]) -> list[Array]:
        return [np.concatenate(each) for each in zip(*self._fit.rows.total(measure), strict=True)]

    @cached_property
    def _kept_rows(self) -> list[Array]:
        """All, or else a weighted sample, which saves a pass over the data for each contrast."""
        most = KEPT_CELLS / len(self._root)
        rate = most / self._fit.penalty.edf if self._fit.model.n_rows > most else math.inf
        return self._joined(partial(_influential, self._whiten, rate))

    def _whitened_meat(self, sums: _Sums, dependence: Dependence) -> Array:
        fit, inverse = self._fit, self._whiten.inverse
        if dependence.meat_of is not None:
            Q, residual, leverages = self._joined(partial(_listed, self._whiten))
            return dependence.meat_of(Q, residual * np.sqrt(1 + leverages))
        if dependence.kind == "nonrobust":
            return self.dispersion * inverse.T @ fit.model.gram @ inverse
        if dependence.kind == "rows":
            return sums.meat + self.dispersion * sums.pooled
        pulls = sums.clusters.table().to_numpy()
        self._df = min(self._df, len(pulls) - 1)
        if has_room(*pulls.shape):
            self._clusters = cluster_leverages(fit.rows, self._whiten, power=1 / 2)
            pulls = self._clusters.pulls()
        return pulls.T @ pulls

    def variances(self, contrasts: Array) -> Array:
        """NaN for a contrast that the rows do not determine."""
        K, ridge = self._estimators(contrasts), self._fit.penalty.ridge
        own, bias = _quadratic(self._fit.model.gram, K), ridge @ K**2
        noise = np.maximum(
            _quadratic(self._meat, K), self._least * _quadratic(self._fit.noise_gram, K)
        )
        is_undetermined = self._fit.model.weak @ K**2 > UNDETERMINED * (own + bias)
        return np.where(is_undetermined, np.nan, noise.clip(0) + self.dispersion * bias)

    def dfs(self, contrasts: Array) -> Array:
        """NaN for a contrast that one cluster determines."""
        return self._dfs(self._estimators(contrasts), self._fit.penalty.ridge)

    def contrasts(self, contrasts: Array, alpha: float, shifts: Array) -> pd.DataFrame:
        """A `wald_table` of `contrasts @ params + shifts`."""
        errors = np.sqrt(self.variances(contrasts))
        estimates = contrasts @ as_vector(self._fit.rows.params(self._fit.coefs)) + shifts
        estimates[np.isnan(errors)] = np.nan
        return wald_table(estimates, errors, self.dfs(contrasts), alpha)

    def _estimators(self, contrasts: Array) -> Array:
        """The k of each contrast, as columns."""
        inverse = self._whiten.inverse
        return inverse @ (self._fit.rows.contrasts(contrasts) @ inverse).T

    def _dfs(self, K: Array, ridge: Array) -> Array:
        """The bias adds to the variance but not to its noise, so it raises them."""
        own, T = _quadratic(self._fit.model.gram, K).clip(0), K.T @ self._root
        total = own + ridge @ K**2
        if self._clusters is not None:
            dfs = (
                cluster_dfs(self._clusters, T)
                * ((total + TINY) / (own + PERFECT * total + TINY)) ** 2
            )
        elif self._kind == "nonrobust":
            dfs = np.full(len(T), np.inf)
        else:
            unit = T / np.sqrt(total + TINY)[:, None]
            Q, weights = self._kept_rows
            # Half the variance of each estimated variance, under even noise of variance one.
            spreads = sum(
                weights[rows] @ np.square(np.square(Q[rows] @ unit.T))
                for rows in row_blocks(len(Q))
            )
            dfs = 1 / (spreads + TINY)
        return np.clip(dfs, 1.0, self._df)

    def null_ridge(self, columns: Array) -> Array:
        """The penalties of the model that has only these columns, and zero on the others.

        Those of the whole model would be too heavy, if a tested term had taken a smooth's place.
        """
        fit, ridge = self._fit, np.zeros(len(self._root))
        known = 1.0 if fit.family.is_categorical else None
        own = fit.for_penalties.only(columns).penalty(known, fit.penalty.ridge[columns])
        # What is left out adds to that model's noise. The priors are to be the same at ours.
        scaled = own.ridge * min(fit.penalty.dispersion / own.dispersion, 1.0)
        ridge[columns] = np.maximum(scaled, fit.model.weak[columns])
        return ridge

    def test(self, directions: Array, beside: Array, ridge: Array) -> Test:
        """Whether the standard columns times `directions` add anything to the columns `beside`.

        It is the Wald test of adding them without a penalty, under that model's `null_ridge`.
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
        """The sandwich's variance of what they add, over that under even, independent noise."""
        K = self._added(directions, beside, ridge)
        even = self.dispersion * _quadratic(self._fit.model.gram, K).sum()
        return float(_quadratic(self._meat, K).sum() / (even + TINY))

    def may_separate(self, directions: Array, beside: Array, ridge: Array) -> bool:
        """Whether the weak penalty holds them back, so that a Wald test would have no power."""
        K = self._added(directions, beside, ridge)
        return not K.size or bool((self._fit.model.weak @ K**2 > SEPARATING).any())


def _quadratic(M: Array, K: Array) -> Array:
    """k'Mk for each column."""
    return np.einsum("ij,ij->j", K, M @ K)
