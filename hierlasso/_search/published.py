"""The published search from end to end. It has one size throughout, and no penalties."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hierlasso._search.folds import Fold, validation_record
from hierlasso._search.records import Selection, Validation
from hierlasso._search.schedule import growth, settle
from hierlasso._search.selector import NO_TERM_HELPS, Selector
from hierlasso._support.arrays import Array
from hierlasso._support.progress import in_threads
from hierlasso._support.tolerances import PERFECT

EVERY_SIZE_UP_TO = 5  # these sizes are all validated, and then ever fewer
PAST_BEST = 1.9  # up to this many times the best so far
TRIMMED, ROWS_TO_TRIM = 2, 50  # worst rows held back, if there are this many rows
SMOOTHING = 0.12  # width of the average over sizes, as a share of the size
LEAST_WIDTH = 1e-9  # so that size zero is averaged with no other
CAUTION = 0.5  # standard errors of loss given up for a smaller model


def select_published(selector: Selector) -> Selection:
    n_terms = selector.settings.n_terms
    validation = None if n_terms else _validate(selector)
    size = validation.size if validation else n_terms or 0
    search = selector.start(selector.everything)
    chosen, reason = settle(search, max(size, 1), selector.on_round)
    if not size:
        return selector.selection(search, None, NO_TERM_HELPS, validation)
    return selector.selection(search, chosen, reason, validation)


def _validate(selector: Selector) -> Validation:
    """The smallest size whose loss is near the least."""
    folds = selector.folds()
    losses = _smoothed(_losses(selector, folds))
    curve = validation_record(losses, folds, 0)
    near = curve.loss <= curve.loss.min() + CAUTION * curve.error + PERFECT * curve.loss[0]
    return replace(curve, size=int(curve.sizes[near.argmax()]))


def _losses(selector: Selector, folds: Sequence[Fold]) -> dict[int, Array]:
    """Each size needs runs of its own."""

    def run(fold: Fold, size: int) -> Array:
        search = selector.start(fold.training)
        return fold.losses(search.rounds[settle(search, size, selector.on_round)[0]].terms)

    losses, most = {0: np.concatenate([fold.losses(()) for fold in folds])}, selector.most_terms
    for size in sorted({*range(1, min(most, EVERY_SIZE_UP_TO) + 1), *growth(most)}):
        found = in_threads(partial(run, size=size), folds, selector.settings.n_jobs)
        losses[size] = np.concatenate(found)
        best = min(losses, key=lambda k: losses[k].mean())
        if size >= max(EVERY_SIZE_UP_TO + 1, PAST_BEST * best):
            break
    return losses


def _smoothed(losses: dict[int, Array]) -> dict[int, Array]:
    """The raw curve is rough: hold back each size's worst rows, and average neighbouring sizes."""
    sizes, table = np.array(list(losses)), np.array(list(losses.values()))
    if table.shape[1] >= ROWS_TO_TRIM:
        table = np.minimum(table, np.partition(table, -1 - TRIMMED, axis=1)[:, [-1 - TRIMMED]])
    widths = SMOOTHING * sizes[:, None] + LEAST_WIDTH
    kernel = np.exp(-0.5 * ((sizes[:, None] - sizes) / widths) ** 2)
    return dict(zip(losses, kernel / kernel.sum(axis=1, keepdims=True) @ table, strict=True))
