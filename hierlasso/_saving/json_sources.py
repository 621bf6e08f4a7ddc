"""Reading how a saved model computes each variable from the data's columns."""

from typing import Annotated

import numpy as np
import pandas as pd
from msgspec import Meta
from msgspec.structs import asdict

from hierlasso._data.sources import Source
from hierlasso._data.types import ColumnType
from hierlasso._formula.expressions import Column, Constant, Expression, Operation, columns_of
from hierlasso._formula.operations import ARITY
from hierlasso._saving.json_schema import Finite, SourceFields, TypeFields, read, require
from hierlasso._support.limits import MAX_KNOTS, MAX_POLY_DEGREE
from hierlasso._support.untyped import Json

MAX_DEPTH = 300  # of an expression; well within Python's own limit
Numbers = Annotated[list[float], Meta(min_length=1, max_length=MAX_KNOTS + MAX_POLY_DEGREE + 2)]


def read_source(fields: SourceFields) -> Source:
    text, inputs = fields.text, {name: _type(known) for name, known in fields.inputs.items()}
    expression, width = _expression(fields.expression, MAX_DEPTH)
    columns = set() if isinstance(expression, Column) else set(columns_of(expression))
    require(columns == inputs.keys() and columns_of(expression), f"{text} has the wrong inputs")
    require(fields.part in (range(width) if width else [None]), f"{text} has no such part")
    require(fields.type.levels or fields.type.kind != "factor", f"the factor {text} has no levels")
    return Source(text, expression, _type(fields.type), inputs, fields.part)


def _type(fields: TypeFields) -> ColumnType:
    kind, levels, zone = fields.kind, fields.levels, fields.timezone
    require(len(set(levels)) == len(levels), "a level is listed twice")
    require(kind == "factor" or not levels, f"a {kind} has levels")
    require(zone is None or (kind == "date" and _is_zone(zone)), f"{zone!r} is not its time zone")
    return ColumnType(**asdict(fields))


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
    if "operation" not in node:
        return _leaf(node)
    name, operands = node["operation"], read(node["of"], list[dict])
    require(len(operands) == ARITY[name], f"the operation {name} needs {ARITY[name]} operands")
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
        return Column(read(value, str)), None
    if kind != "number":
        readers = {"text": str, "date": pd.Timestamp, "duration": pd.Timedelta}
        return Constant(readers[kind](read(value, str))), None
    if not isinstance(value, list):
        return Constant(float(value)), None
    return Constant(np.array(read(value, Numbers))), len(value)


def _spline_width(knots: Json, degree: Json, first: Json) -> int:
    steps = np.diff(read(knots, list[Finite]))
    require(
        degree in range(min(MAX_POLY_DEGREE + 1, len(knots) // 2)), "a spline's degree is wrong"
    )
    require((steps >= 0).all() and steps.any(), "a spline's knots do not rise")
    require(first in (0, 1), "a spline's first column is not 0 or 1")
    return int(len(steps) - degree - first)
