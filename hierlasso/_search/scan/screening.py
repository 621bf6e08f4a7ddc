"""The scan's first pass: a rough gain for every pair of a parent and a variable.

One sparse product gives each bin's sums for all parents at once. A candidate is projected off its
parent only, not off the model, and each value is replaced by its bin's mean. That is enough to rank
the pairs; the second pass scores the best of them exactly.
"""

import numpy as np

from hierlasso._search import penalties
from hierlasso._search.scan.binning import BinnedFactors, BinnedNumbers, membership
from hierlasso._support.arrays import WORKING_CELLS, Array
from hierlasso._support.tolerances import TIED, TINY_FLOAT32

# This share of a sum of squares is added to a gain's divisor. In float32, a candidate with next to
# nothing outside its parent would otherwise get a large gain from rounding error.
FLOOR = 1e-4


def bin_totals(codes: Array, width: int, moments: Array) -> tuple[Array, Array]:
    """Sums by bin of parent * residual and of parent**2, each (bins, variables, parents).

    `moments` holds the two products side by side. The parent's own effect is subtracted from the
    first sum.
    """
    n_variables, n_rows = codes.shape
    sums = np.empty((width, n_variables, moments.shape[1]), dtype=np.float32)
    step = max(WORKING_CELLS // n_rows, 1)
    ones = np.ones(n_rows * min(step, n_variables), dtype=np.float32)
    for start in range(0, n_variables, step):
        block = codes[start : start + step]
        totals = membership(block.T, width, ones[: block.size]) @ moments
        sums[:, start : start + step] = totals.reshape(len(block), width, -1).transpose(1, 0, 2)
    products, masses = map(np.ascontiguousarray, np.split(sums, 2, axis=2))
    products -= masses * (products.sum(axis=0) / (masses.sum(axis=0) + TINY_FLOAT32))
    return products, masses


def _running(sums: Array) -> Array:
    """Cumulative sums over bins. A loop over the short axis is several times faster than cumsum."""
    sums = sums.copy()
    for b in range(1, len(sums)):
        sums[b] += sums[b - 1]
    return sums


def screen_numbers(binned: BinnedNumbers, which: Array, codes: Array, moments: Array) -> Array:
    """The best rough gain less its penalty, for each numeric variable and each parent.

    The result has shape (variables, parents), and is in units of the noise variance.
    """
    products, masses = bin_totals(codes, binned.width, moments)
    total = masses.sum(axis=0) + TINY_FLOAT32
    x = binned.bin_means[which].T[:, :, None]
    x = x - (masses * x).sum(axis=0) / total
    P0, P1 = _running(products), _running(products * x)
    M0, M1, M2 = _running(masses), _running(masses * x), _running(masses * x * x)
    spread = M2[-1] + TIED * total
    linear = P1[-1] ** 2 / spread

    floor = FLOOR * total
    steps = (P0**2 / (M0 * (1 - M0 / total) + floor)).max(axis=0)
    ends = [np.take_along_axis(M0, at[None], axis=0)[0] for at in (P0.argmax(0), P0.argmin(0))]
    inside = np.abs(ends[0] - ends[1])
    windows = np.ptp(P0, axis=0) ** 2 / (inside * (1 - inside / total) + floor)

    # The falling ramp at each bin's mean, projected off the parent and its linear term.
    mass, slope = x * M0 - M1, x * M1 - M2
    square = x * mass - slope
    rest = square - mass**2 / total - slope**2 / spread
    bend = x * P0 - P1 - slope * (P1[-1] / spread)
    ramps = linear + (bend**2 / (np.maximum(rest, 0) + FLOOR * (square + spread))).max(axis=0)

    choices = binned.log_knots[which, None]
    steps = np.maximum(steps - penalties.STEP * choices, windows - penalties.WINDOW * choices)
    best = np.where(binned.has_steps[which, None], steps, -np.inf)
    best = np.where(
        binned.has_ramps[which, None], np.maximum(best, ramps - penalties.RAMP * choices), best
    )
    return np.where(binned.has_linear[which, None], np.maximum(best, linear), best)


def screen_factors(binned: BinnedFactors, which: Array, codes: Array, moments: Array) -> Array:
    """The best rough gain less its penalty, for each factor and each parent.

    The candidates are each single level, and the groups of levels whose sums of residuals are
    clearly high or clearly low.
    """
    products, masses = bin_totals(codes, binned.width, moments)
    total = masses.sum(axis=0) + TINY_FLOAT32
    products, masses = products[:-1], masses[:-1]
    n_levels = binned.n_levels[which, None]

    def net(product: Array, mass: Array, size: Array | int) -> Array:
        gain = product**2 / (mass * (1 - mass / total) + FLOOR * total)
        return gain - penalties.group_penalty(n_levels, np.maximum(size, 1), False)

    best = net(products, masses, 1).max(axis=0)
    for sign in (1, -1):
        group = sign * products > np.sqrt(masses)
        gain = net((products * group).sum(axis=0), (masses * group).sum(axis=0), group.sum(axis=0))
        best = np.maximum(best, gain)
    return best


def screen_directly(columns: Array, moments: Array) -> Array:
    """The gain of each built function times each parent, of shape (functions, parents)."""
    products, masses = np.split(columns @ moments, 2, axis=1)
    n_parents = products.shape[1]
    own, total = np.split(moments.sum(axis=0), 2)
    squares = (columns * columns) @ moments[:, n_parents:]
    total = total + TINY_FLOAT32
    rest = np.maximum(squares - masses**2 / total, 0) + FLOOR * squares + TINY_FLOAT32
    return (products - masses * own / total) ** 2 / rest
