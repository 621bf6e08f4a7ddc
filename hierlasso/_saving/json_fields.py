"""Readers for single fields of a saved model. Each raises a ValueError that names a bad field."""

import math
from typing import TypeVar

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._support.untyped import Json

_NOT_FINITE = ("inf", "-inf", "nan")
Field = TypeVar("Field")


def require(holds: object, problem: str) -> None:
    if not holds:
        raise ValueError(problem)


def typed(value: Json, kind: type[Field], what: str) -> Field:
    require(isinstance(value, kind), f"{what} is not of type {kind.__name__}")
    return value


def read_number(value: Json, what: str, is_finite: bool = True) -> float:
    require(type(value) in (int, float) or value in _NOT_FINITE, f"{what} is not a number")
    require(math.isfinite(float(value)) or not is_finite, f"{what} is not finite")
    return float(value)


def read_position(value: Json, what: str, end: int) -> int:
    number = read_number(value, what)
    require(number % 1 == 0 and 0 <= number < end, f"{what} is not a whole number below {end:,}")
    return int(number)


def read_list(value: Json, what: str, most: int, least: int = 0) -> list[Json]:
    size = len(typed(value, list, what))
    span = f"{most:,}" if least == most else f"from {least:,} to {most:,}"
    require(least <= size <= most, f"{what} has {size:,} entries, and must have {span}")
    return value


def read_array(value: Json, what: str, *shape: int, is_finite: bool = True) -> Array:
    items = read_list(value, what, shape[0], shape[0])
    if len(shape) == 1:
        return np.array([read_number(item, f"an entry of {what}", is_finite) for item in items])
    rows = [read_array(row, f"a row of {what}", *shape[1:], is_finite=is_finite) for row in items]
    return np.array(rows).reshape(shape)
