"""The fields of a saved model, with their types and limits. msgspec checks a file against them."""

import math
import sys
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from hierlasso._support.limits import MAX_CLASSES, MAX_FIXED, MAX_LEVELS, MAX_POLY_DEGREE
from hierlasso._support.untyped import Json
from hierlasso._terms.variables import Kind

MAX_COLUMNS = 10 * MAX_LEVELS  # a regularized fit has one for each level of each factor
MAX_FACTORS = 100  # in a term

Finite = Annotated[float, Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
Low = Annotated[float, Meta(le=sys.float_info.max)]
High = Annotated[float, Meta(ge=-sys.float_info.max)]
Positive = Annotated[float, Meta(gt=0, le=sys.float_info.max)]
Position = Annotated[int, Meta(ge=0)]


class TypeFields(Struct):
    kind: Kind
    levels: Annotated[tuple[str, ...], Meta(max_length=MAX_LEVELS)]
    ordered: bool
    notation: Literal["plain", "decimal comma", "thousands comma", "labelled"] | None
    timezone: str | None


class SourceFields(Struct):
    text: str
    expression: dict[str, Json]
    type: TypeFields
    inputs: dict[str, TypeFields]
    part: Position | None


class Bounds(Struct):
    low: Low
    high: High
    fill: Finite


class VariableFields(Struct):
    source: SourceFields
    had_missing: bool
    bounds: Bounds | None
    fixed_fill: Finite | None


class FactorFields(Struct):
    """The fields that any shape has. Each shape needs its own, and no others."""

    variable: str
    centre: Finite = 0.0
    knot: Finite = 0.0
    rising: bool = True
    low: Low = -math.inf
    middle: Finite = 0.0
    high: High = math.inf
    center: Finite = 0.0
    scale: Finite = 1.0
    coefs: Annotated[tuple[Finite, ...], Meta(min_length=1, max_length=MAX_POLY_DEGREE + 1)] = ()
    codes: Annotated[tuple[Position, ...], Meta(min_length=1)] = ()


class ColumnFields(Struct):
    name: str
    fixed: bool
    factors: Annotated[list[dict[str, Json]], Meta(max_length=MAX_FACTORS)]


class RegionFields(Struct):
    columns: Annotated[list[Position], Meta(min_length=1)]
    centre: list[Finite]
    whitening: list[list[Finite]]
    largest: Finite
    tame: tuple[float, float]


class BaselineFields(Struct):
    strata: list[Finite]
    times: Annotated[list[Finite], Meta(min_length=1)]
    hazards: list[Annotated[float, Meta(ge=0, le=sys.float_info.max)]]


class SurvivalFields(Struct):
    unit: Literal["number", "duration"]
    strata: Annotated[list[SourceFields], Meta(max_length=MAX_FACTORS)]
    competing: bool
    baseline: BaselineFields


class LoggedFields(Struct):
    of: str
    unit: Positive
    shift: Finite
    smearing: Positive


class LongLabel(Struct):
    whole: int


class ModelFields(Struct):
    formula: str
    response: str
    event: str | None
    family: str
    link: str
    parameters: dict[str, Finite]
    classes: Annotated[list[str | bool | Finite | LongLabel], Meta(max_length=MAX_CLASSES)]
    thresholds: list[Finite]
    missing: Literal["indicator", "drop", "raise"]
    variables: dict[str, VariableFields]
    offsets: Annotated[list[SourceFields], Meta(max_length=MAX_FIXED)]
    columns: Annotated[list[ColumnFields], Meta(min_length=1, max_length=MAX_COLUMNS)]
    coefficients: list[Finite | list[Finite]]
    covariance: list[list[float]] | None
    region: RegionFields | None
    survival: SurvivalFields | None
    logged: LoggedFields | None
    noise: float
    bound: Annotated[float, Meta(gt=0)]


def read(value: Json, kind: Json) -> Json:
    """The value as this type. Numbers that JSON lacks are text, and 1.0 may stand for 1."""
    return msgspec.convert(value, kind, strict=False)


def require(holds: object, problem: str) -> None:
    if not holds:
        raise ValueError(problem)
