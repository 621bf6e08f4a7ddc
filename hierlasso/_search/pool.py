"""The pool of candidate columns on which the LASSO and the pruning work."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from hierlasso._search.regression import Fit, Regression
from hierlasso._support.arrays import Array, column_lengths, independent_columns, row_blocks
from hierlasso._support.errors import HierLassoError
from hierlasso._support.limits import MAX_POOL_CELLS
from hierlasso._support.memory import require_memory
from hierlasso._support.tolerances import DEPENDENT, DISTINCT, JITTER, TINY
from hierlasso._terms.products import Term


@dataclass(frozen=True)
class Pool:
    """Weighted columns and response, with the intercept and the fixed columns projected out.

    The columns of X have length one, or are zero if the projection left nothing. Only inner
    products matter, so the rows of X need not be rows of the data.
    """

    terms: Sequence[Term]
    X: Array
    y: Array

    def only(self, terms: Sequence[Term]) -> "Pool":
        place = {term: j for j, term in enumerate(self.terms)}
        return Pool(terms, self.X[:, [place[term] for term in terms]], self.y)


@dataclass(frozen=True)
class Proposal:
    """The candidates of one round."""

    pool: Pool
    penalties: Array  # in units of deviance
    n_scored: int
    n_incumbents: int = 0  # the pool starts with this many kept terms, which the LASSO leaves in


def explicit_pool(regression: Regression, fit: Fit, terms: Sequence[Term], columns: Array) -> Pool:
    """A pool on the data's rows, from columns already built. No Gram matrix is formed."""
    basis = regression.base * fit.root[:, None]
    basis = np.linalg.qr(basis[:, independent_columns(basis, DEPENDENT)])[0]
    X, y = columns * fit.root[:, None], regression.target(fit)
    before = column_lengths(X)
    X -= (X.T @ basis @ basis.T).T
    return _scaled(terms, X, y - basis @ (y @ basis), DEPENDENT * before)


def compressed_pool(regression: Regression, fit: Fit, terms: Sequence[Term]) -> Pool:
    """A pool with no more rows than columns: a square root of the terms' Gram matrix.

    It is meant for up to a few hundred terms.
    """
    n_base, gram = regression.base.shape[1], _gram(regression, fit, terms)
    lengths = np.sqrt(np.diag(gram)) + np.sqrt(TINY)
    gram = gram / lengths / lengths[:, None]
    factor = np.linalg.cholesky(gram[:n_base, :n_base] + JITTER * np.eye(n_base))
    along = solve_triangular(factor, gram[:n_base, n_base:], lower=True, check_finite=False)
    upper, pivots, rank, _ = dpstrf(gram[n_base:, n_base:] - along.T @ along, tol=JITTER)
    root = np.zeros((max(rank, 1), len(upper)), order="F")
    root[:rank, pivots - 1] = np.triu(upper[:rank])
    root *= lengths[n_base:]
    return _scaled(terms, root[:, :-1], root[:, -1], DISTINCT * lengths[n_base:-1])


def _gram(regression: Regression, fit: Fit, terms: Sequence[Term]) -> Array:
    """The Gram matrix of the weighted [base, terms, response], summed over blocks of rows."""
    n_base, target = regression.base.shape[1], regression.target(fit)
    gram, centre = np.zeros((n_base + len(terms) + 1,) * 2), None
    for rows in row_blocks(len(regression)):
        block = regression.take(rows)
        M = block.columns([*[()] * n_base, *terms, ()])
        # Centring keeps a large mean from costing precision.
        centre = M.mean(axis=0) if centre is None else centre
        M -= centre
        M[:, :n_base] = block.base
        if not regression.family.is_least_squares or regression.sample.weights is not None:
            M *= fit.root[rows, None]
        M[:, -1] = target[rows]
        gram += M.T @ M
    return gram


def _scaled(terms: Sequence[Term], X: Array, y: Array, negligible: Array) -> Pool:
    lengths = column_lengths(X)
    X /= np.where(lengths > negligible, lengths, np.inf)
    return Pool(terms, X, y)


def check_pool_size(n_rows: int, n_candidates: int, copies: float) -> None:
    remedy = (
        "Use fewer knots, a smaller n_terms or a larger holdout. Or use search='scan' with only "
        "steps and ramps, which needs no pool."
    )
    if n_rows * n_candidates > MAX_POOL_CELLS:
        raise HierLassoError(
            f"The candidate pool would hold {n_candidates:,} columns of {n_rows:,} rows, past the "
            f"limit of {MAX_POOL_CELLS:,} cells. {remedy}"
        )
    require_memory("The candidate pool", (n_rows, n_candidates), copies, remedy)
