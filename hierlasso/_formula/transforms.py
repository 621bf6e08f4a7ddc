"""Transforms that learn from the selection rows. Each returns a tree that has no state left.

patsy's own versions learn from missing values too, refuse rows outside their range and cannot be
pickled. The common three are rebuilt from plain operations, with patsy's arguments and results.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hierlasso._formula.expressions import Constant, Expression, Operation, Python
from hierlasso._support.arrays import Array
from hierlasso._support.checks import whole_number
from hierlasso._support.errors import HierLassoError
from hierlasso._support.limits import MAX_KNOTS, MAX_POLY_DEGREE
from hierlasso._support.untyped import Value

Trees = Sequence[Expression]


def _learn_center(trees: Trees, x: Value) -> Expression:
    return _learn_standardize(trees, x, rescale=False)


def _learn_standardize(
    trees: Trees,
    x: Value,
    center: bool | float = True,
    rescale: bool | float = True,
    ddof: int = 0,
    *,
    scale: bool | float | None = None,
) -> Expression:
    """The expression (x - mean) / sd, with the mean and standard deviation of `x` as constants.

    As in R's scale, a number given in place of True is used as the centre or the divisor.
    """
    tree, x, rescale = trees[0], np.asarray(x, dtype=float), rescale if scale is None else scale
    if center:
        centre = np.nanmean(x, axis=0) if isinstance(center, bool | np.bool_) else center
        tree = Operation("-", (tree, Constant(centre)))
    if rescale:
        spread = (
            np.nanstd(x, axis=0, ddof=ddof) if isinstance(rescale, bool | np.bool_) else rescale
        )
        tree = Operation("/", (tree, Constant(spread + (spread == 0))))
    return tree


def _learn_scale(
    trees: Trees, x: Value, center: bool | float = True, *more: Value, **keywords: Value
) -> Expression:
    """The expression for scale(x), which by default equals standardize(x).

    If `center` is False or a number, the divisor is R's: the root mean square about that centre.
    patsy would take it about the mean.
    """
    is_flag = isinstance(center, bool | np.bool_)
    asked = [*more, *keywords.values()]
    if (is_flag and center) or set(keywords) - {"scale"} or any(each is not True for each in asked):
        return _learn_standardize(trees, x, center, *more, **keywords)
    squares = (np.asarray(x, dtype=float) - center) ** 2
    divisor = np.sqrt(np.nansum(squares, axis=0) / max(np.count_nonzero(~np.isnan(squares)) - 1, 1))
    return _learn_standardize(trees, x, center, float(divisor))


def _learn_bs(
    trees: Trees,
    x: Value,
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
    inner = sorted(float(knot) for knot in np.atleast_1d(knots) if low < knot < high)
    if len(inner) > MAX_KNOTS:
        raise HierLassoError(f"it has {len(inner):,} knots, past the limit of {MAX_KNOTS:,}.")
    all_knots = (low,) * (degree + 1) + tuple(inner) + (high,) * (degree + 1)
    return Operation("bspline", (trees[0], Constant(all_knots), Constant(degree), Constant(first)))


_LEARNERS: dict[str, Callable[..., Expression]] = {
    "center": _learn_center,
    "standardize": _learn_standardize,
    "scale": _learn_scale,
    "bs": _learn_bs,
}


TRANSFORMS = tuple(_LEARNERS)


@dataclass(frozen=True)
class NamedTransform:
    """One of `TRANSFORMS`, held by name so that a pickle refers to no function."""

    name: str

    def __call__(self, trees: Trees, *values: Value, **keywords: Value) -> Expression:
        return _LEARNERS[self.name](trees, *values, **keywords)


@dataclass(frozen=True)
class PatsyTransform:
    """A transform outside `TRANSFORMS` that follows patsy's stateful protocol, such as `cr`."""

    name: str
    kind: type

    def __call__(self, trees: Trees, *values: Value, **keywords: Value) -> Expression:
        transform = self.kind()
        transform.memorize_chunk(*_complete(values)[1], **keywords)
        transform.memorize_finish()
        learned = Constant(LearnedTransform(self.kind, vars(transform), keywords))
        code = "_0(" + ", ".join(f"_{i + 1}" for i in range(len(trees))) + ")"
        return Python(self.name, code, (learned, *trees))


@dataclass(frozen=True)
class LearnedTransform:
    """A trained transform, held as its attributes because patsy's objects refuse pickling."""

    kind: type
    state: dict[str, Value]
    keywords: dict[str, Value]

    def __call__(self, *values: Value) -> Array:
        transform = self.kind()
        vars(transform).update(self.state)
        rows, values = _complete(values)
        if not rows.any():
            return np.full(len(rows), np.nan)
        known = np.asarray(transform.transform(*values, **self.keywords), dtype=float)
        result = np.full((len(rows), *known.shape[1:]), np.nan)
        result[rows] = known
        return result


def _complete(values: Sequence[Value]) -> tuple[Array, tuple[Value, ...]]:
    """The rows on which no argument is missing, and the arguments on those rows."""
    n_rows = len(values[0])
    by_row = [np.shape(value)[:1] == (n_rows,) for value in values]
    pairs = list(zip(values, by_row, strict=True))
    gaps = [
        np.asarray(pd.isna(v)).reshape(n_rows, -1).any(axis=1) for v, is_data in pairs if is_data
    ]
    rows = ~np.any(gaps, axis=0)
    return rows, tuple(np.asarray(v)[rows] if is_data else v for v, is_data in pairs)
