"""Clamps, which fill in a numeric variable's missing values and hold it within an interval.

A term sees  min(max(x, low), high).  By default the interval reaches past the training rows by
their interquartile range, so that a trend carries on for a while and then stays flat. That is half
the range of evenly spread values, such as dates, and little for a skewed amount. An end is drawn in
to the bulk of the values only where a long tail does not follow the model (see `_search.outliers`).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._support.outliers import extent

QUARTILES = 0.25, 0.75
# A tail is 3 rows, but at least one row in 1,000 and at most one in 50. It is long if it goes past
# the other values by `LONG_TAIL` of their range.
TAIL_ROWS, LEAST_TAIL, MOST_TAIL = 3, 1000, 50
LONG_TAIL = 0.251


@dataclass(frozen=True)
class Clamp:
    """Replaces a missing value by `fill`, and clips any other to the interval [low, high]."""

    low: float = -math.inf
    high: float = math.inf
    fill: float = 0.0

    def is_beyond(self, x: Array) -> Array:
        return (x < self.low) | (x > self.high)

    def __call__(self, x: Array) -> Array:
        x = x.clip(self.low, self.high)
        np.copyto(x, self.fill, where=np.isnan(x))
        return x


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


def long_tails(x: Array) -> dict[str, float]:
    """For each end of the sorted values, "low" or "high", that has a long tail: where it starts.

    If a few values stand far from all the others, they alone are the tail.
    """
    rows = min(max(TAIL_ROWS, len(x) // LEAST_TAIL), len(x) // MOST_TAIL)
    (low, high), ordinary = x[[rows, -1 - rows]].tolist(), extent(x)
    tails = {"low": (low, low - x[0]), "high": (high, x[-1] - high)}
    found = {
        end: at for end, (at, length) in tails.items() if length > LONG_TAIL * (high - low) > 0
    }
    far = {"low": (ordinary.low, x[0]), "high": (ordinary.high, x[-1])}
    return found | {end: at for end, (at, last) in far.items() if at != last}


def with_all_rows(clamp: Clamp, selection: Array, everywhere: Array, goes_on: bool) -> Clamp:
    """Adapt a clamp from the selection rows to all training rows, for the refit and prediction.

    An end that clipped no ordinary selection row moves out to the most extreme training value, and
    further if the trend `goes_on`. A held-out row cannot be judged by its response. So if its value
    stands far from the others, it is believed only where the selection rows have a long tail that
    fits.
    """
    if math.isinf(clamp.low):
        return clamp
    x = np.sort(selection[~np.isnan(selection)])
    ordinary, tails = extent(x), long_tails(x)
    least, most = float(np.nanmin(everywhere)), float(np.nanmax(everywhere))
    beyond = float(np.ptp(np.quantile(x, QUARTILES))) if goes_on else 0.0
    low, high = clamp.low, clamp.high
    if low <= ordinary.low:
        is_believed = least >= ordinary.lowest or (low <= x[0] and "low" in tails)
        low = (least if is_believed else ordinary.low) - beyond
    if high >= ordinary.high:
        is_believed = most <= ordinary.highest or (high >= x[-1] and "high" in tails)
        high = (most if is_believed else ordinary.high) + beyond
    return replace(clamp, low=low, high=high)
