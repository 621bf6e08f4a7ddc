"""Splitting a Dask frame: the selection rows come into memory, and the rest stay where they are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd

from hierlasso._checks import whole_number
from hierlasso._columns.frame import Frame, by_row
from hierlasso._columns.table import Table
from hierlasso._dask.partitions import (
    Parting,
    PartitionedRows,
    Reader,
    RefitRows,
    add_up,
    group_keys,
    marked,
    over_partitions,
)
from hierlasso._dask.survey import Survey, survey
from hierlasso._errors import HierLassoError, quietly
from hierlasso._formula.expressions import columns_of
from hierlasso._formula.specification import Formula
from hierlasso._options import holdout_share
from hierlasso._refit.design import Design
from hierlasso._refit.rows import Rows
from hierlasso._refit.split import RefitData, RowCounts, Split, groups_cut, no_rows_marked
from hierlasso._variables import Array

SELECTION_ROWS = 200_000
SAMPLE_ROWS = 10_000  # kept for what needs single rows, such as residual plots


@dataclass(frozen=True)
class LargeData(RefitData):
    """Here `sample` is a random sample of the usable rows, unless `is_whole`."""

    parts: Sequence[Any]
    refit_rows: RefitRows
    is_whole: bool

    @property
    def sample_note(self) -> str:
        return "" if self.is_whole else (
            "The refit ran on Dask. resid, fittedvalues and the plots of residuals and effects use "
            f"a random sample of about {SAMPLE_ROWS:,} rows of the frame; all else uses every row."
        )  # fmt: skip

    def _picker(self, everything: bool) -> RefitRows:
        return replace(self.refit_rows, parting=None) if everything else self.refit_rows

    def rows(self, design: Design, everything: bool) -> Rows:
        return PartitionedRows(self.parts, self._picker(everything), design)

    def require_all_rows(self, what: str) -> None:
        if not self.is_whole:
            raise HierLassoError(
                f"{what} needs every row in memory, and this fit ran on Dask. fit(cov_type=...) "
                "offers nonrobust, HC0 to HC3 and cluster there."
            )

    def mask(self, everything: bool) -> Array:
        return np.concatenate(
            dask.compute(*over_partitions(self._picker(everything).mask, self.parts))
        )


class LargeSplit(Split):
    """The table holds the selection rows, then the random sample, then the survey's witnesses."""

    def __init__(self, table: Table, selected: Array, sampled: Array, sample_held: Array) -> None:
        super().__init__(table, ~selected[table.usable])
        self._sampled, self._sample_held = sampled[table.usable], sample_held[table.usable]

    def describe(
        self, found: Survey, parts: Sequence[Any], rows: RefitRows, is_whole: bool
    ) -> None:
        """Take the counts from the survey of all rows."""
        n_held = found.n_held_out if rows.parting else 0
        self.counts = RowCounts(len(self.selection), n_held, dict(found.dropped))
        self.n_refit, self._events = n_held or found.n_usable, found.events
        if self.selection.groups is not None:
            own = 0 if n_held else len(np.unique(self.selection.groups))
            self.n_refit_groups = len(found.held_groups) + own
        self._large: dict[str, Any] = {"parts": parts, "refit_rows": rows, "is_whole": is_whole}

    def held_out_events(self) -> float:
        return self._events

    def keep(self, design: Design) -> RefitData:
        held = self._sample_held & (self.counts.held_out > 0)
        if self.counts.held_out and not held.any():  # too rare for the sample to have met one
            raise HierLassoError("holdout marks too few rows for a Dask fit. Hold out more.")
        data = self._data(design, self._sampled, held)
        return LargeData(**vars(data), **self._large)


