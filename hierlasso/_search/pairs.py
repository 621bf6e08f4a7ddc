"""The published proposal: every product of two kept terms joins a pool that only grows."""

import hashlib
import itertools

import numpy as np

from hierlasso._search.candidates import CandidateTerms
from hierlasso._search.loop import Pruner
from hierlasso._search.pool import Proposal, check_pool_size, explicit_pool
from hierlasso._search.regression import Fit, Regression
from hierlasso._search.subsample import MOST_ROWS
from hierlasso._support.arrays import Array
from hierlasso._terms.products import Term, product

POOL_COPIES = 4  # copies of the pool that are in memory at a round's peak


class PublishedMethod:
    """A factory for published searches, which leave out no row and clamp no long tail."""

    is_robust = False
    room = MOST_ROWS

    def __init__(self, candidates: CandidateTerms, *_: object) -> None:
        self._candidates = candidates

    def proposer(self, regression: Regression, rows: Array, most_rows: int) -> "Pairs":
        return Pairs(self._candidates, regression)


class Pairs:
    """The published proposer: steps (i) and (ii) of Bickel, Ritov and Tsybakov.

    No term has a penalty.
    """

    worthwhile = 0.0

    def __init__(self, candidates: CandidateTerms, regression: Regression) -> None:
        self.candidates, self.regression = candidates, regression
        self.terms: list[Term] = []
        self.columns = np.empty((len(regression), 0), order="F")
        self._offered: set[Term] = set()
        self._digests: set[bytes] = set()

    def lead_up(self, size: int) -> list[int]:
        return []

    def penalties(self, fit: Fit, subsets: Array) -> Array:
        return np.zeros(len(subsets))

    def penalty_scale(self, fit: Fit) -> float:
        return fit.noise

    def loosened(self, regression: Regression, fit: Fit) -> Regression:
        return regression

    def propose(self, regression: Regression, fit: Fit, size: int) -> Proposal:
        singles = [] if self.terms else [(function,) for function in self.candidates.functions()]
        pairs = itertools.combinations(fit.terms, 2)
        products = [product(*f, *g) for f, g in pairs if self.candidates.may_multiply(f, g)]
        self._add([*singles, *fit.terms, *products])
        pool = explicit_pool(regression, fit, tuple(self.terms), self.columns)
        return Proposal(pool, np.zeros(len(self.terms)), len(self.terms))

    def keep(self, regression: Regression, fit: Fit, proposal: Proposal, prune: Pruner) -> Fit:
        kept = prune(np.ones(len(self.terms), dtype=bool))
        return regression.fit([self.terms[j] for j in kept], fit)

    def tidied(self, regression: Regression, fit: Fit) -> tuple[Term, ...]:
        return fit.terms

    def _add(self, terms: list[Term]) -> None:
        """Add new terms, but not a constant column or a second copy of one."""
        terms = [term for term in dict.fromkeys(terms) if term not in self._offered]
        check_pool_size(len(self.regression), len(self.terms) + len(terms), POOL_COPIES)
        self._offered.update(terms)
        columns, fresh = self.regression.columns(terms), []
        for j, column in enumerate(columns.T):
            digest = hashlib.blake2b((column + 0.0).tobytes()).digest()
            if digest not in self._digests and column.min() < column.max():
                self._digests.add(digest)
                fresh.append(j)
        self.terms += [terms[j] for j in fresh]
        self.columns = np.concatenate([self.columns.T, columns.T[fresh]]).T
