"""Sums by cluster, and what leaving a cluster out does to the fit.

Everything is in the coordinates of `whitening`.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hierlasso._fit.rows import Block, Blocks
from hierlasso._fit.whitening import Whitener
from hierlasso._support.arrays import HELD_CELLS, Array, by_cluster
from hierlasso._support.errors import HierLassoError, warn
from hierlasso._support.tolerances import FULL_LEVERAGE

# With fewer clusters, clustered standard errors are rough, and those of the jackknife far too
# large.
FEW_CLUSTERS = 20


@dataclass(frozen=True)
class GroupSums:
    """Rows of numbers summed by group, over blocks that may each hold a part of a group."""

    parts: tuple[tuple[Array, Array], ...] = ()  # each has some groups, and a row for each

    @classmethod
    def of(cls, values: Array, groups: Array | None) -> "GroupSums":
        assert groups is not None
        return cls(((np.unique(groups), by_cluster(groups) @ values),))

    def __add__(self, other: "GroupSums") -> "GroupSums":
        both = GroupSums(self.parts + other.parts)
        first, *others = [len(groups) for groups, _ in both.parts] or [1]
        return both._merged() if sum(others) >= first else both

    def _merged(self) -> "GroupSums":
        groups, sums = map(np.concatenate, zip(*self.parts, strict=True))
        return GroupSums.of(sums, groups)

    def table(self) -> Array:
        return self._merged().parts[0][1]


def inflation(power: float, leverages: Array) -> tuple[Array, Array]:
    """The factors (1 − leverage)**(−power) for residuals, and a mask of the leverages of one.

    Those leave no residual, and their factor is zero.
    """
    is_alone = leverages >= 1 - FULL_LEVERAGE
    return np.where(is_alone, 0.0, np.maximum(1 - leverages, FULL_LEVERAGE) ** -power), is_alone


def members_of(groups: Array) -> list[Array]:
    """The rows of each group, in the sorted order of the groups."""
    members = by_cluster(groups).tocsr()
    return np.split(members.indices, members.indptr[1:-1])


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
        return inflation(self.power, self.shares)[0]

    def dfbetas(self) -> Array:
        """Each cluster's influence on the coefficients: (I − H)^(−power) times its score.

        A direction that the cluster determines alone contributes nothing.
        """
        along = np.einsum("gij,gi->gj", self.directions, self.scores)
        return np.einsum("gij,gj->gi", self.directions, along * self.stretch)


def cluster_leverages(rows: Blocks, whiten: Whitener, power: float) -> ClusterLeverages:
    sums, k = rows.total(partial(_with_grams, whiten)).table(), len(whiten.inverse)
    return ClusterLeverages(*np.linalg.eigh(sums[:, k:].reshape(-1, k, k)), sums[:, :k], power)


def _with_grams(whiten: Whitener, block: Block) -> GroupSums:
    """For each group, the sum of its scores and then its share of the information, flattened."""
    assert block.groups is not None
    rows = whiten(block)
    roots = rows.roots()
    stacked = (roots[members].reshape(-1, roots.shape[-1]) for members in members_of(block.groups))
    sums = np.hstack(
        [by_cluster(block.groups) @ rows.scores(), [(Q.T @ Q).ravel() for Q in stacked]]
    )
    return GroupSums(((np.unique(block.groups), sums),))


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
