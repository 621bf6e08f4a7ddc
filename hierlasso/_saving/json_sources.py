"""Reading how a saved model computes each variable from the data's columns."""

from typing import get_args

import numpy as np
import pandas as pd

from hierlasso._data.sources import Source
from hierlasso._data.text import LABELLED, NOTATIONS
from hierlasso._data.types import ColumnType
from hierlasso._formula.expressions import Column, Constant, Expression, Operation, columns_of
from hierlasso._formula.operations import ARITY
from hierlasso._saving.json_fields import (
    read_array,
    read_list,
    read_number,
    read_position,
    require,
    typed,
)
from hierlasso._support.checks import one_of
from hierlasso._support.limits import MAX_KNOTS, MAX_LEVELS, MAX_POLY_DEGREE
from hierlasso._support.untyped import Json
from hierlasso._terms.variables import Kind

MAX_DEPTH = 300  # of an expression; well within Python's own limit
MAX_SPLINE_KNOTS = MAX_KNOTS + MAX_POLY_DEGREE + 2


def read_source(fields: dict[str, Json]) -> Source:
    text = typed(fields["text"], str, "a source's text")
    inputs = {name: _type(known) for name, known in typed(fields["inputs"], dict, "inputs").items()}
    expression, width = _expression(fields["expression"], MAX_DEPTH)
    columns = set() if isinstance(expression, Column) else set(columns_of(expression))
    require(columns == inputs.keys() and columns_of(expression), f"{text} has the wrong inputs")
    require(
        (fields["part"] is None) == (width is None),
        f"{text} has a 'part' field that does not match its expression",
    )
    part = None if width is None else read_position(fields["part"], "part", width)
    known = _type(fields["type"])
    require(known.levels or known.kind != "factor", f"the factor {text} has no levels")
    return Source(text, expression, known, inputs, part)


def _type(fields: dict[str, Json]) -> ColumnType:
    kind: Json = one_of("kind", fields["kind"], get_args(Kind))
    notation, zone = fields["notation"], fields["timezone"]
    levels = [
        typed(level, str, "a level") for level in read_list(fields["levels"], "levels", MAX_LEVELS)
    ]
    require(len(set(levels)) == len(levels), "a level is listed twice")
    require(kind == "factor" or not levels, f"a {kind} has levels")
    if notation is not None:
        one_of("notation", notation, [*NOTATIONS, LABELLED])
    if zone is not None:
        require(
            kind == "date" and _is_zone(typed(zone, str, "timezone")),
            f"{zone!r} is not its time zone",
        )
    return ColumnType(
        kind, tuple(levels), typed(fields["ordered"], bool, "ordered"), notation, zone
    )


def _is_zone(name: str) -> bool:
    """Whether `name` is a time zone that is safe to pass to pandas.

    A name that starts with dateutil/ is refused, since pandas would take it as a file to open.
    """
    try:
        return not name.startswith("dateutil/") and pd.Timestamp(0, tz=name).tz is not None
    except (ValueError, LookupError, OSError):
        return False


def _expression(node: dict[str, Json], depth: int) -> tuple[Expression, int | None]:
    """Read an expression's tree, and its number of columns if it gives a matrix (else None)."""
    require(depth > 0, "an expression is nested too deeply")
    if "operation" not in typed(node, dict, "an expression"):
        return _leaf(node)
    name = node["operation"]
    operands = read_list(node["of"], f"the operation {name}", ARITY[name], ARITY[name])
    arguments, widths = zip(*(_expression(each, depth - 1) for each in operands), strict=True)
    if name == "bspline":
        require(widths[0] is None, "a spline's argument has several columns")
        return Operation(name, arguments), _spline_width(*(each["number"] for each in operands[1:]))
    sizes = set(widths) - {None}
    require(len(sizes) <= 1, f"the arguments of {name} differ in size")
    return Operation(name, arguments), sizes.pop() if sizes else None


def _leaf(node: dict[str, Json]) -> tuple[Expression, int | None]:
    ((kind, value),) = node.items()
    if kind == "column":
        return Column(typed(value, str, "a column")), None
    if kind != "number":
        readers = {"text": str, "date": pd.Timestamp, "duration": pd.Timedelta}
        return Constant(readers[kind](typed(value, str, kind))), None
    if not isinstance(value, list):
        return Constant(
            float(value) if isinstance(value, bool) else read_number(value, kind, False)
        ), None
    size = len(read_list(value, "a list of numbers", MAX_SPLINE_KNOTS, 1))
    return Constant(read_array(value, "a list of numbers", size, is_finite=False)), size


def _spline_width(knots: Json, degree: Json, first: Json) -> int:
    degree = read_position(degree, "a spline's degree", MAX_POLY_DEGREE + 1)
    size = len(read_list(knots, "a spline's knots", MAX_SPLINE_KNOTS, 2 * degree + 2))
    steps = np.diff(read_array(knots, "a spline's knots", size))
    require((steps >= 0).all() and steps.any(), "a spline's knots do not rise")
    return size - degree - 1 - read_position(first, "a spline's first column", 2)
