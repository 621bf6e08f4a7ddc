"""How far a product can go beyond the rows that will estimate it.

Clamps hold each variable within its range, but not a combination of them. Where two factors are
seldom large together, their product is small on every row and can take a steep coefficient. One new
row on which both are large is then predicted wildly.

The factors' ranges make a box, and a product is at its extremes in the box's corners. Its
*overhang* is the distance from its range on the rows of the refit to the furthest of those values.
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
    """Call it on terms for their overhangs. That of a main effect is taken as zero."""

    def __init__(self, selection: Regression, refit: Regression) -> None:
        self._selection, self._refit = selection, refit
        self._ends: dict[Function, list[float]] = {}

    def __call__(self, terms: Sequence[Term]) -> Array:
        products = [term for term in terms if len(term) > 1]
        new = list({factor for term in products for factor in term} - self._ends.keys())
        ends = _ranges(self._selection, [(factor,) for factor in new])
        self._ends.update(zip(new, ends, strict=True))
        found = {}
        for term, (low, high) in zip(products, _ranges(self._refit, products), strict=True):
            corners = [*map(math.prod, itertools.product(*(self._ends[f] for f in term)))]
            found[term] = max(max(corners) - high, low - min(corners), 0.0)
        return np.array([found.get(term, 0.0) for term in terms])


def _ranges(regression: Regression, terms: Sequence[Term]) -> list[list[float]]:
    X = regression.columns(terms)
    return np.column_stack([X.min(axis=0), X.max(axis=0)]).tolist()
