"""Training and validation rows, both inside the selection rows."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from hierlasso._search.loop import Search
from hierlasso._search.records import Validation
from hierlasso._search.regression import Regression
from hierlasso._search.subsample import sample_rows
from hierlasso._support.arrays import Array
from hierlasso._terms.products import Term

N_FOLDS = 5
ENOUGH_ROWS = 1000  # once the folds so far validate on this many rows, the rest are skipped
Start = Callable[[Array], Search]  # a new search on these rows


class Fold:
    """`fitted` and `held` are the regression on the training rows and on the validation rows."""

    def __init__(self, regression: Regression, start: Start, training: Array, held: Array) -> None:
        self._start, self.training = start, training
        self.fitted, self.held = regression.take(training), regression.take(held)
        self._losses: dict[tuple[Term, ...], Array] = {}

    @cached_property
    def search(self) -> Search:
        return self._start(self.training)

    def losses(self, terms: tuple[Term, ...]) -> Array:
        """Each validation row's loss, for terms of the search as fitted on the training rows."""
        if terms not in self._losses:
            regression, fit = self.search.regression, self.search.fit
            fit = fit if terms == fit.terms else regression.fit(terms, fit)
            self.held = self.held.within(regression.bounds)
            self._losses[terms] = self.held.losses(fit)
        return self._losses[terms]


def make_folds(
    regression: Regression,
    start: Start,
    most_rows: int,
    rng: np.random.Generator,
    enough: float = ENOUGH_ROWS,
) -> list[Fold]:
    """Folds of whole groups. On many rows, one fold of a sample is enough."""
    groups = regression.sample.groups
    groups = None if groups is None else np.unique(groups, return_inverse=True)[1]
    if groups is None or groups.max() == 0:  # one group cannot be kept whole
        groups = np.arange(len(regression))
    part = rng.permutation(groups.max() + 1)[groups] % N_FOLDS
    folds: list[Fold] = []
    for k in np.unique(part):
        sides = (np.flatnonzero(side) for side in (part != k, part == k))
        folds.append(Fold(regression, start, *(sample_rows(s, most_rows, rng) for s in sides)))
        if sum(len(fold.held) for fold in folds) >= enough:
            break
    return folds


def standard_errors(differences: Array, folds: Sequence[Fold]) -> Array:
    """Of the mean of each row of `differences`, allowing for groups."""
    centred = differences - differences.mean(axis=1, keepdims=True)
    if folds[0].held.sample.groups is not None:
        groups = np.concatenate([np.asarray(fold.held.sample.groups) for fold in folds])
        groups = np.unique(groups, return_inverse=True)[1]
        centred = np.array([np.bincount(groups, row) for row in centred])
    return np.linalg.norm(centred, axis=1) / differences.shape[1]


def validation_record(losses: Mapping[int, Array], folds: Sequence[Fold], size: int) -> Validation:
    """From each validation row's loss, by size."""
    sizes, table = np.array(list(losses)), np.array(list(losses.values()))
    means, unit = table.mean(axis=1), folds[0].held.loss_unit
    errors = standard_errors(table - table[means.argmin()], folds)
    method = f"{len(folds)}-fold validation"
    if len(folds) < N_FOLDS:
        method = f"validation on {table.shape[1]:,} of these rows"
    return Validation(sizes, means * unit, errors * unit, method, size)
