"""Transforms that learn from the selection rows. Each returns a tree that has no state left.

patsy's own versions learn from missing values too, refuse rows outside their range and cannot be
pickled. The common three are rebuilt from plain operations, with patsy's arguments and results.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hierlasso._checks import whole_number
from hierlasso._formula.expressions import Constant, Expression, Operation, Python
from hierlasso._limits import MAX_KNOTS, MAX_POLY_DEGREE
from hierlasso._variables import Array

Trees = Sequence[Expression]


def _center(trees: Trees, x: Any) -> Expression:
    return _standardize(trees, x, rescale=False)


def _standardize(
    trees: Trees, x: Any, center: bool = True, rescale: bool = True, ddof: int = 0
) -> Expression:
    tree, x = trees[0], np.asarray(x, dtype=float)
    if center:
        tree = Operation("-", (tree, Constant(np.nanmean(x, axis=0))))
    if rescale:
        spread = np.nanstd(x, axis=0, ddof=ddof)
        tree = Operation("/", (tree, Constant(spread + (spread == 0))))
    return tree


def _bs(
    trees: Trees,
    x: Any,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Expression:
    x = np.asarray(x, dtype=float)
    degree, first = whole_number("degree", degree, 0, MAX_POLY_DEGREE), int(not include_intercept)
    low = float(np.nanmin(x) if lower_bound is None else lower_bound)
    high = float(np.nanmax(x) if upper_bound is None else upper_bound)
    if knots is None:
        n_inner = whole_number("df", df, degree + 1 - first, MAX_KNOTS) - degree - 1 + first
        knots = np.nanquantile(x, np.linspace(0, 1, n_inner + 2)[1:-1]).tolist()
    # A knot on a boundary, as heavy ties give, would leave the spline undefined there.
    inner = sorted(float(knot) for knot in knots if low < knot < high)
    all_knots = (low,) * (degree + 1) + tuple(inner) + (high,) * (degree + 1)
    return Operation("bspline", (trees[0], Constant(all_knots), Constant(degree), Constant(first)))


TRANSFORMS: dict[str, Callable[..., Expression]] = {
    "center": _center,
    "standardize": _standardize,
    "scale": _standardize,
    "bs": _bs,
}


@dataclass(frozen=True)
class PatsyTransform:
    """Any other class that follows patsy's protocol for stateful transforms, such as `cr`."""

    name: str
    kind: type

    def __call__(self, trees: Trees, *values: Any, **keywords: Any) -> Expression:
        transform = self.kind()
        transform.memorize_chunk(*_complete(values)[1], **keywords)
        transform.memorize_finish()
        learned = Constant(_Learned(self.kind, vars(transform), keywords))
        code = "_0(" + ", ".join(f"_{i + 1}" for i in range(len(trees))) + ")"
        return Python(self.name, code, (learned, *trees))


@dataclass(frozen=True)
class _Learned:
    """A trained transform, held as its attributes because patsy's objects refuse pickling."""

    kind: type
    state: dict[str, Any]
    keywords: dict[str, Any]

    def __call__(self, *values: Any) -> Array:
        transform = self.kind()
        vars(transform).update(self.state)
        rows, values = _complete(values)
        if not rows.any():
            return np.full(len(rows), np.nan)
        known = np.asarray(transform.transform(*values, **self.keywords), dtype=float)
        result = np.full((len(rows), *known.shape[1:]), np.nan)
        result[rows] = known
        return result


def _complete(values: Sequence[Any]) -> tuple[Array, tuple[Any, ...]]:
    """The rows on which no argument is missing, and the arguments on those rows."""
    n_rows = len(values[0])
    by_row = [np.shape(value)[:1] == (n_rows,) for value in values]
    pairs = list(zip(values, by_row, strict=True))
    gaps = [
        np.asarray(pd.isna(v)).reshape(n_rows, -1).any(axis=1) for v, is_data in pairs if is_data
    ]
    rows = ~np.any(gaps, axis=0)
    return rows, tuple(np.asarray(v)[rows] if is_data else v for v, is_data in pairs)
