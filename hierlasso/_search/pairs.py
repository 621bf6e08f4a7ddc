"""The published search: every product of two kept terms joins a pool that only grows.

It keeps no hierarchy in the model, centres no line and moves no knot.
"""

import hashlib
import itertools
from collections.abc import Collection
from functools import cached_property

import numpy as np

from hierlasso._lasso.lars import lars
from hierlasso._lasso.prune import eliminate
from hierlasso._search.loop import RANDOM_PRUNERS, Entrants, Search
from hierlasso._search.regression import Fit
from hierlasso._support.arrays import Array, independent_columns
from hierlasso._support.errors import HierLassoError
from hierlasso._support.limits import MAX_POOL_CELLS
from hierlasso._support.memory import require_memory
from hierlasso._support.tolerances import DISTINCT, TIED
from hierlasso._terms.products import Term, product

POOL_COPIES = 4  # copies of the pool that are in memory at a round's peak


class PublishedSearch(Search):
    """Steps (i) to (iii) of Bickel, Ritov and Tsybakov."""

    @cached_property
    def _digests(self) -> dict[Term, bytes]:
        """The digest of the column of each term that has been offered; empty for a constant."""
        return {}

    def _worthwhile(self) -> float:
        return TIED

    def _next_size(self, most: int) -> int:
        return most if self.settings.n_terms else super()._next_size(most)

    def _improved(self, fit: Fit, terms: Collection[Term]) -> Fit:
        return fit

    def _entrants(self, size: int, n_lasso: int, is_size_set: bool) -> Entrants:
        terms, kept, entered = self._grown_pool(), dict[Term, None](), dict[Term, None]()
        for glm, fit in self.regression.conditionals(self.fit):
            X, y = glm.net_columns(terms, fit.root)[0], glm.target(fit)
            path = lars(X, y, n_lasso)
            entered |= dict.fromkeys(terms[j] for j in np.flatnonzero(path.any(axis=0)))
            kept |= dict.fromkeys(terms[j] for j in self._pruned(X, y, path[-1], size))
        return Entrants(list(kept), None, len(terms), list(entered), n_lasso)

    def _pruned(self, X: Array, y: Array, coefs: Array, size: int) -> Array:
        if self.settings.prune in RANDOM_PRUNERS and np.count_nonzero(coefs) > size:
            coefs = self._at_random(coefs, size)
        active = np.flatnonzero(coefs)
        active = active[independent_columns(X[:, active], DISTINCT)]
        return active[next(kept for kept in eliminate(X[:, active], y) if len(kept) <= size)]

    def _grown_pool(self) -> list[Term]:
        """The pool with the kept terms' products, and with no constant column or copy of one."""
        candidates, digests = self.objective.candidates, self._digests
        singles = [] if digests else [(function,) for function in candidates.functions()]
        kept = self.fit.terms if self.settings.n_terms else self.spare
        products = [
            product(*f, *g)
            for f, g in itertools.combinations(kept, 2)
            if candidates.may_multiply(f, g)
        ]
        new = [t for t in dict.fromkeys([*singles, *self.fit.terms, *products]) if t not in digests]
        _check_size(len(self.regression), len(digests) + len(new))
        for term, column in zip(new, self.regression.columns(new).T, strict=True):
            digests[term] = (
                hashlib.blake2b((column + 0.0).tobytes()).digest() if np.ptp(column) else b""
            )
        firsts: dict[bytes, Term] = {}
        for term, digest in digests.items():
            firsts.setdefault(digest, term)
        return [term for digest, term in firsts.items() if digest]


def _check_size(n_rows: int, n_candidates: int) -> None:
    remedy = "Use fewer knots, a smaller n_terms or a larger holdout. Or use search='scan'."
    if n_rows * n_candidates > MAX_POOL_CELLS:
        raise HierLassoError(
            f"The candidate pool would hold {n_candidates:,} columns of {n_rows:,} rows, past the "
            f"limit of {MAX_POOL_CELLS:,} cells. {remedy}"
        )
    require_memory("The candidate pool", (n_rows, n_candidates), POOL_COPIES, remedy)
