"""The state that one round of the scan starts from: the current model, and its parents."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from hierlasso._search.gains import inverse_factor, own_directions
from hierlasso._search.regression import Fit, Regression
from hierlasso._search.scan.variables import ScanVariables
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import TINY
from hierlasso._terms.functions import Levels
from hierlasso._terms.products import Term
from hierlasso._terms.variables import Variable


def without(term: Term, i: int) -> Term:
    return term[:i] + term[i + 1 :]


def _complement(term: Term, variables: Mapping[str, Variable]) -> list[Term]:
    """The other level's term, in a list, if `term` is one level of a two-level factor.

    The two levels give the same fit as main effects, but their products differ.
    """
    function, *others = term
    if others or not isinstance(function, Levels) or len(variables[function.variable].levels) != 2:
        return []
    return [(Levels(function.variable, (1 - function.codes[0],)),)]


class Parents:
    """The terms that a round may multiply by a new factor, on the scanned rows.

    They are the intercept, each kept term, each kept term less one factor, and the other level of
    each kept two-level factor.

    Attributes
    ----------
    columns : (rows, parents), weighted, of mean square one
    allowed : (variables, parents), whether each variable may multiply each parent
    model : (rows, k + 1), an orthonormal basis of the fit, then its residual. Gains computed from
        it are in the same units as the penalties.
    freed : (terms + 1, k), the direction that each kept term alone adds to the model; then zero
    freed_effect : the response's length along each direction in `freed`
    new_variable : for each variable, the penalty of bringing it into the model
    """

    def __init__(
        self,
        variables: ScanVariables,
        regression: Regression,
        fit: Fit,
        rows: Array | slice,
        penalty_scale: float,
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
            self.regression.design(fit.terms, fit.scaling)[0] * root,
            regression.target(fit)[rows] / np.sqrt(penalty_scale),
        )
        self._uses = Counter(factor.variable for term in fit.terms for factor in term)
        self.is_used = np.zeros(len(candidates.variables), dtype=bool)
        self.is_used[[candidates.position[name] for name in self._uses]] = True
        self.new_variable = self._penalties.new_variable * ~self.is_used
        self.extension_penalties = np.array(
            [self._penalties(t) + self._penalties.per_factor * bool(t) for t in self.terms]
        )

    def _set_model(self, X: Array, target: Array) -> None:
        inverse, k = inverse_factor(X.T @ X), X.shape[1]
        Q = X @ inverse
        effects = target @ Q
        self.model = np.empty((len(X), k + 1))
        self.model[:, :k], self.model[:, k] = Q, target - Q @ effects
        self.freed = np.vstack([own_directions(inverse)[k - len(self.kept) :], np.zeros(k)])
        self.freed_effect = self.freed @ effects

    def penalty(self, term: Term, is_kept: bool = False) -> float:
        """The term's penalty, plus a charge for each variable that no other kept term uses."""
        n_new = sum(self._uses[factor.variable] == is_kept for factor in term)
        return self._penalties(term) + n_new * self._penalties.new_variable
