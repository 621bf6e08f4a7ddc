"""The covariance of the coefficients, from one more pass over the rows.

For two classes, a multinomial fit gets the binomial's standard errors. These are statsmodels'
estimators with three differences. A GLM gets true HC1 to HC3, where
statsmodels gives HC0 for all. A row of leverage one, whose residual is zero whatever its noise,
counts at the pooled variance, where statsmodels gives NaN or no variance at all. And clustered
standard errors allow for each cluster's leverage (CR3), without which intervals are too short.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hierlasso._families.family import Family
from hierlasso._fit.clusters import (
    check_clusters,
    cluster_leverages,
    default_power,
    has_room,
    inflation,
)
from hierlasso._fit.degrees_of_freedom import cluster_dfs, effective_sample_sizes, row_dfs
from hierlasso._fit.rows import Block, Blocks
from hierlasso._fit.sandwich import sandwich
from hierlasso._fit.solution import Solution
from hierlasso._fit.whitening import Whitener
from hierlasso._support.arrays import Array, row_blocks
from hierlasso._support.tolerances import TINY

CLUSTERED = ("cluster", "CR0", "CR1")
COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", *CLUSTERED)
POWERS = {"HC2": 1 / 2, "HC3": 1.0}  # a residual is divided by (1 - leverage)**power
ONE_CLUSTER = 1.5  # with a smaller effective sample, one cluster all but determines a contrast
LEAST_INFORMATION = 1e-3  # the least observed information that is used, as a share of the expected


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
    """Estimate the covariance of the coefficients, and the statistics of the fit.

    With no `cov_type`, each coefficient gets degrees of freedom of its own.
    """
    if cov_type is not None:
        return _estimate(rows, solution, family, cov_type, lambda _: 1.0)
    found = _estimate(rows, solution, family, family.sandwiches[rows.has_groups], default_power)
    found = replace(found, df=min(found.df, found.df_resid))
    if found.estimator == "CR1":
        return found
    return replace(found, dfs=contrast_dfs(rows, found, family, np.eye(len(found.cov))))


def _estimate(
    rows: Blocks, solution: Solution, family: Family, cov_type: str, power: Callable[[int], float]
) -> Estimate:
    whiten, n_rows, inverse = (
        Whitener.at(solution, family),
        solution.qr.n_rows,
        solution.qr.inverse(),
    )
    df_resid = n_rows - len(inverse)
    # Least squares maximizes its likelihood over the variance afterwards, as statsmodels' OLS does.
    needs_scale = family.has_dispersion and not family.is_least_squares
    assumed = max(solution.qr.pearson / df_resid, TINY) if needs_scale else 1.0
    # Only a GLM's leverages are exact and cheap enough to look for rows that are fitted exactly.
    stretch = partial(inflation, POWERS.get(cov_type, 0.0))
    meat, sums, n_clusters, leverages = sandwich(
        rows,
        whiten,
        stretch if family.is_glm or cov_type in POWERS else None,
        cov_type in CLUSTERED,
        power if cov_type == "cluster" else None,
        assumed,
    )
    dispersion = np.nan_to_num(sums.pearson / df_resid, nan=1.0)
    scale, df = (dispersion, float(df_resid)) if family.has_dispersion else (1.0, np.inf)
    if n_clusters:
        check_clusters(n_clusters)
        df = n_clusters - 1.0
    if cov_type in ("HC1", "CR1", "cluster") and leverages is None:
        meat = meat * _correction(n_rows, n_clusters, len(inverse) - (not family.has_intercept))
    meat = with_observed_information(rows, whiten, meat)
    meat = meat + dispersion * (sums.pooled + _of_separated(solution, family))
    if cov_type == "nonrobust":
        meat = scale * np.eye(len(meat))
    cov = inverse @ meat @ inverse.T
    np.fill_diagonal(cov, np.maximum(np.diag(cov), 0.0))  # rounding can take a zero below it
    return Estimate(
        solution=solution,
        cov=(cov + cov.T) / 2,
        meat=meat,
        cov_type=cov_type,
        bread=inverse @ inverse.T,
        n_rows=n_rows,
        n_clusters=n_clusters,
        scale=scale,
        deviance=sums.deviance,
        pearson=sums.pearson,
        loglik=sums.saturated - _half_deviance(family, sums.deviance, assumed, n_rows),
        df=df,
        n_alone=round(np.trace(sums.pooled)),
    )


def _correction(n_rows: int, n_clusters: int | None, n_coefs: int) -> float:
    """The factor by which HC1 or CR1 exceeds the plain sandwich."""
    n_units = n_clusters or n_rows
    return n_units / (n_units - 1) * (n_rows - 1) / (n_rows - n_coefs)


def _of_separated(solution: Solution, family: Family) -> Array:
    """The model's own meat for separated terms, whose rows have no residuals to speak of."""
    R, moves = solution.qr.R[:-1, :-1], solution.qr.inverse() * solution.separated[:, None]
    if not family.has_intercept:  # it moves with them, to keep the mean of η at zero
        moves[0] = -R[0] @ moves / R[0, 0]
    return R @ moves @ (R @ moves).T


def _half_deviance(family: Family, deviance: float, dispersion: float, n_rows: int) -> float:
    """How far the log-likelihood is below that of a perfect fit."""
    if family.is_least_squares:
        return n_rows / 2 * (np.log(max(deviance / n_rows, TINY)) + 1)
    return deviance / (2 * dispersion)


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
    Q, _, eta = whiten.working(block)
    return Q.T * whiten.family.curvature(block.y, eta) @ Q


def contrast_dfs(rows: Blocks, found: Estimate, family: Family, contrasts: Array) -> Array:
    """The degrees of freedom of each contrast, under the default covariance.

    They are NaN for a contrast that one cluster determines.
    """
    whiten, T = Whitener.at(found.solution, family), contrasts @ found.solution.qr.inverse()
    if not family.is_glm:
        dfs = effective_sample_sizes(rows, whiten, T, rows.has_groups)
        dfs[(dfs < ONE_CLUSTER) & rows.has_groups] = np.nan
        dfs[~contrasts[:, int(not family.has_intercept) :].any(axis=1)] = np.inf
    elif found.n_clusters:
        dfs = cluster_dfs(cluster_leverages(rows, whiten, default_power(found.n_clusters)), T)
    else:
        dfs = row_dfs(rows, whiten, T, found.n_rows)
    return np.clip(dfs, 1.0, found.df)
