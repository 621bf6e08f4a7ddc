"""The complexity penalty of a term, in units of the dispersion.

The best of many knots fits noise better than the one straight line does, so it must gain more to be
preferred. With m knots on offer, a ramp costs `RAMP`·log m, a step `STEP`·log m and a window
`WINDOW`·log m. A group of k out of L levels costs `GROUP`·log(C(L, k) / 2), or `GROUP`·log L if the
levels are ordered. A line is free. A term costs the sum of its factors, and `FACTOR` for each one
after the first. A model also pays `NEW_VARIABLE`·log(1 + p / 40) for each variable that it uses,
out of p. The search for the modifiers of a treatment's effect has a different `Prior`.

That sum, P, is multiplied by the cube root of s / `PRECISE`, kept within `MULTIPLIERS`, where s is
the share of the linear model's deviance that the fit leaves. Once shapes have explained much of it,
most of the rest is misfit and not noise, so the dispersion overstates what a term gains by chance.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from hierlasso._search.candidates import CandidateTerms
from hierlasso._search.local_noise import LocalNoise
from hierlasso._support.arrays import Array
from hierlasso._terms.bases import FactorLevels, Knotted, Steps
from hierlasso._terms.functions import Function, Levels, Ramp, Step
from hierlasso._terms.products import Term

RAMP = 2.0
STEP = 3.5
WINDOW = 5.5
GROUP = 2.5
FACTOR = 6.0
NEW_VARIABLE = 2.5
ALONE = 0.12
PRECISE, MULTIPLIERS = 0.25, (0.3, 1.5)
# This small extra penalty makes a line beat a basis of one knot, and a group of levels beat its
# larger complement.
TIE_BREAK = 0.005


class Prior(NamedTuple):
    """Prior beliefs about the true model, which set the sizes of the penalties."""

    shapes: float  # the share of log m, and of `FACTOR`, that is paid
    n_variables: int  # about how many variables matter


OF_A_RESPONSE = Prior(1.0, 40)
# Few variables change a treatment's effect, and those often mark out a subgroup.
OF_AN_EFFECT = Prior(0.45, 10)


class Penalties:
    """The complexity penalties of terms and models.

    Calling it on a term gives the penalty of the term's factors. In ranking candidates, a penalty
    serves to prefer the simpler shape. So if `for_ranking`, the penalty is cut to the share `ALONE`
    where the formula offers no simpler shape. A model's terms also pay the extra penalties from
    `noise`. The total is multiplied by `strictness`.
    """

    def __init__(
        self,
        candidates: CandidateTerms,
        noise: LocalNoise,
        prior: Prior = OF_A_RESPONSE,
        strictness: float = 1.0,
        for_ranking: bool = False,
    ) -> None:
        self._noise, self._strictness = noise, strictness
        self.new_variable = NEW_VARIABLE * math.log1p(len(candidates.variables) / prior.n_variables)
        # Steps alone make a table of cells, which needs products where slopes would not.
        only_steps = all(isinstance(basis, Steps | FactorLevels) for basis in candidates.bases)
        has_steps = any(isinstance(basis, Steps) for basis in candidates.bases)
        is_table = for_ranking and only_steps and has_steps
        self.per_factor = FACTOR * (ALONE if is_table else prior.shapes)
        self.log_knots = {
            basis.name: (math.log(len(basis.knots) or 1) + TIE_BREAK)
            * (ALONE if for_ranking and not basis.has_linear else prior.shapes)
            for basis in candidates.bases
            if isinstance(basis, Knotted)
        }
        self._factors = {b.name: b for b in candidates.bases if isinstance(b, FactorLevels)}
        self._known: dict[Term, float] = {}

    def __call__(self, term: Term) -> float:
        if term not in self._known:
            n_products = max(len(term) - 1, 0)
            self._known[term] = sum(map(self._shape, term)) + self.per_factor * n_products
        return self._known[term]

    def multiplier(self, unexplained: float) -> float:
        """The multiplier of P, for a fit that leaves this share of the null deviance."""
        root = np.cbrt(self._noise.share(unexplained) / PRECISE)
        return self._strictness * float(np.clip(root, *MULTIPLIERS))

    def for_noise(self, terms: Sequence[Term], unexplained: float) -> Array:
        return self._noise(terms, np.array([*map(self, terms)]), unexplained)

    def _with_noise(self, terms: Sequence[Term], unexplained: float) -> Array:
        own = np.array([*map(self, terms)])
        return own + self._noise(terms, own, unexplained)

    def of_model(self, terms: Sequence[Term], unexplained: float) -> float:
        """The penalty P of a model, in a search whose fit leaves the share `unexplained`."""
        n_variables = len({function.variable for term in terms for function in term})
        return self._with_noise(terms, unexplained).sum() + self.new_variable * n_variables

    def of_subsets(self, terms: Sequence[Term], subsets: Array, unexplained: float) -> Array:
        """The penalty P of each model that a row of `subsets` marks among the terms."""
        place: dict[str, int] = {}
        uses = np.zeros((len(terms), sum(map(len, terms))))
        for j, term in enumerate(terms):
            uses[j, [place.setdefault(f.variable, len(place)) for f in term]] = 1.0
        n_variables = np.count_nonzero(subsets @ uses, axis=1)
        return subsets @ self._with_noise(terms, unexplained) + self.new_variable * n_variables

    def _shape(self, function: Function) -> float:
        choices = self.log_knots.get(function.variable, 0.0)
        if isinstance(function, Ramp):
            return RAMP * choices
        if isinstance(function, Step):
            return (WINDOW if math.isfinite(function.high - function.low) else STEP) * choices
        if isinstance(function, Levels):
            basis = self._factors[function.variable]
            return _group_penalty(len(basis.codes), len(function.codes), basis.variable.ordered)
        return 0.0


def group_penalty(n_levels: Array | int, size: Array | int, ordered: bool) -> Array:
    """The penalty of a group of `size` levels. A group and its complement count as one choice."""
    if ordered:
        return GROUP * np.log(n_levels) + TIE_BREAK * size
    choices = gammaln(n_levels + 1) - gammaln(size + 1) - gammaln(np.abs(n_levels - size) + 1)
    return GROUP * (choices - math.log(2)) + TIE_BREAK * size


@cache
def _group_penalty(n_levels: int, size: int, ordered: bool) -> float:
    return float(group_penalty(n_levels, size, ordered))
