"""How far a product can go beyond the rows that will estimate it.

Clamps hold each variable within its range, but not a combination of them. Where two factors are
seldom large together, their product is small on every row and can take a steep coefficient. One new
row on which both are large is then predicted wildly.

The factors' ranges make a box, and a product is at its extremes in the box's corners. Its
*overhang* is the distance from its range on the rows of the refit to the furthest corner value.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from hierlasso._search.regression import Regression
from hierlasso._support.arrays import Array
from hierlasso._terms.functions import Function
from hierlasso._terms.products import Term


class Overhangs:
    """The overhangs of terms. A main effect's overhang is taken as zero.

    It is called on the terms and their columns on the refit's rows.
    """

    def __init__(self, selection: Regression) -> None:
        self._selection = selection
        self._ends: dict[Function, list[float]] = {}

    def __call__(self, terms: Sequence[Term], columns: Array) -> Array:
        new = list({f for term in terms if len(term) > 1 for f in term} - self._ends.keys())
        ends = _ranges(self._selection.columns([(factor,) for factor in new]))
        self._ends.update(zip(new, ends, strict=True))
        found = np.zeros(len(terms))
        for j, (term, (low, high)) in enumerate(zip(terms, _ranges(columns), strict=True)):
            if len(term) > 1:
                corners = [*map(math.prod, itertools.product(*(self._ends[f] for f in term)))]
                found[j] = max(max(corners) - high, low - min(corners), 0.0)
        return found


def _ranges(X: Array) -> list[list[float]]:
    return np.column_stack([X.min(axis=0), X.max(axis=0)]).tolist()
