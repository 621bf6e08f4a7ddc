"""The published proposal: every product of two kept terms joins a pool that only grows."""

import hashlib
import itertools

import numpy as np

from hierlasso._search.candidates import CandidateTerms
from hierlasso._search.pool import Proposal, check_pool_size, explicit_pool
from hierlasso._search.regression import Fit, Regression
from hierlasso._terms.products import Term, product


class Pairs:
    """Steps (i) and (ii) of Bickel, Ritov and Tsybakov."""

    def __init__(self, candidates: CandidateTerms, regression: Regression) -> None:
        self.candidates, self.regression = candidates, regression
        self.terms: list[Term] = []
        self.columns = np.empty((len(regression), 0), order="F")
        self._offered: set[Term] = set()
        self._digests: set[bytes] = set()
        self._add([(function,) for function in candidates.functions()])

    def propose(self, regression: Regression, fit: Fit, size: int) -> Proposal:
        pairs = itertools.combinations(fit.terms, 2)
        self._add([product(*f, *g) for f, g in pairs if self.candidates.may_multiply(f, g)])
        pool = explicit_pool(regression, fit, tuple(self.terms), self.columns)
        return Proposal(pool, np.zeros(len(self.terms)), len(self.terms))

    def _add(self, terms: list[Term]) -> None:
        """Add new terms, but not a constant column or a second copy of one."""
        terms = [term for term in dict.fromkeys(terms) if term not in self._offered]
        check_pool_size(len(self.regression), len(self.terms) + len(terms))
        self._offered.update(terms)
        columns, fresh = self.regression.columns(terms), []
        for j, column in enumerate(columns.T):
            digest = hashlib.blake2b((column + 0.0).tobytes(), digest_size=16).digest()
            if digest not in self._digests and column.min() < column.max():
                self._digests.add(digest)
                fresh.append(j)
        self.terms += [terms[j] for j in fresh]
        self.columns = np.concatenate([self.columns.T, columns.T[fresh]]).T
