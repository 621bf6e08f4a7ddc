"""The covariance of a joint family's coefficients.

The sandwich sums the outer products of each row's score, or each cluster's. HC2, HC3 and CR3 first
multiply a score by (I − H)^(−½) or (I − H)⁻¹, where H is that row's or cluster's share of the
information. For two classes, these give the binomial fit's standard errors.

Let v be the share of each row or cluster in the variance of a contrast, if the model is right and
any weights are sampling weights. The contrast's degrees of freedom are (Σ v)² / Σ v²: the number of
rows or clusters that in effect carry it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._families.joint import JointFamily, Likelihood, as_vector
from hierlasso._refit.clusters import ClusterLeverages, check_clusters, default_power, has_room
from hierlasso._refit.covariance import CLUSTERED, POWERS, Estimate, cluster_correction
from hierlasso._refit.joint import Standardized
from hierlasso._refit.rows import Block
from hierlasso._refit.solve import Solution
from hierlasso._search.regression import HELD_CELLS
from hierlasso._support.arrays import Array, by_cluster, column_lengths, row_blocks
from hierlasso._support.memory import require_memory
from hierlasso._support.tolerances import FULL_LEVERAGE, TINY

ONE_CLUSTER = 1.5  # with fewer degrees of freedom, one cluster all but determines a contrast
COPIES = 3  # copies held at once of the square roots of the rows' information


class Whitened(NamedTuple):
    """The rows of a refit, in coordinates where the information is the identity."""

    rows: Standardized
    eta: Array
    T: Array  # takes those coordinates to θ

    @classmethod
    def at(cls, block: Block, family: JointFamily, params: Array, inverse: Array) -> "Whitened":
        """The whitened rows at `params`. `inverse` is R⁻¹, where R'R is the information."""
        rows = Standardized.of(block, family)
        return cls(rows, rows.eta(rows.from_params @ as_vector(params)), rows.from_params @ inverse)

    def scores(self) -> Array:
        return self.rows.likelihood.scores(self.rows.X, self.eta) @ self.T

    def roots(self) -> Array:
        shape = len(self.eta), (self.eta.shape[1] + 1) * len(self.T)
        require_memory("The leverage", shape, COPIES, "Use fewer rows, or cov_type='HC0'.")
        return self.rows.likelihood.roots(self.rows.X, self.eta, self.T)

    def pulls(self, power: float) -> Array:
        """Each row's score times (I − H)^(−power), where H is its share of the information."""
        scores = self.scores()
        if not power:
            return scores
        Q = self.roots()
        shares, vectors = np.linalg.eigh(Q @ Q.transpose(0, 2, 1))
        free = np.maximum(1 - shares, FULL_LEVERAGE)
        stretch = np.where(free > FULL_LEVERAGE, free**-power, 0.0)
        along = np.einsum("irs,ir->is", vectors, np.einsum("irk,ik->ir", Q, scores))
        along *= (stretch - 1) / np.maximum(shares, FULL_LEVERAGE)
        return scores + np.einsum("ir,irk->ik", np.einsum("irs,is->ir", vectors, along), Q)


def _whitened(block: Block, solution: Solution, family: JointFamily) -> Whitened:
    return Whitened.at(block.only(solution.columns), family, solution.coefs, solution.qr.inverse())


