"""What a term costs in the scan, in units of the noise variance.

The best of many knots, windows or level groups fits noise better than the one linear term does, so
it must gain more to be preferred. Prices grow like the log of the number of choices. On large or
precise data they are small beside real effects, and stop mattering.
"""

import math
from functools import cache

import numpy as np
from scipy.special import gammaln

from hierlasso._basis.families import FactorLevels, Knotted, Steps
from hierlasso._basis.functions import Function, Levels, Ramp, Step
from hierlasso._search.space import Space
from hierlasso._terms import Term
from hierlasso._variables import Array

RAMP = 2.0  # each times the log of the number of knots
STEP = 3.5
WINDOW = 5.5
ALONE = 0.12  # scales those three for a family with no plainer shape to prefer
GROUP = 2.5  # times the log of the number of groups of that size
FACTOR = 6.0  # each factor after the first
NOVELTY = 1.5  # times the log of the number of variables, for one that no other term uses


class Prices:
    def __init__(self, space: Space) -> None:
        self.novelty = NOVELTY * math.log(len(space.variables))
        # Steps alone make a table of cells, which needs products where slopes would not.
        only_steps = all(isinstance(family, Steps | FactorLevels) for family in space.families)
        has_steps = any(isinstance(family, Steps) for family in space.families)
        self.per_factor = FACTOR * (ALONE if only_steps and has_steps else 1.0)
        self._log_knots: dict[str, float] = {}
        self._n_levels: dict[str, int] = {}
        self._known: dict[Term, float] = {}
        for family in space.families:
            if isinstance(family, Knotted):
                self._log_knots[family.name] = log_knots(family)
            elif isinstance(family, FactorLevels):
                ordered = family.variable.ordered
                self._n_levels[family.name] = -len(family.codes) if ordered else len(family.codes)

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
            return _group_price(abs(n_levels), len(function.codes), n_levels < 0)
        return 0.0


def log_knots(family: Knotted) -> float:
    """Never quite zero, so that the plain variable wins a tie."""
    choices = math.log(len(family.knots) + 0.01) if len(family.knots) else 0.01
    return choices if family.has_linear else ALONE * choices


def group_price(n_levels: Array | int, size: Array | int, ordered: bool) -> Array:
    """A group and its complement are one choice, but the shorter name wins a tie."""
    if ordered:
        return GROUP * gammaln(n_levels + 1) - GROUP * gammaln(n_levels) + 0.001 * size
    choices = gammaln(n_levels + 1) - gammaln(size + 1) - gammaln(np.abs(n_levels - size) + 1)
    return GROUP * (choices - math.log(2)) + 0.001 * size


@cache
def _group_price(n_levels: int, size: int, ordered: bool) -> float:
    return float(group_price(n_levels, size, ordered))
