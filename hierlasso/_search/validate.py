"""Choosing the number of terms by validation inside the selection rows.

After a search this wide, an information criterion is no guide: it does not know how many terms
were looked at. So the whole search is repeated on training folds and judged on the other rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hierlasso._search.loop import Search
from hierlasso._search.records import Settings, Validation
from hierlasso._search.regression import Regression
from hierlasso._search.schedule import growth, settle
from hierlasso._search.subsample import sample_rows
from hierlasso._support.arrays import Array
from hierlasso._support.progress import ProgressCallback, in_threads
from hierlasso._support.tolerances import PERFECT
from hierlasso._terms.products import Term

N_FOLDS = 5
ENOUGH_ROWS = 1000  # once the folds run so far hold this many rows, the rest are skipped
SMOOTHING = 0.12  # width of the average over sizes, as a share of the size
LEAST_WIDTH = 1e-9  # so that size zero is averaged with no other
EXTRA_ROUNDS = 2  # at the largest size, in which knots can still move
IMPROVED = 0.998  # a larger size is better only if its loss is under this share of the best
LEAST_TRIED, PAST_BEST = 12, 1.9  # sizes are tried up to this, and to this many times the best
EVERY_SIZE_UP_TO = 5  # the published search tries these all, and then ever fewer
TRIMMED, ROWS_TO_TRIM = 2, 50  # worst rows held back, if there are this many rows
CAUTION = 0.5  # standard errors of loss given up for a smaller model, by the published search
Start = Callable[[Array], Search]  # a new search on these rows


@dataclass
class Fold:
    search: Search
    training: Array
    held: Regression
    known: dict[tuple[Term, ...], Array] = field(default_factory=dict)

    def losses(self, terms: tuple[Term, ...]) -> Array:
        """Each validation row's loss, for these terms as fitted on the training rows."""
        if terms not in self.known:
            regression, fit = self.search.regression, self.search.fit
            fit = fit if terms == fit.terms else regression.fit(terms, fit)
            self.known[terms] = replace(self.held, bounds=regression.bounds).losses(fit)
        return self.known[terms]


def make_folds(regression: Regression, start: Start, rng: np.random.Generator) -> list[Fold]:
    """Folds of whole groups. On many rows, one fold of a sample is enough."""
    groups = regression.sample.groups
    groups = (
        np.arange(len(regression)) if groups is None else np.unique(groups, return_inverse=True)[1]
    )
    if groups.max() == 0:  # one group cannot be kept whole
        groups = np.arange(len(regression))
    part = rng.permutation(groups.max() + 1)[groups] % N_FOLDS
    folds: list[Fold] = []
    for k in np.unique(part):
        training, held = (sample_rows(np.flatnonzero(side), rng) for side in (part != k, part == k))
        folds.append(Fold(start(training), training, regression.take(held)))
        if sum(len(fold.held) for fold in folds) >= ENOUGH_ROWS:
            break
    return folds


def grown_losses(
    folds: Sequence[Fold], most: int, settings: Settings, on_round: ProgressCallback
) -> dict[int, Array]:
    """Grow each fold's scan until larger models clearly stop helping; then judge every size."""
    best_loss, best_size, size = _pooled(folds, 0).mean(), 0, 0
    for size in [*growth(most), *[most] * EXTRA_ROUNDS]:
        in_threads(partial(Search.advance, size=size), [f.search for f in folds], settings.n_jobs)
        on_round()
        if (loss := _pooled(folds, size).mean()) < best_loss * IMPROVED:
            best_loss, best_size = loss, size
        if size >= max(LEAST_TRIED, PAST_BEST * best_size) or all(
            f.search.fit.unexplained < PERFECT for f in folds
        ):
            break
    return {k: _pooled(folds, k) for k in range(size + 1)}


def _pooled(folds: Sequence[Fold], size: int) -> Array:
    return np.concatenate([fold.losses(fold.search.best_up_to(size)) for fold in folds])


def published_losses(
    folds: Sequence[Fold], start: Start, most: int, settings: Settings, on_round: ProgressCallback
) -> dict[int, Array]:
    """The published search has one size throughout, so each size needs runs of its own."""

    def run(fold: Fold, size: int) -> Array:
        search = start(fold.training)
        return fold.losses(search.rounds[settle(search, size, on_round)[0]].terms)

    losses = {0: _pooled(folds, 0)}
    for size in sorted({*range(1, min(most, EVERY_SIZE_UP_TO) + 1), *growth(most)}):
        found = in_threads(partial(run, size=size), folds, settings.n_jobs)
        losses[size] = np.concatenate(found)
        if size >= max(
            EVERY_SIZE_UP_TO + 1, PAST_BEST * min(losses, key=lambda k: losses[k].mean())
        ):
            break
    return losses


def choose_size(losses: dict[int, Array], folds: Sequence[Fold], cautious: bool) -> Validation:
    """The size of least loss; if `cautious`, the smallest within half a standard error of it.

    The raw curve is rough, so each size's worst rows are held back to the next worst, and
    neighbouring sizes are averaged.
    """
    sizes, table = np.array(list(losses)), np.array(list(losses.values()))
    if table.shape[1] >= ROWS_TO_TRIM:
        table = np.minimum(table, np.partition(table, -1 - TRIMMED, axis=1)[:, [-1 - TRIMMED]])
    kernel = np.exp(
        -0.5 * ((sizes[:, None] - sizes) / (SMOOTHING * sizes[:, None] + LEAST_WIDTH)) ** 2
    )
    table = kernel / kernel.sum(axis=1, keepdims=True) @ table
    means = table.mean(axis=1)
    errors = _standard_errors(table - table[means.argmin()], folds)
    size = sizes[np.argmax(means <= means.min() + CAUTION * cautious * errors + PERFECT * means[0])]
    method = f"{len(folds)}-fold validation"
    if len(folds) < N_FOLDS:
        method = f"validation on {table.shape[1]:,} of these rows"
    unit = folds[0].held.y_scale ** 2
    return Validation(sizes, means * unit, errors * unit, method, int(size))


def _standard_errors(differences: Array, folds: Sequence[Fold]) -> Array:
    """Of the mean of each row of `differences`, allowing for groups."""
    centred = differences - differences.mean(axis=1, keepdims=True)
    if folds[0].held.sample.groups is not None:
        groups = np.concatenate([np.asarray(fold.held.sample.groups) for fold in folds])
        centred = np.array([np.bincount(groups, row) for row in centred])
    return np.linalg.norm(centred, axis=1) / differences.shape[1]
