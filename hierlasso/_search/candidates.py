"""The candidate terms: each variable's functions, and which of them may be multiplied."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from hierlasso._families.links import Log
from hierlasso._search.clamps import collinear
from hierlasso._search.records import Settings
from hierlasso._support.arrays import Array
from hierlasso._terms.bases import BASES, Basis, FactorLevels
from hierlasso._terms.clamps import (
    Clamp,
    filling,
    to_bulk,
    to_ordinary_range,
    to_range,
    within_reach,
)
from hierlasso._terms.functions import Function, Levels, Linear, Missing
from hierlasso._terms.plain import plain_terms
from hierlasso._terms.products import Term, data_columns
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable, is_missing


class CandidateTerms:
    """The clamps, bases and plain terms that are learned from the selection rows.

    If `is_robust`, gross errors and long tails are clamped, as well as values out of range. Under a
    log link, so are values far beyond the `held_out` predictors.

    Attributes
    ----------
    clamps, widest : each numeric variable's first clamp, and the widest that it may become
    bases, indicators : each variable's bases, and the indicators of missing values
    plain : the terms of the linear model that the formula allows: `steps(x)`, say, has none
    rows_of_plain : the number of rows on which each plain term is not at its commoner extreme
    """

    def __init__(
        self,
        variables: Mapping[str, Variable],
        sample: Sample,
        settings: Settings,
        is_robust: bool,
        held_out: Sample | None = None,
    ) -> None:
        self.variables = {
            name: variables[name] for name in sorted(variables) if variables[name].bases
        }
        self.position = {name: j for j, name in enumerate(self.variables)}
        self.max_degree = settings.max_degree or len(self.variables)
        self.interactions, self._is_robust = settings.interactions, is_robust
        # Under a log link, an error in a slope grows exponentially with the distance from the rows.
        self._held_out = held_out if isinstance(settings.family.link, Log) else None
        self.clamps: dict[str, Clamp] = {}
        self.widest: dict[str, Clamp] = {}
        self.bases: list[Basis] = []
        self.indicators: list[Function] = []
        self.rows_of_plain: dict[Term, float] = {}
        numbers = [name for name, v in self.variables.items() if v.kind != "factor"]
        unclamped = collinear(numbers, sample) if settings.extrapolate == "clamp" else set(numbers)
        self._readers = defaultdict(list)
        for name, variable in self.variables.items():
            self._learn(variable, sample.values[name], name not in unclamped)
            for column in variable.columns:
                self._readers[column].append(self.position[name])
        self._members = [
            np.array([group.issuperset(v.columns) for v in self.variables.values()], dtype=bool)
            for group in self.interactions or ()
        ]
        # A product cannot be held monotone in one variable if another of its variables is unbounded
        # or polynomial.
        self._is_directed = np.array([bool(v.direction) for v in self.variables.values()], bool)
        self._is_unbounded = np.array([*map(self._lacks_bounds, self.variables.values())], bool)
        orders = _level_orders(self.bases, sample, numbers)
        incomplete = {f.variable for f in self.indicators}
        self._two_levels = {n for n in orders.keys() - incomplete if len(variables[n].levels) == 2}
        # Every level of a factor gets a plain term, so that a penalty or a selection treats the
        # levels alike. A factor of two levels needs only one.
        levels = {
            n: codes[:1] if n in self._two_levels else codes[::-1] for n, codes in orders.items()
        }
        linear = plain_terms(self.variables.values(), incomplete, levels)
        self.plain = [term for term in linear if term in self.rows_of_plain]
        self.is_empty = not (self.bases or self.indicators)

    def _learn(self, variable: Variable, values: Array, is_clamped: bool) -> None:
        name, gaps = variable.name, is_missing(values)
        x, counts = np.sort(values[~gaps]), dict[Function, int]()
        if 0 < gaps.sum() < len(gaps):
            self.indicators.append(Missing(name))
            counts[Missing(name)] = int(min(gaps.sum(), len(x)))
        if variable.kind != "factor":
            self.clamps[name], self.widest[name] = self._clamps(variable, x, is_clamped)
            x = x.clip(self.clamps[name].low, self.clamps[name].high)
        if len(x) and x[0] < x[-1]:
            self.bases += (own := [BASES[spec.kind](variable, spec, x) for spec in variable.bases])
            if isinstance(own[0], FactorLevels):
                levels = (Levels(name, (code,)) for code in own[0].codes.tolist())
                counts |= zip(
                    levels,
                    np.minimum(own[0].counts, len(values) - own[0].counts).tolist(),
                    strict=True,
                )
            elif any(basis.has_linear for basis in own):
                n_usual = max(np.searchsorted(x, x[0], "right"), len(x) - np.searchsorted(x, x[-1]))
                counts[Linear(name)] = len(x) - int(n_usual)
        self.rows_of_plain |= {(function,): count for function, count in counts.items()}

    def _lacks_bounds(self, variable: Variable) -> bool:
        if variable.kind in ("factor", "flag"):
            return False
        is_curved = any(spec.kind == "poly" for spec in variable.bases)
        return is_curved or not np.isfinite(self.clamps[variable.name].low)

    def _kept_apart(self, term: Term) -> Array:
        """A mask of the variables that a monotone constraint bars from multiplying this term."""
        own = [self.position[function.variable] for function in term]
        directed, unbounded = self._is_directed, self._is_unbounded
        return directed & unbounded[own].any() | unbounded & directed[own].any()

    def _clamps(self, variable: Variable, x: Array, is_clamped: bool) -> tuple[Clamp, Clamp]:
        if not is_clamped or not len(x):
            return filling(x), filling(x)
        if not self._is_robust or variable.bases[0].kind == "column":
            return to_range(x), to_range(x)
        widest = to_ordinary_range(x)
        if self._held_out is not None:
            widest = within_reach(widest, self._held_out.values[variable.name])
        return to_bulk(x, widest, variable.kind in ("date", "duration")), widest

    def functions(self) -> list[Function]:
        """Every function of one variable: the pool that the published search starts from."""
        found = [function for basis in self.bases for function in basis.functions()]
        return list(dict.fromkeys(found + self.indicators))

    def conventional(self, terms: tuple[Term, ...]) -> tuple[Term, ...]:
        """The terms, with each two-level factor that is in no product coded by its second level."""
        uses = Counter(function.variable for term in terms for function in term)
        return tuple(
            (Levels(name, (1,)),)
            if len(term) == 1 == uses[name] and name in self._two_levels
            else term
            for term in terms
            for name in [term[0].variable]
        )

    def partners(self, term: Term) -> Array:
        """A mask of the variables whose functions may multiply this term."""
        allowed = ~self._kept_apart(term) & (len(term) < self.max_degree)
        columns = data_columns(term, self.variables)
        for column in columns:
            allowed[self._readers[column]] = False
        if term and self.interactions is not None:
            groups = zip(self.interactions, self._members, strict=True)
            allowed &= np.any([members for g, members in groups if g.issuperset(columns)], axis=0)
        return allowed

    def may_multiply(self, left: Term, right: Term) -> bool:
        """Whether two terms share no variable, and their product is within the limits."""
        ours, theirs = (set(data_columns(term, self.variables)) for term in (left, right))
        if ours & theirs or len(left) + len(right) > self.max_degree:
            return False
        if (
            self._is_directed.any()
            and self._kept_apart(left)[[self.position[f.variable] for f in right]].any()
        ):
            return False
        return self.interactions is None or any(ours | theirs <= g for g in self.interactions)


def _level_orders(
    bases: Sequence[Basis], sample: Sample, numbers: Sequence[str]
) -> dict[str, list[int]]:
    """Order each factor's levels by the data alone, so that renaming one changes no fit.

    Ties between equally common levels are broken by the response, and then by a numeric variable.
    """
    factors = [basis for basis in bases if isinstance(basis, FactorLevels)]
    if not factors:
        return {}
    keys = [_extremity(x) for x in (sample.y, *(sample.values[name] for name in numbers[:1]))]
    for basis in factors:
        codes = sample.values[basis.name]
        basis.reorder([np.bincount(codes[codes >= 0], key[codes >= 0]) for key in keys])
    return {basis.name: basis.codes.tolist() for basis in factors}


def _extremity(x: Array) -> Array:
    """The squared distance of each value's rank from the middle rank, times four.

    These are whole numbers, so their sums are exact in any order.
    """
    _, inverse, counts = np.unique(x, return_inverse=True, return_counts=True)
    return ((2 * counts.cumsum() - counts - len(x)) ** 2)[inverse]
