"""Filling and clamping a number before it meets a term."""

import math
from dataclasses import dataclass

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._support.outliers import extent
from hierlasso._terms import knots

# A tail is 3 rows, but at least one row in 1,000 and at most one in 50.
TAIL_ROWS, LEAST_TAIL, MOST_TAIL = 3, 1000, 50
# A fence stands this share of the range past the rest. It grows with the tail's share of the rows,
# so that an even spread of values is never fenced.
MARGIN, MARGIN_PER_TAIL = 0.03, 3
SCORE_VALUES, SCORE_MARGIN = 20, 0.5  # the rare ends of a short scale are no outliers
MARGIN_PARTS = 4.1  # a fence may move by one such part of the margin to become round


@dataclass(frozen=True)
class Bounds:
    """How a number is made ready: a missing value becomes `fill`, then all are clamped."""

    low: float = -math.inf
    high: float = math.inf
    fill: float = 0.0

    def __call__(self, x: Array) -> Array:
        x = x.clip(self.low, self.high)
        np.copyto(x, self.fill, where=np.isnan(x))
        return x

    def within(self, least: float, most: float) -> "Bounds":
        """These bounds, narrowed to the range of the training rows."""
        return Bounds(max(self.low, least), min(self.high, most), self.fill)


def fences(x: Array, is_time: bool = False) -> Bounds:
    """Limits just outside all but the few most extreme values. Only a long tail passes them."""
    rows = min(max(TAIL_ROWS, len(x) // LEAST_TAIL), len(x) // MOST_TAIL)
    ends = x[[rows, -1 - rows]]
    is_score = np.count_nonzero(np.diff(x)) < SCORE_VALUES
    share = SCORE_MARGIN if is_score else max(MARGIN, MARGIN_PER_TAIL * (rows + 1) / len(x))
    margin = share * (ends[1] - ends[0])
    if rows == 0 or margin == 0:
        return Bounds(fill=median(x))
    low, high = knots.near(
        ends + np.array([-margin, margin]), np.array(margin / MARGIN_PARTS), is_time
    )
    return Bounds(float(low), float(high), median(x))


def median(x: Array) -> float:
    """The lower median of sorted values, which is one of them."""
    return float(x[(len(x) - 1) // 2]) if len(x) else 0.0


def without_gross_errors(x: Array) -> Bounds:
    """Bounds that are open but for an end of the sorted values that has gross errors."""
    low, high = extent(x)[:2]
    return Bounds(low if low > x[0] else -math.inf, high if high < x[-1] else math.inf, median(x))


def training_range(everywhere: Array, selection: Array) -> tuple[float, float]:
    """The range of a variable, unless an end is a gross error: then that of the selection rows."""
    ordinary = extent(np.sort(selection[~np.isnan(selection)]))
    low, high = float(np.nanmin(everywhere)), float(np.nanmax(everywhere))
    return (
        low if low >= ordinary.lowest else ordinary.low,
        high if high <= ordinary.highest else ordinary.high,
    )


def filling(x: Array) -> Bounds:
    """Bounds that only put the median in place of a missing value."""
    return Bounds(fill=median(np.sort(x[~np.isnan(x)])))
