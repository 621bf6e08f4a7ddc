"""A response of several classes, in order or not."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hierlasso._data.frame import Frame
from hierlasso._data.sources import Source
from hierlasso._data.spellings import warn_of_near_twins
from hierlasso._data.types import ColumnType, label_of, level_order, reference_place
from hierlasso._families.family import Label
from hierlasso._formula.specification import Formula
from hierlasso._support.errors import HierLassoError, listed
from hierlasso._support.limits import MAX_CLASSES
from hierlasso._support.untyped import Value


def class_source(source: Source, frame: Frame, formula: Formula) -> Source:
    """The source of a multinomial response: a factor whose first level is the reference."""
    name, series, reference = source.text, source.series(frame), formula.response.reference
    levels = list(level_order(name, series))
    if not 2 <= len(levels) <= MAX_CLASSES:
        advice = " Merge rare classes, or for a number use another family." * (len(levels) > 2)
        raise HierLassoError(
            f"A fit needs from 2 to {MAX_CLASSES} classes, but the response "
            f"{name!r} has {len(levels):,}: {listed(map(repr, levels))}.{advice}"
        )
    warn_of_near_twins(name, levels)
    first = levels.pop(
        reference_place(reference if reference is None else label_of(reference), levels, name)
    )
    return replace(source, type=replace(source.type, kind="factor", levels=(first, *levels)))


def grade_source(source: Source, frame: Frame, formula: Formula) -> Source:
    """The source of an ordered response: an ordered category, or whole numbers."""
    name, known = source.text, source.type
    if known.kind in ("number", "flag"):
        y = source.read(frame)
        if (y % 1 > 0).any():
            raise HierLassoError(
                f"family='ordinal' needs whole numbers or an ordered category, but the response "
                f"{name!r} has {y[y % 1 > 0][0]:g}. Cut it into classes, or use another family."
            )
    elif not known.ordered:
        raise HierLassoError(
            f"family='ordinal' needs to know the order of the response {name!r}. Give it, from the "
            f"lowest: pd.Categorical(data[{name!r}], {list(known.levels[:MAX_CLASSES])}, "
            "ordered=True)."
        )
    return class_source(replace(source, type=ColumnType("factor", ordered=True)), frame, formula)


def class_labels(source: Source, frame: Frame) -> tuple[Label, ...]:
    """The class labels: the user's own values if they are numbers or booleans, or else text."""
    values = pd.Series(source.series(frame).dropna().unique()).tolist()
    by_label: dict[str, Value] = {
        label_of(value): value for value in values if isinstance(value, int | float | np.bool_)
    }
    return tuple(by_label.get(level, level) for level in source.type.levels)
