"""Effects as contrasts of the coefficients of a last, weighted regression; and their errors."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from hierlasso._inference.curves.hypotheses import wald
from hierlasso._inference.effects.study import Study
from hierlasso._refit.degrees_of_freedom import joint_df
from hierlasso._refit.least_squares import LeastSquares
from hierlasso._refit.wald import NORMAL_DF
from hierlasso._support.arrays import Array

FEW_OUTCOMES = 10  # rows of a treated or untreated group that differ from its commonest response


class Contrasts(NamedTuple):
    """An entry for each column of a treatment in each subgroup. Subgroups vary fastest."""

    coefs: Array  # NaN where the other variables determine the treatment
    cov: Array
    dfs: Array
    bias_scales: Array  # see `sensitivity`
    estimator: str | None  # of the covariance
    n_clusters: int | None

    @classmethod
    def unknown(cls, size: int) -> "Contrasts":
        coefs, dfs, scales = np.full((3, size), np.nan)
        return cls(coefs, np.diag(coefs), dfs, scales, None, None)

    @property
    def errors(self) -> Array:
        return np.where(np.isnan(self.dfs), np.nan, np.sqrt(np.diag(self.cov)))

    def per(self, gap: float) -> "Contrasts":
        """For one unit, from the effects of this many."""
        scaled = self.coefs / gap, self.cov / gap**2, self.dfs, self.bias_scales / gap
        return Contrasts(*scaled, self.estimator, self.n_clusters)

    def pvalues_differ(self, n_subgroups: int) -> list[float]:
        """For each column, the Wald test that its effect is the same in the subgroups."""
        found, is_tested = [], np.isfinite(self.coefs + self.dfs)
        for own in np.arange(len(self.coefs)).reshape(-1, n_subgroups):
            own = own[is_tested[own]]
            R = np.diff(np.eye(len(own)), axis=0)
            chi2 = wald(R @ self.coefs[own], R @ self.cov[np.ix_(own, own)] @ R.T)
            df = min(joint_df(self.dfs[own]), NORMAL_DF) if len(R) else np.nan
            found.append(float(special.fdtrc(len(R), df, chi2 / max(len(R), 1))))
        return found


def contrasts_of(
    study: Study, last: LeastSquares, L: Array, coefs: Array, cov: Array, weights: Array
) -> Contrasts:
    """`coefs` have the gradients L and the covariance `cov`. Rows count by these `weights`.

    A group with hardly any events has hardly any residuals, and a sandwich would take its mean for
    certain. It gets at least the error of the pooled variance. A group of one row gets none.
    """
    spreads = (last.row_weights(L) ** 2 / weights[:, None]).sum(axis=0)
    squares, dfs = weights * last.residuals**2, last.dfs(L)
    sizes = [
        _smaller_group(study, j, own)
        for j in range(study.matrix.shape[1])
        for own in study.members.T
    ]
    rows, outcomes = np.array(sizes, dtype=float).T
    inflation = np.ones(len(L))
    if within := study.within:
        crossed, most = study.crossed(study.matrix), max(last.fit.df_resid - within.n_levels, 1)
        dfs = np.minimum(dfs, np.clip(within.dfs(crossed), 1, most))
        outcomes = np.minimum(outcomes, dfs)
        inflation = within.inflation(crossed, study.sample.groups)
    least = (outcomes < FEW_OUTCOMES) * spreads * squares.sum() / last.fit.df_resid
    cov = (cov + np.diag((least - np.diag(cov)).clip(0))) * np.outer(inflation, inflation)
    scales = np.sqrt(spreads * np.tile(squares @ study.members, study.matrix.shape[1]))
    dfs = np.where((rows > 1) & ~np.isnan(coefs), dfs, np.nan)
    return Contrasts(coefs, cov, dfs, scales, last.fit.estimator, last.fit.n_clusters)


def bonferroni(pvalues: Iterable[float]) -> float:
    """The test that all of these nulls hold, leaving out any whose p-value is unknown."""
    known = [pvalue for pvalue in pvalues if not np.isnan(pvalue)]
    return min(min(known) * len(known), 1.0) if known else np.nan


def _smaller_group(study: Study, column: int, subgroup: Array) -> tuple[float, float]:
    """Of the two that a column compares: the fewest rows, and the fewest unlike the commonest."""
    if len(np.unique(study.matrix[:, column])) > 2:
        return np.inf, np.inf
    groups = [study.sample.y[subgroup & arm] for arm in study.arms.T[[0, column + 1]]]
    unlike = (len(y) - np.unique(y, return_counts=True)[1].max(initial=0) for y in groups)
    return min(map(len, groups)), min(unlike)
