"""Where knots go. They are short decimals, so that the printed model is the model.

Everything here takes a variable's sorted values, and gives the same knots in the new units when
those are multiplied by a power of ten.
"""

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._terms.functions import threshold

_SLACK = 1e-9  # keeps a rounding error from deciding a comparison
# Dates and durations are in days. These many to the day make round times.
_PER_DAY = np.array([1, 2, 4, 24, 96, 1440, 8640, 86_400, 86_400_000], dtype=float)
_FINEST, _NARROWEST = 1e-14, 1e-290  # least width of an interval: relative, and absolute
_ROUNDING = 5e-16  # relative error of a change of units
_LARGEST_EXACT_POWER = 1e22  # of ten, in a float

# How far a knot may move to become round. These shares are not round themselves, so that on round
# data no comparison is a tie, which rounding error would decide.
END_REACH, TIED_END_REACH = 0.023, 1e-3  # of the range: past its end, or past a repeated end
GRID_REACH = 0.0161  # of a cell, on an even grid
NEXT_VALUE_REACH, TIED_VALUE_REACH = 0.61, 0.061  # of the gap after a value, or a repeated value
GAP_PARTS = 6.1  # a knot stays within one such part of the middle of a wide gap
PARTS_OF_A_CELL = 8  # a quantile knot may pass one such part of a cell's rows

CROWDED = 1.5  # a cell is split at this many times its share of rows, plus two standard errors

# A gap gets a knot of its own if it is wide beside the rows around it, and beside the range.
GAP_MIN_ROWS, GAP_ROWS_DIVISOR = 3, 200  # those rows: on each side, 3 or one in 200
GAP_OVER_NEIGHBOURS, GAP_SHARE_OF_RANGE = 2.01, 0.0101
MAX_GAPS = 3


def shortest(low: Array, high: Array, target: Array, is_time: bool = False) -> Array:
    """The roundest number in each interval [low, high]; of several, the nearest `target`."""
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
    """Round numbers just outside the range, or its own ends where those are repeated values."""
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
    """Even cells, split at quantiles where rows crowd, and at the widest gaps.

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

    Between whole years, say, every edge parts the rows alike, and the lower year reads best.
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
    """Round knots at or just above x[ranks], that pass at most `leeway` further rows."""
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
    """Of knots that part the rows alike, keep the middle one; drop those that part none."""
    knots = np.unique(knots)
    below, first, count = np.unique(_rows_below(x, knots), return_index=True, return_counts=True)
    return knots[first + (count - 1) // 2][(below > 0) & (below < len(x))]


SPACINGS = {"auto": auto_knots, "uniform": uniform_knots, "quantile": quantile_knots}
