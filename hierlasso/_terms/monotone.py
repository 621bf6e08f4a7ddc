"""When a sum of terms is monotone in a variable, whatever the values of the others.

Knots cut the variable into *pieces*: stretches with one slope, jumps, or steps from one level to
the next. On a piece, the sum changes by Σ βⱼ·dⱼ·cⱼ, where dⱼ is the change in the variable's own
factor of term j and cⱼ is the product of the term's other factors. That must never be negative.

Those others are straight between their knots and held within clamps, so the least change is at a
point of their grid. It is sought apart for terms of different sets of variables, unless one set
lies within another. Where two sets overlap, the bound that this gives errs on the safe side.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import JITTER
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.functions import Function, Haar, Levels, Linear, Ramp, Step, threshold
from hierlasso._terms.products import Term, term_columns
from hierlasso._terms.variables import MISSING, UNSEEN, Variable


class Monotony:
    """The conditions on the coefficients of some terms, for the variables that have a direction."""

    def __init__(
        self, terms: Sequence[Term], variables: Mapping[str, Variable], clamps: Mapping[str, Clamp]
    ) -> None:
        used = dict.fromkeys(variables[f.variable] for term in terms for f in term)
        self._pieces = [_Pieces(v, terms, variables, clamps) for v in used if v.direction]

    def worst_cases(self, coefs: Array) -> Array:
        """A row for each piece, whose product with these coefficients is its least change."""
        return np.vstack([np.empty((0, len(coefs))), *(p.worst_cases(coefs) for p in self._pieces)])

    def broken(self, coefs: Array) -> list[str]:
        """The variables in which the sum goes the wrong way by more than rounding error."""
        cases = ((pieces.name, pieces.worst_cases(coefs)) for pieces in self._pieces)
        return [n for n, rows in cases if (rows @ coefs < -JITTER * abs(rows) @ abs(coefs)).any()]

    def lifted(self, coefs: Array) -> Array:
        """With just enough added to the main effects to make up any shortfall, and rounding error.

        The terms must come from `with_main_effects`.
        """
        for pieces in self._pieces:
            rows = pieces.worst_cases(coefs)
            shortfalls, gains = JITTER * abs(rows) @ abs(coefs) - rows @ coefs, rows @ pieces.rising
            coefs = coefs + pieces.rising * (shortfalls[gains > 0] / gains[gains > 0]).max(
                initial=0
            )
        return coefs


def with_main_effects(terms: Sequence[Term], variables: Mapping[str, Variable]) -> list[Term]:
    """The terms, and then those that let every piece of a directed variable be set by itself."""
    found: list[Function] = []
    for function in (f for term in terms for f in term if variables[f.variable].direction):
        name = function.variable
        if isinstance(function, Levels):
            found += [Levels(name, (code,)) for code in range(1, len(variables[name].levels))]
        found += [function] if isinstance(function, Linear | Ramp) else one_sided(function)
    return list(dict.fromkeys([*terms, *((function,) for function in found)]))


def one_sided(function: Function) -> list[Function]:
    """A step as it is; or a step at each edge of a window or a wavelet."""
    edges = _edges(function)
    is_step = isinstance(function, Step) and len(edges) == 1
    return [function] if is_step else [Step(function.variable, edge) for edge in edges]


def _edges(function: Function) -> list[float]:
    values = vars(function).values() if isinstance(function, Step | Haar) else ()
    return [edge for edge in values if isinstance(edge, float) and math.isfinite(edge)]


class _Pieces:
    """Those of one variable. `rising` are coefficients of main effects that go its way on all."""

    def __init__(
        self,
        variable: Variable,
        terms: Sequence[Term],
        variables: Mapping[str, Variable],
        clamps: Mapping[str, Clamp],
    ) -> None:
        self.name = name = variable.name
        own = {j: f for j, term in enumerate(terms) for f in term if f.variable == name}
        changes = _changes([*own.values()], variable, clamps.get(name, Clamp()))
        self._changes = np.zeros((len(changes), len(terms)))
        self._changes[:, list(own)] = variable.direction * changes
        others = {j: tuple(f for f in terms[j] if f.variable != name) for j in own}
        self._groups = [
            (places, _on_grid([others[j] for j in places], variables, clamps))
            for places in _by_variables(others)
        ]
        self.rising = np.zeros(len(terms))
        for j, function in own.items():
            if not others[j] and isinstance(function, Levels):
                self.rising[j] = variable.direction * function.codes[0]
            elif not others[j]:  # a window goes both ways, and so gets nothing
                self.rising[j] = np.sign(self._changes[:, j].sum())

    def worst_cases(self, coefs: Array) -> Array:
        rows = self._changes.copy()
        for places, values in self._groups:
            rows[:, places] *= values[(rows[:, places] * coefs[places] @ values.T).argmin(axis=1)]
        return rows


def _changes(functions: Sequence[Function], variable: Variable, clamp: Clamp) -> Array:
    """Each function's slope on each stretch, and its change at each jump or from level to level."""
    if variable.kind in ("factor", "flag"):
        values = np.arange(len(variable.levels)) if variable.levels else np.array([0.0, 1.0])
        return np.diff([function(values) for function in functions]).T
    knots = {f.knot for f in functions if isinstance(f, Ramp) and clamp.low < f.knot < clamp.high}
    starts = np.array([clamp.low, *knots])
    edges = threshold(np.unique([edge for function in functions for edge in _edges(function)]))
    edges = edges[(edges >= clamp.low) & (edges < clamp.high)]

    def of(function: Function) -> Array:
        slopes, jumps = np.full(len(starts), float(isinstance(function, Linear))), 0 * edges
        if isinstance(function, Ramp):
            slopes = (starts >= function.knot) - float(not function.rising)
        elif isinstance(function, Step | Haar):
            jumps = function(np.nextafter(edges, np.inf)) - function(edges)
        return np.append(slopes, jumps)

    return np.column_stack([*map(of, functions)])


