"""The rounds of the search: offer candidates, follow the LASSO path, prune.

A round of size K lets the LASSO bring the model up to 2K terms, and prunes it to K. Backward
elimination goes on from there, and the round keeps the model whose objective is least, or K terms
if the user set the size. The next round starts from the best model so far.
"""

import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from hierlasso._lasso.prune import prune_maurey, prune_randomized
from hierlasso._search.bundles import Bundles
from hierlasso._search.exchange import with_better_functions
from hierlasso._search.objective import Objective, at_stake
from hierlasso._search.pool import Pool
from hierlasso._search.pruning import FAR_WORSE, Pruner, best_on
from hierlasso._search.records import Settings
from hierlasso._search.regression import Fit, Regression
from hierlasso._search.scan import Scan
from hierlasso._support.arrays import Array
from hierlasso._support.progress import ProgressCallback
from hierlasso._support.tolerances import PERFECT, TIED
from hierlasso._terms.functions import Step
from hierlasso._terms.products import Term, terms_below

RANDOM_PRUNERS = {"randomized": prune_randomized, "maurey": prune_maurey}
# A round may double the model, but it may add no fewer and no more terms than these.
LEAST_GROWTH, MOST_GROWTH = 5, 12
N_BUNDLES = 40  # that go to the LASSO, and one more for every two terms of the model
WORTHWHILE = 0.006  # the rounds end when one lowers the objective by under this share of `at_stake`
MAX_ROUNDS = 50


class Entrants(NamedTuple):
    """What the LASSO of a round hands to backward elimination."""

    terms: Sequence[Term]
    pool: Pool | None
    n_scored: int
    entered: Sequence[Term]  # all the terms that the LASSO took up
    n_lasso: int | None = None  # where it stopped, if it was the plain LASSO on `entered`


class Pass(NamedTuple):
    """The outcome of a round."""

    terms: Sequence[Term]
    r2: float
    entrants: Entrants


