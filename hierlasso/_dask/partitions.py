"""Work on one partition, with what was learned in memory, and sums over all of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd

from hierlasso._columns import response
from hierlasso._columns.encoder import Encoder, missing_error
from hierlasso._columns.frame import Frame
from hierlasso._columns.sources import Source
from hierlasso._columns.table import DROP_REASONS
from hierlasso._refit.design import Design
from hierlasso._refit.rows import Block, SampleRows, Total
from hierlasso._variables import Array, Sample, is_missing


def over_partitions(function: Callable[..., Any], parts: Sequence[Any]) -> list[Any]:
    """Tasks that call function(frame, i) on each partition. Dask does not look inside it."""
    task = dask.delayed(partial(_on_frame, function), name=None, traverse=False)
    return [task(part, i) for i, part in enumerate(parts)]


def _on_frame(function: Callable[..., Any], data: pd.DataFrame, i: int) -> Any:
    return function(Frame(data), i)


def add_up(tasks: list[Any]) -> Any:
    """Sum in a fixed tree, so that the order in which workers finish changes nothing."""
    while len(tasks) > 1:
        tasks = [dask.delayed(_add)(*tasks[i : i + 8]) for i in range(0, len(tasks), 8)]
    return tasks[0].compute()


def _add(*totals: Any) -> Any:
    present = [total for total in totals if total is not None]  # an empty partition gives None
    return sum(present[1:], present[0]) if present else None


def group_keys(frame: Frame, name: str) -> Array:
    """A number for each row's group that is the same in every partition."""
    codes, labels = response.read_groups(frame[name], name)
    return pd.util.hash_array(labels, categorize=False)[codes]


@dataclass(frozen=True)
class Parting:
    """Which rows are for selection: those a column marks False, some groups, or some positions."""

    holdout: str | None = None
    groups: str | None = None
    chosen_groups: Array | None = None
    positions: Sequence[Array] | None = None  # within each partition

    def selected(self, frame: Frame, i: int) -> Array:
        if self.positions is not None:
            return marked(len(frame), self.positions[i])
        if self.chosen_groups is not None and self.groups is not None:
            return np.isin(group_keys(frame, self.groups), self.chosen_groups)
        return ~self.held_out(frame, i)

    def held_out(self, frame: Frame, i: int) -> Array:
        if self.holdout is None:
            return ~self.selected(frame, i)
        return response.read_mask(frame[self.holdout], self.holdout)


def marked(n_rows: int, positions: Array) -> Array:
    mask = np.zeros(n_rows, dtype=bool)
    mask[positions] = True
    return mask


@dataclass(frozen=True)
class Reader:
    """Reads a partition as the in-memory table was read, and drops the same kinds of row."""

    encoder: Encoder
    response: Source
    family: str
    weights: str | None
    groups: str | None

    def usable(self, frame: Frame) -> tuple[Array, dict[str, int]]:
        usable, dropped = np.ones(len(frame), dtype=bool), {}
        tests = (self._unweighted, self._without_response, self._without_offset, self._incomplete)
        for reason, test in zip(DROP_REASONS, tests, strict=True):
            if usable.any() and (gone := test(frame.take(usable))) is not None and gone.any():
                dropped[reason] = int(gone.sum())
                usable[usable] = ~gone
        return usable, dropped

    def sample(self, frame: Frame, encoder: Encoder) -> Sample:
        y = response.read_response(self.response, self.family, frame)
        groups = None if self.groups is None else group_keys(frame, self.groups)
        return Sample(
            encoder.read(frame), y, self._weights(frame), groups, encoder.read_offset(frame)
        )

    def _weights(self, frame: Frame) -> Array | None:
        return (
            None
            if self.weights is None
            else response.read_weights(frame[self.weights], self.weights)
        )

    def _unweighted(self, frame: Frame) -> Array | None:
        weights = self._weights(frame)
        return None if weights is None else weights == 0

    def _without_response(self, frame: Frame) -> Array:
        return np.isnan(response.read_response(self.response, self.family, frame))

    def _without_offset(self, frame: Frame) -> Array | None:
        return self._gaps({source.text: source.read(frame) for source in self.encoder.offsets})

    def _incomplete(self, frame: Frame) -> Array | None:
        return None if self.encoder.missing == "indicator" else self._gaps(self.encoder.read(frame))

    def _gaps(self, arrays: dict[str, Array]) -> Array | None:
        gaps = {name: is_missing(array) for name, array in arrays.items()}
        for name, rows in gaps.items():
            if self.encoder.missing == "raise" and rows.any():
                raise missing_error(name, rows)
        return np.any(list(gaps.values()), axis=0) if gaps else None


@dataclass(frozen=True)
class RefitRows:
    """Picks out a partition's rows of the refit. With no `parting`, that is every usable row."""

    reader: Reader
    parting: Parting | None

    def mask(self, frame: Frame, i: int) -> Array:
        rows = self.reader.usable(frame)[0]
        return rows & self.parting.held_out(frame, i) if self.parting and rows.any() else rows

    def measure(self, design: Design, measure: Callable[[Block], Any], frame: Frame, i: int) -> Any:
        frame = frame.take(self.mask(frame, i))
        if not len(frame):
            return None
        return SampleRows(design, self.reader.sample(frame, design.encoder)).total(measure)


@dataclass(frozen=True)
class PartitionedRows:
    """The refit's rows, left where they are. Only small sums travel."""

    parts: Sequence[Any]
    rows: RefitRows
    design: Design

    def total(self, measure: Callable[[Block], Total]) -> Total:
        return add_up(over_partitions(partial(self.rows.measure, self.design, measure), self.parts))