def _by_variables(products: Mapping[int, Term]) -> list[list[int]]:
    """Their places, in groups: each goes with the first largest set of variables that holds its."""
    sets = {j: frozenset(f.variable for f in term) for j, term in products.items()}
    largest = sorted(dict.fromkeys(sets.values()), key=len, reverse=True)
    homes = {j: next(other for other in largest if own <= other) for j, own in sets.items()}
    return [[j for j in homes if homes[j] == home] for home in dict.fromkeys(homes.values())]


def _on_grid(
    products: Sequence[Term], variables: Mapping[str, Variable], clamps: Mapping[str, Clamp]
) -> Array:
    """The products at every combination of their variables' turning points."""
    values = np.ones((1, len(products)))
    for name in dict.fromkeys(f.variable for term in products for f in term):
        own = [tuple(f for f in term if f.variable == name) for term in products]
        points = np.array([*_turning_points(itertools.chain(*own), variables[name], clamps)])
        factors = np.unique(term_columns(own, {name: points}, clamps, len(points)), axis=0)
        values = (values[:, None] * factors).reshape(-1, len(products))
    return values


def _turning_points(
    functions: Iterator[Function], variable: Variable, clamps: Mapping[str, Clamp]
) -> Iterator[float]:
    """A missing value and a new level are among them."""
    if variable.kind == "factor":
        yield from (UNSEEN, MISSING, *range(len(variable.levels)))
        return
    clamp = clamps[variable.name]
    yield from (math.nan, *((0.0, 1.0) if variable.kind == "flag" else (clamp.low, clamp.high)))
    for function in functions if variable.kind != "flag" else ():
        yield from [function.knot] if isinstance(function, Ramp) else []
        for edge in map(threshold, _edges(function)):
            yield from (edge, math.nextafter(edge, math.inf))
