"""Degrees of freedom for one contrast under a sandwich covariance (Bell and McCaffrey 2002).

The estimated variance of a contrast is a quadratic form in the errors. If few rows or clusters
carry it, it is as noisy as a variance from that few, however many rows there are in all. Matching
its first two moments to a chi-squared, under independent errors, gives mean² / (variance / 2).

Contrasts are given as the rows of `T`, in the coordinates of Q, where the weighted design is QR.
No n by n matrix is formed.

The mean is the trace of the quadratic form, and half the variance is the sum of its squared
entries. The formulas for that sum subtract nearly equal numbers when a leverage is near one, so it
is kept from falling below the sum over the diagonal, which has no such rounding error.
"""

import math
import operator
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from scipy import special

from hierlasso._fit.clusters import ClusterLeverages, GroupSums
from hierlasso._fit.rows import Block, Blocks
from hierlasso._fit.whitening import Whitener
from hierlasso._support.arrays import HELD_CELLS, WORKING_CELLS, Array, FieldSums, row_blocks
from hierlasso._support.tolerances import FULL_LEVERAGE, TINY

EXACT_WORK = 500_000_000  # the largest rows × contrasts × coefficients² for the exact formula
# A contrast gets NaN if more than this share of its variance is determined by one cluster alone.
ALONE_SHARE = 1e-4
NORMAL_DF = 1e12  # stands for infinity, which scipy's t functions do not take


@dataclass(frozen=True)
class _RowSums(FieldSums):
    """The sums over rows that give the degrees of freedom of each contrast t.

    A row with leverage h has the weight d = (Qt / (1 - h))² in the quadratic form.
    """

    mean: Array  # Σ d (1 - h)
    diagonal: Array  # Σ d² (1 - h)²
    squares: Array  # Σ d² (1 - h)
    overlap: Array  # Σ d² h
    grams: Array  # Q' diag(d) Q; empty if that is too much work
    alone: Array  # Σ (Qt)² over the rows of leverage one


def row_dfs(rows: Blocks, whiten: Whitener, T: Array, n_rows: int) -> Array:
    T, k = _unit_rows(T), T.shape[1]
    is_exact = n_rows * len(T) * k**2 <= EXACT_WORK
    sums = rows.total(partial(_row_sums, whiten, T, is_exact))
    # |Q' diag(d) Q|² is at most the overlap, so the shortcut errs towards wider intervals.
    spread = sums.squares + is_exact * ((sums.grams**2).sum(axis=(1, 2)) - sums.overlap)
    spread = np.maximum(spread, sums.diagonal)
    # Rows of leverage one count at the pooled variance, which has the residual degrees of freedom.
    return _ratio(sums.mean + sums.alone, spread + sums.alone**2 / (n_rows - k))


def _row_sums(whiten: Whitener, T: Array, is_exact: bool, block: Block) -> _RowSums:
    Q = whiten.working(block)[0]
    pieces = np.array_split(Q, math.ceil(len(Q) * len(T) / WORKING_CELLS))
    return reduce(operator.add, (_piece_sums(piece, T, is_exact) for piece in pieces))


def _piece_sums(Q: Array, T: Array, is_exact: bool) -> _RowSums:
    leverages = np.einsum("ij,ij->i", Q, Q)
    free, squares = 1 - leverages, (T @ Q.T) ** 2
    alone = free < FULL_LEVERAGE
    D = squares / np.where(alone, np.inf, free) ** 2
    grams = np.array([Q.T * d @ Q for d in D]) if is_exact else np.empty((len(T), 0, 0))
    D2 = D**2
    return _RowSums(D @ free, D2 @ free**2, D2 @ free, D2 @ leverages, grams, squares @ alone)


def cluster_dfs(clusters: ClusterLeverages, T: Array) -> Array:
    return np.array([_cluster_df(clusters, t) for t in _unit_rows(T)])


def _cluster_df(clusters: ClusterLeverages, t: Array) -> float:
    along = t @ clusters.directions
    if (along[clusters.is_alone] ** 2).sum() > ALONE_SHARE:
        return math.nan
    stretched = along * clusters.stretch
    d = (clusters.shares * stretched**2).sum(axis=1)
    B = (clusters.directions @ (clusters.shares * stretched)[:, :, None])[:, :, 0]
    lengths = (B**2).sum(axis=1)
    gram = B.T @ B if len(B) > B.shape[1] else B @ B.T
    diagonal, spread = d - lengths, d @ (d - 2 * lengths) + (gram**2).sum()
    return float(_ratio(diagonal.sum(), max(spread, diagonal @ diagonal)))


def effective_sample_sizes(rows: Blocks, whiten: Whitener, T: Array, is_clustered: bool) -> Array:
    """The number of rows or clusters that in effect carry each contrast, (Σ v)² / Σ v².

    Here v is a row's or cluster's share in the contrast's variance, if the model is right and any
    weights are sampling weights. It serves for degrees of freedom where there is no GLM.
    """
    along = replace(whiten, inverse=whiten.inverse @ _unit_rows(T).T)
    sums = rows.total(partial(_variance_shares, along, is_clustered)).table()
    return _ratio(sums.sum(axis=0), (sums**2).sum(axis=0)) if is_clustered else _ratio(*sums)


def _variance_shares(whiten: Whitener, is_clustered: bool, block: Block) -> GroupSums:
    """The shares v summed by cluster; or for independent rows, Σ v and then Σ v²."""
    rows = whiten(block)
    pieces = row_blocks(rows.T.shape[1] or 1, max(HELD_CELLS // rows.eta.size, 1))
    shares = np.hstack(
        [(rows._replace(T=rows.T[:, piece]).roots() ** 2).sum(axis=1) for piece in pieces]
    )
    shares *= block.weights[:, None]
    if is_clustered:
        return GroupSums.of(shares, block.groups)
    return GroupSums.of(np.array([shares.sum(axis=0), (shares**2).sum(axis=0)]), np.arange(2))


def _unit_rows(T: Array) -> Array:
    return T / (np.linalg.norm(T, axis=1, keepdims=True) + TINY)


def _ratio(mean: Array, spread: Array) -> Array:
    """The degrees of freedom mean² / spread.

    A contrast of zeros has no variance, so any number serves, and it gets one.
    """
    return (mean**2 + TINY) / (spread + TINY)


def t_quantile(df: Array | float, alpha: float) -> Array:
    """The multiple of a standard error that gives a 1 - alpha interval."""
    return special.stdtrit(np.minimum(df, NORMAL_DF), 1 - alpha / 2)


def joint_df(dfs: Array) -> float:
    """The denominator degrees of freedom for an F test of several contrasts.

    This is the harmonic mean of the contrasts' own, in which the smallest count most.
    """
    return float(len(dfs) / (1 / dfs).sum()) if np.isfinite(dfs).any() else float(dfs[0])
