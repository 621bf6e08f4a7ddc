"""The objective that the search minimizes: the deviance that a model can expect on new rows.

A model of k coefficients has the deviance D on the n rows that chose it, and D₀ is the null
deviance. In units of the dispersion φ, its objective is

    C = L(D)  +  n·log(1 + E/n)  +  k·c  +  P·(1 + 5k/n)·m.

- L(D) is n·log D for least squares, and D/φ otherwise.
- E is what the errors of the refit's coefficients will add (see `refit_error`).
- P is the cost of the model's choices. The best of a alternatives gains about 2·log a by chance,
  and that is what it costs to choose a knot, a group of levels or a pair of variables to multiply.
  Each choice is paid for once, however many terms use it. P counts for more where the terms are
  many beside the rows, as in the small-sample AIC.
- c is the cost of a coefficient, which grows with the log of the number of values that the data can
  tell apart. That is √F, where F = (D₀ − D) / kφ. So a middling term is kept beside weak effects
  and dropped beside strong ones (George and Foster 2000). A term must also matter: c includes a
  small share of the deviance, which counts only on many rows.
- m falls from one as the current fit gains on the linear model. What is then left is mostly misfit
  and not noise, so φ overstates what a choice gains by chance.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from hierlasso._search.candidates import CandidateTerms
from hierlasso._search.records import RefitRows
from hierlasso._search.regression import Fit, Regression
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import LEAST_NOISE, PERFECT
from hierlasso._terms.bases import FactorLevels
from hierlasso._terms.functions import Function, Levels, Ramp, Step
from hierlasso._terms.products import Term

PER_STRENGTH = 0.6  # c is this times log(1 + F), less one, plus the share `MATTERS` of `at_stake`
MATTERS = 0.001
SMALL_SAMPLE = 5.0
# m is the current fit's deviance over the linear model's, to this power; but no less than this.
MISFIT_POWER, LEAST_MULTIPLIER = 1 / 3, 0.3
TIE_BREAK = 0.005  # makes a line beat a ramp that equals it, and a group beat its larger complement

Number = Array | float


def at_stake(fit: Fit) -> float:
    """The deviance that a fit explains or that it leaves, whichever is less, in units of φ."""
    return min(fit.null_deviance - fit.deviance, fit.deviance) / fit.noise


@dataclass(frozen=True)
class Objective:
    candidates: CandidateTerms
    refit: RefitRows | None  # None if the coefficients will be fitted on the search's own rows
    linear_share: float  # of the null deviance, that the linear model leaves
    strictness: float = 1.0  # the share of c and of P that is paid
    shapes: float = 1.0  # a further share of the costs of knots, groups and products; 0 once paid
    # Beside ramps, a step costs as much as the two that would make a slope in its place.
    knots_per_step: float = 2.0
    n_variables: int = 20  # about how many variables matter; each is one choice in 1 + p / this

    def __call__(
        self,
        regression: Regression,
        fit: Fit,
        n_terms: Number,
        deviance: Number,
        errors: Number,
        cost: Number,
    ) -> Array:
        """C for some models, from their sizes, D, E and P. The current `fit` gives φ and D₀."""
        n, k, null = len(regression), n_terms * regression.family.n_predictors, fit.null_deviance
        # A fit that is perfect but for rounding error cannot be improved on.
        deviance = np.maximum(deviance, max(PERFECT * null, LEAST_NOISE))
        is_least_squares = regression.family.is_least_squares
        misfit = n * np.log(deviance) if is_least_squares else deviance / fit.noise
        noise = deviance / n if is_least_squares else fit.noise
        strength = np.maximum(null - deviance, 0.0) / (noise * np.maximum(k, 1))
        coefficients = k * (PER_STRENGTH * np.log1p(strength) - 1)
        coefficients += n_terms * MATTERS * at_stake(fit)
        multiplier = (fit.unexplained / max(self.linear_share, PERFECT)) ** MISFIT_POWER
        choices = cost * (1 + SMALL_SAMPLE * k / n) * min(max(multiplier, LEAST_MULTIPLIER), 1)
        return misfit + n * np.log1p(errors / n) + self.strictness * (coefficients + choices)

    def choices(self, term: Term) -> dict[Hashable, float]:
        """The choices that go into a term, each with its cost."""
        if (found := self._known.get(term)) is None:
            n = len(self.candidates.variables)
            found = self._known[term] = {f: self.of_function(f) for f in term}
            found |= {f.variable: 2 * math.log1p(n / self.n_variables) for f in term}
            if len(term) > 1:
                found[term] = self.shapes * 2 * math.log(math.comb(n, 2))
        return found

    def of_function(self, function: Function) -> float:
        """The cost of choosing a function's knots or its levels."""
        if isinstance(function, Levels):
            return float(self.of_groups(function.variable, len(function.codes)))
        basis = self.candidates.knotted.get(function.variable)
        if basis is None or not isinstance(function, Ramp | Step):
            return 0.0
        n_knots = 1.0
        if isinstance(function, Step):
            n_knots = self.knots_per_step if basis.has_ramps else len(function.knots)
        return self.shapes * n_knots * 2 * math.log(max(len(basis.knots), 1) + TIE_BREAK)

    def of_groups(self, name: str, sizes: Array | int) -> Array:
        """The cost of a group of this many levels. A group and its complement are one choice."""
        n = self._n_levels[name]
        log_ways = (
            gammaln(n + 1) - gammaln(sizes + 1) - gammaln(np.abs(n - sizes) + 1) - math.log(2)
        )
        if self.candidates.variables[name].ordered:
            log_ways = math.log(n - 1)
        return self.shapes * 2 * log_ways + TIE_BREAK * sizes

    @cached_property
    def _n_levels(self) -> dict[str, int]:
        return {b.name: len(b.codes) for b in self.candidates.bases if isinstance(b, FactorLevels)}

    @cached_property
    def _known(self) -> dict[Term, dict[Hashable, float]]:
        return {}
