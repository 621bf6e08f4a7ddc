"""The published proposal: every product of two kept terms joins a pool that only grows."""

import hashlib
import itertools

import numpy as np

from hierlasso._errors import HierLassoError
from hierlasso._limits import MAX_POOL_CELLS
from hierlasso._search.pool import Proposal, explicit_pool
from hierlasso._search.problem import Fit, Problem
from hierlasso._search.space import Space
from hierlasso._terms import Term, product


class Pairs:
    """Steps (i) and (ii) of Bickel, Ritov and Tsybakov."""

    def __init__(self, space: Space, problem: Problem) -> None:
        self.space, self.problem = space, problem
        self.terms: list[Term] = []
        self.columns = np.empty((len(problem), 0), order="F")
        self._offered: set[Term] = set()
        self._digests: set[bytes] = set()
        self._add([(function,) for function in space.functions()])

    def propose(self, problem: Problem, fit: Fit, size: int) -> Proposal:
        pairs = itertools.combinations(fit.terms, 2)
        self._add([product(*f, *g) for f, g in pairs if self.space.may_multiply(f, g)])
        pool = explicit_pool(problem, fit, tuple(self.terms), self.columns)
        return Proposal(pool, np.zeros(len(self.terms)), len(self.terms))

    def _add(self, terms: list[Term]) -> None:
        """Add new terms, but not a constant column or a second copy of one."""
        terms = [term for term in dict.fromkeys(terms) if term not in self._offered]
        check_pool_size(len(self.problem), len(self.terms) + len(terms))
        self._offered.update(terms)
        columns, fresh = self.problem.columns(terms), []
        for j, column in enumerate(columns.T):
            digest = hashlib.blake2b((column + 0.0).tobytes(), digest_size=16).digest()
            if digest not in self._digests and column.min() < column.max():
                self._digests.add(digest)
                fresh.append(j)
        self.terms += [terms[j] for j in fresh]
        self.columns = np.concatenate([self.columns.T, columns.T[fresh]]).T


def check_pool_size(n_rows: int, n_candidates: int) -> None:
    if n_rows * n_candidates > MAX_POOL_CELLS:
        raise HierLassoError(
            f"The candidate pool would hold {n_candidates:,} columns of {n_rows:,} rows, past the "
            f"limit of {MAX_POOL_CELLS:,} cells. Use search='scan' with steps and ramps, which "
            "builds no pool, or fewer knots, or a smaller n_terms, or a larger holdout."
        )
