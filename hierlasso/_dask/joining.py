"""Rows from several partitions as one frame, whose columns mean what they would in memory."""

import itertools
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import pandas as pd
from pandas.api.types import CategoricalDtype

from hierlasso._data.spellings import ISO_DATE
from hierlasso._data.types import is_text_like
from hierlasso._support.errors import HierLassoError

_BOOLEAN = re.compile("True|False")
_DAYS = re.compile(r"-?\d+ days?,? .*")
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.(0|\d*[1-9]))?(e[-+]\d\d+)?")  # as Python writes one


def joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """`frames` are in the order of their partitions. An empty one still tells its categories."""
    data = pd.concat([frame for frame in frames if len(frame)])
    for j, name in enumerate(data.columns):
        dtypes = [frame.dtypes.iloc[j] for frame in frames]
        if categorical := [d for d in dtypes if isinstance(d, CategoricalDtype)]:
            data.isetitem(j, data.iloc[:, j].astype(object).astype(_union(name, categorical)))
        elif isinstance(data.dtypes.iloc[j], pd.StringDtype):
            data.isetitem(j, _from_text(data.iloc[:, j]))
    return data


def _union(name: object, dtypes: Sequence[CategoricalDtype]) -> CategoricalDtype:
    """Their order decides which class is the event, so it is the one that compute() gives."""
    lists = list(dict.fromkeys(tuple(dtype.categories) for dtype in dtypes))
    if not any(dtype.ordered for dtype in dtypes):
        return CategoricalDtype(list(dict.fromkeys(itertools.chain(*lists))))
    longest = max(lists, key=len)
    if any(tuple(level for level in longest if level in own) != own for own in lists):
        raise HierLassoError(
            f"The partitions do not agree on the order of the categories of {str(name)!r}. Give "
            "them one, with astype(pd.CategoricalDtype([...], ordered=True))."
        )
    return CategoricalDtype(longest, ordered=True)


def _from_text(series: pd.Series) -> pd.Series:
    """Dask turns every column of objects into strings, be they booleans, numbers or dates."""
    readers: dict[re.Pattern[str], Callable[[str], object]] = {
        _BOOLEAN: "True".__eq__,
        _NUMBER: float,
        ISO_DATE: pd.Timestamp,
        _DAYS: pd.Timedelta,
    }
    for shape, read in readers.items():
        if is_text_like(series, shape):
            with suppress(ValueError):
                return series.astype(object).map(read, na_action="ignore")
    return series
