"""The covariance of the coefficients, from one more pass over the rows.

These are statsmodels' estimators with three differences. A GLM gets true HC1 to HC3, where
statsmodels gives HC0 for all. A row of leverage one, whose residual is zero whatever its noise,
counts at the pooled variance, where statsmodels gives NaN or no variance at all. And clustered
standard errors allow for each cluster's leverage (CR3), without which intervals are too short.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hierlasso._families.family import Family
from hierlasso._refit.clusters import (
    GroupSums,
    check_clusters,
    cluster_leverages,
    default_power,
    has_room,
    score_sums,
)
from hierlasso._refit.degrees_of_freedom import cluster_dfs, row_dfs
from hierlasso._refit.rows import Block, Blocks
from hierlasso._refit.solve import Solution, Whitener
from hierlasso._support.arrays import Array, FieldSums, row_blocks
from hierlasso._support.tolerances import FULL_LEVERAGE, TINY

CLUSTERED = ("cluster", "CR0", "CR1")
COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", *CLUSTERED)
POWERS = {"HC2": 1 / 2, "HC3": 1.0}  # a residual is divided by (1 - leverage)**power
LEAST_INFORMATION = 1e-3  # the least observed information that is used, as a share of the expected


@dataclass(frozen=True)
class Sums(FieldSums):
    """The sums over rows that the covariance and the log-likelihood need.

    Scores are in coordinates where the information matrix is the identity.
    """

    meat: Array
    alone: Array  # outer products of the rows of leverage one
    clusters: GroupSums  # the scores, summed by cluster
    deviance: float
    pearson: float
    saturated: float  # the log-likelihood of a perfect fit


@dataclass(frozen=True)
class _Measure:
    whiten: Whitener
    cov_type: str
    dispersion: float  # for the saturated log-likelihood

    def __call__(self, block: Block) -> Sums:
        (Q, residual, eta), family = self.whiten(block), self.whiten.family
        free = 1 - np.einsum("ij,ij->i", Q, Q)
        alone = free < FULL_LEVERAGE
        power = POWERS.get(self.cov_type, 0.0)
        scores = (
            Q * np.where(alone, 0.0, residual / np.maximum(free, FULL_LEVERAGE) ** power)[:, None]
        )
        clusters = score_sums(scores, block.groups) if self.cov_type in CLUSTERED else GroupSums()
        deviance = block.weights @ family.deviance(block.y, eta)
        saturated = family.saturated_log_likelihood(block.y, block.weights, self.dispersion)
        sums = float(deviance), float(residual @ residual), saturated
        return Sums(scores.T @ scores, Q[alone].T @ Q[alone], clusters, *sums)


@dataclass(frozen=True)
class Estimate:
    """A refit's solution, with its covariance, deviance and degrees of freedom."""

    solution: Solution
    cov: Array
    meat: Array  # `cov` in coordinates where the information is the identity
    cov_type: str
    bread: Array  # the inverse of the information, at a scale of one
    n_rows: int
    n_clusters: int | None  # None unless the standard errors are clustered
    scale: float
    deviance: float
    pearson: float
    loglik: float
    df: float  # for t and F tests; infinite for z and chi-squared
    n_alone: int = 0  # rows of leverage one
    dfs: Array | None = None  # by default each coefficient has its own, in place of `df`

    @property
    def estimator(self) -> str:
        """The name of the covariance estimator that was used.

        `cov_type="cluster"` gives CR3, or CR1 if there are too many clusters for memory. The
        default covariance is CR2 instead if there are few clusters.
        """
        if self.cov_type != "cluster" or not self.n_clusters:
            return self.cov_type
        if not has_room(self.n_clusters, len(self.cov)):
            return "CR1"
        return "CR2" if self.dfs is not None and default_power(self.n_clusters) < 1 else "CR3"

    def variances(self, X: Array) -> Array:
        """The variance of each entry of X @ coefs.

        They are not computed from `cov`, where a column far from zero would cancel every digit.
        """
        inverse = self.solution.qr.inverse()
        blocks = (X[rows] @ inverse for rows in row_blocks(len(X) or 1))
        return np.concatenate([((U @ self.meat) * U).sum(axis=1) for U in blocks]).clip(0)

    @property
    def df_resid(self) -> int:
        return self.n_rows - len(self.cov)

    @property
    def r2(self) -> float:
        null = self.solution.null_deviance
        return max(1 - self.deviance / null, 0.0) if null > 0 else np.nan


def estimate(rows: Blocks, solution: Solution, family: Family, cov_type: str | None) -> Estimate:
    """Estimate the covariance of a GLM's coefficients, and the statistics of its fit.

    With no `cov_type`, each coefficient gets degrees of freedom of its own.
    """
    if cov_type is not None:
        return _estimate(rows, solution, family, cov_type, is_default=False)
    found = _estimate(rows, solution, family, "cluster" if rows.has_groups else "HC3", True)
    found = replace(found, df=min(found.df, found.df_resid))
    if found.estimator == "CR1":
        return found
    return replace(found, dfs=contrast_dfs(rows, found, family, np.eye(len(found.cov))))


