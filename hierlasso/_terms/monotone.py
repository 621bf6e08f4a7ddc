"""Conditions for a sum of terms to be monotone in a variable, at all values of the others.

Knots cut the variable into *pieces*: stretches with one slope, jumps, or steps from one level to
the next. On a piece, the sum changes by Σ βⱼ·dⱼ·cⱼ, where βⱼ is the coefficient of term j, dⱼ is
the change in the variable's own factor of that term, and cⱼ is the product of the term's other
factors. That change, taken in the variable's direction, must never be negative.

The other factors are linear between their knots and held within clamps, so the least change is at a
point of their grid. The minimum is found separately for terms with different sets of variables,
unless one set lies within another. Where two sets overlap, the resulting bound is conservative.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import JITTER
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.functions import (
    Function,
    Haar,
    Levels,
    Linear,
    Missing,
    Ramp,
    Step,
    threshold,
)
from hierlasso._terms.products import Term, product, term_columns
from hierlasso._terms.variables import MISSING, Variable


class MonotoneConstraints:
    """Linear inequalities on the terms' coefficients, for the variables that must be monotone."""

    def __init__(
        self, terms: Sequence[Term], variables: Mapping[str, Variable], clamps: Mapping[str, Clamp]
    ) -> None:
        used = dict.fromkeys(variables[f.variable] for term in terms for f in term)
        self._pieces = [_Pieces(v, terms, variables, clamps) for v in used if v.direction]

    def worst_cases(self, coefs: Array) -> Array:
        """A matrix A with a row for each piece, such that A @ coefs is the piece's least change."""
        return np.vstack([np.empty((0, len(coefs))), *(p.worst_cases(coefs) for p in self._pieces)])

    def broken(self, coefs: Array) -> list[str]:
        """The variables in which the sum goes the wrong way by more than rounding error."""
        cases = ((pieces.name, pieces.worst_cases(coefs)) for pieces in self._pieces)
        return [n for n, rows in cases if (rows @ coefs < -JITTER * abs(rows) @ abs(coefs)).any()]

    def lifted(self, coefs: Array) -> Array:
        """The coefficients, with just enough added to the main effects to make the sum monotone.

        A margin is added for rounding error. The terms must include those main effects.
        """
        for pieces in self._pieces:
            rows = pieces.worst_cases(coefs)
            shortfalls, gains = JITTER * abs(rows) @ abs(coefs) - rows @ coefs, rows @ pieces.rising
            coefs = coefs + pieces.rising * (shortfalls[gains > 0] / gains[gains > 0]).max(
                initial=0
            )
        return coefs


def with_main_effects(terms: Sequence[Term], variables: Mapping[str, Variable]) -> list[Term]:
    """The terms, followed by main effects that can adjust each piece of a monotone variable."""
    found: list[Function] = []
    for function in (f for term in terms for f in term if variables[f.variable].direction):
        name = function.variable
        if isinstance(function, Levels):
            found += [Levels(name, (code,)) for code in range(1, len(variables[name].levels))]
        elif not isinstance(function, Missing):
            found += one_sided(function)
    return list(dict.fromkeys([*terms, *map(product, found)]))


def one_sided(function: Function) -> list[Function]:
    """A one-sided step at each edge of a window or a wavelet. Any other function as it is."""
    edges = _edges(function)
    return (
        [function]
        if len(edges) < 2 and not isinstance(function, Haar)
        else [Step(function.variable, edge) for edge in edges]
    )


def _edges(function: Function) -> list[float]:
    return list(function.knots.values()) if isinstance(function, Step | Haar) else []


class _Pieces:
    """The pieces of one monotone variable, and each term's change on each of them.

    `rising` is a vector of coefficients, zero except for main effects, whose sum moves in the
    variable's direction on every piece.
    """

    def __init__(
        self,
        variable: Variable,
        terms: Sequence[Term],
        variables: Mapping[str, Variable],
        clamps: Mapping[str, Clamp],
    ) -> None:
        self.name = name = variable.name
        by_term = {j: f for j, term in enumerate(terms) for f in term if f.variable == name}
        changes = _changes([*by_term.values()], variable, clamps.get(name, Clamp()))
        self._changes = np.zeros((len(changes), len(terms)))
        self._changes[:, list(by_term)] = variable.direction * changes
        others = {j: tuple(f for f in terms[j] if f.variable != name) for j in by_term}
        self._groups = [
            (places, _on_grid([others[j] for j in places], variables, clamps))
            for places in _by_variables(others)
        ]
        self.rising = np.zeros(len(terms))
        for j, function in by_term.items():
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
    """The keys of `products`, grouped by the products' sets of variables.

    Each product joins the first of the largest sets that contain all its own variables.
    """
    sets = {j: frozenset(f.variable for f in term) for j, term in products.items()}
    largest = sorted(dict.fromkeys(sets.values()), key=len, reverse=True)
    homes = {
        j: next(other for other in largest if variables <= other) for j, variables in sets.items()
    }
    return [[j for j in homes if homes[j] == home] for home in dict.fromkeys(homes.values())]


def _on_grid(
    products: Sequence[Term], variables: Mapping[str, Variable], clamps: Mapping[str, Clamp]
) -> Array:
    """The values of the products at every combination of their variables' turning points."""
    values = np.ones((1, len(products)))
    for name in dict.fromkeys(f.variable for term in products for f in term):
        of_variable = [tuple(f for f in term if f.variable == name) for term in products]
        points = np.array(
            [*_turning_points(itertools.chain(*of_variable), variables[name], clamps)]
        )
        factors = np.unique(term_columns(of_variable, {name: points}, clamps, len(points)), axis=0)
        values = (values[:, None] * factors).reshape(-1, len(products))
    return values


def _turning_points(
    functions: Iterator[Function], variable: Variable, clamps: Mapping[str, Clamp]
) -> Iterator[float]:
    """The values of a variable at which a sum of these functions can be least or greatest.

    They include a missing value. A level that was never seen lies between the others.
    """
    if variable.kind == "factor":
        yield from (MISSING, *range(len(variable.levels)))
        return
    clamp = clamps[variable.name]
    yield from (math.nan, *((0.0, 1.0) if variable.kind == "flag" else (clamp.low, clamp.high)))
    for function in functions if variable.kind != "flag" else ():
        yield from [function.knot] if isinstance(function, Ramp) else []
        for edge in map(threshold, _edges(function)):
            yield from (edge, math.nextafter(edge, math.inf))
