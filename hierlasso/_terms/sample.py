"""Rows as arrays: what the numerical core gets in place of a data frame."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hierlasso._support.arrays import Array


@dataclass(frozen=True)
class Sample:
    """Usable rows as arrays, all of one length and order. They may be views: never write to one."""

    values: Mapping[str, Array]  # by variable name
    y: Array
    weights: Array | None = None  # positive
    groups: Array | None = None  # integer codes
    offset: Array | None = None
    # For a time to an event: each row's start, its stop, and a code for its stratum.
    times: Array | None = None

    def __len__(self) -> int:
        return len(self.y)

    @property
    def optional(self) -> tuple[Array | None, ...]:
        return self.weights, self.groups, self.offset, self.times

    @property
    def row_weights(self) -> Array:
        """The weights, or ones if there are none."""
        return np.ones(len(self)) if self.weights is None else self.weights

    def take(self, rows: Array | slice) -> "Sample":
        """The same sample on some rows. A variable's values are copied only when asked for."""
        optional = [None if array is None else array[rows] for array in self.optional]
        if not isinstance(rows, slice) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return Sample(RowsOf(self.values, rows), self.y[rows], *optional)

    def thinned(self, most: int) -> "Sample":
        """A reproducible random subsample of at most `most` rows.

        It is random because taking every k-th row could miss a level that recurs periodically.
        """
        if len(self) <= most:
            return self
        return self.take(np.sort(np.random.default_rng(0).choice(len(self), most, replace=False)))


def concatenated(samples: Sequence[Sample]) -> Sample:
    """The rows of several samples, end to end."""
    if len(samples) == 1:
        return samples[0]
    values = {n: np.concatenate([each.values[n] for each in samples]) for n in samples[0].values}
    y, *others = zip(*((s.y, *s.optional) for s in samples), strict=True)
    optional = (None if arrays[0] is None else np.concatenate(arrays) for arrays in others)
    return Sample(values, np.concatenate(y), *optional)


class RowsOf(Mapping[str, Array]):
    """A lazy view of some rows of each array in a mapping, which avoids copying a wide frame."""

    _values: Mapping[str, Array]
    _rows: Array | slice

    def __init__(self, values: Mapping[str, Array], rows: Array | slice) -> None:
        if isinstance(values, RowsOf) and isinstance(values._rows, np.ndarray):
            rows, values = values._rows[rows], values._values
        self._values, self._rows = values, rows

    def __getitem__(self, name: str) -> Array:
        return self._values[name][self._rows]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
