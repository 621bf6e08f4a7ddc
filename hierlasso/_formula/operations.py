"""The fixed list of operations that a saved model may use. Each works row by row on Series."""

import operator
from collections.abc import Callable
from functools import reduce

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from hierlasso._support.arrays import Array
from hierlasso._support.untyped import Value

UFUNCS = (
    *("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sign", "floor", "ceil"),
    *("sin", "cos", "tan", "arctan", "tanh", "square", "minimum", "maximum"),
)
ARITHMETIC: dict[str, Callable[..., Value]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "**": operator.pow,
    "negate": operator.neg,
}
COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
LOGIC = {"and": np.logical_and, "or": np.logical_or, "not": np.logical_not}
SETTLING = {"and": False, "or": True}  # an operand with this value decides the result alone


def _on_numbers(function: Callable[..., Value]) -> Callable[..., Value]:
    """Wrap an arithmetic function so that it refuses text, which Python would repeat or join."""

    def apply(*arguments: Value) -> Value:
        if any(isinstance(a, pd.Series) and a.dtype.kind not in "biufmM" for a in arguments):
            raise TypeError("arithmetic needs numbers, not text")
        flags = (getattr(a, "dtype", None) == np.bool_ for a in arguments)
        return function(*(a * 1.0 if f else a for a, f in zip(arguments, flags, strict=True)))

    return apply


def _keeping_missing(function: Callable[..., Value]) -> Callable[..., Value]:
    """Wrap a comparison or logical function to give 0 or 1, or NaN where an input is missing.

    NumPy alone would say that NaN > 2 is false.
    """

    def apply(*arguments: Value) -> Value:
        kinds = {infer_dtype(a if np.ndim(a) else [a], skipna=True) for a in arguments}
        if "string" in kinds and kinds & {"floating", "integer", "boolean"}:
            raise TypeError("it mixes text with numbers")
        missing = reduce(operator.or_, map(pd.isna, arguments))
        return function(*arguments) * np.where(missing, np.nan, 1.0)

    return apply


def _three_valued(name: str) -> Callable[..., Value]:
    """Logical "and" or "or" in R's three-valued logic: NA | TRUE is TRUE, NA & FALSE is FALSE."""
    strict, answer = _keeping_missing(LOGIC[name]), SETTLING[name]

    def apply(*sides: Value) -> Value:
        found = strict(*sides)
        settled = reduce(operator.or_, (pd.notna(s) & ((s != 0) == answer) for s in sides))
        values = np.where(settled, float(answer), found)
        return pd.Series(values, found.index) if isinstance(found, pd.Series) else values[()]

    return apply


def _where(condition: Value, then: Value, otherwise: Value) -> pd.Series:
    return pd.Series(np.where(condition, then, otherwise)).where(pd.notna(np.asarray(condition)))


def _bspline(x: Value, knots: tuple[float, ...], degree: int, first: int) -> Array:
    """The B-spline basis at `x`, from column `first` on, extended linearly past the end knots."""
    from scipy.interpolate import BSpline

    x, degree, first = np.asarray(x, dtype=float), int(degree), int(first)
    inside = np.clip(x, knots[0], knots[-1])
    splines = BSpline(np.array(knots), np.eye(len(knots) - degree - 1)[:, first:], degree)
    return splines(inside) + (x - inside)[:, None] * (splines(inside, nu=1) if degree else 0.0)


OPERATIONS: dict[str, Callable[..., Value]] = {
    **{name: _on_numbers(getattr(np, name)) for name in UFUNCS},
    **{name: _on_numbers(function) for name, function in ARITHMETIC.items()},
    **{name: _keeping_missing(function) for name, function in COMPARISONS.items()},
    "not": _keeping_missing(LOGIC["not"]),
    **{name: _three_valued(name) for name in SETTLING},
    "clip": _on_numbers(np.clip),
    "where": _where,
    "bspline": _bspline,
}
ARITY = {
    **dict.fromkeys(OPERATIONS, 2),
    **{name: getattr(np, name).nin for name in UFUNCS},
    **{"negate": 1, "not": 1, "clip": 3, "where": 3, "bspline": 4},
}
