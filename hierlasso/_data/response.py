"""The response, the weights, the groups and the holdout mask."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from hierlasso._data.classes import class_source, grade_source
from hierlasso._data.frame import ByRow, Frame, by_row, option_label
from hierlasso._data.sources import Source, learn_sources
from hierlasso._data.spellings import near_twins, warn_of_near_twins
from hierlasso._data.survival import event_source
from hierlasso._data.types import (
    ColumnType,
    factorize,
    infer_type,
    level_order,
    to_array,
)
from hierlasso._families.distributions import FAMILIES, family_for
from hierlasso._families.family import Family
from hierlasso._families.links import Identity, Log, Logged
from hierlasso._formula.directions import written
from hierlasso._formula.expressions import Column, Constant, Operation
from hierlasso._formula.specification import Formula, Predictor
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, listed, quietly
from hierlasso._support.untyped import Value
from hierlasso._terms.variables import MISSING, UNSEEN

LOG_UNITS = {"log": 1.0, "log1p": 1.0, "log2": math.log(2), "log10": math.log(10)}
SEVERAL_CLASSES = "For several classes, use family='multinomial', or 'ordinal' if in order."


def single_source(predictor: Predictor, frame: Frame, selection: Array | None) -> Source:
    """The source of a response or an offset, which must be one column."""
    source, *others = learn_sources(predictor, frame, selection)
    if others:
        raise HierLassoError(f"{predictor.text} gives {len(others) + 1} columns; it must give one.")
    return source


def response_source(
    formula: Formula, family: Family, frame: Frame, selection: Array | None
) -> Source:
    """The source of the response, checked to hold the outcome that the family models."""
    as_factor = formula.response.as_factor or family.outcome == "classes"
    source = single_source(replace(formula.response, as_factor=as_factor), frame, selection)
    return _READERS[family.outcome](source, frame, formula)


def _number(source: Source, frame: Frame, formula: Formula) -> Source:
    name, known = source.text, source.type
    if known.kind not in ("number", "flag"):
        what = "text or categories" if known.kind == "factor" else f"{known.kind}s"
        example = source.series(frame).dropna().iloc[0]
        raise HierLassoError(
            f"The response {name!r} holds {what}, such as {example!r}. Convert it to numbers. For "
            f"two classes, use family='binomial'. {SEVERAL_CLASSES} "
            f"{near_twins(name, known.levels)}".strip()
        )
    return source


def _two_classes(source: Source, frame: Frame, formula: Formula) -> Source:
    """A yes/no response, whose second level is the event."""
    if source.type.kind == "flag":
        return source
    name, kind = source.text, "number" if source.type.kind == "number" else "factor"
    levels = level_order(
        name, pd.Series(source.read(frame)) if kind == "number" else source.series(frame)
    )
    if len(levels) != 2:
        fix = near_twins(name, levels) or SEVERAL_CLASSES
        if kind == "number":
            y = source.read(frame)
            fix = (
                f"It is outside 0 to 1 on {np.count_nonzero((y < 0) | (y > 1)):,} rows. For "
                "trials, write cbind(successes, failures), or give shares with the trials as "
                f"weights=. {family_for(y[~np.isnan(y)])} {fix}"
            )
        raise HierLassoError(
            f"family='binomial' needs exactly two classes, but the response {name!r} has "
            f"{len(levels):,}: {listed(map(repr, levels), 5)}. {fix if levels[2:] else ''}".strip()
        )
    warn_of_near_twins(name, levels)
    return replace(source, type=replace(source.type, kind=kind, levels=levels))  # type: ignore[arg-type]


_READERS = {
    "number": _number,
    "binary": _two_classes,
    "classes": class_source,
    "grades": grade_source,
    "event": event_source,
}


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
            f"has the {'negative ' if invalid[0] < 0 else ''}value {invalid[0]:g}. "
            + family_for(y[~np.isnan(y)])
        )
    return y


def logged(source: Source, family: Family) -> Logged | None:
    """The way back to y, if the response is log(y) or log(y + c), and its link is the identity."""
    log = source.expression
    if not (isinstance(log, Operation) and log.name in LOG_UNITS and family.link == Identity()):
        return None
    (y,), shift = log.arguments, float(log.name == "log1p")
    if isinstance(y, Operation) and y.name == "+":
        for constant, other in (y.arguments, y.arguments[::-1]):
            if isinstance(constant, Constant):
                y, shift = other, shift + float(constant.value)
    name = y.name if isinstance(y, Column) else f"exp({source.text})"
    return Logged(name, LOG_UNITS[log.name], shift)


def implied_family(formula: Formula, family: Family) -> Family:
    """The family to fit: Cox for a Surv(...) response, in place of the default, or else `family`.

    A family that conflicts with the formula raises an error.
    """
    is_timed = family.outcome == "event"
    if formula.times and not (is_timed or family.is_least_squares):
        raise HierLassoError(f"Surv() fits a Cox model, so leave out family={family.name!r}.")
    if is_timed and not formula.times:
        raise HierLassoError("family='cox' needs a response such as Surv(time, event).")
    directed = [written(request) for request in formula.requests if request.direction]
    if family.outcome == "classes" and (formula.offsets or directed):
        raise HierLassoError(
            f"{[*directed, 'offset()'][0]} has no meaning for family={family.name!r}, where each "
            "class has its own equation. Remove it, or fit one class with family='binomial'."
        )
    return FAMILIES["cox"] if formula.times else family


def family_of(formula: Formula, family: Family, frame: Frame) -> Family:
    """The family asked for, in the form that the response needs."""
    if formula.trials:
        if (of_trials := family.for_trials()) is None:
            raise HierLassoError(f"{formula.response.text} needs family='binomial'.")
        return of_trials
    if not family.is_glm:
        return family
    with quietly():  # the response is read again later, with any warnings
        source = single_source(formula.response, frame, None)
        y = source.read(frame) if source.type.kind == "number" else np.empty(0)
    y = y[~np.isnan(y)]
    if isinstance(family.link, Log) and family.is_valid(y).all() and y.sum() < 0:
        raise HierLassoError(
            f"A log link needs a positive mean, and that of {source.text!r} is {y.mean():g}."
        )
    return family.for_responses(y) if y.any() else family


def row_weights(
    weights: ByRow | None,
    trials: Sequence[Source] | None,
    frame: Frame,
    needed: Array | bool = True,
) -> Array | None:
    """Each row's weight times its number of trials, or None if there are neither.

    A missing weight is an error only on the rows that `needed` marks.
    """
    n_trials = _read_trials(trials, frame) if trials else None
    if weights is None:
        return n_trials
    given = _read_weights(weights, frame, needed)
    return given if n_trials is None else given * n_trials


def _read_trials(sources: Sequence[Source], frame: Frame) -> Array:
    """Each row's number of trials, which is successes plus failures.

    It is 1 where either count is missing, since that row has no response.
    """
    counts = [source.read(frame) for source in sources]
    for source, each in zip(sources, counts, strict=True):
        if source.type.kind not in ("number", "flag") or (each < 0).any():
            raise HierLassoError(
                f"cbind needs counts of successes and of failures, but {source.text!r} is text or "
                f"negative, on {np.count_nonzero(each < 0) or len(each):,} rows."
            )
    return np.nan_to_num(counts[0] + counts[1], nan=1.0)


def _read_weights(weights: ByRow, frame: Frame, needed: Array | bool = True) -> Array:
    series, label = by_row("weights", weights, frame), option_label("weights", weights)
    known = infer_type(label, series)
    if known.kind not in ("number", "flag"):
        raise HierLassoError(f"weights must be numbers, but {label!r} has {series.iloc[0]!r}.")
    weights = to_array(label, series, known)
    for problem, rows in (("missing", np.isnan(weights) & needed), ("negative", weights < 0)):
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


def weights_of_new_rows(weights: Value, column: str | None, frame: Frame) -> Array:
    """The weights that are given, or else those in the fit's `column`. NaN is an unknown weight."""
    if weights is None:
        if column is None or column not in frame.columns:
            return np.full(len(frame), np.nan)
        values = _read_weights(column, frame, needed=False)
        return np.where(values > 0, values, np.nan)
    weights = np.full(len(frame), weights) if isinstance(weights, Real) else weights
    values = _read_weights(weights, frame)
    if not values.all():
        raise HierLassoError("weights must be above zero for a row to have an interval.")
    return values
