"""The candidate terms: each variable's functions, and which of them may be multiplied."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hierlasso._search.records import Settings
from hierlasso._support.arrays import Array, standardize
from hierlasso._support.tolerances import PERFECT
from hierlasso._support.untyped import Value
from hierlasso._terms import knots
from hierlasso._terms.bases import BASES, Basis, FactorLevels, Knotted
from hierlasso._terms.clamps import (
    QUARTILES,
    Clamp,
    filling,
    long_tails,
    to_ordinary_range,
    to_range,
)
from hierlasso._terms.functions import Function, Linear, Missing, Ramp, Step
from hierlasso._terms.plain import plain_terms
from hierlasso._terms.products import Term, data_columns, product
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable, is_missing

TYPICAL = 0.101  # a line's centre is within this share of the interquartile range of the median
# Variance inflation is measured within sets of up to `AT_ONCE` variables.
MOST_INFLATION, AT_ONCE, ROWS_PER_COLUMN = 1000, 100, 10


class CandidateTerms:
    """The clamps, bases and plain terms that are learned from the selection rows.

    Attributes
    ----------
    clamps, tails : each numeric variable's clamp to its range, and where its long tails start
    bases, indicators : each variable's bases, and the indicators of missing values
    plain : the terms of the linear model that the formula allows: `steps(x)`, say, has none
    two_levels : the factors that have two levels and no missing value
    """

    def __init__(
        self, variables: Mapping[str, Variable], sample: Sample, settings: Settings
    ) -> None:
        self.variables = {
            name: variables[name] for name in sorted(variables) if variables[name].bases
        }
        self.position = {name: j for j, name in enumerate(self.variables)}
        self.max_degree = settings.max_degree or len(self.variables)
        self.is_hierarchical = settings.search != "pairs"
        self.interactions, self._sample = settings.interactions, sample
        self.clamps: dict[str, Clamp] = {}
        self.tails: dict[str, dict[str, float]] = {}
        self.bases: list[Basis] = []
        self.indicators: list[Function] = []
        self._centred: dict[Function, Function] = {}
        self._readers = defaultdict(list)
        self._rounded: dict[Function, Function] = {}
        numbers = [name for name, v in self.variables.items() if v.kind != "factor"]
        unclamped = (
            set(numbers) if settings.extrapolate == "linear" else _collinear(numbers, sample)
        )
        for name, variable in self.variables.items():
            self._learn(variable, name not in unclamped)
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
        self.two_levels = {n for n in orders.keys() - incomplete if len(variables[n].levels) == 2}
        # Every level of a factor gets a plain term, so that a penalty or a selection treats the
        # levels alike. A factor of two levels needs only one.
        levels = {
            n: codes[:1] if n in self.two_levels else codes[::-1] for n, codes in orders.items()
        }
        lines = {basis.name for basis in self.bases if basis.has_linear}
        self.plain = [
            term
            for term in plain_terms(self.variables.values(), incomplete, levels)
            if term[0].variable in lines or not isinstance(term[0], Linear)
        ]
        self.knotted = {basis.name: basis for basis in self.bases if isinstance(basis, Knotted)}
        self.is_empty = not (self.bases or self.indicators)

    def sorted_values(self, name: str) -> Array:
        values = self._sample.values[name]
        return np.sort(values[~is_missing(values)])

    def _learn(self, variable: Variable, is_clamped: bool) -> None:
        name, x = variable.name, self.sorted_values(variable.name)
        if 0 < len(x) < len(self._sample):
            self.indicators.append(Missing(name))
        if variable.kind != "factor":
            self.clamps[name] = to_range(x) if is_clamped and len(x) else filling(x)
        if not len(x) or x[0] == x[-1]:
            return
        if variable.kind != "factor":
            is_dummy = ((x == x[0]) | (x == x[-1])).all()  # its lower value is its reference
            self._centred[Linear(name)] = Linear(
                name, float(x[0]) if is_dummy else self.clamps[name].fill
            )
            # The columns of a matrix, such as a spline's, are meant to be zero on most rows.
            if is_clamped and variable.bases[0].kind != "column":
                self.tails[name] = long_tails(x)
                x = to_ordinary_range(x)(x)  # so that one far value does not take all the knots
        self.bases += [BASES[spec.kind](variable, spec, x) for spec in variable.bases]

    def times(self, term: Term, function: Function) -> Term:
        """The product of a term and a function, with each line in it centred at its median."""
        return product(*(self._centred.get(f, f) for f in (*term, function)))

    def rounded(self, term: Term) -> Term:
        """The term as it is reported, with short knots and round centres."""
        self._rounded |= {f: self._rounded_function(f) for f in term if f not in self._rounded}
        return tuple(self._rounded[function] for function in term)

    def _rounded_function(self, function: Function) -> Function:
        variable = self.variables[function.variable]
        is_centred = isinstance(function, Linear) and function.centre
        is_cut = isinstance(function, Ramp | Step) and not any(b.knots for b in variable.bases)
        if not (is_centred or is_cut):
            return function
        x, is_time = self.sorted_values(variable.name), variable.kind in ("date", "duration")
        if isinstance(function, Linear):
            # Where most rows are tied, or there are only two values, the centre stays on its value.
            if len(np.unique(x)) > 2 and (spread := np.ptp(np.quantile(x, QUARTILES))):
                centre = knots.near(np.array(function.centre), TYPICAL * spread, is_time)[0]
                return replace(function, centre=float(centre))
            return replace(function, centre=knots.rounded(x, function.centre, False, is_time))
        short: dict[str, Value] = {
            end: knots.rounded(x, knot, isinstance(function, Step), is_time)
            for end, knot in function.knots.items()
            if knot in x
        }
        return replace(function, **short)

    def _lacks_bounds(self, variable: Variable) -> bool:
        if variable.kind in ("factor", "flag"):
            return False
        is_curved = any(spec.kind == "poly" for spec in variable.bases)
        return is_curved or not np.isfinite(self.clamps[variable.name].low)

    def _kept_apart(self, term: Term) -> Array:
        """A mask of the variables that a monotone constraint bars from multiplying this term."""
        positions = [self.position[function.variable] for function in term]
        directed, unbounded = self._is_directed, self._is_unbounded
        return directed & unbounded[positions].any() | unbounded & directed[positions].any()

    def functions(self) -> list[Function]:
        """Every function of one variable: the pool that the published search starts from."""
        found = [function for basis in self.bases for function in basis.functions()]
        return list(dict.fromkeys(found + self.indicators))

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


def _collinear(names: Sequence[str], sample: Sample) -> set[str]:
    """The numeric variables that the others nearly determine, which are never clamped.

    On spectra, say, the signal is a small difference between large columns, and holding one of them
    still while the rest move on would swamp it. An exact relation, as of a total to its parts, does
    not count, since it has no residual for a clamp to swamp.
    """
    found, sample = set(), sample.thinned(ROWS_PER_COLUMN * AT_ONCE)
    n_chunks = math.ceil(len(names) / min(len(sample) // ROWS_PER_COLUMN + 2, AT_ONCE))
    for chunk in np.array_split(np.array(names), n_chunks) if names else ():
        values = (sample.values[name] for name in chunk)
        unit = standardize(np.column_stack([filling(x)(x) for x in values]))[0]
        variances, directions = np.linalg.eigh(unit.T @ unit)
        inflation = directions**2 @ (1 / np.where(variances > PERFECT, variances, np.inf))
        found.update(chunk[inflation > MOST_INFLATION].tolist())
    return found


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