def estimate(
    block: Block, solution: Solution, family: JointFamily, cov_type: str | None
) -> Estimate:
    """Estimate the covariance of a joint family's coefficients, and the statistics of its fit.

    With no `cov_type`, each coefficient gets degrees of freedom of its own, as for a GLM.
    """
    kind = cov_type or family.sandwiches[block.has_groups]
    whitened, inverse = _whitened(block, solution, family), solution.qr.inverse()
    n_rows, n_clusters, df = len(block.y), None, math.inf
    n_coefs = len(inverse) - (not family.has_intercept)
    if kind in CLUSTERED:
        assert block.groups is not None
        pulls = _cluster_pulls(whitened, block.groups, kind, is_default=cov_type is None)
        n_clusters, df = len(pulls), len(pulls) - 1.0
    else:
        pulls = whitened.pulls(POWERS.get(kind, 0.0))
        pulls *= np.sqrt(n_rows / (n_rows - n_coefs)) if kind == "HC1" else 1.0
    # Separated rows have no residuals to speak of, so the sandwich would be far too small.
    moves = inverse * solution.separated[:, None]
    # A Cox model's intercept moves with the separated coefficients, to keep the mean of η at zero.
    if not family.has_intercept:
        moves[0] = -np.average(block.X[:, solution.columns], 0, block.weights) @ moves
    unsure = solution.qr.R[:-1, :-1] @ moves
    meat = np.eye(len(inverse)) if kind == "nonrobust" else pulls.T @ pulls + unsure @ unsure.T
    cov = inverse @ meat @ inverse.T
    deviance = float(whitened.rows.likelihood.deviances(whitened.eta).sum())
    numbers = n_rows, n_clusters, 1.0, deviance, math.nan, -deviance / 2, df
    found = Estimate(solution, (cov + cov.T) / 2, meat, kind, inverse @ inverse.T, *numbers)
    if cov_type is not None:
        return found
    found = replace(found, df=min(df, found.df_resid))
    return replace(found, dfs=contrast_dfs(block, found, family, np.eye(len(cov))))


def _cluster_pulls(whitened: Whitened, groups: Array, kind: str, is_default: bool) -> Array:
    scores = by_cluster(groups) @ whitened.scores()
    check_clusters(len(scores))
    if kind != "cluster" or not has_room(*scores.shape):
        return scores * np.sqrt(cluster_correction(kind, len(groups), *scores.shape))
    Q, members = whitened.roots(), pd.Series(groups).groupby(groups).indices.values()
    stacked = (Q[rows].reshape(-1, Q.shape[-1]) for rows in members)
    shares = np.linalg.eigh([own.T @ own for own in stacked])
    power = default_power(len(scores)) if is_default else 1.0
    return ClusterLeverages(*shares, scores, power).pulls()


def contrast_dfs(block: Block, found: Estimate, family: JointFamily, contrasts: Array) -> Array:
    """The degrees of freedom of each contrast, under the default covariance.

    They are NaN for a contrast that one cluster determines.
    """
    rows, eta, T = _whitened(block, found.solution, family)
    directions = T @ (contrasts @ found.solution.qr.inverse()).T
    dfs = carrying_units(rows.likelihood, rows.X, eta, directions, block.weights, block.groups)
    dfs[(dfs < ONE_CLUSTER) & block.has_groups] = np.nan
    is_estimate = contrasts[:, int(not family.has_intercept) :].any(axis=1)
    return np.where(is_estimate, dfs.clip(1.0, found.df), found.df)


def carrying_units(
    likelihood: Likelihood,
    X: Array,
    eta: Array,
    directions: Array,
    weights: Array,
    groups: Array | None,
) -> Array:
    """The effective number of rows or clusters behind each contrast, (Σ v)² / Σ v².

    Here v is a row's or cluster's share in the contrast's variance. Each column of `directions` is
    a contrast times the inverse information.
    """
    directions, counts = directions / (column_lengths(directions) + TINY), [np.empty(0)]
    for some in row_blocks(directions.shape[1], max(HELD_CELLS // eta.size, 1)):
        shares = (likelihood.roots(X, eta, directions[:, some]) ** 2).sum(axis=1) * weights[:, None]
        shares = shares if groups is None else by_cluster(groups) @ shares
        counts.append((shares.sum(axis=0) ** 2 + TINY) / ((shares**2).sum(axis=0) + TINY))
    return np.concatenate(counts)


def cooks_distances(block: Block, family: JointFamily, params: Array, inverse: Array) -> Array:
    """Each row's Cook's distance, times the number of coefficients."""
    return (Whitened.at(block, family, params, inverse).pulls(1.0) ** 2).sum(axis=1)
