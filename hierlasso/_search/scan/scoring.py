"""The scan's second pass: the exact gain at every knot, for a few pairs of parent and variable.

Let Q be an orthonormal basis of the current model and r its residual. Adding a column c lowers the
residual sum of squares by (c'r)**2 / (c'c - |Q'c|**2). For c = parent * step or parent * ramp, all
three inner products are cumulative sums, over bins, of parent * [Q, r] and parent * x * [Q, r].
So no candidate is built.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hierlasso._search import penalties
from hierlasso._search.gains import exact_gains
from hierlasso._search.scan.binning import BinnedFactors, BinnedNumbers, membership
from hierlasso._search.scan.screening import FLOOR
from hierlasso._search.support import MIN_ROWS, Support
from hierlasso._support.arrays import Array
from hierlasso._support.errors import MOST_NAMED
from hierlasso._support.tolerances import TIED, TINY
from hierlasso._terms.functions import Function, Levels, Linear, Ramp, Step

# A column whose mean is this many times its spread is centred, to avoid losing precision.
FAR_FROM_ZERO = 50
PAIRS_PER_WINDOW = 4  # windows are tried for one pair in four
RANK_DIGITS = 3  # digits kept when ranking, so that rounding error does not order near ties

# The pair's index, the function, and its gain less its penalty.
Offer = tuple[int, Function, float]


@dataclass(frozen=True)
class Pairs:
    """The pairs of a parent and a variable that are to be scored exactly.

    If the residual is divided by the standard deviation of the noise, the gains come out in units
    of its variance.
    """

    bases: Array  # (pairs,) indices into the binned bases
    parents: Array  # (rows, pairs), weighted
    codes: Array  # (rows, pairs)
    model: Array  # (rows, k + 1): Q, then r
    # For a pair that would replace a term: the unit vector that only that term adds to the model,
    # in Q's coordinates, and the response's length along it. Zero for other pairs.
    freed: Array  # (pairs, k)
    freed_effect: Array  # (pairs,)
    replaces_step: Array  # (pairs,) whether the factor to go is a step or window
    is_product: Array  # (pairs, 1)
    support: Support

    def sums(self, values: Array, width: int) -> Array:
        """Sums by bin of values * model, of shape (pairs, bins, k + 1)."""
        matrix = membership(self.codes, width, values.copy())
        matrix.eliminate_zeros()
        return (matrix @ self.model).reshape(len(self.bases), width, -1)

    def totals(self, width: int, *values: Array) -> list[Array]:
        """Sums by bin of each array, of shape (pairs, bins)."""
        matrix, ones = membership(self.codes, width, values[0]), np.ones(len(self.codes))
        found = []
        for array in values:
            matrix.data = array.ravel()
            found.append((matrix @ ones).reshape(-1, width))
        return found

    def gains(self, inner: Array, squares: Array, support: Array) -> Array:
        """The gain of each candidate column c, or minus infinity if it lacks support.

        `inner` is c'[Q, r], of shape (pairs, candidates, k + 1), and `squares` is c'c.
        """
        along = inner[..., :-1]
        outside = squares - np.einsum("pck,pck->pc", along, along)
        freed = (along @ self.freed[:, :, None])[..., 0]
        gains = exact_gains(inner[..., -1], outside, squares, freed, self.freed_effect[:, None])
        return self.supported(gains, support, slice(None))

    def supported(self, gains: Array, rows: Array, pairs: Array | slice) -> Array:
        """The gains, with minus infinity for candidates whose support is too few `rows`."""
        whole = gains + self.freed_effect[pairs, None] ** 2
        return np.where(self.support.allows(rows, self.is_product[pairs], whole), gains, -np.inf)


def top(values: Array, count: int) -> Array:
    """Indices of the largest finite values. Rounding keeps the order of near ties steady."""
    finite = np.flatnonzero(values > -np.inf)
    order = np.argsort(-np.round(np.arcsinh(values[finite]), RANK_DIGITS), kind="stable")
    return finite[order[:count]]


def _best(net: Array) -> Iterator[tuple[int, int, float]]:
    """Each pair's index, its first best candidate and that candidate's net gain.

    A pair with no allowed candidate is skipped.
    """
    most = net.max(axis=1)
    pairs = np.flatnonzero(most > -np.inf)
    at = (net[pairs] >= (most[pairs] - TIED * (1 + np.abs(most[pairs])))[:, None]).argmax(axis=1)
    return zip(pairs.tolist(), at.tolist(), most[pairs].tolist(), strict=True)


def number_gains(
    binned: BinnedNumbers, pairs: Pairs, x: Array, n_windows: int
) -> dict[str, tuple[Array, Array]]:
    """The gain of every function of the pairs' numeric variables, by shape.

    Each shape maps to the pairs that were scored and their gains by candidate, with -inf where a
    candidate is not allowed. `x` is (rows, pairs), on the scale of the unit knots. Candidates are
    in knot order; for windows, by lower knot and then by upper.
    """
    which, width, p = pairs.bases, binned.width, pairs.parents
    px = p * x
    S0, S1 = (np.cumsum(pairs.sums(values, width), axis=1) for values in (p, px))
    totals = pairs.totals(width, p * p, p * px, px * px, (p != 0).astype(float))
    N0, N1, N2, rows = (np.cumsum(total, axis=1) for total in totals)
    t, real = binned.unit_knots[which], binned.real[which]
    below, above = rows[:, :-1], rows[:, -1:] - rows[:, :-1]
    found = {}

    zero = (-binned.centres[which] / binned.scales[which])[:, None]  # where the variable is 0
    # If the parent is never zero, the variable may as well be centred. That keeps a large mean from
    # costing precision.
    zero = np.where(
        ((p != 0).all(axis=0) & (np.abs(zero[:, 0]) > FAR_FROM_ZERO))[:, None], 0.0, zero
    )
    inner, squares = S1[:, -1:] - zero[..., None] * S0[:, -1:], _squares(N0, N1, N2, zero, -1)
    found["linear"] = pairs.gains(inner, squares, rows[:, -1:] * binned.has_linear[which, None])

    # Both sides of a knot need rows, or the ramp and the straight line would differ on too few.
    # Rows on the knot itself are on neither side.
    under = np.where(binned.on_knot[which], below - totals[-1][:, :-1], below)
    support = np.where(under * above > 0, np.minimum(under, above), under + above)
    support *= real & binned.has_ramps[which, None]
    inner, squares = t[..., None] * S0[:, :-1] - S1[:, :-1], _squares(N0, N1, N2, t, slice(-1))
    found["falling"] = pairs.gains(inner, squares, support * (under > 0))
    inner += S1[:, -1:] - t[..., None] * S0[:, -1:]
    found["rising"] = pairs.gains(
        inner, _squares(N0, N1, N2, t, -1) - squares, support * (above > 0)
    )

    support = np.minimum(below, above) * (real & binned.has_steps[which, None])
    inner, squares = S0[:, :-1], N0[:, :-1]
    found["above"] = pairs.gains(S0[:, -1:] - inner, N0[:, -1:] - squares, support)
    found["below"] = pairs.gains(inner, squares, support)

    # The work for windows is quadratic in the number of knots, so only promising pairs get them.
    rough = _rough_windows(S0[..., -1], N0) + np.abs(pairs.freed_effect) * pairs.replaces_step
    tried = top(np.where(support.any(axis=1), rough, -np.inf), n_windows)
    inside = _differences(below[tried])
    # Each side of a window needs half the support, or it is just a step.
    thinner_side = np.minimum(below[tried, :, None], above[tried, None, :])
    support = np.minimum(np.minimum(inside, rows[tried, -1:, None] - inside), 2 * thinner_side)
    support *= real[tried, :, None] & real[tried, None, :]
    gains = _window_gains(
        inner[tried], squares[tried], pairs.freed[tried], pairs.freed_effect[tried]
    )
    flat = len(tried), (width - 1) ** 2
    windows = pairs.supported(gains.reshape(flat), support.reshape(flat), tried)
    everyone = np.arange(len(t))
    return {
        **{shape: (everyone, gains) for shape, gains in found.items()},
        "window": (tried, windows),
    }


def _rough_windows(products: Array, squares: Array) -> Array:
    """The square root of a rough gain for each pair's most promising window.

    That window lies between the two extremes of the cumulative residual.
    """
    total = squares[:, -1:] + TINY
    products = products - squares * products[:, -1:] / total
    ends = np.column_stack([products.argmin(axis=1), products.argmax(axis=1)])
    share = np.ptp(np.take_along_axis(squares / total, ends, axis=1), axis=1)
    return np.ptp(products, axis=1) / np.sqrt(total[:, 0] * (share * (1 - share) + FLOOR))


def _squares(N0: Array, N1: Array, N2: Array, t: Array, upto: int | slice) -> Array:
    """Sums of (parent * (x - t))**2 over the bins up to each knot, or over all."""
    at = slice(-1, None) if upto == -1 else upto
    return N2[:, at] - 2 * t * N1[:, at] + t * t * N0[:, at]


def _differences(running: Array) -> Array:
    return running[:, None, :] - running[:, :, None]


def _window_gains(inner: Array, squares: Array, freed: Array, effect: Array) -> Array:
    """The gain of the window between each two knots.

    A window is the difference of two steps, so its projection comes from their Gram matrix.
    """
    along = np.ascontiguousarray(inner[..., :-1])
    gram = along @ along.transpose(0, 2, 1)
    lengths, squares = np.einsum("pcc->pc", gram), _differences(squares)
    outside = squares - lengths[:, None, :] - lengths[:, :, None] + 2 * gram
    freed = _differences((along @ freed[:, :, None])[..., 0])
    effect = effect[:, None, None]
    return exact_gains(_differences(inner[..., -1]), outside, np.abs(squares), freed, effect)


def number_offers(binned: BinnedNumbers, pairs: Pairs, x: Array) -> Iterator[Offer]:
    """Each pair's best function of each shape."""
    costs = {
        "linear": 0.0,
        "rising": penalties.RAMP,
        "falling": penalties.RAMP,
        "window": penalties.WINDOW,
    }
    choices = binned.log_knots[pairs.bases, None]
    n_windows = len(choices) // PAIRS_PER_WINDOW + 2
    for shape, (scored, gains) in number_gains(binned, pairs, x, n_windows).items():
        for i, at, net in _best(gains - costs.get(shape, penalties.STEP) * choices[scored]):
            yield scored[i], number_function(binned, pairs.bases[scored[i]], shape, at), net


