"""Splitting a Dask frame: the selection rows come into memory, and the rest stay where they are."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hierlasso._dask.joining import joined, kinds_of_object
from hierlasso._dask.kept import SAMPLE_ROWS, DaskData
from hierlasso._dask.partitions import Reader, RefitRows
from hierlasso._dask.rule import RowsChanged, SplitRule, digest, group_keys, marked
from hierlasso._dask.survey import Survey, survey
from hierlasso._dask.tasks import Partitions, add_up, on_each
from hierlasso._data.encoder import Encoder
from hierlasso._data.frame import ByRow, Frame, by_row
from hierlasso._data.kept import SELECTION_SAMPLE, RefitData
from hierlasso._data.split import RowCounts, Split
from hierlasso._data.splitters import groups_cut, no_rows_marked
from hierlasso._data.table import Table
from hierlasso._families.family import Family
from hierlasso._formula.expressions import columns_of
from hierlasso._formula.specification import Formula
from hierlasso._support.arrays import Array, Total
from hierlasso._support.checks import holdout_share, whole_number
from hierlasso._support.errors import HierLassoError, quietly
from hierlasso._terms.sample import Sample

if TYPE_CHECKING:
    import dask.dataframe as dd

_REORDERS = re.compile("Shuffle|Merge|Join|SetIndex|SortValues|Unique|GroupBy")  # Dask's steps
SELECTION_ROWS = 200_000  # the default of max_selection_rows


class DaskSplit(Split):
    """The split of a Dask frame, with a table of some of its rows in memory.

    The table holds the selection rows, then the random sample, then the survey's witness rows.
    """

    is_in_memory = False

    def __init__(self, table: Table, selected: Array, sampled: Array, sample_held: Array) -> None:
        super().__init__(table, ~selected[table.usable])
        self._sampled, self._sample_held = sampled[table.usable], sample_held[table.usable]

    def describe(self, found: Survey, parts: Partitions, rows: RefitRows, is_whole: bool) -> None:
        """Take the counts from the survey of all rows."""
        n_held = found.n_held_out if rows.rule else 0
        self.counts = RowCounts(len(self.selection), n_held, dict(found.dropped))
        self.n_refit, self._events = n_held or found.n_usable, found.events
        if self.selection.groups is not None:
            n_groups = 0 if n_held else len(np.unique(self.selection.groups))
            self.n_refit_groups = len(found.held_groups) + n_groups
        self._parts, self._rows, self._is_whole = parts, rows, is_whole

    def held_out_events(self) -> Array:
        return self._events

    def _held_out_in_memory(self) -> Array:
        return self._sampled & self._sample_held

    def total(
        self, measure: Callable[[Sample], Total], encoder: Encoder, everything: bool
    ) -> Total:
        return self.keep(encoder).total(measure, encoder, everything)

    def keep(self, encoder: Encoder) -> RefitData:
        held = self._sample_held & (self.counts.held_out > 0)
        if self.counts.held_out and not held.any():  # the random sample has no held-out row
            raise HierLassoError("holdout marks too few rows for a Dask fit. Hold out more.")
        data = self._data(encoder, self._sampled, held)
        some = self.selection.thinned(SELECTION_SAMPLE)
        some = replace(some, values={name: some.values[name] for name in encoder.variables})
        return DaskData(
            **vars(data),
            parts=self._parts,
            refit_rows=self._rows,
            is_whole=self._is_whole,
            selection=some,
        )


class DaskSplitter:
    required: Encoder | None = None  # of the variables that a row must not lack

    def __init__(
        self,
        formula: Formula,
        data: "dd.DataFrame",
        family: Family,
        missing: str,
        weights: ByRow | None,
        groups: ByRow | None,
        holdout: float | ByRow,
        max_rows: int | None,
    ) -> None:
        self.formula, self.family, self.missing = formula, family, missing
        self.share = holdout_share(holdout)
        self.max_rows = (
            None if max_rows is None else whole_number("max_selection_rows", max_rows, 10)
        )
        meta = Frame(data._meta)
        self.weights = _column_name("weights", weights, meta)
        self.groups = _column_name("groups", groups, meta)
        self.holdout = _column_name("holdout", holdout, meta) if self.share is None else None
        wanted = {*formula.columns, self.weights, self.groups, self.holdout}
        self.data = data[[column for column in data.columns if str(column) in wanted]]

    @cached_property
    def _kinds(self) -> dict[str, Iterable[str]]:
        return kinds_of_object(self.data, self.formula)

    def split(self, seed: int, required: Encoder | None = None) -> Split:
        parts, splitter = self.data.to_delayed(), copy(self)
        splitter.required = required
        return splitter._in_stable_order(parts, seed)

    def _in_stable_order(self, parts: Partitions, seed: int) -> Split:
        outcomes = tuple(c for p in self.formula.outcomes for c in columns_of(p.expression))
        steps = {kind.__name__ for step in self.data.expr.walk() for kind in type(step).__mro__}
        sorted_last = outcomes if any(map(_REORDERS.search, steps)) else None
        # One column is quick to count, but Dask may cut it into other partitions than the rest.
        lengths = self.data.iloc[:, :1].map_partitions(len).compute().to_numpy(dtype=int)
        if len(lengths) == len(parts):
            with suppress(RowsChanged):
                return self._split(parts, lengths, sorted_last, seed)
        lengths = np.array(on_each(_length, parts))
        with suppress(RowsChanged):
            return self._split(parts, lengths, sorted_last, seed)
        return self._split(parts, lengths, outcomes, seed)

    def _split(
        self, parts: Partitions, lengths: Array, sorted_last: tuple[str, ...] | None, seed: int
    ) -> Split:
        if not lengths.sum():
            raise HierLassoError("The data has no rows.")
        rng = np.random.default_rng(seed)
        rule = self._rule(parts, lengths, sorted_last, rng)
        sampled = _positions(lengths, SAMPLE_ROWS, rng)
        pieces = on_each(partial(_collect, rule, sampled), parts)
        chosen, shown, held, digests = (list(piece) for piece in zip(*pieces, strict=True))
        if [length for length, _ in digests] != lengths.tolist():
            raise RowsChanged
        rule, sample_held, known = replace(rule, digests=digests), np.concatenate(held), None
        witnesses: list[pd.DataFrame] = []
        with quietly():
            split = self._in_memory(chosen, shown, sample_held, [])
        # The survey is repeated only if a column proves not to be constant, or to hold codes.
        while known != (now := (split.table.left_out, _factors(split))):
            known, left_out = now, split.table.left_out
            found = add_up(
                partial(survey, self._reader(split), rule, self._unread(left_out)), parts
            )
            witnesses += found.witnesses
            split = self._in_memory(chosen, shown, sample_held, witnesses)
        if self.share != 0 and not found.n_held_out:
            raise no_rows_marked("no")
        if (
            self.groups
            and np.isin(
                group_keys(Frame(joined(chosen, self._kinds)), self.groups), found.held_groups
            ).any()
        ):
            raise groups_cut()
        rows = RefitRows(self._reader(split), None if self.share == 0 else rule)
        split.describe(found, parts, rows, lengths.sum() <= SAMPLE_ROWS)
        return split

    def _rule(
        self,
        parts: Partitions,
        lengths: Array,
        sorted_last: tuple[str, ...] | None,
        rng: np.random.Generator,
    ) -> SplitRule:
        if self.share is None:
            rule = SplitRule(self.holdout)
            if self.max_rows is None:
                return rule
            rule = replace(rule, sorted_last=sorted_last)
            open_rows = on_each(partial(_open_rows, rule), parts)
            picks = _positions(np.array([len(rows) for rows in open_rows]), self.max_rows, rng)
            return replace(
                rule, positions=[rows[p] for rows, p in zip(open_rows, picks, strict=True)]
            )
        wanted = min(round((1 - self.share) * lengths.sum()), self.max_rows or SELECTION_ROWS)
        if self.groups is None:
            return SplitRule(positions=_positions(lengths, wanted, rng), sorted_last=sorted_last)
        sizes = pd.concat(on_each(partial(_group_sizes, self.groups), parts))
        sizes = sizes.groupby(level=0).sum().sample(frac=1, random_state=rng)
        fitting = sizes[sizes <= wanted]
        if fitting.empty:
            raise HierLassoError(
                f"Each of the groups has over {wanted:,} rows. Raise max_selection_rows."
            )
        return SplitRule(
            groups=self.groups, chosen_groups=fitting.index[fitting.cumsum() <= wanted].to_numpy()
        )

    def _in_memory(
        self,
        chosen: list[pd.DataFrame],
        shown: list[pd.DataFrame],
        held: Array,
        witnesses: list[pd.DataFrame],
    ) -> DaskSplit:
        sizes = [sum(map(len, frames)) for frames in (chosen, shown, witnesses)]
        if not sizes[0]:
            raise no_rows_marked("every")
        frame, role = (
            Frame(joined(chosen + shown + witnesses, self._kinds)),
            np.repeat([0, 1, 2], sizes),
        )
        table = Table(
            self.formula, frame, self.family, self.missing, self.weights, self.groups, role == 0
        )
        return DaskSplit(
            table.where_known(self.required),
            role == 0,
            role == 1,
            np.pad(held, (sizes[0], sizes[2])),
        )

    def _reader(self, split: Split) -> Reader:
        training, table = split.training, split.table
        return Reader(
            training.encoder,
            training.response,
            table.family,
            self.weights,
            self.groups,
            table.trials,
        ).requiring(self.required)

    def _unread(self, left_out: dict[str, str]) -> list[str]:
        doubtful = [
            p for p in self.formula.predictors if left_out.get(p.text) in ("empty", "constant")
        ]
        return [column for predictor in doubtful for column in columns_of(predictor.expression)]


def _factors(split: Split) -> set[str]:
    return {name for name, v in split.training.encoder.variables.items() if v.kind == "factor"}


def _column_name(option: str, value: object, meta: Frame) -> str | None:
    if value is None:
        return None
    if not isinstance(value, str):
        raise HierLassoError(f"With a Dask frame, {option} must be the name of a column.")
    by_row(option, value, meta)
    return value


def _positions(lengths: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """Draw random rows, as positions within each partition. The draw ignores the partitioning."""
    ends = np.cumsum(lengths)
    rows = np.sort(rng.choice(ends[-1], min(count, ends[-1]), replace=False))
    pieces = np.split(rows, np.searchsorted(rows, ends[:-1]))
    return [piece - start for piece, start in zip(pieces, ends - lengths, strict=True)]


def _length(frame: Frame, i: int) -> int:
    return len(frame)


def _open_rows(rule: SplitRule, frame: Frame, i: int) -> Array:
    return np.flatnonzero(rule.selected(frame, i)[rule.order(frame)]).astype(np.int32)


def _group_sizes(name: str, frame: Frame, i: int) -> pd.Series:
    return pd.Series(group_keys(frame, name)).value_counts()


def _collect(
    rule: SplitRule, sampled: Sequence[Array], frame: Frame, i: int
) -> tuple[pd.DataFrame, pd.DataFrame, Array, tuple[int, int]]:
    order = rule.order(frame)
    selected = rule.selected(frame, i, order)
    shown = order[marked(order, sampled[i])[order]]
    chosen = frame.rows(order[selected[order]])
    return (
        chosen,
        frame.rows(shown),
        rule.for_refit(frame, selected)[shown],
        digest(frame, selected),
    )
