"""Clamps: how a number is filled in and held within an interval before it meets a term.

A term sees  min(max(x, low), high).  By default the interval is the range of the training rows, so
that no term is extrapolated. An end is drawn in further to leave out a gross error, or the last few
values of a long tail, where one row would have great leverage.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._support.outliers import TAIL_SHARE, extent
from hierlasso._terms import knots

# A tail is 3 rows, but at least one row in 1,000 and at most one in 50.
TAIL_ROWS, LEAST_TAIL, MOST_TAIL = 3, 1000, 50
# A tail is clamped this share of the range past the rest. The share grows with the tail's share of
# the rows, so that an even spread of values is never clamped.
MARGIN, MARGIN_PER_TAIL = 0.03, 3
SCORE_VALUES, SCORE_MARGIN = 20, 0.5  # the rare ends of a short scale are no outliers
REACH = 0.25  # of the range of the held-out values
MARGIN_PARTS = 4.1  # an end may move by one such part of the margin to become round


@dataclass(frozen=True)
class Clamp:
    """A missing value becomes `fill`, and any other is held from `low` to `high`."""

    low: float = -math.inf
    high: float = math.inf
    fill: float = 0.0
    # A new value outside these is so far from the training rows that clamping it earns a warning.
    usual: tuple[float, float] = (-math.inf, math.inf)

    def __call__(self, x: Array) -> Array:
        x = x.clip(self.low, self.high)
        np.copyto(x, self.fill, where=np.isnan(x))
        return x

    def is_unusual(self, x: Array) -> Array:
        return (x < self.usual[0]) | (x > self.usual[1])


def filling(x: Array) -> Clamp:
    """Only puts the lower median, which is one of the values, in place of a missing one."""
    x = np.sort(x[~np.isnan(x)])
    return Clamp(fill=to_range(x).fill if len(x) else 0.0)


def to_range(x: Array) -> Clamp:
    """To the range of these sorted values."""
    return Clamp(float(x[0]), float(x[-1]), float(x[(len(x) - 1) // 2]))


def to_ordinary_range(x: Array) -> Clamp:
    """To the range of these sorted values, less any gross errors."""
    ordinary = extent(x)
    return replace(to_range(x), low=ordinary.low, high=ordinary.high)


def to_bulk(x: Array, widest: Clamp, is_time: bool = False) -> Clamp:
    """Narrowed to just outside all but the few most extreme of these sorted values."""
    rows = min(max(TAIL_ROWS, len(x) // LEAST_TAIL), len(x) // MOST_TAIL)
    ends = x[[rows, -1 - rows]]
    is_score = np.count_nonzero(np.diff(x)) < SCORE_VALUES
    share = SCORE_MARGIN if is_score else max(MARGIN, MARGIN_PER_TAIL * (rows + 1) / len(x))
    margin = share * (ends[1] - ends[0])
    if rows == 0 or margin == 0 or max(ends[0] - x[0], x[-1] - ends[1]) < margin / 2:
        return widest
    low, high = knots.near(
        ends + np.array([-margin, margin]), np.array(margin / MARGIN_PARTS), is_time
    ).tolist()
    return _narrowed(widest, low, high)


def within_reach(clamp: Clamp, held_out: Array) -> Clamp:
    """Narrowed to within `REACH` of the held-out values, on which alone a slope will rest."""
    known = held_out[~np.isnan(held_out)]
    if not len(known) or not (reach := REACH * float(np.ptp(known))):
        return clamp
    return _narrowed(clamp, float(known.min()) - reach, float(known.max()) + reach)


def _narrowed(clamp: Clamp, low: float, high: float) -> Clamp:
    """To the part of it that lies in this interval; as it was, if no part does."""
    low, high = max(low, clamp.low), min(high, clamp.high)
    return replace(clamp, low=low, high=high) if low < high else clamp


def with_all_rows(clamp: Clamp, selection: Array, everywhere: Array) -> Clamp:
    """A clamp from the selection rows, made ready for the refit and for prediction.

    An end that held back no selection row moves out to the end of all the training rows, unless
    that is a gross error. A new value is unusual once it lies past those rows by twice the length
    of their outer tenth, and by a fifth of their range.
    """
    if math.isinf(clamp.low):
        return clamp
    x = np.sort(selection[~np.isnan(selection)])
    ordinary, tail = extent(x), int(TAIL_SHARE * len(x))
    least, most = float(np.nanmin(everywhere)), float(np.nanmax(everywhere))
    low, high = clamp.low, clamp.high
    if low <= x[0]:
        low = least if least >= ordinary.lowest else ordinary.low
    if high >= x[-1]:
        high = most if most <= ordinary.highest else ordinary.high
    lengths = np.maximum([x[tail] - least, most - x[-1 - tail]], TAIL_SHARE * (most - least))
    below, above = (2 * lengths).tolist()
    return Clamp(low, high, clamp.fill, (least - below, most + above))
