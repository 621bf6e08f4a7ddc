"""What all scans of one fit share: the penalties, and each variable's bins or functions."""

import numpy as np

from hierlasso._search.candidates import CandidateTerms
from hierlasso._search.penalties import Penalties
from hierlasso._search.pool import check_pool_size
from hierlasso._search.regression import Regression
from hierlasso._search.scan.binning import BinnedFactors, BinnedNumbers
from hierlasso._search.scan.main_effects import spline
from hierlasso._search.subsample import SCAN_ROWS
from hierlasso._support.arrays import Array
from hierlasso._terms.bases import FactorLevels, Knotted


class ScanVariables:
    """The variables that a parent may be multiplied by, in the forms that the scan needs.

    There are three kinds of entry: binned numeric variables, binned factors, and functions whose
    columns are built directly. `positions` gives, for each kind, the variable that each entry
    belongs to.
    """

    def __init__(
        self, candidates: CandidateTerms, regression: Regression, penalties: Penalties
    ) -> None:
        self.candidates, self.penalties = candidates, penalties
        others = [f for f in candidates.bases if not isinstance(f, Knotted | FactorLevels)]
        self.direct = [f for basis in others for f in basis.functions()] + candidates.indicators
        check_pool_size(min(len(regression), SCAN_ROWS), len(self.direct), copies=2)
        self.numbers, self.factors = (
            BinnedNumbers(candidates, regression, self.penalties),
            BinnedFactors(candidates, regression),
        )
        direct = np.array([candidates.position[f.variable] for f in self.direct], dtype=int)
        self.positions = self.numbers.positions, self.factors.positions, direct
        self.has_linear = {basis.name for basis in self.numbers.bases if basis.has_linear}
        self.splines = {basis.name: spline(basis) for basis in self.numbers.bases}
        on_grid = {basis.name for basis in self.numbers.bases if not basis.is_refinable}
        self.refinable = {b.name: b for b in self.numbers.bases if b.name not in on_grid}
        self.n_functions = self._count()

    def _count(self) -> Array:
        """How many functions of each variable a parent is tried with."""
        numbers, knots = self.numbers, self.numbers.real.sum(axis=1)
        shapes = numbers.has_linear + 2 * knots * numbers.has_ramps
        shapes += (2 * knots + knots * (knots - 1) // 2) * numbers.has_steps
        # Levels are tried alone, and in groups from either end of their order.
        levels = self.factors.n_scanned
        counts = np.zeros(len(self.candidates.variables), dtype=int)
        for positions, sizes in zip(
            self.positions, (shapes, levels + 2 * (levels - 2), 1), strict=True
        ):
            np.add.at(counts, positions, sizes)
        return counts
