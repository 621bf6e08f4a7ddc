"""The state that one round of the scan starts from: the current model, and its parents."""

from collections import Counter

import numpy as np
from scipy.linalg import solve_triangular

from hierlasso._search.catalogue import Catalogue
from hierlasso._search.problem import Fit, Problem
from hierlasso._search.records import RefitSize
from hierlasso._terms import Term
from hierlasso._variables import Array

# Support: the rows on which a term must be non-zero.
MIN_ROWS = 5  # all that a plain level needs
SUPPORT = 0.5  # a searched shape also needs this times the root of the number of rows
HELD_OUT_ROWS = 9  # a product must be expected on this many held-out rows; a main effect, half
# MIN_ROWS is enough for a term that explains this share of what is left: with no split, with one.
OVERWHELMING = 0.2, 0.5

FLAT_PRICE = 4.0  # what even a plain term pays for lying where the noise is high
CALMEST = 0.7  # local noise counts as at least this share of the average


def without(term: Term, i: int) -> Term:
    return term[:i] + term[i + 1 :]


class Parents:
    """The intercept, each kept term, and each kept term less one factor, on the scanned rows.

    Attributes
    ----------
    columns : (rows, parents), weighted, of mean square one
    allowed : (variables, parents), which may multiply which
    model : (rows, k + 1), an orthonormal basis of the fit, then its residual. Gains computed from
        it are in tolls, as prices are.
    freed : (terms + 1, k), the direction that each kept term alone adds to the model; then zero
    freed_effect : the response's length along each of those
    novelty : for each variable, the price of bringing it into the model
    """

    def __init__(
        self,
        catalogue: Catalogue,
        problem: Problem,
        fit: Fit,
        rows: Array | slice,
        refit: RefitSize,
    ) -> None:
        space, self._prices = catalogue.space, catalogue.prices
        self.kept, self.problem = fit.terms, problem.take(rows)
        shortened = [without(term, i) for term in fit.terms for i in range(len(term))]
        self.terms = list(dict.fromkeys([(), *fit.terms, *shortened]))
        self.allowed = np.column_stack([space.partners(term) for term in self.terms])
        root, n_rows = fit.root[rows, None], len(self.problem)
        self.columns = self.problem.columns(self.terms) * root
        self.columns /= np.sqrt(np.einsum("ij,ij->j", self.columns, self.columns) / n_rows) + 1e-300
        self._set_model(
            self.problem.design(fit.terms, fit)[0] * root,
            problem.target(fit)[rows] / np.sqrt(fit.toll),
        )
        self._uses = Counter(factor.variable for term in fit.terms for factor in term)
        self.is_used = np.zeros(len(space.variables), dtype=bool)
        self.is_used[[space.position[name] for name in self._uses]] = True
        self.novelty = self._prices.novelty * ~self.is_used
        self.extension_prices = np.array(
            [self._prices(t) + self._prices.per_factor * bool(t) for t in self.terms]
        )
        # The rows of a cluster count as one, up to a point: its errors rest on whole clusters.
        units = max(refit.n_groups or refit.n_rows, refit.n_rows / 10)
        held_out = refit.is_held_out * HELD_OUT_ROWS * n_rows / units
        shaped = max(MIN_ROWS, SUPPORT * fit.strictness * np.sqrt(n_rows))
        self._min_rows = np.minimum(
            [MIN_ROWS, max(shaped, held_out / 2), max(shaped, held_out)], max(n_rows // 4, 1)
        )
        self.least_rows = self._min_rows[0]
        self.overwhelming = OVERWHELMING[refit.is_held_out] * (self.model[:, -1] ** 2).sum()

    def min_rows(self, parents: Array, is_plain: Array) -> Array:
        """The support needed by each product of a parent and a function; `is_plain` has no knot."""
        return self._min_rows[np.where(parents > 0, 2, np.where(is_plain, 0, 1))]

    def _set_model(self, X: Array, target: Array) -> None:
        gram, k = X.T @ X, X.shape[1]
        factor = np.linalg.cholesky(gram + np.diag(1e-12 * np.diag(gram) + 1e-12))
        inverse = solve_triangular(factor, np.eye(k), lower=True, check_finite=False).T
        Q = X @ inverse
        effects = target @ Q
        self.model = np.empty((len(X), k + 1))
        self.model[:, :k], self.model[:, k] = Q, target - Q @ effects
        freed = inverse[k - len(self.kept) :]
        self.freed = np.vstack([freed / np.linalg.norm(freed, axis=1)[:, None], np.zeros(k)])
        self.freed_effect = self.freed @ effects

    def price(self, term: Term, is_kept: bool = False) -> float:
        """With the novelty of each variable that no other kept term uses."""
        n_novel = sum(self._uses[factor.variable] == is_kept for factor in term)
        return self._prices(term) + n_novel * self._prices.novelty

    def local_prices(self, terms: list[Term]) -> Array:
        """Prices of the kept terms and then of candidates, higher where the noise is higher.

        Otherwise a term on a few wild rows would look as sure as one on many calm ones. The noise
        is taken from leave-one-out residuals, which a term cannot shrink by fitting an outlier.
        """
        own = np.array([self.price(term, j < len(self.kept)) for j, term in enumerate(terms)])
        Q = self.model[:, :-1]
        noise = (self.model[:, -1] / (1.001 - np.einsum("ij,ij->i", Q, Q))) ** 2 + 1e-30
        squares = self.problem.columns(terms)
        squares -= squares.mean(axis=0)
        squares *= squares
        local = noise @ squares / (squares.sum(axis=0) * noise.mean() + 1e-300)
        return (own + FLAT_PRICE) * np.sqrt(np.maximum(local, CALMEST)) - FLAT_PRICE * CALMEST**0.5
