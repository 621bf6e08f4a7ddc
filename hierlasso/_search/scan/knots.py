"""Moving a knot off the grid, to where the rows put it.

With the other terms kept and every coefficient refitted, a knot at t leaves the residual sum of
squares S(t). With φ the dispersion, take exp(−S(t) / 2φ) as the density of t between the
neighbouring knots of the grid, and let m and s be its mean and standard deviation. A knot further
than s from m is refined to the roundest number within s of m, so it gets as many digits as the data
support. But a term stays on the grid if, for each of its knots, the nearest knot of the grid raises
S by less than φ. For a step, m is a better estimate than the t that minimizes S, since S is flat
between rows.

On the rows whose value lies outside that interval between knots, the term's column is linear in t.
So only the few rows inside the interval are built for each trial knot.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hierlasso._search.gains import exact_gains, inverse_factor, own_directions
from hierlasso._search.regression import Fit, Regression
from hierlasso._search.subsample import SCAN_ROWS
from hierlasso._search.support import MIN_ROWS, Support
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import TIED, TINY
from hierlasso._support.untyped import Untyped
from hierlasso._terms import knots
from hierlasso._terms.bases import Knotted
from hierlasso._terms.functions import Function, Ramp, Step
from hierlasso._terms.products import Term

N_TRIALS = 33  # knots tried at a time; their range narrows until their spacing resolves s


class _WorkingFit:
    """A fit's weighted least-squares problem, whose terms can be exchanged one at a time."""

    def __init__(self, regression: Regression, fit: Fit) -> None:
        self.regression, self.terms = regression, list(fit.terms)
        self.root, self.target = fit.root, regression.target(fit)
        self.X = self.regression.design(fit.terms, fit.scaling)[0]
        self.X *= self.root[:, None]
        self._first, self._gram = self.X.shape[1] - len(self.terms), self.X.T @ self.X
        self.noise = fit.noise
        self._solve()

    def _solve(self) -> None:
        self.inverse = inverse_factor(self._gram)
        along = self.target @ self.X @ self.inverse
        self.residual = self.target - self.X @ (self.inverse @ along)
        self.freed = own_directions(self.inverse)[self._first :]
        self.effects = self.freed @ along

    def exchange(self, j: int, term: Term) -> None:
        self.terms[j], at = term, self._first + j
        self.X[:, at] = self.regression.design([term])[0][:, -1] * self.root
        self._gram[at] = self._gram[:, at] = self.X[:, at] @ self.X
        self._solve()


def refined(
    regression: Regression,
    fit: Fit,
    movable: Collection[Term],
    bases: Mapping[str, Knotted],
    support: Support,
) -> tuple[Term, ...]:
    """The fit's terms, with the knots of the `movable` ones refined in turn.

    A knot is skipped unless the data could place it better than the grid of g cells does. With t
    the term's t statistic, a step is placed to within about 1/t² of the range, and a ramp to within
    1/2t. So a step needs t² > g, and a ramp 2t > g. To save time, t is scaled down to its value on
    at most `SCAN_ROWS` rows.
    """
    places = {
        j: [(i, end) for i, f in enumerate(term) if f.variable in bases for end in _ends(f)]
        for j, term in enumerate(fit.terms)
        if term in movable
    }
    if not any(places.values()):
        return fit.terms
    working = _WorkingFit(regression, fit)
    for j, ends in places.items():
        term = working.terms[j]
        t = abs(working.effects[j]) * math.sqrt(min(SCAN_ROWS / len(regression), 1) / fit.noise)
        options = {
            (i, end): _Profile(working, j, i, end, bases[term[i].variable], support).options()
            for i, end in ends
            if (t * t if isinstance(term[i], Step) else 2 * t) > bases[term[i].variable].size
        }
        if (moved := _moved(term, options)) not in working.terms:
            working.exchange(j, moved)
    return tuple(working.terms)


def _moved(term: Term, options: Mapping[tuple[int, str], "_Options"]) -> Term:
    """The term with every knot on the grid if each fits well there, or else with all refined."""
    factors, fits_grid = list(term), all(own.fits_grid for own in options.values())
    for (i, end), own in options.items():
        factors[i] = _with_knot(factors[i], end, own.on_grid if fits_grid else own.refined)
    is_empty = any(isinstance(f, Step) and f.low >= f.high for f in factors)
    return term if is_empty else tuple(factors)


def _ends(function: Function) -> list[str]:
    """The names of the attributes that hold a function's knots."""
    if isinstance(function, Step):
        return [end for end in ("low", "high") if math.isfinite(getattr(function, end))]
    return ["knot"] if isinstance(function, Ramp) else []


def _with_knot(function: Untyped, end: str, knot: float | Array) -> Function:
    """The function with its knot `end` moved to `knot`.

    If `knot` is a column of knots, the function gives a row of values for each.
    """
    return replace(function, **{end: knot})


