"""What the formula and the data say about each predictor, as plain values."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hierlasso._support.arrays import Array

# Codes of a factor that stand for no level.
MISSING = -1
UNSEEN = -2

# A flag is a boolean: a number that is 0 or 1, and that prints as a factor.
Kind = Literal["number", "flag", "date", "duration", "factor"]


def is_missing(values: Array) -> Array:
    """A mask of the missing values in a variable's array."""
    return np.isnan(values) if values.dtype.kind == "f" else values == MISSING


@dataclass(frozen=True)
class BasisSpec:
    """A basis as the formula asks for it, such as ``ramps(x, 32)``.

    `kind` is "auto" (a bare number), "steps", "ramps", "linear", "bins", "poly", "haar",
    "levels" (a factor) or "column" (one column of a call that returns a matrix). `size` is the
    number of knots or cells, the degree, or the wavelet depth; None takes the basis's default.
    `knots` are the user's own, in the units of the variable's array.
    """

    kind: str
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
    bases: tuple[BasisSpec, ...] = ()  # empty for a variable that only fixed(...) uses
    direction: int = 0  # 1 if the fit must be increasing in this variable, -1 if decreasing
    reference: int | None = None  # the code of the level that C(g, Treatment(level)) names


def direction_name(direction: int) -> str:
    return "increasing" if direction > 0 else "decreasing"
