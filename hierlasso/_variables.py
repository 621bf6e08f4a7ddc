"""What the formula and the data frame hand to the numerical core: plain values and arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Codes of a factor that stand for no level.
MISSING = -1
UNSEEN = -2

# A flag is a boolean: a number that is 0 or 1, and that prints as a factor.
Kind = Literal["number", "flag", "date", "duration", "factor"]


def is_missing(values: Array) -> Array:
    """Where a variable's array holds no value."""
    return np.isnan(values) if values.dtype.kind == "f" else values == MISSING


@dataclass(frozen=True)
class Basis:
    """A family of functions that the formula asks for, such as ``ramps(x, 32)``.

    `family` is "auto" (a bare number), "steps", "ramps", "linear", "bins", "poly", "haar",
    "levels" (a factor) or "column" (one column of a call that returns a matrix). `size` is the
    number of knots or cells, the degree, or the wavelet depth; None takes the family's default.
    `knots` are the user's own, in the units of the variable's array.
    """

    family: str
    size: int | None = None
    knots: tuple[float, ...] | None = None
    spacing: str = "auto"


@dataclass(frozen=True)
class Variable:
    """One predictor: a column, an expression of columns, or one column of a matrix-valued call.

    A factor's array holds integer codes into `levels`, or `MISSING` or `UNSEEN`. Any other array
    is float64 with NaN for missing: a date in days since 1970 (UTC), a duration in days.
    """

    name: str  # unique, and as it is printed in terms
    columns: tuple[str, ...]  # the data columns it reads; factors of a term share none
    kind: Kind = "number"
    levels: tuple[str, ...] = ()
    ordered: bool = False
    bases: tuple[Basis, ...] = ()  # empty for a variable that only fixed(...) uses


@dataclass(frozen=True)
class Sample:
    """Usable rows as arrays, all of one length and order. They may be views: never write to one."""

    values: Mapping[str, Array]  # by variable name
    y: Array
    weights: Array | None = None  # positive
    groups: Array | None = None  # integer codes
    offset: Array | None = None

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Array | slice) -> "Sample":
        """The same sample on some rows. A variable's values are copied only when asked for."""
        weights, groups, offset = (
            None if array is None else array[rows]
            for array in (self.weights, self.groups, self.offset)
        )
        if not isinstance(rows, slice) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return Sample(RowsOf(self.values, rows), self.y[rows], weights, groups, offset)


class RowsOf(Mapping[str, Array]):
    """Some rows of each array in a mapping. A wide frame is then never copied whole."""

    _values: Mapping[str, Array]
    _rows: Array | slice

    def __init__(self, values: Mapping[str, Array], rows: Array | slice) -> None:
        if isinstance(values, RowsOf) and isinstance(values._rows, np.ndarray):
            rows, values = values._rows[rows], values._values
        self._values, self._rows = values, rows

    def __getitem__(self, name: str) -> Array:
        return self._values[name][self._rows]

    def __iter__(self) -> Any:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
