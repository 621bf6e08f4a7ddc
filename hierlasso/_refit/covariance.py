"""The covariance of the coefficients, from one more pass over the rows.

These are statsmodels' estimators with three differences. A GLM gets true HC1 to HC3, where
statsmodels gives HC0 for all. And a row of leverage one, whose residual is zero whatever its noise,
counts at the pooled variance, where statsmodels gives NaN or no variance at all. And
clustered errors allow for each cluster's leverage (CR3), without which intervals are too short.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hierlasso._families.family import Family
from hierlasso._refit.rows import Block, Rows
from hierlasso._refit.solve import Solution, working
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, warn
from hierlasso._support.tolerances import FULL_LEVERAGE, TINY

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "CR1")
CLUSTERED = COV_TYPES[-2:]
MAX_CLUSTER_CELLS = 10_000_000  # clusters times coefficients squared, for CR3
FEW_CLUSTERS = 20  # with fewer, clustered errors tend to be too small


@dataclass(frozen=True)
class Sums:
    """Sums over rows. Scores are in coordinates where the information matrix is the identity."""

    meat: Array
    alone: Array  # outer products of the rows of leverage one
    clusters: tuple[pd.DataFrame, ...]  # scores summed by group; a group may be in several parts
    deviance: float
    pearson: float
    saturated: float  # the log-likelihood of a perfect fit

    def __add__(self, other: "Sums") -> "Sums":
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        parts = sums["clusters"]
        if len(parts) > 1 and sum(map(len, parts[1:])) >= len(parts[0]):  # merge as it doubles
            sums["clusters"] = (_by_group(parts),)
        return Sums(**sums)


def _by_group(parts: tuple[pd.DataFrame, ...]) -> pd.DataFrame:
    return pd.concat(parts).groupby(level=0, sort=False).sum()


def _with_grams(scores: pd.DataFrame, U: Array) -> pd.DataFrame:
    """For each group, the sum of its scores and then its share of the information, flattened."""
    groups, values = scores.groupby(level=0).indices, scores.to_numpy()
    sums = [np.append(values[rows].sum(axis=0), U[rows].T @ U[rows]) for rows in groups.values()]
    return pd.DataFrame(np.array(sums), list(groups))


def _leverage_corrected(sums: Array, k: int) -> Array:
    """Each cluster's pull on the fit, as if left out. What it alone fixes counts for none."""
    shares, directions = np.linalg.eigh(sums[:, k:].reshape(-1, k, k))
    stretch = np.where(shares < 1 - FULL_LEVERAGE, 1 / np.maximum(1 - shares, FULL_LEVERAGE), 0.0)
    along = np.einsum("gij,gi->gj", directions, sums[:, :k])
    return np.einsum("gij,gj->gi", directions, along * stretch)


@dataclass(frozen=True)
class _Measure:
    family: Family
    columns: Array
    coefs: Array
    inverse: Array
    cov_type: str
    dispersion: float  # for the saturated log-likelihood
    with_leverage: bool = False

    def __call__(self, block: Block) -> Sums:
        block = block.only(self.columns)
        root, residual, eta = working(block, self.family, self.coefs)
        U = block.X * root[:, None] @ self.inverse
        free = 1 - np.einsum("ij,ij->i", U, U)
        alone = free < FULL_LEVERAGE
        power = {"HC2": 0.5, "HC3": 1.0}.get(self.cov_type, 0.0)
        scores = (
            U * np.where(alone, 0.0, residual / np.maximum(free, FULL_LEVERAGE) ** power)[:, None]
        )
        clusters: tuple[pd.DataFrame, ...] = ()
        if self.cov_type in CLUSTERED:
            by_row = pd.DataFrame(scores, block.groups)
            clusters = (_with_grams(by_row, U) if self.with_leverage else _by_group((by_row,)),)
        deviance = block.weights @ self.family.deviance(block.y, eta)
        saturated = self.family.saturated_log_likelihood(block.y, block.weights, self.dispersion)
        sums = float(deviance), float(residual @ residual), saturated
        return Sums(scores.T @ scores, U[alone].T @ U[alone], clusters, *sums)