def number_function(binned: BinnedNumbers, basis: int, shape: str, at: int) -> Function:
    """The function that a column of `number_gains` stands for."""
    name, knots = binned.bases[basis].name, binned.knots[basis]
    if shape == "linear":
        return Linear(name)
    if shape == "window":
        return Step(name, float(knots[at // len(knots)]), float(knots[at % len(knots)]))
    knot = float(knots[at])
    if shape in ("rising", "falling"):
        return Ramp(name, knot, shape == "rising")
    return Step(name, low=knot) if shape == "above" else Step(name, high=knot)


def factor_offers(binned: BinnedFactors, pairs: Pairs) -> Iterator[Offer]:
    """Each pair's best single level, and its best groups from either end of the levels' order.

    An unordered factor is ordered by the levels' mean residuals, shrunk so that rare levels fall in
    the middle. The best split of the levels in two is then a cut in that order.
    """
    which, p = pairs.bases, pairs.parents
    inner = pairs.sums(p, binned.width)
    squares, rows = pairs.totals(binned.width, p * p, (p != 0).astype(float))
    n_rows, n_levels = rows.sum(axis=1, keepdims=True), binned.n_levels[which, None]
    inner, squares, rows = inner[:, :-1], squares[:, :-1], rows[:, :-1]
    ordered, bins = binned.ordered[which, None], np.arange(binned.width - 1)
    present = np.where(ordered, bins < binned.n_scanned[which, None], rows > 0)

    def nets(inner: Array, squares: Array, rows: Array, size: Array | int, ok: Array) -> Array:
        penalty = np.where(
            ordered, *(penalties.group_penalty(n_levels, size, o) for o in (True, False))
        )
        return pairs.gains(inner, squares, ok * np.minimum(rows, n_rows - rows)) - penalty

    for pair, at, net in _best(nets(inner, squares, rows, 1, present)):
        yield pair, _levels(binned, which[pair], np.array([at])), net
    freed = (inner[..., :-1] @ pairs.freed[:, :, None])[..., 0] * pairs.freed_effect[:, None]
    products, mass = inner[..., -1] + freed, squares.sum(axis=1, keepdims=True) + TINY
    products = products - squares * products.sum(axis=1, keepdims=True) / mass
    means = np.round(
        products / (squares + MIN_ROWS * mass / np.maximum(n_rows, 1)) * np.sqrt(mass),
        RANK_DIGITS,
    )
    # With many levels, a group names the smaller side of a split. A few are readable either way.
    readable = (bins > 0) & (ordered | (bins < np.maximum(n_levels // 2, MOST_NAMED)))
    for sign in (1, -1):
        keys = np.where(present, sign * np.where(ordered, bins, means), np.inf)
        order = np.argsort(keys, axis=1, kind="stable")
        pick = np.arange(len(order))[:, None], order
        a, b, c = (np.cumsum(array[pick], axis=1) for array in (inner, squares, rows))
        for pair, at, net in _best(nets(a, b, c, bins + 1, present[pick] & readable)):
            yield pair, _levels(binned, which[pair], order[pair, : at + 1]), net


def _levels(binned: BinnedFactors, basis: int, bins: Array) -> Levels:
    variable, known = binned.bases[basis].variable, binned.levels[basis]
    codes = sorted(known[bins].tolist())
    if variable.ordered and len(codes) > 1:  # a step also covers levels that these rows lack
        low = 0 if codes[0] == known[0] else codes[0]
        codes = list(range(low, len(variable.levels) if codes[-1] == known[-1] else codes[-1] + 1))
    return Levels(variable.name, tuple(codes))
