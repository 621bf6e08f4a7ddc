"""What all scans of one fit share: the prices, and each variable binned or listed."""

import numpy as np

from hierlasso._basis.families import FactorLevels, Knotted
from hierlasso._search.binning import BinnedFactors, BinnedNumbers
from hierlasso._search.pairs import check_pool_size
from hierlasso._search.prices import Prices
from hierlasso._search.problem import Problem
from hierlasso._search.space import Space
from hierlasso._variables import Array

SCAN_ROWS = 12_000  # candidates are found on at most this many rows, and judged on all


class Catalogue:
    """Three kinds of thing to multiply a parent by: binned numbers, factors, and built functions.

    `positions` gives, for each kind, the variable that each entry belongs to.
    """

    def __init__(self, space: Space, problem: Problem) -> None:
        self.space, self.prices = space, Prices(space)
        others = [f for f in space.families if not isinstance(f, Knotted | FactorLevels)]
        self.direct = [f for family in others for f in family.functions()] + space.indicators
        check_pool_size(min(len(problem), SCAN_ROWS), len(self.direct))
        self.numbers, self.factors = BinnedNumbers(space, problem), BinnedFactors(space, problem)
        direct = np.array([space.position[f.variable] for f in self.direct], dtype=int)
        self.positions = self.numbers.positions, self.factors.positions, direct
        self.has_linear = {family.name for family in self.numbers.families if family.has_linear}
        self.n_functions = self._count()

    def _count(self) -> Array:
        """How many functions of each variable a parent is tried with."""
        numbers, knots = self.numbers, self.numbers.real.sum(axis=1)
        shapes = numbers.has_linear + 2 * knots * numbers.has_ramps
        shapes += (2 * knots + knots * (knots - 1) // 2) * numbers.has_steps
        counts = np.zeros(len(self.space.variables), dtype=int)
        for positions, sizes in zip(
            self.positions, (shapes, 3 * self.factors.n_scanned - 4, 1), strict=True
        ):
            np.add.at(counts, positions, sizes)
        return counts


def sample_rows(rows: Array, rng: np.random.Generator) -> Array:
    """As many of these rows as a scan looks at."""
    return rows if len(rows) <= SCAN_ROWS else np.sort(rng.choice(rows, SCAN_ROWS, replace=False))
