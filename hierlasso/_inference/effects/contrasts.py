"""Effects as contrasts of the last weighted regression's coefficients, with standard errors."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from hierlasso._fit.degrees_of_freedom import NORMAL_DF, joint_df
from hierlasso._fit.least_squares import LeastSquares
from hierlasso._inference.curves.hypotheses import wald
from hierlasso._inference.effects.study import Study
from hierlasso._support.arrays import Array

# A treated or untreated group needs this many rows that differ from its commonest response.
FEW_OUTCOMES = 10


class Contrasts(NamedTuple):
    """Estimated effects, with their covariance and degrees of freedom.

    There is an entry for each column of a treatment in each subgroup. Subgroups vary fastest.
    """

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
        """Rescale the effects of `gap` units of the treatment to the effects of one unit."""
        scaled = self.coefs / gap, self.cov / gap**2, self.dfs, self.bias_scales / gap
        return Contrasts(*scaled, self.estimator, self.n_clusters)

    def pvalues_differ(self, n_subgroups: int) -> list[float]:
        """For each column, the Wald p-value for its effect being the same in all the subgroups."""
        found, is_tested = [], np.isfinite(self.coefs + self.dfs)
        for places in np.arange(len(self.coefs)).reshape(-1, n_subgroups):
            places = places[is_tested[places]]
            R = np.diff(np.eye(len(places)), axis=0)
            chi2 = wald(R @ self.coefs[places], R @ self.cov[np.ix_(places, places)] @ R.T)
            df = min(joint_df(self.dfs[places]), NORMAL_DF) if len(R) else np.nan
            found.append(float(special.fdtrc(len(R), df, chi2 / max(len(R), 1))))
        return found


def contrasts_of(
    study: Study, last: LeastSquares, L: Array, coefs: Array, cov: Array, weights: Array
) -> Contrasts:
    """The effects `coefs`, with degrees of freedom and a covariance corrected for small groups.

    L has their gradients in the coefficients of `last`, `cov` is their uncorrected covariance, and
    `weights` are the rows' weights.

    A treated or untreated group with hardly any events has hardly any residuals, and a sandwich
    would take its mean for certain. Its effect gets at least the standard error from the pooled
    variance. If a group has only one row, its effect gets no standard error.
    """
    spreads = (last.row_weights(L) ** 2 / weights[:, None]).sum(axis=0)
    squares, dfs = weights * last.residuals**2, last.dfs(L)
    sizes = [
        _smaller_group(study, j, members)
        for j in range(study.matrix.shape[1])
        for members in study.members.T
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
    """The Bonferroni p-value for all the null hypotheses together. NaN p-values are left out."""
    known = [pvalue for pvalue in pvalues if not np.isnan(pvalue)]
    return min(min(known) * len(known), 1.0) if known else np.nan


def _smaller_group(study: Study, column: int, subgroup: Array) -> tuple[float, float]:
    """Two counts of rows, each the lesser over the two groups that a treatment column compares.

    The first counts all of a group's rows in the subgroup. The second counts only the rows whose
    response differs from the group's commonest. Both are infinite for a dose.
    """
    if len(np.unique(study.matrix[:, column])) > 2:
        return np.inf, np.inf
    groups = [study.sample.y[subgroup & arm] for arm in study.arms.T[[0, column + 1]]]
    unlike = (len(y) - np.unique(y, return_counts=True)[1].max(initial=0) for y in groups)
    return min(map(len, groups)), min(unlike)
