"""Telling a gross error from a long tail.

A long tail thins out gradually. A slipped decimal point, a code such as 999 or a spreadsheet's row
of totals stands alone, past a gap that is wide relative to the tail that leads up to it.
"""

import math
from typing import NamedTuple

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import TIED

# A gap of this many tail lengths marks outliers. About 3% of lognormal samples with a log-SD of 1.5
# have such a gap.
FAR = 4.0
TAIL_SHARE = 0.1  # the share of the values in the tail, whose range is the tail length
LEAST_TAIL_LENGTH = 0.25  # as a share of the range, so that a gap must also exceed the whole range
MOST_OUTLIERS = 4  # at each end; five rows can support a term, and so may be a real effect
VALUES_PER_OUTLIER = 20  # with fewer values than this, a gap says nothing


class Extent(NamedTuple):
    """The range of the values that are not outliers, and the limits past which a value is one."""

    low: float
    high: float
    lowest: float
    highest: float

    def is_far(self, value: float) -> bool:
        return value < self.lowest or value > self.highest


def extent(x: Array, far: float = FAR) -> Extent:
    """The range of the sorted values `x` without their outliers, and the limits for an outlier.

    Values are outliers if a gap of more than `far` tail lengths separates them from the rest.
    """
    if len(x) < VALUES_PER_OUTLIER:
        return Extent(float(x[0]), float(x[-1]), -math.inf, math.inf)
    (high, highest), (low, lowest) = _upper_end(x, far), _upper_end(-x[::-1], far)
    return Extent(-low, high, -lowest, highest)


def is_far_out(values: Array, far: float = FAR) -> Array:
    """A mask of the outliers among the values. NaN is never an outlier."""
    ordinary = extent(np.sort(values[~np.isnan(values)]), far)
    return (values < ordinary.low) | (values > ordinary.high)


def _upper_end(x: Array, far: float) -> tuple[float, float]:
    most = min(MOST_OUTLIERS, len(x) // VALUES_PER_OUTLIER)
    ends = x[-1 - most :]  # each is tried as the last ordinary value
    tail_start = x[-1 - most - int(TAIL_SHARE * len(x))]
    lengths = np.maximum(ends - tail_start, LEAST_TAIL_LENGTH * (ends - x[most]))
    limits = np.where(lengths > 0, ends + far * lengths * (1 + TIED), np.inf)
    last = np.argmax(np.append(ends[1:] > limits[:-1], True))
    return float(ends[last]), float(limits[last])
