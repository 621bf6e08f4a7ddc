"""The placing of knots.

The default knots are values of the data, so a change of origin or of units moves them with it, and
changes nothing that a search finds. A knot with many digits is rounded once it has been chosen, so
that the printed model is exact. Throughout, `x` is a variable's sorted values.
"""

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._terms.functions import threshold

_SLACK = 1e-9  # keeps a rounding error from deciding a comparison
# Dates and durations are in days. A time is round if it is a multiple of 1/k days, for such a k.
_PER_DAY = np.array([1, 2, 4, 24, 96, 1440, 8640, 86_400, 86_400_000], dtype=float)
_FINEST, _NARROWEST = 1e-14, 1e-290  # least width of an interval: relative, and absolute
_ROUNDING = 5e-16  # relative error of a change of units
_LARGEST_EXACT_POWER = 1e22  # the largest power of ten that a float holds exactly

# How far a knot may move to become round. These shares are not round themselves, so that on round
# data no comparison is a tie, which rounding error would decide.
END_REACH, TIED_END_REACH = 0.023, 1e-3  # shares of the range; the second is for a repeated end
GRID_REACH = 0.0161  # share of a cell's width, on an even grid
# A value counts as recorded, and keeps its digits, if none of them is finer than `RECORDED` of the
# spread of the values around it. Any other may move by `KNOT_REACH` of that spread.
RECORDED, KNOT_REACH = 2.1e-5, 0.0151
BULK, WIDEST_GAP = (0.05, 0.95), 0.25  # a gap counts as at most this share of the bulk's range
NEIGHBOURS = 16  # the values around a knot are one in this many, on each side
GAP_REACH = 0.31  # share of the gap between two values, from its middle


def shortest(low: Array, high: Array, target: Array, is_time: bool = False) -> Array:
    """The roundest number in each interval [low, high]. A tie goes to the nearest to `target`."""
    low, high, target = (np.atleast_1d(a)[:, None] for a in (low, high, target))
    if is_time:
        up, down = _PER_DAY[None, :], np.ones((1, 1))
    else:
        width = np.maximum(high - low, np.abs(target) * _FINEST + _NARROWEST)
        powers = np.floor(np.log10(width) - _SLACK) + np.array([1.0, 0.0])
        up, down = 10.0 ** np.maximum(-powers, 0), 10.0 ** np.maximum(powers, 0)
    first, last, middle = (a * up / down for a in (low, high, target))
    slack = np.abs(middle) * _ROUNDING
    first, last = np.ceil(first - slack), np.floor(last + slack)
    exists = first <= last
    exists[:, -1] = True
    counts = np.minimum(np.maximum(np.floor(middle + 0.5 + _SLACK), first), last)
    values = (counts * down / up)[np.arange(len(counts)), exists.argmax(axis=1)]
    if not is_time and (up.max(initial=0) > _LARGEST_EXACT_POWER or down.max(initial=0) > 1):
        values = np.array([float(f"{value:.15g}") for value in values])  # 10**k was not exact
    return values + 0.0


def near(target: Array, reach: Array | float, is_time: bool = False) -> Array:
    """The roundest number within `reach` of each target."""
    return shortest(target - reach, target + reach, target, is_time)


def outer_ends(x: Array, is_time: bool = False) -> tuple[float, float]:
    """Round numbers just outside the range of `x`. An end that is a repeated value barely moves."""
    reach = (x[-1] - x[0]) * np.where([x[0] == x[1], x[-1] == x[-2]], TIED_END_REACH, END_REACH)
    ends = x[[0, -1]]
    low, high = shortest(ends - reach * [1, 0], ends + reach * [0, 1], ends, is_time)
    return float(low), float(high)


def uniform_knots(x: Array, n_cells: int, is_time: bool = False) -> Array:
    """The inner edges of equal cells over the range."""
    low, high = outer_ends(x, is_time)
    width = (high - low) / n_cells
    return np.unique(near(low + width * np.arange(1, n_cells), GRID_REACH * width, is_time))


def quantile_knots(x: Array, n_cells: int, is_time: bool = False) -> Array:
    """The inner edges of cells that hold equally many rows, as far as ties allow."""
    knots = np.unique(x[np.maximum(np.arange(1, n_cells) * len(x) // n_cells - 1, 0)])
    return knots[threshold(knots) < x[-1]]


def auto_knots(x: Array, n_cells: int, is_time: bool = False) -> Array:
    """Values that are evenly spaced in the average of their size and their rank; or all, if few.

    Quantiles alone miss a small group of rows across a gap, and an even grid alone spends most of
    its knots on the tail of a skewed variable.
    """
    last_of_equals = np.flatnonzero(x[1:] > threshold(x[:-1]))
    values = x[last_of_equals]
    if len(values) <= n_cells:
        return values
    # However wide a gap is, it needs only one knot.
    gaps = np.diff(values, prepend=x[0], append=x[-1])
    sizes = np.minimum(gaps, WIDEST_GAP * np.ptp(np.quantile(values, BULK))).cumsum()
    places = (last_of_equals / len(x) + sizes[:-1] / sizes[-1]) / 2
    below = np.searchsorted(places, np.arange(1, n_cells) / n_cells + _SLACK) - 1
    return values[np.unique(below.clip(0))]


def rounded(x: Array, knot: float, is_step: bool, is_time: bool) -> float:
    """A short decimal in place of a knot that is one of the values. No row crosses a step."""
    values = x[np.append(x[1:] > threshold(x[:-1]), True)]
    at, width = np.searchsorted(values, knot), len(values) // NEIGHBOURS + 1
    before, above, after = values[np.clip([at - width, at + 1, at + width], 0, len(values) - 1)]
    spread = min(side for side in (values[at] - before, after - values[at]) if side)
    short = float(near(np.array(knot), RECORDED * spread, is_time)[0])
    is_recorded = abs(short - knot) <= _SLACK * spread + _FINEST * abs(knot)
    if is_recorded and not (is_step and threshold(short) < knot):
        return short
    if is_step:
        return float(near(np.array(knot + above) / 2, GAP_REACH * (above - knot), is_time)[0])
    return float(near(np.array(knot), KNOT_REACH * spread, is_time)[0])


SPACINGS = {"auto": auto_knots, "uniform": uniform_knots, "quantile": quantile_knots}
