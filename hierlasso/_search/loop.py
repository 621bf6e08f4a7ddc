"""The main loop of the search: propose candidates, follow the LASSO path, prune.

A round of size K looks for the K terms that minimize  D + s·P,  where D is the deviance, P is the
complexity penalty that the proposer gives them and s is the `penalty_scale`.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hierlasso._lasso.lars import lars
from hierlasso._lasso.prune import eliminate, prune_maurey, prune_randomized
from hierlasso._search.gains import hidden_gains
from hierlasso._search.pool import Pool, Proposal, compressed_pool
from hierlasso._search.records import Round, Settings, Trace
from hierlasso._search.regression import Fit, Regression
from hierlasso._support.arrays import Array, column_lengths, independent_columns, triangular
from hierlasso._support.tolerances import DISTINCT, PERFECT, TIED, TINY
from hierlasso._terms.products import Term

RANDOM_PRUNERS = {"randomized": prune_randomized, "maurey": prune_maurey}

# A pruner maps a mask of the allowed candidates to the positions of the ones that it keeps.
Pruner = Callable[[Array], Array]


class Proposer(Protocol):
    """The steps of a round in which the published search and the scan differ."""

    # A round must gain this many units of penalty per row for another round of its size to be run.
    worthwhile: float

    def lead_up(self, size: int) -> Iterable[int]:
        """The sizes of the rounds that lead up to a size that the user set."""

    def penalties(self, fit: Fit, subsets: Array) -> Array:
        """The penalty P of each model that a row of `subsets` marks among the fit's terms."""

    def penalty_scale(self, fit: Fit) -> float:
        """The fall in deviance that one unit of penalty stands for."""

    def loosened(self, regression: Regression, fit: Fit) -> Regression:
        """The regression for the next round, whose clamps may be wider."""

    def propose(self, regression: Regression, fit: Fit, size: int) -> Proposal:
        """The candidates for a round that starts from this fit."""

    def keep(self, regression: Regression, fit: Fit, proposal: Proposal, prune: Pruner) -> Fit:
        """The fit that the round ends with."""

    def tidied(self, regression: Regression, fit: Fit) -> tuple[Term, ...]:
        """The final terms, in the form in which they are reported."""


@dataclass(frozen=True)
class Model:
    """A model's terms, with the deviance and penalty that rank it among models of its size."""

    terms: tuple[Term, ...]
    deviance: float
    penalty: float

    def beats(self, other: "Model", penalty_scale: float, margin: float = TIED) -> bool:
        extra_penalty = self.penalty - other.penalty + margin
        return other.deviance - self.deviance > penalty_scale * extra_penalty


