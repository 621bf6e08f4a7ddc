"""Telling a real interaction from a product that stands in for main effects.

Where x and z are correlated, x·z does the work of x² in one term, and a level that has nine rows
in ten can multiply any other effect and hardly change it. Such a product predicts well, but it
suggests an interaction that is not there.

So the gain G of the products of some variables is measured again beside the main effects that they
could imitate: their own factors, and a spline of each of their numeric variables. Their gain G₀
beside those main effects is due to interaction. The products are imitations if G₀ < min(P, (1 −
`IMITATED`)·G), where P is their penalty.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from hierlasso._search.gains import inverse_factor
from hierlasso._search.pool import compressed_pool
from hierlasso._search.regression import Fit, Regression
from hierlasso._support.arrays import Array
from hierlasso._terms.bases import Knotted
from hierlasso._terms.functions import Linear, Ramp, Step
from hierlasso._terms.products import Term

SPLINE_KNOTS = 6
IMITATED = 0.25  # a product is in doubt only if main effects take this share of its gain


def spline(basis: Knotted) -> list[Term]:
    """A few of the basis's own functions, with knots spread evenly through its grid."""
    spread = np.linspace(0, len(basis.knots), SPLINE_KNOTS + 2)[1:-1].astype(int)
    knots = basis.knots[np.unique(spread)].tolist() if len(basis.knots) else []
    if basis.has_ramps:
        return [(Linear(basis.name),), *((Ramp(basis.name, knot),) for knot in knots)]
    return [(Step(basis.name, knot),) for knot in knots]


def variables_of(term: Term) -> tuple[str, ...]:
    return tuple(function.variable for function in term)


def imitations(
    regression: Regression,
    fit: Fit,
    terms: Sequence[Term],
    penalties: Mapping[Term, float],
    splines: Mapping[str, list[Term]],
) -> list[int]:
    """The positions of the terms that are imitations, under the working weights of `fit`.

    The products of a set of variables are tested if they all have `penalties`, which are in units
    of deviance. `splines` maps each numeric variable to the terms of its spline.
    """
    products = defaultdict(list)
    for j, term in enumerate(terms):
        if len(term) > 1:
            products[variables_of(term)].append(j)
    rivals = {
        names: [(f,) for j in own for f in terms[j]]
        + [t for n in names for t in splines.get(n, ())]
        for names, own in products.items()
        if all(terms[j] in penalties for j in own)
    }
    if not rivals:
        return []
    everything = dict.fromkeys([*terms, *(term for own in rivals.values() for term in own)])
    place = {term: j for j, term in enumerate(everything)}
    pool = compressed_pool(regression, fit, list(everything))
    gram, moments, found = pool.X.T @ pool.X, pool.y @ pool.X, []
    for names, main_effects in rivals.items():
        own = products[names]
        others = set(range(len(terms))) - set(own)
        gain = _gain(gram, moments, own, others)
        left = _gain(gram, moments, own, others | {place[term] for term in main_effects})
        if left < min(sum(penalties[terms[j]] for j in own), (1 - IMITATED) * gain):
            found += own
    return found


def _gain(gram: Array, moments: Array, own: list[int], others: set[int]) -> float:
    """The fall in the sum of squares from adding some columns to a fit of the others."""
    columns = [*sorted(others), *own]
    effects = moments[columns] @ inverse_factor(gram[np.ix_(columns, columns)])
    return float((effects[-len(own) :] ** 2).sum())
