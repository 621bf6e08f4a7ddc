"""Parting the rows into those for selection and those held out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hierlasso._columns.table import Table, Training
from hierlasso._columns.types import to_series
from hierlasso._errors import HierLassoError
from hierlasso._refit.design import Design
from hierlasso._refit.rows import Rows, SampleRows
from hierlasso._variables import Array, Sample

MIN_EVENTS = 5
SHOWN_ROWS = 1000


@dataclass(frozen=True)
class RowCounts:
    selection: int
    held_out: int  # zero if there is no split
    dropped: Mapping[str, int]


@dataclass(frozen=True)
class RefitData:
    """What a result keeps of the data: the model's own variables, on the usable rows."""

    sample: Sample
    index: pd.Index
    held_out: Array  # mask over the usable rows; all False if there is no split
    usable: Array  # mask over the input rows
    examples: pd.DataFrame  # raw columns on some of the refit's rows, for plots of effects

    @property
    def sample_note(self) -> str:
        """What to say if only a sample of the refit's rows is in memory."""
        return ""

    def in_refit(self, everything: bool) -> Array:
        return np.ones(len(self.sample), dtype=bool) if everything else self.held_out

    def memory(self, everything: bool) -> tuple[Sample, pd.Index]:
        """The refit's rows that are in memory, and their labels."""
        if everything:
            return self.sample, self.index
        return self.sample.take(self.held_out), self.index[self.held_out]

    def rows(self, design: Design, everything: bool) -> Rows:
        return SampleRows(design, self.memory(everything)[0])

    def require_all_rows(self, what: str) -> None:
        """Raise unless `memory` gives every row of the refit, as here it does."""

    def mask(self, everything: bool) -> Array:
        mask = np.zeros(len(self.usable), dtype=bool)
        mask[self.usable] = self.in_refit(everything)
        return mask


class Split:
    """A table with its rows parted, and its transforms learned on the selection rows."""

    def __init__(self, table: Table, held_out: Array) -> None:
        self.table, self.held_out = table, held_out
        n_held = int(held_out.sum())
        self.counts = RowCounts(len(held_out) - n_held, n_held, dict(table.dropped))
        self.training: Training = table.learn(~held_out)
        sample = self.training.sample
        self.selection = sample.take(~held_out) if n_held else sample
        self.n_refit = n_held or len(held_out)
        self.n_refit_groups = None
        if sample.groups is not None:
            self.n_refit_groups = len(np.unique(sample.groups[held_out if n_held else slice(None)]))

    def held_out_events(self) -> float:
        return self.training.sample.y[self.held_out].sum()

    def check_response(self) -> None:
        name, family, y = self.training.response.text, self.table.family, self.selection.y
        if self.counts.held_out:
            _check_events(name, family, "selection", y.sum(), len(y))
            _check_events(name, family, "held-out", self.held_out_events(), self.counts.held_out)
        if y.min() == y.max():
            raise HierLassoError(f"The response {name!r} is constant on the selection rows.")

    def keep(self, design: Design) -> RefitData:
        return self._data(design, np.ones(len(self.held_out), dtype=bool), self.held_out)

    def _data(self, design: Design, rows: Array, held_out: Array) -> RefitData:
        """Copy what a result needs of these rows, so that it outlives the user's frame."""
        sample = self.training.sample.take(rows)
        sample = replace(
            sample, values={name: sample.values[name] for name in design.encoder.variables}
        )
        examples = self._examples(design, held_out if held_out.any() else rows)
        return RefitData(
            sample, self.table.frame.take(rows).index, held_out[rows], self.table.usable, examples
        )

    def _examples(self, design: Design, rows: Array) -> pd.DataFrame:
        shown = np.zeros(len(rows), dtype=bool)
        shown[np.random.default_rng(0).permutation(np.flatnonzero(rows))[:SHOWN_ROWS]] = True
        frame = self.table.frame.take(shown)
        columns = {n: to_series(n, frame[n], known) for n, known in design.encoder.types.items()}
        return pd.DataFrame(columns, index=range(len(frame)))


def _check_events(name: str, family: str, side: str, total: float, n_rows: int) -> None:
    rarest = min(total, n_rows - total) if family == "binomial" else total
    if family != "gaussian" and rarest < MIN_EVENTS:
        what = "rows of its rarer class" if family == "binomial" else "counts in all"
        raise HierLassoError(
            f"Too few events: on the {side} rows, the response {name!r} has {rarest:g} {what}, "
            f"and needs at least {MIN_EVENTS}. Use more rows, or change holdout."
        )


def draw_holdout(n_rows: int, groups: Array | None, share: float, seed: int) -> Array:
    """A random share of the rows, in whole groups. The response plays no part."""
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
