"""The state that one round of the scan starts from: the current model, and its parents."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from hierlasso._search.gains import inverse_factor
from hierlasso._search.records import RefitSize
from hierlasso._search.regression import Fit, Regression
from hierlasso._search.scan.variables import ScanVariables
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import TINY
from hierlasso._terms.functions import Levels
from hierlasso._terms.products import Term
from hierlasso._terms.variables import Variable

# Support: the rows on which a term must be non-zero.
MIN_ROWS = 5  # all that a plain level needs
SUPPORT = 0.5  # a searched shape also needs this times the root of the number of rows
HELD_OUT_ROWS = 9  # a product must be expected on this many held-out rows; a main effect, half
# MIN_ROWS is enough for a term that explains this share of what is left: with no split, with one.
OVERWHELMING = 0.2, 0.5
CLUSTER_ROWS = 10  # up to this many rows of a cluster count as one: errors rest on whole clusters
LEAST_PARTS = 4  # on tiny data, one such part of the rows is support enough

BASE_PENALTY = 4.0  # what even a plain term pays for lying where the noise is high
CALMEST = 0.7  # local noise counts as at least this share of the average
PAST_FULL_LEVERAGE = 1.001  # keeps the left-out residual finite on a row that is fitted exactly
NO_NOISE = 1e-30  # keeps the noise of a perfect fit above zero


def without(term: Term, i: int) -> Term:
    return term[:i] + term[i + 1 :]


def _complement(term: Term, variables: Mapping[str, Variable]) -> list[Term]:
    """The other level of a two-level factor. Alone it is the same term, but its products differ."""
    function, *others = term
    if others or not isinstance(function, Levels) or len(variables[function.variable].levels) != 2:
        return []
    return [(Levels(function.variable, (1 - function.codes[0],)),)]


class Parents:
    """The intercept, each kept term, each less one factor, and complements, on the scanned rows.

    Attributes
    ----------
    columns : (rows, parents), weighted, of mean square one
    allowed : (variables, parents), which may multiply which
    model : (rows, k + 1), an orthonormal basis of the fit, then its residual. Gains computed from
        it are in units of penalty, as penalties are.
    freed : (terms + 1, k), the direction that each kept term alone adds to the model; then zero
    freed_effect : the response's length along each of those
    new_variable : for each variable, the penalty of bringing it into the model
    """

    def __init__(
        self,
        variables: ScanVariables,
        regression: Regression,
        fit: Fit,
        rows: Array | slice,
        refit: RefitSize,
    ) -> None:
        candidates, self._penalties = variables.candidates, variables.penalties
        self.kept, self.regression = fit.terms, regression.take(rows)
        shortened = [without(term, i) for term in fit.terms for i in range(len(term))]
        flipped = [t for term in fit.terms for t in _complement(term, candidates.variables)]
        self.terms = list(dict.fromkeys([(), *fit.terms, *shortened, *flipped]))
        self.allowed = np.column_stack([candidates.partners(term) for term in self.terms])
        root, n_rows = fit.root[rows, None], len(self.regression)
        self.columns = self.regression.columns(self.terms) * root
        self.columns /= np.sqrt(np.einsum("ij,ij->j", self.columns, self.columns) / n_rows) + TINY
        self._set_model(
            self.regression.design(fit.terms, fit)[0] * root,
            regression.target(fit)[rows] / np.sqrt(fit.penalty_scale),
        )
        self._uses = Counter(factor.variable for term in fit.terms for factor in term)
        self.is_used = np.zeros(len(candidates.variables), dtype=bool)
        self.is_used[[candidates.position[name] for name in self._uses]] = True
        self.new_variable = self._penalties.new_variable * ~self.is_used
        self.extension_penalties = np.array(
            [self._penalties(t) + self._penalties.per_factor * bool(t) for t in self.terms]
        )
        units = max(refit.n_groups or refit.n_rows, refit.n_rows / CLUSTER_ROWS)
        held_out = refit.is_held_out * HELD_OUT_ROWS * n_rows / units
        shaped = max(MIN_ROWS, SUPPORT * fit.penalty_multiplier * np.sqrt(n_rows))
        self._min_rows = np.minimum(
            [MIN_ROWS, max(shaped, held_out / 2), max(shaped, held_out)],
            max(n_rows // LEAST_PARTS, 1),
        )
        self.least_rows = self._min_rows[0]
        self.overwhelming = OVERWHELMING[refit.is_held_out] * (self.model[:, -1] ** 2).sum()

    def min_rows(self, parents: Array, is_plain: Array) -> Array:
        """The support needed by each product of a parent and a function; `is_plain` has no knot."""
        return self._min_rows[np.where(parents > 0, 2, np.where(is_plain, 0, 1))]

    def _set_model(self, X: Array, target: Array) -> None:
        inverse, k = inverse_factor(X), X.shape[1]
        Q = X @ inverse
        effects = target @ Q
        self.model = np.empty((len(X), k + 1))
        self.model[:, :k], self.model[:, k] = Q, target - Q @ effects
        freed = inverse[k - len(self.kept) :]
        self.freed = np.vstack([freed / np.linalg.norm(freed, axis=1)[:, None], np.zeros(k)])
        self.freed_effect = self.freed @ effects

    def penalty(self, term: Term, is_kept: bool = False) -> float:
        """With the new_variable of each variable that no other kept term uses."""
        n_new = sum(self._uses[factor.variable] == is_kept for factor in term)
        return self._penalties(term) + n_new * self._penalties.new_variable

    def local_penalties(self, terms: list[Term]) -> Array:
        """Penalties of the kept terms and then of candidates, higher where the noise is higher.

        Otherwise a term on a few wild rows would look as sure as one on many calm ones. The noise
        is taken from leave-one-out residuals, which a term cannot shrink by fitting an outlier.
        """
        own = np.array([self.penalty(term, j < len(self.kept)) for j, term in enumerate(terms)])
        Q = self.model[:, :-1]
        noise = (
            self.model[:, -1] / (PAST_FULL_LEVERAGE - np.einsum("ij,ij->i", Q, Q))
        ) ** 2 + NO_NOISE
        squares = self.regression.columns(terms)
        squares -= squares.mean(axis=0)
        squares *= squares
        local = noise @ squares / (squares.sum(axis=0) * noise.mean() + TINY)
        return (own + BASE_PENALTY) * np.sqrt(
            np.maximum(local, CALMEST)
        ) - BASE_PENALTY * CALMEST**0.5
