"""A time to an event: what `Surv(...)` and `strata(...)` read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hierlasso._data.frame import Frame
from hierlasso._data.sources import Source
from hierlasso._data.types import ColumnType, are_numbers
from hierlasso._formula.specification import Formula
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, listed
from hierlasso._support.tolerances import SAME_TIME

LEAST_LOST, MOSTLY = 5, 0.5  # censored rows; and how far their share lost exceeds the events'
CODINGS = ((0, 1), (1, 2))  # each is (censored, event)


@dataclass(frozen=True)
class FollowUp:
    """The type of the times and the sources of the strata, which survival curves need."""

    unit: ColumnType  # of the times: numbers or durations
    strata: tuple[Source, ...]
    has_competing_events: bool  # whether some of the rows that count as censored had another event

    @property
    def columns(self) -> set[str]:
        """The data columns that make the strata."""
        return {column for source in self.strata for column in source.columns}

    def stratum_label(self, code: float) -> object:
        """A stratum's value in the data: a tuple if there are several columns, and 0 if none."""
        sizes = [len(source.type.levels) or 2 for source in self.strata]
        places = np.unravel_index(int(code), sizes)
        labels = tuple(
            _value(s.type.levels, int(j)) for s, j in zip(self.strata, places, strict=True)
        )
        return labels if len(labels) > 1 else next(iter(labels), 0)

    @property
    def text(self) -> str:
        return f"strata({', '.join(source.text for source in self.strata)})"

    def stratum_codes(self, frame: Frame) -> Array:
        """Each row's stratum, coded by its combination of levels; NaN if one is missing or new."""
        codes = np.zeros(len(frame))
        for source in self.strata:
            level_codes = source.read(frame)
            codes = codes * (len(source.type.levels) or 2) + np.where(
                level_codes >= 0, level_codes, np.nan
            )
        return codes


def _value(levels: Sequence[str], code: int) -> object:
    if levels in ((), ("False", "True")):
        return bool(code)
    return pd.to_numeric(levels[code]).item() if are_numbers(levels) else levels[code]


def has_competing_events(event: Source, frame: Frame) -> bool:
    """Whether the event is read from one column, in which the censored rows have several values."""
    if len(event.inputs) != 1:
        return False
    return frame[event.columns[0]].iloc[event.read(frame) == 0].nunique() > 1


def check_censoring(is_event: Array, is_dropped: Array, response: str) -> None:
    """Refuse data in which being censored is what leaves a row without a time or a status."""
    n_lost, n_censored = np.count_nonzero(is_dropped & ~is_event), np.count_nonzero(~is_event)
    events_lost = is_dropped[is_event].mean() if is_event.any() else 0.0
    if n_lost >= LEAST_LOST and n_lost / n_censored - events_lost > MOSTLY:
        raise HierLassoError(
            f"{response} is missing on {n_lost:,} of the {n_censored:,} rows with no event. "
            "Dropping those censored rows would bias the fit. Give each the time at which its "
            "follow-up ended, and the status 0."
        )


def event_source(source: Source, frame: Frame, formula: Formula) -> Source:
    """The source of the event indicator in Surv(...), checked to be boolean, 0/1 or 1/2.

    A numeric indicator gets its two codes as levels. As in R, values that are all 1 are all events.
    """
    named = replace(source, text=formula.response_text)
    if source.type.kind == "flag" or source.type.levels in [tuple(map(str, c)) for c in CODINGS]:
        return named
    values = source.read(frame) if source.type.kind == "number" else None
    found = () if values is None else np.unique(values[~np.isnan(values)]).tolist()
    for coding in CODINGS if values is not None else ():
        if set(found) <= set(coding):
            return replace(named, type=replace(source.type, levels=tuple(map(str, coding))))
    shown = [f"{value:g}" for value in found] or [*map(repr, source.type.levels)]
    example = f"{source.text} == {shown[-1]}" if shown else f"{source.text}.notna()"
    raise HierLassoError(
        f"The event in Surv() must be 0 or 1, False or True, or 1 (censored) or 2, but "
        f"{source.text!r} holds {listed(shown) or source.type.kind + 's'}. Say which value is the "
        f"event, as in Surv({', '.join(time.text for time in formula.times)}, {example})."
    )


def read_spells(sources: Sequence[Source], frame: Frame) -> Array:
    """Each row's start and stop times, with NaN where missing. The default start is -inf."""
    for source in sources:
        if source.type.kind not in ("number", "duration"):
            raise HierLassoError(
                f"Surv() needs times that are numbers or durations, but {source.text!r} is a "
                f"{source.type.kind}. For dates, subtract the date at which follow-up began."
            )
    if len({source.type.kind for source in sources}) > 1:
        raise HierLassoError("In Surv(start, stop, event), give both as numbers or as durations.")
    *starts, stop = _snapped(np.array([source.read(frame) for source in sources]))
    start = starts[0] if starts else np.full(len(stop), -math.inf)
    if (wrong := stop <= start if starts else stop < 0).any():
        what = f"is not after {sources[0].text!r}" if starts else "is negative"
        raise HierLassoError(
            f"The time {sources[-1].text!r} {what} on {wrong.sum():,} of {len(stop):,} rows, such "
            f"as row {frame.index[wrong][0]}. Correct or drop those rows."
        )
    return np.column_stack([start, stop])


def _snapped(times: Array) -> Array:
    """The times, with those that differ only by rounding error made equal, as by R's aeqSurv."""
    known, times = ~np.isnan(times), times.copy()
    distinct = np.unique(times[known])
    if len(distinct):
        is_new = np.diff(distinct, prepend=-math.inf) > SAME_TIME * np.abs(distinct).mean()
        times[known] = distinct[is_new][
            np.searchsorted(distinct[is_new], times[known], "right") - 1
        ]
    return times
