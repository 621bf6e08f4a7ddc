"""The one loop: propose candidates, follow the LASSO path, prune."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hierlasso._lasso.arrays import triangular
from hierlasso._lasso.lars import lars
from hierlasso._lasso.prune import eliminate, independent_columns, prune_maurey, prune_randomized
from hierlasso._search.clamps import loosened
from hierlasso._search.pool import Pool, Proposal
from hierlasso._search.problem import Fit, Problem
from hierlasso._search.records import Round, Settings, Trace
from hierlasso._search.swap import swap
from hierlasso._terms import Term
from hierlasso._variables import Array

DISTINCT = 1e-4  # a unit column nearer than this to the span of others is the same term again
RANDOM_PRUNERS = {"randomized": prune_randomized, "maurey": prune_maurey}


class Proposer(Protocol):
    def propose(self, problem: Problem, fit: Fit, size: int) -> Proposal: ...


@dataclass(frozen=True)
class Model:
    """Terms, with what is needed to compare them with others of the same number."""

    terms: tuple[Term, ...]
    deviance: float
    price: float  # in units of a fit's `toll`

    def beats(self, other: "Model", toll: float, margin: float = 1e-6) -> bool:
        return other.deviance - self.deviance > toll * (self.price - other.price + margin)


class Search:
    """A search on one set of rows, advanced a round at a time.

    `best[k]` is the best model of k terms seen so far, counting those met by pruning each round's
    model further. So one run gives every size.
    """

    def __init__(self, problem: Problem, proposer: Proposer, settings: Settings) -> None:
        self.problem, self.proposer, self.settings = problem, proposer, settings
        self.fit = problem.fit(())
        self.model = Model((), self.fit.deviance, 0.0)
        self.best = {0: self.model}
        self.rounds: list[Round] = []
        # On few rows, a GLM's working sum of squares can be far from its deviance.
        self._is_rough = not problem.response.is_linear and len(problem) <= 5000
        self._rng = np.random.default_rng(settings.seed)

    def move_to(self, terms: tuple[Term, ...]) -> None:
        """Make these the incumbents of the next round."""
        if terms != self.fit.terms:
            self.fit = self.problem.fit(terms, self.fit)

    def best_up_to(self, size: int) -> tuple[Term, ...]:
        return self.best[max(k for k in self.best if k <= size)].terms

    def worthwhile_size(self, most: int, charge: float) -> int:
        """The size up to `most` past which terms gain less than they cost.

        Each costs `charge` times the noise, and a part of its price.
        """
        noise = max(self.fit.noise, 1e-11)
        costs = {k: m.deviance + noise * (charge * k + 0.7 * m.price) for k, m in self.best.items()}
        return min((k for k in sorted(costs) if k <= most), key=costs.__getitem__)

    def advance(self, size: int) -> None:
        """Run one round, keeping up to `size` terms."""
        if (looser := loosened(self.problem, self.fit)) is not None:
            self.problem, self.fit = looser, looser.fit(self.fit.terms, self.fit)
        proposal = self.proposer.propose(self.problem, self.fit, size)
        pool, prices = proposal.pool, proposal.prices * self.fit.toll
        n_lasso = max(self.settings.n_lasso or 2 * size, size)
        if proposal.n_incumbents is None:
            path = lars(pool.X, pool.y, n_lasso)
            kept = self._prune(pool, prices, path[-1], size)
            trace = self._trace(pool, np.count_nonzero(path, axis=0) > 0, n_lasso)
        else:
            coefs = _lasso_beside_incumbents(pool, prices, proposal.n_incumbents, n_lasso)
            kept = swap(pool, prices, self._prune(pool, prices, coefs, size), self.fit.toll)
            trace = self._trace(pool, (coefs != 0) | np.isin(np.arange(len(coefs)), kept), None)
        self.move_to(tuple(pool.terms[j] for j in kept))
        self._note_models(pool, proposal.prices, kept)
        self.rounds.append(
            Round(proposal.n_scored, self.fit.terms, 1 - self.fit.unexplained, trace)
        )

    def _prune(self, pool: Pool, prices: Array, coefs: Array, size: int) -> Array:
        if self.settings.prune in RANDOM_PRUNERS and np.count_nonzero(coefs) > size:
            coefs = RANDOM_PRUNERS[self.settings.prune](coefs, size, int(self._rng.integers(2**32)))
        active = np.flatnonzero(coefs)
        active = active[independent_columns(pool.X[:, active], DISTINCT)]
        steps = eliminate(pool.X[:, active], pool.y, prices[active])
        return active[next(kept for kept, _ in steps if len(kept) <= size)]

    def _note_models(self, pool: Pool, prices: Array, kept: Array) -> None:
        steps = list(eliminate(pool.X[:, kept], pool.y, prices[kept] * self.fit.toll))
        shift = self.fit.deviance - steps[0][1]  # from the working sum of squares to the deviance
        models = [
            Model(
                tuple(pool.terms[j] for j in kept[subset]), rss + shift, prices[kept[subset]].sum()
            )
            for subset, rss in steps
        ]
        self.model = models[0]
        for model in models[:-1]:
            if model is not self.model and self._is_rough and self._is_record(model):
                model = replace(model, deviance=self.problem.fit(model.terms, self.fit).deviance)
            if self._is_record(model):
                self.best[len(model.terms)] = model

    def _is_record(self, model: Model) -> bool:
        known = self.best.get(len(model.terms))
        return known is None or model.beats(known, self.fit.toll)

    def _trace(self, pool: Pool, used: Array, max_terms: int | None) -> Trace:
        R = triangular(np.column_stack([pool.X[:, used], pool.y]))
        y = R[:, -1] * self.problem.y_scale / np.linalg.norm(self.fit.root)
        return Trace(
            tuple(pool.terms[j] for j in np.flatnonzero(used).tolist()), R[:, :-1], y, max_terms
        )


def _lasso_beside_incumbents(pool: Pool, prices: Array, n_incumbents: int, n_lasso: int) -> Array:
    """LASSO coefficients with `n_lasso` columns active, of which the incumbents are unpenalized.

    A candidate then competes on what it adds to them, and a round cannot lose them by chance.
    """
    held = independent_columns(pool.X[:, :n_incumbents], DISTINCT)
    Q, R = np.linalg.qr(pool.X[:, held])
    X, y = pool.X[:, n_incumbents:], pool.y - Q @ (pool.y @ Q)
    X = X - Q @ (Q.T @ X)
    lengths = np.linalg.norm(X, axis=0)
    lengths[lengths < DISTINCT] = np.inf
    # A dear candidate is penalized more, by as much as its price takes from its gain.
    gains = (y @ X / lengths) ** 2 + 1e-30
    scales = np.sqrt(gains / (gains + prices[n_incumbents:].clip(0))) / lengths
    coefs = np.zeros(len(pool.terms))
    if y @ y > 1e-11 * (pool.y @ pool.y):
        coefs[n_incumbents:] = lars(X * scales, y, max(n_lasso - len(held), 1))[-1] * scales
    coefs[held] = np.linalg.solve(R, (pool.y - pool.X @ coefs) @ Q)
    return coefs