class _Options(NamedTuple):
    refined: float
    on_grid: float
    fits_grid: bool  # whether the knot on the grid fits about as well as the best


class _Profile:
    """The residual sum of squares S(t), as one knot t of factor i of term j moves."""

    def __init__(
        self, working: _WorkingFit, j: int, i: int, end: str, basis: Knotted, support: Support
    ) -> None:
        self._working, self._j, self._end, self._support = working, j, end, support
        term, regression, grid = working.terms[j], working.regression, basis.knots
        self._function, self._is_time, self._is_product = term[i], basis.is_time, len(term) > 1
        self._now, self._grid = getattr(term[i], end), grid
        x = regression.clamps[basis.name](regression.sample.values[basis.name])
        parent = regression.columns([term[:i] + term[i + 1 :]])[:, 0] * working.root
        self._parent_rows = int(np.count_nonzero(parent))
        # The interval reaches to the next knots, or further if the parent has few rows in a cell.
        reach = 1 + MIN_ROWS * len(grid) // max(self._parent_rows, 1)
        nearest = int(np.abs(grid - self._now).argmin())
        self._low, self._high = grid[np.clip([nearest - reach, nearest + reach], 0, len(grid) - 1)]
        is_inside = (x > self._low) & (x <= self._high)
        inside = np.flatnonzero(is_inside & (parent != 0))
        self._inner = np.column_stack(
            [working.X[inside] @ working.inverse, working.residual[inside]]
        )
        # These are the term's columns with the knot at each end of the interval. Only the rows
        # outside the interval are used.
        ends = _with_knot(term[i], end, np.array([[self._low], [self._high]]))(x) * parent
        scale = np.abs(ends).max() + TINY  # so that no tolerance depends on the units
        self._x, self._parent = x[inside], parent[inside] / scale
        ends[:, inside] = 0.0
        ends /= scale
        self._outer = np.column_stack([ends @ working.X @ working.inverse, ends @ working.residual])
        self._outer_gram, self._outer_rows = ends @ ends.T, np.count_nonzero(ends.any(axis=0))

    def gains(self, trials: Array) -> Array:
        """The fall in the residual sum of squares from moving the knot to each of the `trials`.

        It is minus infinity where the term would lack support.
        """
        share = (trials - self._low) / (self._high - self._low)
        mix = np.column_stack([1 - share, share])
        columns = _with_knot(self._function, self._end, trials[:, None])(self._x) * self._parent
        products = mix @ self._outer + columns @ self._inner
        squares = ((mix @ self._outer_gram) * mix).sum(axis=1) + (columns**2).sum(axis=1)
        along, effect = products[:, :-1], self._working.effects[self._j]
        outside, freed = squares - (along**2).sum(axis=1), along @ self._working.freed[self._j]
        gains = exact_gains(products[:, -1], outside, squares, freed, effect)
        rows = self._outer_rows + np.count_nonzero(columns, axis=1)
        rows = np.minimum(rows, self._parent_rows - rows)
        return np.where(
            self._support.allows(rows, self._is_product, gains + effect**2), gains, -np.inf
        )

    def options(self) -> _Options:
        """The refined knot, which may be the present one, and the nearest knot of the grid."""
        if not (moments := self._moments()):
            return _Options(self._now, self._now, True)
        (mean, spread), refined = moments, self._now
        if abs(self._now - mean) > spread:
            refined = float(knots.near(np.array(mean), spread, self._is_time)[0])
            if isinstance(self._function, Step):
                refined = knots.on_repeated_value(np.sort(self._x), refined, self._is_time)
        on_grid = float(self._grid[np.abs(self._grid - mean).argmin()])
        gains = self.gains(np.array([self._now, refined, on_grid]).clip(self._low, self._high))
        is_good = gains > gains.max() - self._working.noise
        # Between two peaks of the density, the mean may be a poor place for the knot.
        return _Options(refined if is_good[1] else self._now, on_grid, bool(is_good[2]))

    def _moments(self) -> tuple[float, float] | None:
        """The mean m and the standard deviation s of the knot's density.

        Returns None if no knot in the interval would give the term support.
        """
        low, high = self._low, self._high
        while len(self._x) and self._low <= self._now <= self._high:
            trials, spacing = np.linspace(low, high, N_TRIALS, retstep=True)
            gains = self.gains(trials)
            if gains.max() == -np.inf:
                break
            weights = np.exp((gains - gains.max()) / (2 * self._working.noise))
            mean = weights @ trials / weights.sum()
            spread = math.sqrt(weights @ (trials - mean) ** 2 / weights.sum())
            if spread > spacing / 2 or spacing < TIED * (self._high - self._low) + TINY:
                return mean, max(spread, float(spacing) / 2)
            low, high = max(mean - 2 * spacing, low), min(mean + 2 * spacing, high)
        return None
