"""The response, the weights, the groups and the holdout mask."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hierlasso._data.frame import Frame
from hierlasso._data.sources import Source, learn_sources
from hierlasso._data.spellings import folded, near_twins, warn_of_near_twins
from hierlasso._data.types import (
    ColumnType,
    category_order,
    factorize,
    infer_type,
    label_of,
    sort_labels,
    to_array,
)
from hierlasso._families.family import Family
from hierlasso._formula.specification import Predictor
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError
from hierlasso._terms.variables import MISSING, UNSEEN


def single_source(predictor: Predictor, frame: Frame, selection: Array | None) -> Source:
    """The source of a response or an offset, which must be one column."""
    source, *others = learn_sources(predictor, frame, selection)
    if others:
        raise HierLassoError(f"{predictor.text} gives {len(others) + 1} columns; it must give one.")
    return source


def response_source(
    predictor: Predictor, family: Family, frame: Frame, selection: Array | None
) -> Source:
    """The source of the response. A binomial one is a factor whose second level is the event."""
    source = single_source(predictor, frame, selection)
    name, kind, series = source.text, source.type.kind, source.series(frame)
    if family.is_binary and kind != "flag":
        if kind == "number":
            values = pd.unique(source.read(frame))
            levels = tuple(map(label_of, np.sort(values[~np.isnan(values)])))
        elif isinstance(series.dtype, pd.CategoricalDtype):
            levels = category_order(series)
        else:
            levels = sort_labels(factorize(name, series)[1])
        if len(levels) != 2:
            listed = ", ".join(map(repr, levels[:5])) + (", ..." if len(levels) > 5 else "")
            raise HierLassoError(
                f"family={family.name!r} needs exactly two classes, but the response {name!r} has "
                f"{len(levels):,}: {listed}. {near_twins(name, levels)}".strip()
            )
        warn_of_near_twins(name, levels)
        kind = "number" if kind == "number" else "factor"
        return replace(source, type=replace(source.type, kind=kind, levels=levels))
    if kind not in ("number", "flag"):
        what = "text or categories" if kind == "factor" else f"{kind}s"
        two = 2 in (len(source.type.levels), len(set(map(folded, source.type.levels))))
        fix = "For two classes, use family='binomial'." if two else "Convert it to numbers."
        raise HierLassoError(
            f"The response {name!r} holds {what}, such as {series.dropna().iloc[0]!r}. {fix} "
            f"{near_twins(name, source.type.levels)}".strip()
        )
    return source


def read_response(source: Source, family: Family, frame: Frame) -> Array:
    """The response as floats, with NaN where it is missing."""
    y, levels = source.read(frame), source.type.levels
    if levels and source.type.kind == "number":
        y = np.select(
            [y == float(levels[0]), y == float(levels[1]), np.isnan(y)], [0, 1, MISSING], UNSEEN
        )
    if levels:
        if (y == UNSEEN).any():
            raise HierLassoError(f"The response {source.text!r} has more than two classes.")
        return np.where(y == MISSING, np.nan, y)
    invalid = y[~family.is_valid(y) & ~np.isnan(y)]
    if len(invalid):
        raise HierLassoError(
            f"family={family.name!r} needs {family.responses}, but the response {source.text!r} "
            f"has the {'negative ' if invalid[0] < 0 else ''}value {invalid[0]:g}."
        )
    return y


def read_weights(series: pd.Series, label: str) -> Array:
    known = infer_type(label, series)
    if known.kind not in ("number", "flag"):
        raise HierLassoError(f"weights must be numbers, but {label!r} has {series.iloc[0]!r}.")
    weights = to_array(label, series, known)
    for problem, rows in (("missing", np.isnan(weights)), ("negative", weights < 0)):
        if rows.any():
            raise HierLassoError(
                f"weights must be zero or more, but {label!r} is {problem} on {rows.sum():,} of "
                f"{len(rows):,} rows. A weight of 0 leaves a row out."
            )
    return weights


def read_groups(series: pd.Series, label: str) -> tuple[Array, Array]:
    """Group codes, numbered by first appearance so that labels do not matter, and the labels."""
    codes, labels = factorize(label, series)
    if (codes < 0).any():
        raise HierLassoError(
            f"groups must name a group for every row, but {label!r} is missing on "
            f"{(codes < 0).sum():,} of {len(codes):,} rows."
        )
    merged, distinct = pd.factorize(np.array(labels, dtype=object))
    return merged[codes], distinct


def read_mask(series: pd.Series, label: str) -> Array:
    problem = HierLassoError(
        f"holdout must be True for each held-out row and False for every other, but {label!r} has "
        "other or missing values."
    )
    try:
        numbers = to_array(label, series, ColumnType("flag"))
    except HierLassoError:
        raise problem from None
    if not np.isin(numbers, (0, 1)).all():
        raise problem
    return numbers == 1