class Search:
    """A search on one set of rows.

    Attributes
    ----------
    fit : that of the best model so far
    spare : the last round's terms and its runners-up, which are parents in the next round too
    """

    def __init__(
        self,
        regression: Regression,
        objective: Objective,
        settings: Settings,
        scan: Scan,
        on_round: ProgressCallback,
    ) -> None:
        self.regression, self.objective, self.settings = regression, objective, settings
        self._scan, self._on_round, self._rng = scan, on_round, np.random.default_rng(settings.seed)
        self.rounds: list[Pass] = []
        self.spare: tuple[Term, ...] = ()
        self.fit = regression.fit(())
        self._pruner = Pruner(regression, self.fit, objective)
        self._parts = self.fit.deviance, 0.0, 0.0

    def run(self, most: int, is_size_set: bool = False, is_rough: bool = False) -> None:
        """Run rounds of up to `most` terms until they stop paying.

        A rough search, which will be averaged with others, ends once a round leaves half its room.
        """
        for _ in range(MAX_ROUNDS):
            size, before = self._next_size(most), self.fit
            gain = self.advance(size, is_size_set)
            if gain < np.inf and self.fit.unexplained < PERFECT:
                return
            if is_rough and 2 * len(self.fit.terms) <= size + len(before.terms):
                return
            if (
                gain <= self._worthwhile()
                and self._polish(before.terms, is_size_set) <= self._worthwhile()
            ):
                return

    def _worthwhile(self) -> float:
        return max(WORTHWHILE * at_stake(self.fit), TIED)

    def _polish(self, terms: Collection[Term], is_size_set: bool) -> float:
        """End the last round by trying older functions against others too, and return the gain."""
        gain = self._consider(self._improved(self.fit, terms), is_size_set)
        if gain > TIED:
            self.rounds[-1] = self.rounds[-1]._replace(
                terms=self.fit.terms, r2=1 - self.fit.unexplained
            )
        return gain

    def _next_size(self, most: int) -> int:
        k = len(self.fit.terms)
        return min(k + min(max(LEAST_GROWTH, k), MOST_GROWTH), most)

    def advance(self, size: int, is_size_set: bool = False) -> float:
        """Run one round, and return the fall in the objective."""
        n_lasso = max(self.settings.n_lasso or 2 * size, size)  # the paper's default
        entrants, before = self._entrants(size, n_lasso, is_size_set), self.fit
        path = self._pruner.path(entrants.terms, entrants.pool)
        terms, self.spare = best_on(path, size, is_size_set)
        fit = before if set(terms) == set(before.terms) else self.regression.fit(terms, before)
        fit = self._improved(fit, set(terms) - set(before.terms))
        if (gain := self._consider(fit, is_size_set)) < -FAR_WORSE:
            # The approximation about the old fit misled, so the terms are pruned about their own.
            path = Pruner(self.regression, fit, self.objective).path(fit.terms)
            fit = self.regression.fit(best_on(path, size, is_size_set)[0], fit)
            gain = self._consider(fit, is_size_set)
        self.rounds.append(Pass(fit.terms, 1 - fit.unexplained, entrants._replace(pool=None)))
        self._on_round()
        return gain

    def settle(self, size: int, is_size_set: bool) -> None:
        """Choose among the model and its runners-up again, and place its steps, with no scan."""
        terms = self.spare if set(self.spare) >= set(self.fit.terms) else self.fit.terms
        fit = self.regression.fit(best_on(self._pruner.path(terms), size, is_size_set)[0], self.fit)
        self.fit = self._improved(fit, [term for term in fit.terms if isinstance(term[0], Step)])

    def move_to(self, terms: Sequence[Term]) -> None:
        """Make these terms the search's model, however good they are."""
        self.fit = self.regression.fit(terms, self.fit)
        self._pruner = Pruner(self.regression, self.fit, self.objective)
        self._parts = next(self._pruner.path(terms)).parts

    def _improved(self, fit: Fit, terms: Collection[Term]) -> Fit:
        """The fit, after the main effects among `terms` have been tried against other functions."""
        functions = [term[0] for term in fit.terms if len(term) == 1 and term in terms]
        return with_better_functions(self.regression, fit, functions, self._scan, self.objective)

    def _consider(self, fit: Fit, is_size_set: bool = False) -> float:
        """Take this fit as the best if it is, and return the fall in the objective."""
        if fit is self.fit:
            return 0.0
        pruner, size = Pruner(self.regression, fit, self.objective), len(self.fit.terms)
        model = next(pruner.path(fit.terms))
        gain = float(self.objective(self.regression, fit, size, *self._parts)) - model.objective
        if is_size_set and len(fit.terms) != size:
            gain = np.inf if len(fit.terms) > size else 0.0
        if gain > TIED:
            self.fit, self._pruner, self._parts = fit, pruner, model.parts
        return gain

    def _entrants(self, size: int, n_lasso: int, is_size_set: bool) -> Entrants:
        fit, count = self.fit, N_BUNDLES + len(self.fit.terms) // 2
        offers, n_scored = self._scan.offers(self.regression, fit, self.spare, count)
        bundles = Bundles(self.regression, fit, self.objective, offers, count)
        entered = bundles.lasso(max(n_lasso - len(fit.terms), 1))
        terms, pool = entered, bundles.pool
        if self.objective.refit:  # a fit that will be shrunk, and not read, may keep an imitation
            terms = bundles.without_imitations(entered, size * is_size_set)
        if self.settings.prune in RANDOM_PRUNERS and len(terms) > size:
            inverse, effects = pool.factored(pool.places(terms))
            sizes = np.linalg.norm((inverse @ effects).reshape(len(terms), -1), axis=1)
            drawn = itertools.compress(terms, self._at_random(sizes, size))
            needed = {lower for term in drawn for lower in (*terms_below(term), term)}
            terms = [term for term in terms if term in needed]
        return Entrants(terms, pool, n_scored, entered)

    def _at_random(self, coefs: Array, size: int) -> Array:
        """The coefficients after the paper's random pruning to `size`."""
        return RANDOM_PRUNERS[self.settings.prune](
            coefs, size, self._rng.bit_generator.random_raw()
        )