@dataclass(frozen=True)
class Estimate:
    """Everything about the refit that needs a pass over its rows."""

    solution: Solution
    cov: Array
    meat: Array  # `cov` in coordinates where the information is the identity
    cov_type: str
    bread: Array  # the inverse of the information, at a scale of one
    n_rows: int
    n_clusters: int | None  # if the errors are clustered
    scale: float
    deviance: float
    pearson: float
    loglik: float
    df: float  # for t and F tests; infinite for z and chi-squared

    @property
    def df_resid(self) -> int:
        return self.n_rows - len(self.cov)

    @property
    def r2(self) -> float:
        null = self.solution.null_deviance
        return max(1 - self.deviance / null, 0.0) if null > 0 else np.nan


def estimate(rows: Rows, solution: Solution, family: Family, cov_type: str) -> Estimate:
    inverse, n_rows = solution.qr.inverse(), solution.qr.n_rows
    df_resid = n_rows - len(inverse)
    # Least squares maximizes its likelihood over the variance afterwards, as statsmodels' OLS does.
    needs_scale = family.has_dispersion and not family.is_least_squares
    assumed = solution.qr.pearson / df_resid if needs_scale else 1.0
    measure = _Measure(family, solution.columns, solution.coefs, inverse, cov_type, assumed)
    sums = rows.total(measure)
    dispersion = sums.pearson / df_resid
    scale, df = (dispersion, float(df_resid)) if family.has_dispersion else (1.0, np.inf)
    meat, n_clusters = sums.meat * (n_rows / df_resid if cov_type == "HC1" else 1.0), None
    if cov_type in CLUSTERED:
        meat, n_clusters = _clustered_meat(rows, measure, sums, n_rows)
        df = n_clusters - 1.0
    # Separated rows have no residuals to speak of, so the sandwich would be far too sure.
    unsure = solution.qr.R[:-1, :-1] @ (inverse * solution.separated[:, None])
    meat = meat + dispersion * (sums.alone + unsure @ unsure.T)
    if cov_type == "nonrobust":
        meat = scale * np.eye(len(meat))
    cov, bread = inverse @ meat @ inverse.T, inverse @ inverse.T
    numbers = scale, sums.deviance, sums.pearson, _log_likelihood(measure, sums, n_rows), df
    return Estimate(
        solution, (cov + cov.T) / 2, meat, cov_type, bread, n_rows, n_clusters, *numbers
    )


def _clustered_meat(rows: Rows, measure: _Measure, sums: Sums, n_rows: int) -> tuple[Array, int]:
    """The meat of the sandwich, and the number of clusters."""
    scores, n_coefs = _by_group(sums.clusters).to_numpy(), len(measure.inverse)
    n_clusters = _count_clusters(len(scores))
    if measure.cov_type == "cluster" and n_clusters * n_coefs**2 <= MAX_CLUSTER_CELLS:
        found = _by_group(rows.total(replace(measure, with_leverage=True)).clusters)
        scores = _leverage_corrected(found.to_numpy(), n_coefs)
        return scores.T @ scores, n_clusters
    correction = n_clusters / (n_clusters - 1) * (n_rows - 1) / (n_rows - n_coefs)
    return scores.T @ scores * correction, n_clusters


def _log_likelihood(measure: _Measure, sums: Sums, n_rows: int) -> float:
    if not measure.family.is_least_squares:
        return sums.saturated - sums.deviance / (2 * measure.dispersion)
    return sums.saturated - n_rows / 2 * (np.log(max(sums.deviance / n_rows, TINY)) + 1)


def _count_clusters(n_clusters: int) -> int:
    if n_clusters < 2:
        raise HierLassoError(
            "Clustered errors need at least 2 groups in the refit, and it has 1. Use more groups, "
            "or a larger holdout."
        )
    warn_of_few_clusters(n_clusters)
    return n_clusters


def warn_of_few_clusters(n_clusters: int) -> None:
    if n_clusters < FEW_CLUSTERS:
        warn(
            f"Only {n_clusters} clusters (groups) are in the refit. With so few, clustered errors "
            "tend to be too small. Consider a larger holdout."
        )
