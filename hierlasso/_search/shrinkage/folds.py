"""Validation folds, whose training rows and validation rows never share a cluster."""

import numpy as np

from hierlasso._search.regression import Regression
from hierlasso._support.arrays import Array, sample_rows
from hierlasso._support.tolerances import TINY

N_FOLDS, MOST_USED = 5, 3
# Once the folds so far validate on this many rows, the rest are skipped. With several classes, a
# row counts once for each linear predictor.
ENOUGH_ROWS = 1000


def draw_folds(
    n_rows: int, groups: Array | None, rng: np.random.Generator, n_folds: int = N_FOLDS
) -> list[Array]:
    """A mask of each fold's own rows: whole groups, with about as many rows in each fold.

    The groups are dealt out largest first, and each pass visits the folds in a new random order.
    The response plays no part.
    """
    groups = np.arange(n_rows) if groups is None else np.unique(groups, return_inverse=True)[1]
    sizes = np.bincount(groups)
    order = rng.permutation(len(sizes))
    order = order[np.argsort(-sizes[order], kind="stable")]
    n_rounds = -(-len(sizes) // n_folds)
    dealt = rng.permuted(np.tile(np.arange(n_folds), (n_rounds, 1)), axis=1).ravel()
    fold = np.empty(len(sizes), dtype=int)
    fold[order] = dealt[: len(sizes)]
    return [fold[groups] == k for k in np.unique(fold)]


def validation_folds(
    regression: Regression, most_rows: int, rng: np.random.Generator
) -> list[tuple[Array, Array]]:
    """As many folds as it takes to get `ENOUGH_ROWS` validation rows, up to `MOST_USED`.

    Each is its training rows and its validation rows. It has at most `most_rows` training rows, and
    at most that many validation rows.
    """
    groups = regression.sample.groups
    is_divisible = groups is not None and np.ptp(groups) > 0  # a lone group has to be split
    folds, n_held = [], 0
    for held in draw_folds(len(regression), groups if is_divisible else None, rng)[:MOST_USED]:
        training, validating = (
            sample_rows(np.flatnonzero(side), most_rows, rng) for side in (~held, held)
        )
        folds.append((training, validating))
        if (n_held := n_held + len(validating) * regression.family.n_predictors) >= ENOUGH_ROWS:
            break
    return folds


def design_effect(residuals: Array, groups: Array | None) -> float:
    """The variance of the residuals' total, over what it would be if the rows were independent."""
    if groups is None:
        return 1.0
    return max(
        float((np.bincount(groups, residuals) ** 2).sum() / (residuals @ residuals + TINY)), 1.0
    )
