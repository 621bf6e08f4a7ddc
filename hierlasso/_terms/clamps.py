"""Clamps, which fill in a numeric variable's missing values and hold it within an interval.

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
# A tail is clamped at a margin past the other values, which is a share of their range. That share
# grows with the tail's share of the rows, so that an even spread of values is never clamped.
MARGIN, MARGIN_PER_TAIL = 0.03, 3
# A variable with at most this many distinct values is a score, such as a rating. It gets this wider
# margin, because the rare ends of a short scale are not outliers.
SCORE_VALUES, SCORE_MARGIN = 20, 0.5
REACH = 0.25  # how far a clamp may lie past the held-out values, as a share of their range
MARGIN_PARTS = 4.1  # an end may move by margin / MARGIN_PARTS to become a round number


@dataclass(frozen=True)
class Clamp:
    """Replaces a missing value by `fill`, and clips any other to the interval [low, high]."""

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
    """A clamp that clips nothing, and fills in missing values with the lower median of `x`.

    The lower median is used because it is one of the observed values.
    """
    x = np.sort(x[~np.isnan(x)])
    return Clamp(fill=to_range(x).fill if len(x) else 0.0)


def to_range(x: Array) -> Clamp:
    """A clamp to the range of the sorted values `x`, which fills in with their lower median."""
    return Clamp(float(x[0]), float(x[-1]), float(x[(len(x) - 1) // 2]))


def to_ordinary_range(x: Array) -> Clamp:
    """A clamp to the range of the sorted values `x`, leaving out any gross errors."""
    ordinary = extent(x)
    return replace(to_range(x), low=ordinary.low, high=ordinary.high)


def to_bulk(x: Array, widest: Clamp, is_time: bool = False) -> Clamp:
    """Narrow `widest` to just outside all but the few most extreme of the sorted values `x`."""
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
    """Narrow a clamp so that it passes the held-out values by at most `REACH` of their range.

    The reason is that a slope will be estimated from the held-out values alone.
    """
    known = held_out[~np.isnan(held_out)]
    if not len(known) or not (reach := REACH * float(np.ptp(known))):
        return clamp
    return _narrowed(clamp, float(known.min()) - reach, float(known.max()) + reach)


def _narrowed(clamp: Clamp, low: float, high: float) -> Clamp:
    """The clamp's intersection with [low, high], or the clamp unchanged if they do not overlap."""
    low, high = max(low, clamp.low), min(high, clamp.high)
    return replace(clamp, low=low, high=high) if low < high else clamp


def with_all_rows(clamp: Clamp, selection: Array, everywhere: Array) -> Clamp:
    """Adapt a clamp from the selection rows to all training rows, for the refit and prediction.

    An end that clipped no selection row moves out to the most extreme training value, unless that
    is a gross error. A new value is unusual once it lies past the training rows by twice the length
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
