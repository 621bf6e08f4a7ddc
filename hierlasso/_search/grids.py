"""Bases on bins, so that sums by bin can stand in for sums by row."""

import itertools
from functools import cached_property

import numpy as np

from hierlasso._search.regression import Regression
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import TINY
from hierlasso._terms.bases import Basis, FactorLevels, Knotted
from hierlasso._terms.functions import Function, Levels, Linear, Ramp, Step, threshold
from hierlasso._terms.variables import MISSING, BasisSpec

MAX_LEVELS = 250  # the commonest levels are scanned; a rarer level joins no group
WINDOW_EDGES = 40  # the most knots between which windows are tried


class Grid:
    """One basis, cut into bins. A knot must have `least_rows` rows on each side.

    Attributes
    ----------
    bins, points : each row's bin, and a value that stands for each bin
    functions : those that the scan may offer
    table : each function's value in each bin, centred and divided by its range
    """

    def __init__(self, basis: Basis, regression: Regression, least_rows: float) -> None:
        self.basis, self._regression, self._least_rows = basis, regression, least_rows
        if isinstance(basis, FactorLevels):
            self.points = np.append(basis.codes[-MAX_LEVELS:], MISSING)
            bins = np.full(len(basis.variable.levels) + 2, len(self.points) - 1)
            bins[self.points[:-1]] = np.arange(len(self.points) - 1)
            bins = bins[regression.sample.values[basis.name]]
            self.functions = self._of_levels(basis)
        else:
            x, edges = self._values(), threshold(basis.knots)
            counts = np.bincount(bins := np.searchsorted(edges, x), minlength=len(edges) + 1)
            means = np.bincount(bins, x, len(counts)) / counts.clip(1)
            # Neither rounding error nor an empty bin may put a bin's point on the wrong side of a
            # knot.
            self.points = means.clip(
                np.append(-np.inf, np.nextafter(edges, np.inf)), np.append(basis.knots, np.inf)
            )
            self.functions = (
                self._of_knots(basis, counts.cumsum()[:-1])
                if isinstance(basis, Knotted)
                else basis.functions()
            )
        self.bins = bins.astype(np.int16)
        table = np.array([f(self.points) for f in self.functions]).reshape(-1, len(self.points))
        table = table - table.mean(axis=1, keepdims=True)
        self.table = table / (np.ptp(table, axis=1, keepdims=True) + TINY)

    @cached_property
    def places(self) -> Array:
        """Where a knot may move to: any value of the data, unless the user set the grid."""
        x, spec = np.sort(self._values()), self.basis.spec
        places = np.unique(x) if spec == BasisSpec(spec.kind) else self.basis.knots
        return places[self._has_rows(np.searchsorted(x, threshold(places), side="right"))]

    def _values(self) -> Array:
        name = self.basis.name
        return self._regression.clamps[name](self._regression.sample.values[name])

    def _has_rows(self, n_below: Array) -> Array:
        return np.minimum(n_below, len(self._regression) - n_below) >= self._least_rows

    def _of_levels(self, basis: FactorLevels) -> list[Function]:
        """Steps along an order, or else single levels, of which two need only one."""
        name, codes = basis.name, self.points[:-1].tolist()
        if basis.variable.ordered:
            return [
                Levels(name, tuple(range(code, len(basis.variable.levels)))) for code in codes[1:]
            ]
        return [Levels(name, (code,)) for code in (codes[:1] if len(codes) == 2 else codes)]

    def _of_knots(self, basis: Knotted, n_below: Array) -> list[Function]:
        """The basis's functions, with ramps both ways round, and windows if it has only steps."""
        name, knots = basis.name, basis.knots[self._has_rows(n_below)].tolist()
        found: list[Function] = [Linear(name)] if basis.has_linear else []
        if basis.has_ramps:
            found += [Ramp(name, knot) for knot in (*basis.lowest, *knots)]
            found += [Ramp(name, knot, rising=False) for knot in knots]
        if basis.has_steps:
            found += [Step(name, knot) for knot in knots]
        if basis.has_steps and not (basis.has_ramps or basis.variable.direction):
            edges = knots[:: len(knots) // WINDOW_EDGES + 1]
            found += [Step(name, *ends) for ends in itertools.combinations(edges, 2)]
        return found
