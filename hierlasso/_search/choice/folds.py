"""Validation folds, whose training rows and validation rows never share a cluster."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from hierlasso._search.loop import Search
from hierlasso._search.regression import Regression
from hierlasso._support.arrays import Array, by_cluster, sample_rows
from hierlasso._support.tolerances import TINY

N_FOLDS = 5
# Once the folds so far validate on this many rows, the rest are skipped. With several classes, a
# row counts once for each linear predictor.
ENOUGH_ROWS = 1000
Start = Callable[[Array], Search]  # a new search on these rows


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


class Fold:
    """One fold: a search on its training rows, and the regression on its validation rows."""

    def __init__(self, regression: Regression, start: Start, training: Array, held: Array) -> None:
        self._start, self._training, self._held = start, training, regression.take(held)

    @cached_property
    def search(self) -> Search:
        return self._start(self._training)

    @property
    def held(self) -> Regression:
        """The validation rows, under the current clamps of the fold's search."""
        self._held = self._held.within(self.search.regression.clamps)
        return self._held


def validation_folds(
    regression: Regression, start: Start, most_rows: int, rng: np.random.Generator
) -> list[Fold]:
    """As many folds as it takes to get `ENOUGH_ROWS` validation rows.

    Each has at most `most_rows` training rows, and at most that many validation rows.
    """
    groups = regression.sample.groups
    is_divisible = groups is not None and np.ptp(groups) > 0  # a lone group has to be split
    folds, n_held = [], 0
    for held in draw_folds(len(regression), groups if is_divisible else None, rng):
        sides = [sample_rows(np.flatnonzero(side), most_rows, rng) for side in (~held, held)]
        folds.append(Fold(regression, start, *sides))
        if (n_held := n_held + len(sides[1]) * regression.family.n_predictors) >= ENOUGH_ROWS:
            break
    return folds


def design_effect(residuals: Array, groups: Array | None) -> float:
    """The variance of the residuals' total, over what it would be if the rows were independent."""
    if groups is None:
        return 1.0
    return max(
        float((np.bincount(groups, residuals) ** 2).sum() / (residuals @ residuals + TINY)), 1.0
    )


def standard_errors(differences: Array, folds: Sequence[Fold]) -> Array:
    """The standard error of the mean of each row of `differences`, allowing for groups."""
    centred = differences - differences.mean(axis=1, keepdims=True)
    if folds[0].held.sample.groups is not None:
        groups = np.concatenate([np.asarray(fold.held.sample.groups) for fold in folds])
        centred = centred @ by_cluster(groups).T
    return np.linalg.norm(centred, axis=1) / differences.shape[1]