class LargeTable:
    def __init__(
        self,
        formula: Formula,
        data: Any,
        family: str,
        missing: str,
        weights: Any,
        groups: Any,
        holdout: Any,
        max_rows: int | None,
    ) -> None:
        self.formula, self.family, self.missing = formula, family, missing
        self.share = holdout_share(holdout)
        self.max_rows = (
            None if max_rows is None else whole_number("max_selection_rows", max_rows, 10)
        )
        meta = Frame(data._meta)
        named = {
            "weights": weights,
            "groups": groups,
            "holdout": None if self.share is not None else holdout,
        }
        for option, value in named.items():
            if value is not None and not isinstance(value, str):
                raise HierLassoError(f"With a Dask frame, {option} must be the name of a column.")
            if value is not None:
                by_row(option, value, meta)
        self.weights, self.groups, self.holdout = named.values()
        wanted = {
            c for p in formula.predictors + formula.outcomes for c in columns_of(p.expression)
        }
        self.data = data[[c for c in data.columns if str(c) in wanted | set(named.values())]]

    def split(self, seed: int) -> Split:
        parts, rng = self.data.to_delayed(), np.random.default_rng(seed)
        lengths = self.data.iloc[:, :1].map_partitions(len).compute().to_numpy(dtype=int)
        if len(lengths) != len(parts):  # Dask merges small files when few columns are read
            lengths = np.array(dask.compute(*over_partitions(_length, parts)))
        if not lengths.sum():
            raise HierLassoError("The data has no rows.")
        parting = self._parting(parts, lengths, rng)
        sampled = _positions(lengths, SAMPLE_ROWS, rng)
        pieces = dask.compute(*over_partitions(partial(_collect, parting, sampled), parts))
        chosen, shown, held = (list(piece) for piece in zip(*pieces, strict=True))
        sample_held, witnesses, left_out = np.concatenate(held), [], None
        with quietly():
            split = self._in_memory(chosen, shown, sample_held, [])
        while left_out != split.table.left_out:  # again only if a column proves not to be constant
            left_out = split.table.left_out
            found = add_up(
                over_partitions(
                    partial(survey, self._reader(split), parting, self._unread(left_out)), parts
                )
            )
            witnesses += found.witnesses
            split = self._in_memory(chosen, shown, sample_held, witnesses)
        if self.share != 0 and not found.n_held_out:
            raise no_rows_marked("no")
        if (
            self.groups
            and np.isin(
                group_keys(Frame(self._joined(chosen)), self.groups), found.held_groups
            ).any()
        ):
            raise groups_cut()
        rows = RefitRows(self._reader(split), None if self.share == 0 else parting)
        split.describe(found, parts, rows, lengths.sum() <= SAMPLE_ROWS)
        return split

    def _parting(self, parts: Sequence[Any], lengths: Array, rng: np.random.Generator) -> Parting:
        if self.share is None:
            parting = Parting(self.holdout)
            if self.max_rows is None:
                return parting
            open_rows = dask.compute(*over_partitions(partial(_open_rows, parting), parts))
            picks = _positions(np.array([len(rows) for rows in open_rows]), self.max_rows, rng)
            return Parting(
                self.holdout, positions=[rows[p] for rows, p in zip(open_rows, picks, strict=True)]
            )
        wanted = min(round((1 - self.share) * lengths.sum()), self.max_rows or SELECTION_ROWS)
        if self.groups is None:
            return Parting(positions=_positions(lengths, wanted, rng))
        sizes = pd.concat(dask.compute(*over_partitions(partial(_group_sizes, self.groups), parts)))
        sizes = sizes.groupby(level=0).sum().sample(frac=1, random_state=rng)
        fitting = sizes[sizes <= wanted]
        if fitting.empty:
            raise HierLassoError(
                f"Each of the groups has over {wanted:,} rows. Raise max_selection_rows."
            )
        return Parting(
            groups=self.groups, chosen_groups=fitting.index[fitting.cumsum() <= wanted].to_numpy()
        )

    def _in_memory(
        self,
        chosen: list[pd.DataFrame],
        shown: list[pd.DataFrame],
        held: Array,
        witnesses: list[pd.DataFrame],
    ) -> LargeSplit:
        sizes = [sum(map(len, frames)) for frames in (chosen, shown, witnesses)]
        if not sizes[0]:
            raise no_rows_marked("every")
        frame, role = Frame(self._joined(chosen + shown + witnesses)), np.repeat([0, 1, 2], sizes)
        table = Table(
            self.formula, frame, self.family, self.missing, self.weights, self.groups, role == 0
        )
        return LargeSplit(table, role == 0, role == 1, np.pad(held, (sizes[0], sizes[2])))

    def _joined(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        data = pd.concat([frame for frame in frames if len(frame)])
        # Partitions may each have their own categories, which concat would turn into plain values.
        lost = [
            c
            for c, kind in self.data.dtypes.items()
            if kind == "category" and data[c].dtype != "category"
        ]
        return data.astype(dict.fromkeys(lost, "category")) if lost else data

    def _reader(self, split: Split) -> Reader:
        training = split.training
        return Reader(training.encoder, training.response, self.family, self.weights, self.groups)

    def _unread(self, left_out: dict[str, str]) -> list[str]:
        doubtful = [
            p for p in self.formula.predictors if left_out.get(p.text) in ("empty", "constant")
        ]
        return [column for predictor in doubtful for column in columns_of(predictor.expression)]


def _positions(lengths: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """Random rows, by their position in each partition. The draw ignores the partitioning."""
    ends = np.cumsum(lengths)
    rows = np.sort(rng.choice(ends[-1], min(count, ends[-1]), replace=False))
    pieces = np.split(rows, np.searchsorted(rows, ends[:-1]))
    return [piece - start for piece, start in zip(pieces, ends - lengths, strict=True)]


def _length(frame: Frame, i: int) -> int:
    return len(frame)


def _open_rows(parting: Parting, frame: Frame, i: int) -> Array:
    return np.flatnonzero(parting.selected(frame, i)).astype(np.int32)


def _group_sizes(name: str, frame: Frame, i: int) -> pd.Series:
    return pd.Series(group_keys(frame, name)).value_counts()


def _collect(
    parting: Parting, sampled: Sequence[Array], frame: Frame, i: int
) -> tuple[pd.DataFrame, pd.DataFrame, Array]:
    shown = marked(len(frame), sampled[i])
    chosen = frame.rows(np.flatnonzero(parting.selected(frame, i)))
    return chosen, frame.rows(sampled[i]), parting.held_out(frame, i)[shown]
