"""The placing of knots. They are short decimals, so that the printed model is exact.

Throughout, `x` is a variable's sorted values. If they are multiplied by a power of ten, every
function gives the same knots in the new units.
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
# These two are shares of the gap to the next value. The second applies after a repeated value.
NEXT_VALUE_REACH, TIED_VALUE_REACH = 0.61, 0.061
GAP_PARTS = 6.1  # a knot stays within gap / GAP_PARTS of the middle of a wide gap
PARTS_OF_A_CELL = 8  # a quantile knot may move past 1 / PARTS_OF_A_CELL of a cell's rows

CROWDED = 1.5  # a cell is split at this many times its share of rows, plus two standard errors

# A gap gets a knot of its own if it is wide beside the rows around it, and beside the range.
GAP_MIN_ROWS, GAP_ROWS_DIVISOR = 3, 200  # rows compared on each side: max(3, n / 200)
GAP_OVER_NEIGHBOURS, GAP_SHARE_OF_RANGE = 2.01, 0.0101
MAX_GAPS = 3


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
    ranks = np.maximum(np.arange(1, n_cells) * len(x) // n_cells - 1, 0)
    return _distinct_cuts(x, _cuts_after(x, ranks, len(x) // (n_cells * PARTS_OF_A_CELL), is_time))


def auto_knots(x: Array, n_cells: int, is_time: bool = False) -> Array:
    """Knots on an even grid, with more at quantiles in crowded cells and in the widest gaps.

    Quantiles alone miss a small group of rows across a gap, and an even grid alone spends most of
    its knots on the tail of a skewed variable.
    """
    gaps = np.diff(x)
    if np.count_nonzero(gaps) <= n_cells:
        return _distinct_cuts(x, _cuts_after(x, np.flatnonzero(gaps), 0, is_time))
    even = uniform_knots(x, n_cells, is_time)
    below = _rows_below(x, even)
    inside = (below > 1) & (below < len(x) - 1)
    even, below = even[inside], below[inside]
    # Between two repeated values, such as whole years, a knot reads best at the lower one.
    on_grid = (x[below - 2] == x[below - 1]) & (x[below] == x[below + 1])
    if on_grid.any():
        even[on_grid] = _cuts_after(x, below[on_grid] - 1, 0, is_time)
    knots = [even, _splits_of_crowds(x, below, n_cells, is_time), _gap_middles(x, gaps, is_time)]
    return _distinct_cuts(x, np.concatenate(knots))


def on_repeated_value(x: Array, knot: float, is_time: bool = False) -> float:
    """The edge of a step, moved down to the value below it if that value is repeated.

    Between whole years, say, every edge splits the rows alike, and the lower year reads best.
    """
    below = _rows_below(x, np.array([knot]))
    if 1 < below[0] < len(x) and x[below[0] - 2] == x[below[0] - 1]:
        return float(_cuts_after(x, below - 1, 0, is_time)[0])
    return knot


def _splits_of_crowds(x: Array, below: Array, n_cells: int, is_time: bool) -> Array:
    """Quantile knots for the cells that hold clearly more than their share of rows."""
    edges, share = np.concatenate([[0], below, [len(x)]]), len(x) / n_cells
    counts = np.diff(edges)
    crowded = np.flatnonzero(counts > CROWDED * share + 2 * np.sqrt(share))
    if not len(crowded):
        return np.empty(0)
    pieces = np.round(counts / share).astype(int)
    ranks = [edges[c] + np.arange(1, pieces[c]) * counts[c] // pieces[c] for c in crowded]
    return _cuts_after(x, np.concatenate(ranks), int(share / PARTS_OF_A_CELL), is_time)


def _gap_middles(x: Array, gaps: Array, is_time: bool) -> Array:
    """The middles of a few gaps that are far wider than those around them."""
    margin = max(GAP_MIN_ROWS, len(x) // GAP_ROWS_DIVISOR)
    at = np.arange(margin, len(gaps) - margin)
    at = at[gaps[at] > GAP_OVER_NEIGHBOURS * (x[at + margin + 1] - x[at - margin] - gaps[at])]
    at = at[(gaps[at] > GAP_SHARE_OF_RANGE * (x[-margin] - x[margin])) & (x[at - 1] < x[at])]
    if not len(at):
        return np.empty(0)
    at = at[np.argsort(-np.round(gaps[at] / (x[-1] - x[0]), 9), kind="stable")[:MAX_GAPS]]
    return near((x[at] + x[at + 1]) / 2, gaps[at] / GAP_PARTS, is_time)


def _cuts_after(x: Array, ranks: Array, leeway: int, is_time: bool) -> Array:
    """Round knots at or just above x[ranks], each of which passes at most `leeway` more rows."""
    values = x[ranks]
    after = np.searchsorted(x, values, side="right")
    ranks, values, after = (a[after < len(x)] for a in (ranks, values, after))
    repeated = (after - np.searchsorted(x, values) > max(leeway, 1)) & (after > ranks)
    gaps = x[after] - values
    reach = np.maximum(NEXT_VALUE_REACH * gaps, x[np.minimum(ranks + leeway, len(x) - 1)] - values)
    return shortest(
        values, values + np.where(repeated, TIED_VALUE_REACH * gaps, reach), values, is_time
    )


def _rows_below(x: Array, knots: Array) -> Array:
    return np.searchsorted(x, threshold(knots), side="right")


def _distinct_cuts(x: Array, knots: Array) -> Array:
    """Keep the middle one of any knots that split the rows alike, and drop any that split none."""
    knots = np.unique(knots)
    below, first, count = np.unique(_rows_below(x, knots), return_index=True, return_counts=True)
    return knots[first + (count - 1) // 2][(below > 0) & (below < len(x))]


SPACINGS = {"auto": auto_knots, "uniform": uniform_knots, "quantile": quantile_knots}
