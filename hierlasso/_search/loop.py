"""The one loop: propose candidates, follow the LASSO path, prune."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hierlasso._lasso.lars import lars
from hierlasso._lasso.prune import eliminate, prune_maurey, prune_randomized
from hierlasso._search.clamps import loosened
from hierlasso._search.pool import Pool, Proposal, compressed_pool
from hierlasso._search.records import Round, Settings, Trace
from hierlasso._search.regression import Fit, Regression
from hierlasso._search.swap import swap
from hierlasso._search.tame import wildness_penalties
from hierlasso._support.arrays import Array, independent_columns, triangular
from hierlasso._support.tolerances import DISTINCT, PERFECT, TIED
from hierlasso._terms.products import Term

LASSO_PER_KEPT = 2  # the default of n_lasso, as in the paper
FEW_ROWS = 5000  # up to here, a GLM's working sum of squares can be far from its deviance
PENALTY_SHARE = 0.7  # of a term's penalty, which counts against it when the size is chosen
NO_GAIN = 1e-30  # keeps a gain of zero from being divided by itself

MAX_TAMINGS = 4  # in a round
RANDOM_PRUNERS = {"randomized": prune_randomized, "maurey": prune_maurey}


class Proposer(Protocol):
    def propose(self, regression: Regression, fit: Fit, size: int) -> Proposal: ...


@dataclass(frozen=True)
class Model:
    """Terms, with what is needed to compare them with others of the same number."""

    terms: tuple[Term, ...]
    deviance: float
    penalty: float  # in units of a fit's `penalty_scale`

    def beats(self, other: "Model", penalty_scale: float, margin: float = TIED) -> bool:
        return other.deviance - self.deviance > penalty_scale * (
            self.penalty - other.penalty + margin
        )


class Search:
    """A search on one set of rows, advanced a round at a time.

    `best[k]` is the best model of k terms seen so far, counting those met by pruning each round's
    model further. So one run gives every size.
    """

    def __init__(self, regression: Regression, proposer: Proposer, settings: Settings) -> None:
        self.regression, self.proposer, self.settings = regression, proposer, settings
        self.fit = regression.fit(())
        self.model = Model((), self.fit.deviance, 0.0)
        self.best = {0: self.model}
        self.rounds: list[Round] = []
        self._is_rough = not regression.family.is_least_squares and len(regression) <= FEW_ROWS
        self._wildness: dict[Term, float] = {}  # extra penalties, in units of deviance
        self._rng = np.random.default_rng(settings.seed)

    def move_to(self, terms: tuple[Term, ...]) -> None:
        """Make these the incumbents of the next round."""
        if terms != self.fit.terms:
            self.fit = self.regression.fit(terms, self.fit)

    def best_up_to(self, size: int) -> Model:
        return self.best[max(k for k in self.best if k <= size)]

    def worthwhile_size(self, most: int, per_term: float) -> int:
        """The size up to `most` past which terms gain less than they cost.

        Each costs `per_term` times the noise, and a part of its penalty.
        """
        noise = max(self.fit.noise, PERFECT)
        costs = {
            k: m.deviance + noise * (per_term * k + PENALTY_SHARE * m.penalty)
            for k, m in self.best.items()
        }
        return min((k for k in sorted(costs) if k <= most), key=costs.__getitem__)

    def advance(self, size: int) -> None:
        """Run one round, keeping up to `size` terms."""
        if (looser := loosened(self.regression, self.fit)) is not None:
            self.regression, self.fit = looser, looser.fit(self.fit.terms, self.fit)
        proposal = self.proposer.propose(self.regression, self.fit, size)
        pool, penalties = proposal.pool, proposal.penalties * self.fit.penalty_scale
        n_lasso = max(self.settings.n_lasso or LASSO_PER_KEPT * size, size)
        if proposal.n_incumbents is None:
            path = lars(pool.X, pool.y, n_lasso)
            kept = self._prune(pool, penalties, path[-1], size)
            trace = self._trace(pool, np.count_nonzero(path, axis=0) > 0, n_lasso)
            self.move_to(tuple(pool.terms[j] for j in kept))
        else:
            coefs = _lasso_beside_incumbents(pool, penalties, proposal.n_incumbents, n_lasso)
            kept = self._move_to_tame(pool, penalties, coefs, size)
            trace = self._trace(pool, (coefs != 0) | np.isin(np.arange(len(coefs)), kept), None)
        self._note_models(pool, proposal.penalties, kept)
        self._note_round(proposal.n_scored, trace)

    def _move_to_tame(self, pool: Pool, penalties: Array, coefs: Array, size: int) -> Array:
        """Prune and exchange. If that leaves wild terms, penalize them and do it again."""
        scale = self.fit.penalty_scale
        for _ in range(MAX_TAMINGS):
            extra = np.array([self._wildness.get(term, 0.0) for term in pool.terms])
            kept = swap(
                pool, penalties + extra, self._prune(pool, penalties + extra, coefs, size), scale
            )
            self.move_to(tuple(pool.terms[j] for j in kept))
            wild = wildness_penalties(self.regression, self.fit)
            if wild.keys() <= self._wildness.keys():
                break
            self._wildness |= wild
        return kept

    def adopt(self, terms: tuple[Term, ...], n_scored: int) -> int:
        """Add a round that keeps these terms, chosen some other way. Returns its index."""
        self.move_to(terms)
        pool = compressed_pool(self.regression, self.fit, terms)
        self._note_round(n_scored, self._trace(pool, np.ones(len(terms), dtype=bool), None))
        return len(self.rounds) - 1

    def _note_round(self, n_scored: int, trace: Trace) -> None:
        self.rounds.append(Round(n_scored, self.fit.terms, 1 - self.fit.unexplained, trace))

    def _prune(self, pool: Pool, penalties: Array, coefs: Array, size: int) -> Array:
        if self.settings.prune in RANDOM_PRUNERS and np.count_nonzero(coefs) > size:
            coefs = RANDOM_PRUNERS[self.settings.prune](coefs, size, int(self._rng.integers(2**32)))
        active = np.flatnonzero(coefs)
        active = active[independent_columns(pool.X[:, active], DISTINCT)]
        steps = eliminate(pool.X[:, active], pool.y, penalties[active])
        return active[next(kept for kept, _ in steps if len(kept) <= size)]

    def _note_models(self, pool: Pool, penalties: Array, kept: Array) -> None:
        steps = list(eliminate(pool.X[:, kept], pool.y, penalties[kept] * self.fit.penalty_scale))
        shift = self.fit.deviance - steps[0][1]  # from the working sum of squares to the deviance
        models = [
            Model(
                tuple(pool.terms[j] for j in kept[subset]),
                rss + shift,
                penalties[kept[subset]].sum(),
            )
            for subset, rss in steps
        ]
        self.model = models[0]
        for model in models[:-1]:
            if model is not self.model and self._is_rough and self._is_record(model):
                model = replace(model, deviance=self.regression.fit(model.terms, self.fit).deviance)
            if self._is_record(model):
                self.best[len(model.terms)] = model

    def _is_record(self, model: Model) -> bool:
        known = self.best.get(len(model.terms))
        return known is None or model.beats(known, self.fit.penalty_scale)

    def _trace(self, pool: Pool, used: Array, max_terms: int | None) -> Trace:
        R = triangular(np.column_stack([pool.X[:, used], pool.y]))
        y = R[:, -1] * self.regression.y_scale / np.linalg.norm(self.fit.root)
        return Trace(
            tuple(pool.terms[j] for j in np.flatnonzero(used).tolist()), R[:, :-1], y, max_terms
        )


def _lasso_beside_incumbents(
    pool: Pool, penalties: Array, n_incumbents: int, n_lasso: int
) -> Array:
    """LASSO coefficients with `n_lasso` columns active, of which the incumbents are unpenalized.

    A candidate then competes on what it adds to them, and a round cannot lose them by chance.
    """
    held = independent_columns(pool.X[:, :n_incumbents], DISTINCT)
    Q, R = np.linalg.qr(pool.X[:, held])
    X, y = pool.X[:, n_incumbents:], pool.y - Q @ (pool.y @ Q)
    X = X - Q @ (Q.T @ X)
    lengths = np.linalg.norm(X, axis=0)
    lengths[lengths < DISTINCT] = np.inf
    # A complex candidate is shrunk more, by as much as its penalty takes from its gain.
    gains = (y @ X / lengths) ** 2 + NO_GAIN
    scales = np.sqrt(gains / (gains + penalties[n_incumbents:].clip(0))) / lengths
    coefs = np.zeros(len(pool.terms))
    if y @ y > PERFECT * (pool.y @ pool.y):
        coefs[n_incumbents:] = lars(X * scales, y, max(n_lasso - len(held), 1))[-1] * scales
    coefs[held] = np.linalg.solve(R, (pool.y - pool.X @ coefs) @ Q)
    return coefs
