"""The loop for a joint family: a round in each conditional GLM, and then one joint pruning.

A kept term may matter to other classes than the one in hand, so each conditional GLM credits the
term with its gain in the other classes. The terms that any of the GLMs keeps then compete on the
joint likelihood, which leaves one set of terms for all classes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hierlasso._search.gains import wald_statistics
from hierlasso._search.joint import JointRegression, Quadratic
from hierlasso._search.loop import Model, Proposer, Search
from hierlasso._search.pool import compressed_pool
from hierlasso._search.records import Settings
from hierlasso._search.regression import Fit, Regression
from hierlasso._support.arrays import Array, independent_columns
from hierlasso._support.tolerances import DISTINCT
from hierlasso._terms.products import Term

TURNS = 2  # the classes take turns to propose, which halves the time and costs no accuracy


def search_of(regression: Regression, proposer: Proposer, settings: Settings) -> Search:
    """The kind of search that this regression needs."""
    return (Search if regression.family.is_glm else JointSearch)(regression, proposer, settings)


class JointSearch(Search):
    regression: JointRegression

    def move_to(self, fit: Fit) -> None:
        if fit is not self.fit:
            self.fit, self.is_settled, self._quadratic = fit, False, Quadratic(self.regression, fit)
            self._walds, rises = self._quadratic.worths()
            self._hidden = (rises - self._walds).clip(0)

    def _round(self, size: int) -> None:
        start, n_scored, found = self.model, 0, dict[Term, None]()
        worths = self._walds + self._hidden if self.fit.terms else self._hidden
        conditionals = self.regression.conditionals(self.fit)
        for glm, fit in conditionals[len(self.rounds) % TURNS :: TURNS] or conditionals:
            credit = (worths - wald_statistics(glm, fit)).clip(0)
            kept, proposal, _ = self._proposed(glm, fit, credit, size)
            found |= dict.fromkeys(kept.terms)
            n_scored = max(n_scored, proposal.n_scored)
        self.move_to(self.fit_of(self._pruned(list(found), size)))
        self._note_gain(start)
        if self.fit.terms:
            self._note_joint_models()
        self._note_terms(n_scored, [*self.fit.terms, *found])

    def _costs(self, terms: Sequence[Term]) -> Array:
        """The penalty saved by dropping each term, less any gain that its Wald statistic misses."""
        hidden = dict(zip(self.fit.terms, self._hidden, strict=True))
        subsets = np.vstack([np.ones(len(terms)), 1 - np.eye(len(terms))])
        whole, *rest = self.proposer.penalties(replace(self.fit, terms=tuple(terms)), subsets)
        savings = self.proposer.penalty_scale(self.fit) * (whole - np.array(rest))
        return savings - [hidden.get(term, 0.0) for term in terms]

    def _pruned(self, terms: list[Term], size: int) -> list[Term]:
        """At most `size` of the terms, pruned jointly and linearly independent."""
        if len(self.regression.conditionals(self.fit)) == 1:
            return terms
        quadratic = Quadratic(self.regression, self.fit, terms)
        costs = np.where(
            [t in terms for t in quadratic.terms], self._costs(quadratic.terms), np.inf
        )
        order = np.argsort(costs, kind="stable")
        glm, fit = self.regression.conditionals(self.fit)[0]
        pool = compressed_pool(glm, fit, [quadratic.terms[j] for j in order])
        costs[np.delete(order, independent_columns(pool.X, DISTINCT))] = np.inf
        size = min(size, int(np.isfinite(costs).sum()))
        kept = next(kept for kept, _ in quadratic.backward(costs) if len(kept) <= size)
        return [quadratic.terms[j] for j in kept]

    def _note_joint_models(self) -> None:
        terms = self.fit.terms
        for kept, coefs in self._quadratic.backward(self._costs(terms)):
            if len(kept):
                subset = np.isin(np.arange(len(terms)), kept)[None].astype(float)
                deviance = (
                    self._quadratic.deviance(coefs) if len(kept) < len(terms) else self.fit.deviance
                )
                (penalty,) = self.proposer.penalties(self.fit, subset)
                self._note_model(Model(tuple(terms[j] for j in kept), deviance, penalty))
