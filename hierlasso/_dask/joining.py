"""Rows from several partitions as one frame, whose columns mean what they would in memory."""

import datetime
import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import TYPE_CHECKING

import pandas as pd
from pandas.api.types import CategoricalDtype, infer_dtype

from hierlasso._data.sources import is_used_as_text
from hierlasso._data.spellings import DURATION, ISO_DATE, sort_labels
from hierlasso._data.types import is_text_like, label_of
from hierlasso._formula.expressions import columns_of
from hierlasso._formula.specification import Formula
from hierlasso._support.errors import HierLassoError

if TYPE_CHECKING:
    import dask.dataframe as dd

_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.(0|\d*[1-9]))?(e[-+]\d\d+)?")  # as Python writes one
Reading = tuple[re.Pattern[str], Callable[[str], object]]
# By pandas' name for a kind of object: how it looks as a string, and how to get it back.
READINGS: dict[str, Reading] = {
    "boolean": (re.compile("True|False"), "True".__eq__),
    **dict.fromkeys(("floating", "integer", "mixed-integer-float", "decimal"), (_NUMBER, Decimal)),
    **dict.fromkeys(("date", "datetime"), (ISO_DATE, pd.Timestamp)),
    "timedelta": (DURATION, pd.Timedelta),
    "time": (DURATION, datetime.time.fromisoformat),
}
GUESSES = ("boolean", "date")  # a CSV file may hold these kinds, and their text is unmistakable


def kinds_of_object(data: "dd.DataFrame", formula: Formula) -> dict[str, Iterable[str]]:
    """The kinds of object that each column may have held, before Dask turned them into strings.

    If the Dask frame was made from a pandas frame, the kinds are read from the pandas frame.
    Otherwise only the `GUESSES` are tried, and not on a column that the formula treats as text.
    """
    kinds: dict[str, Iterable[str]] = dict.fromkeys(formula.columns, GUESSES)
    for predictor in formula.predictors + formula.outcomes:
        for name in columns_of(predictor.expression):
            if is_used_as_text(name, predictor.expression):
                kinds[name] = ()
    for step in data.expr.walk():
        is_source = type(step).__name__ == "FromPandas"
        source = getattr(step.operands[0], "_data", None) if is_source else None
        for label, column in source.items() if isinstance(source, pd.DataFrame) else ():
            if column.dtype == object and (kind := infer_dtype(column.dropna())) in READINGS:
                kinds[str(label)] = (kind,)
    return kinds


def joined(frames: Sequence[pd.DataFrame], kinds: Mapping[str, Iterable[str]]) -> pd.DataFrame:
    """Concatenate rows from several partitions, and restore their categories and objects.

    `frames` are in the order of their partitions. An empty frame still contributes its categories.
    """
    data = pd.concat([frame for frame in frames if len(frame)])
    for j, name in enumerate(data.columns):
        dtypes = [frame.dtypes.iloc[j] for frame in frames]
        if categorical := [d for d in dtypes if isinstance(d, CategoricalDtype)]:
            data.isetitem(j, data.iloc[:, j].astype(object).astype(_union(name, categorical)))
        elif isinstance(data.dtypes.iloc[j], pd.StringDtype):
            data.isetitem(j, _from_text(data.iloc[:, j], kinds.get(str(name), ())))
    return data


def _union(name: object, dtypes: Sequence[CategoricalDtype]) -> CategoricalDtype:
    """One categorical type with the categories of all the partitions.

    The order of the categories decides which class is the event, so it must not depend on the order
    of the partitions. It is taken as declared if one partition has all the categories, and the
    others agree with it.
    """
    lists = list(dict.fromkeys(tuple(dtype.categories) for dtype in dtypes))
    longest, is_ordered = max(lists, key=len), any(dtype.ordered for dtype in dtypes)
    if all(tuple(filter(set(order).__contains__, longest)) == order for order in lists):
        return CategoricalDtype(longest, is_ordered)
    if is_ordered:
        raise HierLassoError(
            f"The partitions do not agree on the order of the categories of {str(name)!r}. Give "
            "them one, with astype(pd.CategoricalDtype([...], ordered=True))."
        )
    levels = list(dict.fromkeys(itertools.chain(*lists)))
    place = {label: j for j, label in enumerate(sort_labels([*map(label_of, levels)]))}
    return CategoricalDtype(sorted(levels, key=lambda level: place[label_of(level)]))


def _from_text(series: pd.Series, kinds: Iterable[str]) -> pd.Series:
    for shape, read in map(READINGS.__getitem__, kinds):
        if is_text_like(series, shape):
            with suppress(ValueError):
                return series.astype(object).map(read, na_action="ignore")
    return series
