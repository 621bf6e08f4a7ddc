"""Where knots go. They are short decimals, so that the printed model is the model.

Everything here takes a variable's sorted values, and gives the same knots in the new units when
those are multiplied by a power of ten.
"""

import numpy as np

from hierlasso._variables import Array

_SLACK = 1e-9  # keeps a rounding error from deciding a comparison
# Dates and durations are in days. These many to the day make round times.
_PER_DAY = np.array([1, 2, 4, 24, 96, 1440, 8640, 86_400, 86_400_000], dtype=float)


def shortest(low: Array, high: Array, target: Array, is_time: bool = False) -> Array:
    """The roundest number in each interval [low, high]; of several, the nearest `target`."""
    low, high, target = (np.atleast_1d(a)[:, None] for a in (low, high, target))
    if is_time:
        up, down = _PER_DAY[None, :], np.ones((1, 1))
    else:
        width = np.maximum(high - low, np.abs(target) * 1e-14 + 1e-290)
        powers = np.floor(np.log10(width) - _SLACK) + np.array([1.0, 0.0])
        up, down = 10.0 ** np.maximum(-powers, 0), 10.0 ** np.maximum(powers, 0)
    first, last, middle = (a * up / down for a in (low, high, target))
    slack = np.abs(middle) * 5e-16
    first, last = np.ceil(first - slack), np.floor(last + slack)
    exists = first <= last
    exists[:, -1] = True
    counts = np.minimum(np.maximum(np.floor(middle + 0.5 + _SLACK), first), last)
    values = (counts * down / up)[np.arange(len(counts)), exists.argmax(axis=1)]
    if not is_time and (up.max(initial=0) > 1e22 or down.max(initial=0) > 1):
        values = np.array([float(f"{value:.15g}") for value in values])  # 10**k was not exact
    return values + 0.0


def near(target: Array, reach: Array | float, is_time: bool = False) -> Array:
    """The roundest number within `reach` of each target."""
    return shortest(target - reach, target + reach, target, is_time)


def outer_ends(x: Array, is_time: bool = False) -> tuple[float, float]:
    """Round numbers just outside the range, or its own ends where those are repeated values."""
    reach = (x[-1] - x[0]) * np.where([x[0] == x[1], x[-1] == x[-2]], 1e-3, 0.023)
    ends = x[[0, -1]]
    low, high = shortest(ends - reach * [1, 0], ends + reach * [0, 1], ends, is_time)
    return float(low), float(high)


def uniform_knots(x: Array, n_cells: int, is_time: bool = False) -> Array:
    """The inner edges of equal cells over the range."""
    low, high = outer_ends(x, is_time)
    width = (high - low) / n_cells
    return np.unique(near(low + width * np.arange(1, n_cells), 0.0161 * width, is_time))


def quantile_knots(x: Array, n_cells: int, is_time: bool = False) -> Array:
    """The inner edges of cells that hold equally many rows, as far as ties allow."""
    ranks = np.maximum(np.arange(1, n_cells) * len(x) // n_cells - 1, 0)
    return _distinct_cuts(x, _cuts_after(x, ranks, len(x) // (n_cells * 8), is_time))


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


def _splits_of_crowds(x: Array, below: Array, n_cells: int, is_time: bool) -> Array:
    """Quantile knots for the cells that hold clearly more than their share of rows."""
    edges, share = np.concatenate([[0], below, [len(x)]]), len(x) / n_cells
    counts = np.diff(edges)
    crowded = np.flatnonzero(counts > 1.5 * share + 2 * np.sqrt(share))
    if not len(crowded):
        return np.empty(0)
    pieces = np.round(counts / share).astype(int)
    ranks = [edges[c] + np.arange(1, pieces[c]) * counts[c] // pieces[c] for c in crowded]
    return _cuts_after(x, np.concatenate(ranks), int(share / 8), is_time)


def _gap_middles(x: Array, gaps: Array, is_time: bool) -> Array:
    """The middles of up to three gaps that are far wider than those around them."""
    margin = max(3, len(x) // 200)
    at = np.arange(margin, len(gaps) - margin)
    at = at[gaps[at] > 2.01 * (x[at + margin + 1] - x[at - margin] - gaps[at])]
    at = at[(gaps[at] > 0.0101 * (x[-margin] - x[margin])) & (x[at - 1] < x[at])]
    if not len(at):
        return np.empty(0)
    at = at[np.argsort(-np.round(gaps[at] / (x[-1] - x[0]), 9), kind="stable")[:3]]
    return near((x[at] + x[at + 1]) / 2, gaps[at] / 6.1, is_time)


def _cuts_after(x: Array, ranks: Array, leeway: int, is_time: bool) -> Array:
    """Round knots at or just above x[ranks], that pass at most `leeway` further rows."""
    values = x[ranks]
    after = np.searchsorted(x, values, side="right")
    ranks, values, after = (a[after < len(x)] for a in (ranks, values, after))
    repeated = (after - np.searchsorted(x, values) > max(leeway, 1)) & (after > ranks)
    gaps = x[after] - values
    reach = np.maximum(0.61 * gaps, x[np.minimum(ranks + leeway, len(x) - 1)] - values)
    return shortest(values, values + np.where(repeated, 0.061 * gaps, reach), values, is_time)


def _rows_below(x: Array, knots: Array) -> Array:
    return np.searchsorted(x, knots + np.abs(knots) * 1e-15, side="right")


def _distinct_cuts(x: Array, knots: Array) -> Array:
    """Of knots that part the rows alike, keep the middle one; drop those that part none."""
    knots = np.unique(knots)
    below, first, count = np.unique(_rows_below(x, knots), return_index=True, return_counts=True)
    return knots[first + (count - 1) // 2][(below > 0) & (below < len(x))]


SPACINGS = {"auto": auto_knots, "uniform": uniform_knots, "quantile": quantile_knots}
