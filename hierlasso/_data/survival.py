"""A time to an event: what `Surv(...)` and `strata(...)` read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hierlasso._data.frame import Frame
from hierlasso._data.sources import Source
from hierlasso._data.types import ColumnType
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, listed

CODINGS = ((0, 1), (1, 2))  # each is (censored, event)


@dataclass(frozen=True)
class FollowUp:
    """The type of the times and the sources of the strata, which survival curves need."""

    unit: ColumnType  # of the times: numbers or durations
    strata: tuple[Source, ...]

    @property
    def text(self) -> str:
        return f"strata({', '.join(source.text for source in self.strata)})"

    def stratum_codes(self, frame: Frame) -> Array:
        """Each row's stratum, coded by its combination of levels; NaN if one is missing or new."""
        codes = np.zeros(len(frame))
        for source in self.strata:
            own = source.read(frame)
            codes = codes * (len(source.type.levels) or 2) + np.where(own >= 0, own, np.nan)
        return codes


def event_source(source: Source, frame: Frame, time: str) -> Source:
    """The source of the event indicator in Surv(...), checked to be boolean, 0/1 or 1/2.

    A numeric indicator gets its two codes as levels. As in R, values that are all 1 are all events.
    """
    if source.type.kind == "flag" or source.type.levels in [tuple(map(str, c)) for c in CODINGS]:
        return source
    values = source.read(frame) if source.type.kind == "number" else None
    found = () if values is None else np.unique(values[~np.isnan(values)]).tolist()
    for coding in CODINGS if values is not None else ():
        if set(found) <= set(coding):
            return replace(source, type=replace(source.type, levels=tuple(map(str, coding))))
    shown = [f"{value:g}" for value in found] or [*map(repr, source.type.levels)]
    example = f"{source.text} == {shown[-1]}" if shown else f"{source.text}.notna()"
    raise HierLassoError(
        f"The event in Surv() must be 0 or 1, False or True, or 1 (censored) or 2, but "
        f"{source.text!r} holds {listed(shown) or source.type.kind + 's'}. Say which value is the "
        f"event, as in Surv({time}, {example})."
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
    *starts, stop = (source.read(frame) for source in sources)
    start = starts[0] if starts else np.full(len(stop), -math.inf)
    if (wrong := stop <= start if starts else stop < 0).any():
        what = f"is not after {sources[0].text!r}" if starts else "is negative"
        raise HierLassoError(
            f"The time {sources[-1].text!r} {what} on {wrong.sum():,} of {len(stop):,} rows, such "
            f"as row {frame.index[wrong][0]}. Correct or drop those rows."
        )
    return np.column_stack([start, stop])