class Search:
    """A search on one set of rows, advanced a round at a time.

    `best[k]` is the best model of k terms seen so far, counting those met by pruning each round's
    model further. So one run gives every size.
    """

    def __init__(self, regression: Regression, proposer: Proposer, settings: Settings) -> None:
        self.regression, self.proposer, self.settings = regression, proposer, settings
        self.fit, self._hidden = regression.fit(()), np.zeros(0)
        self.best = {0: self.model}
        self.rounds: list[Round] = []
        self.is_settled = False  # whether the current fit is from a round that gained too little
        self._rng = np.random.default_rng(settings.seed)

    @property
    def model(self) -> Model:
        terms = self.fit.terms
        (penalty,) = self.proposer.penalties(self.fit, np.ones((1, len(terms))))
        return Model(terms, self.fit.deviance, penalty)

    def best_up_to(self, size: int) -> Model:
        return self.best[max(k for k in self.best if k <= size)]

    def fit_of(self, terms: Sequence[Term]) -> Fit:
        """The fit of these terms on the search's rows."""
        return (
            self.fit if set(terms) == set(self.fit.terms) else self.regression.fit(terms, self.fit)
        )

    def move_to(self, fit: Fit) -> None:
        """Start the next round from this fit."""
        if fit is not self.fit:
            self.fit, self._hidden = fit, hidden_gains(self.regression, fit)
            self.is_settled = False

    def advance(self, size: int) -> None:
        """Run one round, keeping up to `size` terms."""
        if (looser := self.proposer.loosened(self.regression, self.fit)) is not self.regression:
            self.regression = looser
            self.move_to(looser.fit(self.fit.terms, self.fit))
        self._round(size)

    def _round(self, size: int) -> None:
        start, before = self.model, self.fit
        fit, proposal, path = self._proposed(self.regression, before, self._hidden, size)
        self.move_to(fit)
        self._note_gain(start)
        pool = proposal.pool
        kept, entered = self.fit.terms, np.flatnonzero(path.any(axis=0)).tolist()
        terms = list(dict.fromkeys([*kept, *(pool.terms[j] for j in entered)]))
        if self.regression.family.is_least_squares and set(kept) <= set(pool.terms):
            pool = pool.only(terms)
        else:  # a knot has moved, or the working weights have changed
            pool = compressed_pool(self.regression, self.fit, terms)
        self._note_models(pool.only(kept))
        if proposal.n_incumbents or proposal.penalties.any():
            self._note_round(proposal.n_scored, pool, self.fit)
        else:  # this round was the plain LASSO, so its exact path can be redrawn
            followed = proposal.pool.only([proposal.pool.terms[j] for j in entered])
            self._note_round(proposal.n_scored, followed, before, self._n_lasso(size))

    def _n_lasso(self, size: int) -> int:
        return max(self.settings.n_lasso or 2 * size, size)  # the paper's default

    def _proposed(
        self, regression: Regression, fit: Fit, hidden: Array, size: int
    ) -> tuple[Fit, Proposal, Array]:
        """Run a round in one GLM, and return its final fit, its candidates and the LASSO path."""
        proposal = self.proposer.propose(regression, fit, size)
        proposal.penalties[: proposal.n_incumbents] -= hidden[: proposal.n_incumbents]
        path = _lasso_path(proposal, self._n_lasso(size))

        def prune(allowed: Array) -> Array:
            return self._prune(proposal, path[-1] * allowed, size)

        return self.proposer.keep(regression, fit, proposal, prune), proposal, path

    def _note_gain(self, start: Model) -> None:
        needed = max(self.proposer.worthwhile * len(self.regression), TIED)
        has_gained = self.model.beats(start, self.proposer.penalty_scale(self.fit), needed)
        self.is_settled = bool(start.terms) and not has_gained

    @property
    def r2(self) -> float:
        return 1 - self.fit.unexplained

    def adopt(self, terms: tuple[Term, ...], n_scored: int) -> int:
        """The index of a round that keeps these terms. One is added, if none has kept them."""
        self.move_to(self.fit_of(terms))
        for index, done in reversed(list(enumerate(self.rounds))):
            if set(done.terms) == set(terms) and np.isclose(done.r2, self.r2):
                return index
        self._note_terms(n_scored, terms)
        return len(self.rounds) - 1

    def _note_terms(self, n_scored: int, terms: Sequence[Term]) -> None:
        """Record the current fit as a round, with `terms` as the candidates that took part."""
        glm, fit = self.regression.conditionals(self.fit)[0]
        self._note_round(n_scored, compressed_pool(glm, fit, list(dict.fromkeys(terms))), fit)

    def _note_round(self, n_scored: int, pool: Pool, at: Fit, n_lasso: int | None = None) -> None:
        """Record the current fit as a round.

        `pool` holds the candidates that took part, under the working weights of the fit `at`.
        """
        R = triangular(np.column_stack([pool.X, pool.y]))
        y = R[:, -1] * self.regression.y_scale / np.linalg.norm(at.root)
        trace = Trace(tuple(pool.terms), R[:, :-1], y, n_lasso)
        self.rounds.append(Round(n_scored, self.fit.terms, self.r2, trace))

    def _prune(self, proposal: Proposal, coefs: Array, size: int) -> Array:
        pool = proposal.pool
        if self.settings.prune in RANDOM_PRUNERS and np.count_nonzero(coefs) > size:
            coefs = RANDOM_PRUNERS[self.settings.prune](
                coefs, size, self._rng.bit_generator.random_raw()
            )
        active = np.flatnonzero(coefs)
        active = active[independent_columns(pool.X[:, active], DISTINCT)]
        steps = eliminate(pool.X[:, active], pool.y, proposal.penalties[active])
        return active[next(kept for kept, _ in steps if len(kept) <= size)]

    def _note_models(self, pool: Pool) -> None:
        """Prune the current terms one by one, and record each model that is best for its size."""
        terms, scale = self.fit.terms, self.proposer.penalty_scale(self.fit)
        savings = self.model.penalty - self.proposer.penalties(self.fit, 1 - np.eye(len(terms)))
        usable = independent_columns(pool.X, DISTINCT)
        steps = list(eliminate(pool.X[:, usable], pool.y, (scale * savings - self._hidden)[usable]))
        subsets = np.zeros((len(steps), len(terms)))
        for subset, (kept, _) in zip(subsets, steps, strict=True):
            subset[usable[kept]] = 1.0
        rises = np.array([squares for _, squares in steps]) - steps[0][1]
        deviances = self.fit.deviance + rises + (1 - subsets) @ self._hidden
        penalties = self.proposer.penalties(self.fit, subsets)
        for subset, deviance, penalty in zip(subsets[:-1], deviances, penalties, strict=False):
            self._note_model(Model(tuple(itertools.compress(terms, subset)), deviance, penalty))

    def _note_model(self, model: Model) -> None:
        known = self.best.get(len(model.terms))
        if known is None or model.beats(known, self.proposer.penalty_scale(self.fit)):
            self.best[len(model.terms)] = model


def _lasso_path(proposal: Proposal, n_lasso: int) -> Array:
    """The LASSO coefficients at each breakpoint, until `n_lasso` columns are active.

    The kept terms (the incumbents) are unpenalized, so a candidate competes on what it adds to them
    and a round cannot lose them by chance. A candidate with gain g and penalty p has its L1 penalty
    multiplied by √((g + p) / g). With no kept terms and no penalties, this is the plain LASSO.
    """
    pool, n_incumbents = proposal.pool, proposal.n_incumbents
    held = independent_columns(pool.X[:, :n_incumbents], DISTINCT)
    Q, R = np.linalg.qr(pool.X[:, held])
    X, y, scales = pool.X[:, n_incumbents:], pool.y - Q @ (pool.y @ Q), np.ones(1)
    if len(held) or proposal.penalties.any():  # the published pool is too large to copy
        X = X - Q @ (Q.T @ X)
        lengths = column_lengths(X)
        lengths[lengths < DISTINCT] = np.inf
        gains = (y @ X / lengths) ** 2 + TINY
        scales = np.sqrt(gains / (gains + proposal.penalties[n_incumbents:].clip(0))) / lengths
        X *= scales
    is_done = y @ y <= PERFECT * (pool.y @ pool.y)
    own = np.zeros((1, X.shape[1])) if is_done else lars(X, y, max(n_lasso - len(held), 1)) * scales
    path = np.column_stack([np.zeros((len(own), n_incumbents)), own])
    path[-1, held] = np.linalg.solve(R, (pool.y - pool.X @ path[-1]) @ Q)
    return path
