"""The extra penalty of a term that rests on noisy rows, or that can go far beyond its rows.

Where a few rows hold most of the variance, a term on those rows gains a great deal by chance. Let r
be the residuals of the linear model, which no searched term has had the chance to shrink. Let x be
the part of the term's column that this model does not span. (If a ramp differs from a line only in
a tail, x rests on that tail.) The term's chance gain exceeds what the dispersion suggests by the
factor

    v = max(Σ x²·r² / (Σ x² · mean r²), 1).

With clusters, Σ x²·r² is raised to at least the sum over the clusters of (Σ x·r)², as in a sandwich
estimator. Otherwise steps in a variable that a cluster's rows share would be chosen for the
clusters' own noise.

The variance of the term's coefficient is then v / Σ x², in units of the dispersion. The prediction
for a new row at the end of the term's overhang o (see `corners`) would have o² times that variance.
So a term with the penalty p also pays

    s·[(p + 2)·(√v − 1)  +  c·v·o² / Σ x²].

The root is there because r also holds the shapes that are yet to be found, and the 2 is what even a
line gains by chance, as in AIC. The weight c is `CORNER_ROWS`. The factor s, at most one, is the
share of the linear model's deviance that the search's fit still leaves: what it has explained was
never noise.

If the formula has no plain term, r would be the whole signal, and nothing is charged.
"""

from collections.abc import Sequence

import numpy as np

from hierlasso._search.corners import Overhangs
from hierlasso._search.gains import inverse_factor
from hierlasso._search.records import RefitRows
from hierlasso._search.regression import Regression
from hierlasso._search.subsample import SCAN_ROWS
from hierlasso._support.arrays import Array, by_cluster, sample_rows
from hierlasso._support.tolerances import DISTINCT, TINY
from hierlasso._terms.products import Term

# The number of new rows that are assumed to lie at the end of an overhang. It is more than would
# ever fall there, since the term's shape is in doubt there too.
CORNER_ROWS = 10


class LocalNoise:
    """Extra penalties for terms that rest on noisy rows or have an overhang.

    Calling it on terms gives their extra penalties. The terms in `plain` make the linear model.
    """

    def __init__(self, regression: Regression, refit: RefitRows, plain: Sequence[Term]) -> None:
        rows = sample_rows(np.arange(len(regression)), SCAN_ROWS // 2, np.random.default_rng(0))
        self._regression, self._held = regression.take(rows), None
        if refit.predictors is not None:
            self._held = regression.on_new_rows(refit.predictors, refit.fixed)
        self._overhangs, self._is_charged = Overhangs(self._regression), bool(plain)
        fit = self._regression.fit(plain, self._regression.fit(()))
        self._unexplained = fit.unexplained + TINY
        typical, self._root = self._regression.typical_square(fit), fit.root[:, None]
        self._squares, unit = (fit.residual**2 + TINY) / typical, fit.residual / np.sqrt(typical)
        groups = self._regression.sample.groups
        self._clusters = None if groups is None else by_cluster(groups, unit)
        X = self._regression.design(plain)[0] * self._root
        self._basis = X @ inverse_factor(X.T @ X)
        self._known: dict[Term, tuple[float, float]] = {}

    def share(self, unexplained: float) -> float:
        """The share s of the linear model's deviance that a fit leaves, capped at one.

        `unexplained` is the share of the null deviance that the fit leaves.
        """
        return min(unexplained / self._unexplained, 1.0)

    def __call__(self, terms: Sequence[Term], penalties: Array, unexplained: float) -> Array:
        if not (self._is_charged and terms):
            return np.zeros(len(terms))
        if new := [term for term in terms if term not in self._known]:
            self._known.update(zip(new, self._measured(new), strict=True))
        ratios, leverages = np.transpose([self._known[term] for term in terms])
        by_chance = (penalties + 2) * (np.sqrt(ratios) - 1)
        return self.share(unexplained) * (by_chance + CORNER_ROWS * ratios * leverages)

    def _measured(self, terms: Sequence[Term]) -> list[tuple[float, float]]:
        """Each term's variance ratio v, and the leverage o² / Σ x² at the end of its overhang."""
        X = self._regression.columns(terms)
        overhangs = self._overhangs(terms, X if self._held is None else self._held.columns(terms))
        X -= X.mean(axis=0)
        X *= self._root
        negligible = DISTINCT * np.einsum("ij,ij->j", X, X)
        X -= (X.T @ self._basis @ self._basis.T).T
        clustered = 0.0 if self._clusters is None else ((self._clusters @ X) ** 2).sum(axis=0)
        X *= X
        added = X.sum(axis=0)
        added[added <= negligible] = np.inf
        ratios = _variance_ratios(self._squares, np.divide(X, added, out=X))
        ratios = np.maximum(ratios, clustered / added)
        leverages = (self._root.mean() * overhangs) ** 2 / added
        return list(zip(ratios.tolist(), leverages.tolist(), strict=True))


def _variance_ratios(squares: Array, shares: Array) -> Array:
    """Each term's variance ratio v, from each row's r² / mean r² and its share of the Σ x²."""
    return (squares @ shares).clip(1)
