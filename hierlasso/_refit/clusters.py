"""Sums by cluster, and what leaving a cluster out does to the fit.

Everything is in the coordinates of Q, where the weighted design is QR. There a cluster's share of
the information is the Gram matrix H of its rows, whose eigenvalues are its leverages.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from hierlasso._refit.rows import Block, Blocks
from hierlasso._refit.solve import Whitener
from hierlasso._search.regression import HELD_CELLS
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, warn
from hierlasso._support.tolerances import FULL_LEVERAGE

# With fewer clusters, clustered standard errors are rough, and those of the jackknife far too
# large.
FEW_CLUSTERS = 20


@dataclass(frozen=True)
class GroupSums:
    """Rows of numbers summed by group, over blocks that may each hold a part of a group."""

    parts: tuple[pd.DataFrame, ...] = ()

    def __add__(self, other: "GroupSums") -> "GroupSums":
        both = GroupSums(self.parts + other.parts)
        parts = both.parts
        has_doubled = len(parts) > 1 and sum(map(len, parts[1:])) >= len(parts[0])
        return GroupSums((both.table(),)) if has_doubled else both

    def table(self) -> pd.DataFrame:
        return pd.concat(self.parts).groupby(level=0, sort=False).sum()


def score_sums(scores: Array, groups: Array | None) -> GroupSums:
    return GroupSums((GroupSums((pd.DataFrame(scores, groups),)).table(),))


@dataclass(frozen=True)
class ClusterLeverages:
    """The eigendecomposition of each cluster's share H of the information, and its total score."""

    shares: Array  # of shape (clusters, coefficients)
    directions: Array
    scores: Array
    power: float  # residuals are divided by (1 - leverage)**power: 1 for CR3, and 1/2 for CR2

    @property
    def is_alone(self) -> Array:
        """A mask of the directions that one cluster determines alone, leaving it no residual."""
        return self.shares >= 1 - FULL_LEVERAGE

    @property
    def stretch(self) -> Array:
        return np.where(
            self.is_alone, 0.0, np.maximum(1 - self.shares, FULL_LEVERAGE) ** -self.power
        )

    def pulls(self) -> Array:
        """Each cluster's influence on the coefficients: (I − H)^(−power) times its score.

        A direction that the cluster determines alone contributes nothing.
        """
        along = np.einsum("gij,gi->gj", self.directions, self.scores)
        return np.einsum("gij,gj->gi", self.directions, along * self.stretch)


def cluster_leverages(rows: Blocks, whiten: Whitener, power: float) -> ClusterLeverages:
    sums, k = rows.total(partial(_with_grams, whiten)).table().to_numpy(), len(whiten.coefs)
    return ClusterLeverages(*np.linalg.eigh(sums[:, k:].reshape(-1, k, k)), sums[:, :k], power)


def _with_grams(whiten: Whitener, block: Block) -> GroupSums:
    """For each group, the sum of its scores and then its share of the information, flattened."""
    Q, residual, _ = whiten(block)
    groups = pd.Series(residual, block.groups).groupby(level=0).indices
    sums = [np.append(residual[rows] @ Q[rows], Q[rows].T @ Q[rows]) for rows in groups.values()]
    return GroupSums((pd.DataFrame(np.array(sums), list(groups)),))


def default_power(n_clusters: int) -> float:
    return 1 / 2 if n_clusters < FEW_CLUSTERS else 1.0


def has_room(n_clusters: int, n_coefs: int) -> bool:
    """Whether every cluster's share of the information matrix can be held in memory at once."""
    return n_clusters * n_coefs**2 <= HELD_CELLS


def check_clusters(n_clusters: int) -> None:
    if n_clusters < 2:
        raise HierLassoError(
            "Clustered standard errors need at least 2 groups in the refit, and it has 1. Use more "
            "groups, or a larger holdout."
        )
    warn_of_few_clusters(n_clusters)


def warn_of_few_clusters(n_clusters: int, advice: str = " Consider a larger holdout.") -> None:
    if n_clusters < FEW_CLUSTERS:
        warn(
            f"Only {n_clusters} clusters (groups) were used for the estimates. With so few, "
            f"clustered standard errors are imprecise, and confidence intervals are wide.{advice}"
        )