def _estimate(
    rows: Blocks, solution: Solution, family: Family, cov_type: str, is_default: bool
) -> Estimate:
    whiten, n_rows = Whitener.at(solution, family), solution.qr.n_rows
    inverse = whiten.inverse
    df_resid = n_rows - len(inverse)
    # Least squares maximizes its likelihood over the variance afterwards, as statsmodels' OLS does.
    needs_scale = family.has_dispersion and not family.is_least_squares
    assumed = max(solution.qr.pearson / df_resid, TINY) if needs_scale else 1.0
    measure = _Measure(whiten, cov_type, assumed)
    sums = rows.total(measure)
    dispersion = sums.pearson / df_resid
    scale, df = (dispersion, float(df_resid)) if family.has_dispersion else (1.0, np.inf)
    meat, n_clusters = sums.meat * (n_rows / df_resid if cov_type == "HC1" else 1.0), None
    if cov_type in CLUSTERED:
        meat, n_clusters = _clustered_meat(rows, measure, sums, n_rows, is_default)
        df = n_clusters - 1.0
    meat = with_observed_information(rows, whiten, meat)
    # Separated rows have no residuals to speak of, so the sandwich would be far too small.
    unsure = solution.qr.R[:-1, :-1] @ (inverse * solution.separated[:, None])
    meat = meat + dispersion * (sums.alone + unsure @ unsure.T)
    if cov_type == "nonrobust":
        meat = scale * np.eye(len(meat))
    cov, bread = inverse @ meat @ inverse.T, inverse @ inverse.T
    np.fill_diagonal(cov, np.maximum(np.diag(cov), 0.0))  # rounding can take a zero below it
    numbers = scale, sums.deviance, sums.pearson, _log_likelihood(measure, sums, n_rows), df
    n_alone = round(np.trace(sums.alone))
    return Estimate(
        solution, (cov + cov.T) / 2, meat, cov_type, bread, n_rows, n_clusters, *numbers, n_alone
    )


def with_observed_information(rows: Blocks, whiten: Whitener, meat: Array) -> Array:
    """The meat of the sandwich, adjusted so that its bread is the observed information.

    The QR factor gives the expected information R'R, and the two agree only for a canonical link.
    """
    if whiten.family.is_canonical:
        return meat
    values, vectors = np.linalg.eigh(rows.total(partial(_observed, whiten)))
    # Separated terms have almost no information, and get their variance in another way.
    inverse = vectors / np.where(values > LEAST_INFORMATION, values, 1.0) @ vectors.T
    return inverse @ meat @ inverse


def _observed(whiten: Whitener, block: Block) -> Array:
    Q, _, eta = whiten(block)
    return Q.T * whiten.family.curvature(block.y, eta) @ Q


def contrast_dfs(rows: Blocks, found: Estimate, family: Family, contrasts: Array) -> Array:
    """The degrees of freedom of each contrast, under the default covariance.

    They are NaN for a contrast that one cluster determines.
    """
    whiten = Whitener.at(found.solution, family)
    if found.n_clusters:
        clusters = cluster_leverages(rows, whiten, default_power(found.n_clusters))
        dfs = cluster_dfs(clusters, contrasts @ whiten.inverse)
    else:
        dfs = row_dfs(rows, whiten, contrasts @ whiten.inverse, found.n_rows)
    return np.clip(dfs, 1.0, found.df)


def _clustered_meat(
    rows: Blocks, measure: _Measure, sums: Sums, n_rows: int, is_default: bool
) -> tuple[Array, int]:
    """The meat of the sandwich, and the number of clusters."""
    scores = sums.clusters.table().to_numpy()
    n_clusters, n_coefs = scores.shape
    check_clusters(n_clusters)
    if measure.cov_type == "cluster" and has_room(n_clusters, n_coefs):
        power = default_power(n_clusters) if is_default else 1.0
        pulls = cluster_leverages(rows, measure.whiten, power).pulls()
        return pulls.T @ pulls, n_clusters
    correction = cluster_correction(measure.cov_type, n_rows, n_clusters, n_coefs)
    return scores.T @ scores * correction, n_clusters


def cluster_correction(cov_type: str, n_rows: int, n_clusters: int, n_coefs: int) -> float:
    """The factor by which CR1 exceeds the plain sandwich, CR0."""
    if cov_type == "CR0":
        return 1.0
    return n_clusters / (n_clusters - 1) * (n_rows - 1) / (n_rows - n_coefs)


def _log_likelihood(measure: _Measure, sums: Sums, n_rows: int) -> float:
    if not measure.whiten.family.is_least_squares:
        return sums.saturated - sums.deviance / (2 * measure.dispersion)
    return sums.saturated - n_rows / 2 * (np.log(max(sums.deviance / n_rows, TINY)) + 1)
