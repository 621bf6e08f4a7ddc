"""Which rows of each partition are for selection, on every pass over the data.

Dask computes a frame anew for each pass, and after a shuffle or a merge its rows can come in
another order. Positions would then name other rows, and the rows that chose the terms would leak
into the refit. So each pass checks that it finds the very rows that the search had.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hierlasso._data import response
from hierlasso._data.frame import Frame
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError


class RowsChanged(HierLassoError):
    def __init__(self, *_: object) -> None:
        super().__init__(
            "The Dask frame gives different rows each time that it is computed, so the rows that "
            "chose the terms cannot be kept out of the refit. Call persist() on it, or write it to "
            "Parquet and read that."
        )


def group_keys(frame: Frame, name: str) -> Array:
    """A number for each row's group that is the same in every partition."""
    codes, labels = response.read_groups(frame[name], name)
    return pd.util.hash_array(labels, categorize=False)[codes]


def row_hashes(frame: Frame, columns: Iterable[str]) -> Array:
    hashes = np.zeros(len(frame), dtype=np.uint64)
    for name in columns:
        series = frame[name].astype(str) if frame[name].dtype == object else frame[name]
        hashes = hashes * np.uint64(31) + pd.util.hash_pandas_object(series, index=False).to_numpy()
    return hashes


def digest(frame: Frame, selected: Array) -> tuple[int, int]:
    """A partition's number of rows, and a hash of its selection rows that ignores their order."""
    return len(frame), int(row_hashes(frame.take(selected), frame.columns).sum())


@dataclass(frozen=True)
class SplitRule:
    """The rule that picks the selection rows of each partition.

    They are the rows that a `holdout` column marks False, the rows of some groups, or the rows at
    some positions.
    """

    holdout: str | None = None
    groups: str | None = None
    chosen_groups: Array | None = None
    positions: Sequence[Array] | None = None  # within each partition
    # If the order of the rows cannot be relied on, positions refer to the rows sorted by their
    # hashes. The outcome columns, which are named here, then only break ties.
    sorted_last: tuple[str, ...] | None = None
    digests: Sequence[tuple[int, int]] | None = None

    def order(self, frame: Frame) -> Array:
        if self.sorted_last is None:
            return np.arange(len(frame))
        others = [name for name in frame.columns if name not in self.sorted_last]
        return np.lexsort([row_hashes(frame, self.sorted_last), row_hashes(frame, others)])

    def selected(self, frame: Frame, i: int, order: Array | None = None) -> Array:
        """A mask of the selection rows of partition i. Passing `order` saves sorting them again."""
        if self.positions is not None:
            return marked(self.order(frame) if order is None else order, self.positions[i])
        if self.chosen_groups is not None and self.groups is not None:
            return np.isin(group_keys(frame, self.groups), self.chosen_groups)
        return ~self._marks(frame)

    def held_out(self, frame: Frame, i: int) -> Array:
        selected = self.selected(frame, i)
        if self.digests is not None and digest(frame, selected) != self.digests[i]:
            raise RowsChanged
        return self.for_refit(frame, selected)

    def for_refit(self, frame: Frame, selected: Array) -> Array:
        """A mask of the refit's rows: any that a `holdout` column marks, or else the unselected."""
        return ~selected if self.holdout is None else self._marks(frame)

    def _marks(self, frame: Frame) -> Array:
        assert self.holdout is not None
        return response.read_mask(frame[self.holdout], self.holdout)


def marked(order: Array, positions: Array) -> Array:
    if positions.max(initial=-1) >= len(order):
        raise RowsChanged
    mask = np.zeros(len(order), dtype=bool)
    mask[order[positions]] = True
    return mask
