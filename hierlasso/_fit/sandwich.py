"""The meat of the sandwich, for every family and for the smoother.

It sums the outer products of the scores of the rows, or of the clusters, in the coordinates of
`whitening`. A fit shrinks the residuals where its leverage is high, so each score is first
stretched along the eigenvectors of its own share H of the information.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hierlasso._fit.clusters import ClusterLeverages, GroupSums, cluster_leverages, has_room
from hierlasso._fit.rows import Block, Blocks
from hierlasso._fit.whitening import Whitened, Whitener
from hierlasso._support.arrays import Array, FieldSums
from hierlasso._support.tolerances import FULL_LEVERAGE

# Maps leverages to the factors for the residuals, and to the factors for the rows of Q whose outer
# products count at the pooled variance.
Stretch = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Sums(FieldSums):
    meat: Array  # for independent rows
    pooled: Array  # a further part of the meat, which the dispersion multiplies
    by_cluster: GroupSums  # the scores
    deviance: float
    pearson: float
    saturated: float  # the log-likelihood of a perfect fit


class Sandwich(NamedTuple):
    meat: Array
    sums: Sums
    n_clusters: int | None = None
    leverages: ClusterLeverages | None = None  # if the clusters' scores were stretched


def sandwich(
    rows: Blocks,
    whiten: Whitener,
    stretch: Stretch | None,
    is_clustered: bool,
    cluster_power: Callable[[int], float] | None = None,
    dispersion: float | None = None,
) -> Sandwich:
    """The meat, with other sums that the same pass can give.

    `cluster_power` gives the power of (I − H) that divides a cluster's score, from the number of
    clusters. It is ignored if they are too many for memory. The saturated log-likelihood is found
    only if a `dispersion` is given.
    """
    sums = rows.total(partial(_sums, whiten, stretch, is_clustered, dispersion))
    if not is_clustered:
        return Sandwich(sums.meat, sums)
    scores, leverages = sums.by_cluster.table(), None
    if cluster_power and has_room(*scores.shape):
        leverages = cluster_leverages(rows, whiten, cluster_power(len(scores)))
        scores = leverages.dfbetas()
    return Sandwich(scores.T @ scores, sums, len(scores), leverages)


def _sums(
    whiten: Whitener,
    stretch: Stretch | None,
    is_clustered: bool,
    dispersion: float | None,
    block: Block,
) -> Sums:
    rows = whiten(block)
    scores, pooled = stretched_scores(rows, stretch)
    return Sums(
        meat=scores.T @ scores,
        pooled=pooled.T @ pooled,
        by_cluster=GroupSums.of(scores, block.groups) if is_clustered else GroupSums(),
        deviance=float(rows.likelihood.deviances(rows.eta).sum()),
        pearson=rows.likelihood.pearson(rows.eta),
        saturated=0.0 if dispersion is None else rows.likelihood.saturated(dispersion),
    )


def stretched_scores(rows: Whitened, stretch: Stretch | None) -> tuple[Array, Array]:
    """Each row's stretched score, and the rows whose outer products use the pooled variance."""
    scores = rows.scores()
    if stretch is None:
        return scores, scores[:0]
    Q = rows.roots()
    if Q.shape[1] > 1:  # make each row's roots orthogonal
        Q = np.linalg.eigh(Q @ Q.transpose(0, 2, 1))[1].transpose(0, 2, 1) @ Q
    leverages = np.einsum("irk,irk->ir", Q, Q)
    factors, pooled = stretch(leverages)
    along = (
        np.einsum("irk,ik->ir", Q, scores) * (factors - 1) / np.maximum(leverages, FULL_LEVERAGE)
    )
    return scores + np.einsum("ir,irk->ik", along, Q), Q[pooled > 0] * pooled[pooled > 0][:, None]
