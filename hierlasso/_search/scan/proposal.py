"""The scan as a proposer: the candidates of a round, and the changes made after pruning.

Each round offers the best candidates beside the kept terms. After pruning, a term may be exchanged
for a better one, products that imitate main effects are struck out, and knots are refined.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hierlasso._search.candidates import CandidateTerms
from hierlasso._search.clamps import loosened
from hierlasso._search.levels import with_disjoint_levels
from hierlasso._search.loop import Pruner
from hierlasso._search.penalties import Penalties
from hierlasso._search.pool import Proposal, compressed_pool
from hierlasso._search.records import RefitRows, Settings
from hierlasso._search.regression import Fit, Regression
from hierlasso._search.scan.knots import refined
from hierlasso._search.scan.main_effects import imitations, variables_of
from hierlasso._search.scan.offers import N_PAIRS, Offers
from hierlasso._search.scan.parents import Parents
from hierlasso._search.scan.variables import ScanVariables
from hierlasso._search.schedule import growth
from hierlasso._search.support import Support
from hierlasso._search.swap import least_norm, swap
from hierlasso._support.arrays import Array, sample_rows
from hierlasso._support.limits import MAX_POOL_CELLS
from hierlasso._terms.functions import Linear, Ramp
from hierlasso._terms.products import Term

# A round must gain this many units of penalty per row for another round of its size to be run.
WORTHWHILE = 0.008


class ScanMethod:
    """A factory for scans, which holds what all the scans of one fit share."""

    is_robust = True

    def __init__(
        self,
        candidates: CandidateTerms,
        regression: Regression,
        settings: Settings,
        refit: RefitRows,
        penalties: Penalties,
    ) -> None:
        self.variables = ScanVariables(candidates, regression, penalties)
        self.settings, self.refit = settings, refit
        self.room = MAX_POOL_CELLS // max(len(self.variables.direct), 1)  # the most rows to scan

    def proposer(self, regression: Regression, rows: Array, most_rows: int) -> "Scan":
        """The proposer for a regression on these selection `rows`. It scans at most `most_rows`."""
        scanned: Array | slice = slice(None)
        if len(rows) > most_rows:
            rng = np.random.default_rng(self.settings.seed)
            scanned = sample_rows(np.arange(len(rows)), most_rows, rng)
        return Scan(self, scanned, Offers(self.variables, rows[scanned], self.settings.n_jobs))


@dataclass
class Scan:
    """The proposer of one search."""

    method: ScanMethod
    scanned: Array | slice  # the rows on which it looks for candidates
    offers: Offers
    worthwhile: float = WORTHWHILE

    def lead_up(self, size: int) -> Iterable[int]:
        return [*growth(size), size]

    def penalties(self, fit: Fit, subsets: Array) -> Array:
        return self.method.variables.penalties.of_subsets(fit.terms, subsets, fit.unexplained)

    def penalty_scale(self, fit: Fit) -> float:
        return fit.noise * self.method.variables.penalties.multiplier(fit.unexplained)

    def loosened(self, regression: Regression, fit: Fit) -> Regression:
        return loosened(regression, fit, self.method.variables.candidates.widest)

    def propose(self, regression: Regression, fit: Fit, size: int) -> Proposal:
        """The kept terms, the best candidates, and the line of each kept main-effect ramp.

        The line is offered because such a ramp may only be standing in for it.
        """
        variables, scale = self.method.variables, self.penalty_scale(fit)
        parents = Parents(variables, regression, fit, self.scanned, scale)
        residual = parents.model[:, -1]
        support = self._support(residual)
        # On many rows, building the candidates takes most of the time.
        count = size // 2 + N_PAIRS * (2 if self._scans_all else 1)
        best, n_scored = self.offers.best(parents, support, size, count)
        ramps = (f.variable for f, *others in fit.terms if isinstance(f, Ramp) and not others)
        lines = [(Linear(name),) for name in ramps if name in variables.has_linear]
        terms = list(dict.fromkeys([*fit.terms, *best, *lines]))
        penalties = [parents.penalty(term, j < len(fit.terms)) for j, term in enumerate(terms)]
        pool = compressed_pool(regression, fit, terms)
        return Proposal(
            pool,
            scale * (penalties + variables.penalties.for_noise(terms, fit.unexplained)),
            n_scored,
            len(fit.terms),
        )

    def keep(self, regression: Regression, fit: Fit, proposal: Proposal, prune: Pruner) -> Fit:
        """Prune and exchange until no product is an imitation, and then refine the knots."""
        pool, variables, scale = proposal.pool, self.method.variables, self.penalty_scale(fit)
        scanned = regression.take(self.scanned), fit.take(self.scanned)
        allowed = np.ones(len(pool.terms), dtype=bool)
        while True:
            costs = np.where(allowed, proposal.penalties, np.inf)
            kept = least_norm(pool, costs, swap(pool, costs, prune(allowed), scale))
            terms = [pool.terms[j] for j in kept]
            penalties = {t: scale * variables.penalties(t) for t in _in_question(terms, fit)}
            failed = imitations(*scanned, terms, penalties, variables.splines)
            if not failed:
                break
            # Other products of the same variables would only take their places.
            struck = {variables_of(terms[j]) for j in failed}
            allowed &= [variables_of(term) not in struck for term in pool.terms]
        # On more rows than are scanned, the knots of older terms wait until the end.
        movable = _in_question(terms, fit) if self._scans_all else set(terms) - set(fit.terms)
        return self._refined(regression, regression.fit(terms, fit), movable)

    @property
    def _scans_all(self) -> bool:
        return isinstance(self.scanned, slice)

    def _support(self, residual: Array) -> Support:
        is_size_set = self.method.settings.n_terms is not None
        return Support.on(len(residual), self.method.refit, residual, is_size_set)

    def _refined(self, regression: Regression, fit: Fit, movable: Collection[Term]) -> Fit:
        support = self._support(fit.residual)
        leading = regression.conditionals(fit)[0]
        terms = refined(*leading, movable, self.method.variables.refinable, support)
        return fit if terms == fit.terms else regression.fit(terms, fit)

    def tidied(self, regression: Regression, fit: Fit) -> tuple[Term, ...]:
        fit = self._refined(regression, fit, () if self._scans_all else fit.terms)
        return with_disjoint_levels(regression, fit, self.method.variables.candidates.variables)


def _in_question(terms: Sequence[Term], before: Fit) -> set[Term]:
    """The terms whose knots and products are examined: while the model grows, only the new ones."""
    return set(terms) - set(before.terms if len(terms) > len(before.terms) else ())
