"""The LASSO on bundles, each of which is a candidate with the terms below it that the model lacks.

A bundle enters the LASSO as one column: its own fit to the residual. So whatever the LASSO picks
keeps the hierarchy. The model's terms have no penalty, and a bundle competes on what it adds to
them. One of j terms, with the gain g and the cost p, has its L1 penalty multiplied by √(j·(g + p) /
g).

Two kinds of term predict well but say something false, and so have to beat their plainer rivals. A
step can stand in for a steep slope, so a ramp on each side of it goes to the pruning too. And where
x and z are correlated, x·z does the work of x². So a product must earn its cost beside a curve of
each variable.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from hierlasso._lasso.lars import lars
from hierlasso._search.candidates import CandidateTerms
from hierlasso._search.objective import Objective
from hierlasso._search.pool import Pool, largest
from hierlasso._search.pruning import is_below
from hierlasso._search.regression import Fit, Regression
from hierlasso._support.arrays import square_root
from hierlasso._support.tolerances import DISTINCT, TINY
from hierlasso._terms.bases import Knotted
from hierlasso._terms.functions import Linear, Ramp, Step
from hierlasso._terms.products import Term, terms_below

CURVE_KNOTS = 5
SLOPE_CELLS = 2  # the cells of the grid between a step and each of its ramps
# A rough price of a coefficient: in ranking bundles, and in the test of a product beside the
# curves.
PER_TERM, PER_PRODUCT = 2.0, 4.0


class Bundles:
    """The bundles of the `count` best of some offers, which map candidates to their rough gains."""

    def __init__(
        self,
        regression: Regression,
        fit: Fit,
        objective: Objective,
        offers: Mapping[Term, float],
        count: int,
    ) -> None:
        self._fit, self._objective, self._kept = fit, objective, (kept := set(fit.terms))
        self._made = {choice for term in kept for choice in objective.choices(term)}
        bundles = [self._lacking(term) for term in offers if term not in kept]
        costs = np.array([*map(self._cost, bundles)])
        best = largest(np.array([offers[bundle[-1]] for bundle in bundles]) - costs, count)
        bundles, knotted = [bundles[j] for j in best], objective.candidates.knotted
        products = (t for t in (*fit.terms, *(bundle[-1] for bundle in bundles)) if len(t) > 1)
        names = dict.fromkeys(
            f.variable for term in products for f in term if f.variable in knotted
        )
        self._curves = {name: _curve(knotted[name]) for name in names}
        self._slopes = [
            self._lacking(t) for term in fit.terms for t in _with_slopes(term, objective.candidates)
        ]
        bundles += [[t] for curve in self._curves.values() for t in curve if t not in kept]
        self.pool = Pool.of(regression, fit, itertools.chain(*bundles, *self._slopes))
        self._left = self.pool.beside(np.arange(len(fit.terms)))
        # The fixed columns may already span a term below a candidate.
        spanned = self.pool.spanned()
        self._bundles = [
            [t for t in b if t not in spanned] for b in bundles if b[-1] not in spanned
        ]

    def _lacking(self, term: Term) -> list[Term]:
        """The bundle of a term."""
        return [t for t in (*terms_below(term), term) if t not in self._kept]

    def _cost(self, bundle: Sequence[Term]) -> float:
        costs = {c: cost for term in bundle for c, cost in self._objective.choices(term).items()}
        new = sum(cost for choice, cost in costs.items() if choice not in self._made)
        return self._objective.strictness * (new + PER_TERM * len(bundle))

    def lasso(self, n_new: int) -> list[Term]:
        """The model's terms, about `n_new` more from the LASSO, and ramps to rival its steps."""
        terms: list[Term] = []
        for bundle in self._active(n_new):
            terms = self._joined(terms, bundle) if len(terms) < n_new else terms
        for bundle in self._slopes:
            terms = self._joined(terms, bundle)
        return [*self._fit.terms, *terms]

    def _joined(self, terms: list[Term], bundle: Iterable[Term]) -> list[Term]:
        more = list(dict.fromkeys([*terms, *bundle]))
        inverse = self._left.factored(self.pool.places(more))[0]
        return more if inverse.diagonal().max(initial=0) < 1 / DISTINCT else terms

    def _active(self, n_active: int) -> list[list[Term]]:
        """The bundles that are active at the end of the path, in their order of entry."""
        left = self._left
        coefs = np.zeros((len(self._bundles), len(left.gram)))
        for size in set(map(len, self._bundles)):  # bundles of one size are solved together
            rows = np.flatnonzero([len(bundle) == size for bundle in self._bundles])
            places = left.places(term for j in rows for term in self._bundles[j])
            columns = left.columns(places).reshape(len(rows), -1)
            costs = np.array([self._cost(self._bundles[j]) for j in rows])
            solutions, gains = left.fits(columns)
            penalties = np.sqrt((gains + costs * self._fit.noise + TINY) * size)
            coefs[rows[:, None], columns] = solutions / penalties[:, None]
        path = lars(*square_root(coefs @ left.gram @ coefs.T, coefs @ left.moments), n_active)
        active = np.flatnonzero(path[-1])
        return [
            self._bundles[j]
            for j in active[np.argsort((path[:, active] != 0).argmax(axis=0), kind="stable")]
        ]

    def without_imitations(self, terms: list[Term], least: int) -> list[Term]:
        """The terms, less products that do not earn their cost beside curves; `least` must stay."""
        main, products = [t for t in terms if len(t) == 1], [t for t in terms if len(t) > 1]
        names = dict.fromkeys(f.variable for term in products for f in term)
        curves = (term for name in names for term in self._curves.get(name, ()))
        pool = self.pool.beside(self.pool.places(dict.fromkeys([*main, *curves])))
        costs = np.array([self._objective.choices(term)[term] + PER_PRODUCT for term in products])
        new = np.array([self._cost([term]) for term in products])  # a line outlasts its ramps
        places, below, kept = pool.places(products), is_below(products), np.arange(len(products))
        while len(kept) > max(least - len(main), 0):
            rises = pool.wald_statistics(places[kept])[1] / self._fit.noise
            shortfalls = self._objective.strictness * costs[kept] - rises
            may_go = (shortfalls > 0) & ~below[kept][:, kept].any(axis=0)
            if not may_go.any():
                break
            kept = np.delete(kept, largest(np.where(may_go, shortfalls + new[kept], -np.inf), 1))
        return [*main, *(products[j] for j in kept)]


def _curve(basis: Knotted) -> list[Term]:
    """A few of a variable's own functions, with knots spread evenly through its grid."""
    places = np.linspace(0, len(basis.knots), CURVE_KNOTS + 2)[1:-1].astype(int)
    knots = np.unique(basis.knots[places]).tolist() if basis.has_ramps else []
    curve: list[Term] = [(Ramp(basis.name, knot),) for knot in knots]
    return [(Linear(basis.name),), *curve] if basis.has_linear else curve


def _with_slopes(term: Term, candidates: CandidateTerms) -> Iterator[Term]:
    """Yield the term with a ramp from either side in place of a step, if the basis has ramps."""
    for step in term:
        basis = candidates.knotted.get(step.variable)
        if isinstance(step, Step) and basis and basis.has_ramps:
            at = np.searchsorted(basis.knots, step.low) + np.array([-SLOPE_CELLS, SLOPE_CELLS])
            for knot in basis.knots.take(at, mode="clip").tolist():
                yield tuple(Ramp(basis.name, knot) if f == step else f for f in term)
