"""Each term's complexity penalty in the scan, in units of the noise variance.

The best of many knots, windows or level groups fits noise better than the one linear term does, so
it must gain more to be preferred. Penalties grow like the log of the number of choices. On large or
precise data they are small beside real effects, and stop mattering.
"""

import math
from functools import cache

import numpy as np
from scipy.special import gammaln

from hierlasso._search.candidates import CandidateTerms
from hierlasso._support.arrays import Array
from hierlasso._terms.bases import FactorLevels, Knotted, Steps
from hierlasso._terms.functions import Function, Levels, Ramp, Step
from hierlasso._terms.products import Term

RAMP = 2.0  # each times the log of the number of knots
STEP = 3.5
WINDOW = 5.5
ALONE = 0.12  # scales those three for a basis with no plainer shape to prefer
GROUP = 2.5  # times the log of the number of groups of that size
FACTOR = 6.0  # each factor after the first
NEW_VARIABLE = 1.5  # times the log of the number of variables, for one that no other term uses
TIE_BREAK = 0.01  # so that a basis of one knot still costs more than the plain variable
SHORTER_NAME = 0.001  # for each level of a group, so that it wins a tie with its complement


class Penalties:
    def __init__(self, candidates: CandidateTerms) -> None:
        self.new_variable = NEW_VARIABLE * math.log(len(candidates.variables))
        # Steps alone make a table of cells, which needs products where slopes would not.
        only_steps = all(isinstance(basis, Steps | FactorLevels) for basis in candidates.bases)
        has_steps = any(isinstance(basis, Steps) for basis in candidates.bases)
        self.per_factor = FACTOR * (ALONE if only_steps and has_steps else 1.0)
        self._log_knots: dict[str, float] = {}
        self._n_levels: dict[str, int] = {}
        self._known: dict[Term, float] = {}
        for basis in candidates.bases:
            if isinstance(basis, Knotted):
                self._log_knots[basis.name] = log_knots(basis)
            elif isinstance(basis, FactorLevels):
                ordered = basis.variable.ordered
                self._n_levels[basis.name] = -len(basis.codes) if ordered else len(basis.codes)

    def __call__(self, term: Term) -> float:
        if term not in self._known:
            self._known[term] = sum(map(self._shape, term)) + self.per_factor * max(
                len(term) - 1, 0
            )
        return self._known[term]

    def _shape(self, function: Function) -> float:
        choices = self._log_knots.get(function.variable, 0.0)
        if isinstance(function, Ramp):
            return RAMP * choices
        if isinstance(function, Step):
            return (WINDOW if math.isfinite(function.high - function.low) else STEP) * choices
        if isinstance(function, Levels):
            n_levels = self._n_levels[function.variable]
            return _group_penalty(abs(n_levels), len(function.codes), n_levels < 0)
        return 0.0


def log_knots(basis: Knotted) -> float:
    """Never quite zero, so that the plain variable wins a tie."""
    choices = math.log(len(basis.knots) + TIE_BREAK) if len(basis.knots) else TIE_BREAK
    return choices if basis.has_linear else ALONE * choices


def group_penalty(n_levels: Array | int, size: Array | int, ordered: bool) -> Array:
    """A group and its complement are one choice, but the shorter name wins a tie."""
    if ordered:
        return GROUP * gammaln(n_levels + 1) - GROUP * gammaln(n_levels) + SHORTER_NAME * size
    choices = gammaln(n_levels + 1) - gammaln(size + 1) - gammaln(np.abs(n_levels - size) + 1)
    return GROUP * (choices - math.log(2)) + SHORTER_NAME * size


@cache
def _group_penalty(n_levels: int, size: int, ordered: bool) -> float:
    return float(group_penalty(n_levels, size, ordered))
