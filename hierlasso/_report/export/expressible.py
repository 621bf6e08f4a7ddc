"""Helpers that the Python and SQL exports share, and checks for what neither can express."""

import itertools
import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import cast

import numpy as np

from hierlasso._data.sources import Source
from hierlasso._data.types import ColumnType
from hierlasso._formula.expressions import Column, Constant, Expression, Operation, evaluate
from hierlasso._formula.operations import SETTLING
from hierlasso._support.errors import HierLassoError
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.functions import Function, Haar, Linear, Polynomial, Ramp, Step, threshold


def refusal(
    format: str, what: str, fix: str = "Compute it as a numeric column before fitting."
) -> HierLassoError:
    return HierLassoError(f"equation({format!r}) cannot express {what}. {fix}")


def column_type(node: Column, source: Source, format: str) -> ColumnType:
    known = source.inputs.get(node.name, source.type)
    if known.notation:
        raise refusal(format, f"{node.name!r}, whose numbers were held as text")
    if source.inputs and (known.kind in ("date", "duration") or known.ordered):
        raise refusal(format, f"{source.text}, which computes with dates or ordered levels")
    return known


def constant_value(node: Constant, source: Source, format: str) -> str | float:
    value = node.value
    value = value[source.part or 0] if isinstance(value, np.ndarray) and value.ndim else value
    if not isinstance(value, str | Real | np.bool_):
        raise refusal(format, f"a constant, in {source.text}")
    return value if isinstance(value, str) else float(value)


def checked_operation(node: Expression, source: Source, format: str) -> Operation:
    """Return `node` if it is an operation that can be exported, or else raise an error.

    Factor labels may only be compared with other labels, by == or !=.
    """
    if not isinstance(node, Operation):
        raise refusal(format, f"{getattr(node, 'name', 'this')}, in {source.text}")
    labels = [is_text(argument, source) for argument in node.arguments]
    if node.name == "where" and any(labels):
        raise refusal(format, f"{source.text}, which makes new labels")
    if any(labels) and not (all(labels) and node.name in ("==", "!=")):
        raise refusal(format, f"{source.text}, which compares levels with numbers or by order")
    return node


def operands(node: Operation) -> Sequence[Expression]:
    """The operands of an operation, with a chain of `or` or of `and` flattened into one list.

    %in% makes such a chain. If it were left nested, its SQL would triple in length at each level.
    """
    if node.name not in SETTLING:
        return node.arguments[:1] if node.name == "bspline" else node.arguments
    return [
        each
        for side in node.arguments
        for each in (
            operands(side) if isinstance(side, Operation) and side.name == node.name else [side]
        )
    ]


def is_text(node: Expression, source: Source) -> bool:
    if isinstance(node, Column):
        return source.inputs[node.name].kind == "factor"
    return isinstance(node, Constant) and isinstance(node.value, str)


def shape_of(
    function: Function, x: str, number: Callable[[float], str], both: str
) -> tuple[list[tuple[str, str]], str]:
    """Code for a function of x: conditions with their values, and the value if none holds.

    `both` is the language's operator that joins two conditions.
    """

    def between(low: float, high: float) -> str:
        ends = ((">", low), ("<=", high))
        return both.join(
            f"({x} {s} {number(threshold(end))})" for s, end in ends if math.isfinite(end)
        )

    if isinstance(function, Ramp):
        first, second = (x, number(function.knot))[:: 1 if function.rising else -1]
        return [(f"{first} > {second}", f"{first} - {second}")], "0"
    if isinstance(function, Step):
        return [(between(function.low, function.high), "1")], "0"
    if isinstance(function, Haar):
        return [
            (between(function.low, function.middle), "1"),
            (between(function.middle, function.high), "-1"),
        ], "0"
    if isinstance(function, Polynomial):
        return [], polynomial(x, function.center, function.scale, function.coefs, number)
    assert isinstance(function, Linear)
    return [], f"({x} - {number(function.centre)})" if function.centre else x


def clamp_tests(clamp: Clamp) -> list[tuple[str, float]]:
    """The pairs ("<", low) and (">", high) that test for a value beyond a clamp's finite bounds."""
    return [(s, end) for s, end in (("<", clamp.low), (">", clamp.high)) if math.isfinite(end)]


def spline_pieces(
    x: str, node: Operation, part: int | None, number: Callable[[float], str]
) -> list[tuple[str, str]]:
    """One B-spline as a list of pieces, each with a condition and a polynomial.

    Each polynomial is interpolated from the spline's values at a few points. The first piece whose
    condition holds applies, or else the last.
    """
    knots, degree = (cast(Constant, each).value for each in node.arguments[1:3])
    edges = np.unique(knots)
    width = edges[-1] - edges[0]
    edges = np.concatenate([[edges[0] - width], edges, [edges[-1] + width]])
    on_grid, pieces = Operation("bspline", (Column("x"), *node.arguments[1:])), []
    for i, (low, high) in enumerate(itertools.pairwise(edges.tolist())):
        order = min(int(degree), 1) if i in (0, len(edges) - 2) else int(degree)
        z = (np.arange(order + 1) + 0.5) / (order + 1)
        values = evaluate(on_grid, {"x": low + z * (high - low)}.__getitem__)[:, part]
        coefs = np.linalg.solve(np.vander(z, increasing=True), values)
        piece = polynomial(x, low, high - low, coefs.tolist() if coefs.any() else [0.0], number)
        pieces.append((f"{x} < {number(high)}", piece))
    return pieces


def polynomial(
    x: str, centre: float, scale: float, coefs: Sequence[float], number: Callable[[float], str]
) -> str:
    """Code for a polynomial in (x - centre) / scale, by Horner's rule.

    The brackets nest to the left, which uses the least of a parser's stack.
    """
    z, total = f"(({x} - {number(centre)}) / {number(scale)})", number(coefs[-1])
    for coef in reversed(coefs[:-1]):
        total = f"({total} * {z} + {number(coef)})"
    return total
