"""Data that has been read and checked, with the rule for splitting it."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from hierlasso._data.encoder import Encoder
from hierlasso._data.frame import ByRow, Frame, by_row, option_label
from hierlasso._data.response import read_mask
from hierlasso._data.split import Split
from hierlasso._data.table import Table
from hierlasso._families.family import Family
from hierlasso._formula.specification import Formula
from hierlasso._support.arrays import Array
from hierlasso._support.checks import holdout_share
from hierlasso._support.errors import HierLassoError

MAX_DRAWS = 40  # if one split in five is usable, all 40 fail about once in ten thousand times


class Splitter(Protocol):
    """Data that can be split into selection and held-out rows, whether or not it is in memory."""

    share: float | None  # the share to hold out; None if the user marked the rows

    def split(self, seed: int, required: Encoder | None = None) -> Split:
        """The split for this seed, less any rows that lack a `required` variable."""


def usable_split(data: Splitter, seed: int, required: Encoder | None = None) -> Split:
    """The split for this seed, or a later draw if that one leaves a side with too few events.

    This is the only use of held-out responses before the refit: their number of events is compared
    with a fixed minimum.
    """
    split = first = data.split(seed, required)
    split.check_size()
    for draw in range(1, MAX_DRAWS if data.share else 0):
        if not split.event_shortage():
            break
        next_seed = int(np.random.SeedSequence([seed, draw]).generate_state(1)[0])
        split = data.split(next_seed, required)
        split.counts = replace(split.counts, redrawn=draw)
    return first if split.event_shortage() else split


class TableSplitter:
    """Splits a table in memory: by a random `share`, or else by the user's `held_out` mask."""

    def __init__(self, table: Table, share: float | None, held_out: Array | None = None) -> None:
        if held_out is not None:
            check_holdout(held_out, table.groups)
        self.table, self.share, self.held_out = table, share, held_out

    def whole(self) -> Split:
        """A `Split` that holds nothing out, so that every usable row is a selection row."""
        return Split(self.table, np.zeros(len(self.table.frame), dtype=bool))

    def only(self, rows: Array, reason: str) -> "TableSplitter":
        """A splitter of the usable rows marked by `rows`. The others are dropped for `reason`."""
        if rows.all():
            return self
        held_out = None if self.held_out is None else self.held_out[rows]
        return TableSplitter(self.table.only(rows, reason), self.share, held_out)

    def split(self, seed: int, required: Encoder | None = None) -> Split:
        table, held_out = self.table, self.held_out
        if held_out is None:
            held_out = draw_holdout(len(table.frame), table.groups, self.share or 0, seed)
        complete = table.where_known(required)
        return Split(complete, held_out[complete.usable[table.usable]])


def read_table(
    formula: Formula,
    frame: Frame,
    family: Family,
    missing: str,
    weights: ByRow | None,
    groups: ByRow | None,
    holdout: float | ByRow,
) -> TableSplitter:
    """Read and check a frame in memory, and the rows that it is to hold out."""
    share = holdout_share(holdout)
    if not len(frame):
        raise HierLassoError("The data has no rows.")
    table = Table(formula, frame, family, missing, weights, groups)
    if share is not None:
        return TableSplitter(table, share)
    marks = by_row("holdout", holdout, frame).iloc[table.usable]
    return TableSplitter(table, None, read_mask(marks, option_label("holdout", holdout)))


def draw_holdout(n_rows: int, groups: Array | None, share: float, seed: int) -> Array:
    """A mask of a random share of the rows, in whole groups. The response plays no part."""
    if share == 0:
        return np.zeros(n_rows, dtype=bool)
    groups = np.arange(n_rows) if groups is None else groups
    sizes = np.bincount(groups)
    if len(sizes) < 2:
        raise HierLassoError("groups has only one group, so the rows cannot be split.")
    order = np.random.default_rng(seed).permutation(len(sizes))
    n_held = np.abs(np.cumsum(sizes[order])[:-1] - share * n_rows).argmin() + 1
    held = np.zeros(len(sizes), dtype=bool)
    held[order[:n_held]] = True
    return held[groups]


def check_holdout(held_out: Array, groups: Array | None) -> None:
    """Refuse a user's mask that leaves a side empty or cuts a group in two."""
    if held_out.all() or not held_out.any():
        raise no_rows_marked("every" if held_out.any() else "no")
    if groups is not None and np.isin(groups[held_out], groups[~held_out]).any():
        raise groups_cut()


def no_rows_marked(how_many: str) -> HierLassoError:
    return HierLassoError(
        f"holdout marks {how_many} usable row. Mark some, or use holdout=0 for no split."
    )


def groups_cut() -> HierLassoError:
    return HierLassoError(
        "holdout puts rows of one of the groups on both sides of the split, so the p-values would "
        "not hold. Hold out whole groups, or give holdout as a share."
    )
