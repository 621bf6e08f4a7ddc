"""Candidates as the LASSO and the pruning take them: unit columns, free of the base columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from hierlasso._lasso.prune import independent_columns
from hierlasso._search.problem import BLOCK_ROWS, Fit, Problem
from hierlasso._terms import Term
from hierlasso._variables import Array


@dataclass(frozen=True)
class Pool:
    """Weighted columns and response, less their part along the intercept and the fixed columns.

    X has columns of length one, or zero where nothing is left. Only inner products matter, so its
    rows need not be the data's.
    """

    terms: Sequence[Term]
    X: Array
    y: Array


@dataclass(frozen=True)
class Proposal:
    """The candidates of one round."""

    pool: Pool
    prices: Array
    n_scored: int
    n_incumbents: int | None = None  # the pool starts with this many kept terms, which stay in


def explicit_pool(problem: Problem, fit: Fit, terms: Sequence[Term], columns: Array) -> Pool:
    """A pool on the data's rows, from columns already built. No Gram matrix is formed."""
    basis = problem.base * fit.root[:, None]
    basis = np.linalg.qr(basis[:, independent_columns(basis, 1e-9)])[0]
    X, y = columns * fit.root[:, None], problem.target(fit)
    before = _lengths(X)
    X -= (X.T @ basis @ basis.T).T
    return _scaled(terms, X, y - basis @ (y @ basis), 1e-10 * before)


def compressed_pool(problem: Problem, fit: Fit, terms: Sequence[Term]) -> Pool:
    """A pool with no more rows than columns: a square root of a few hundred terms' Gram matrix."""
    n_base, gram = problem.base.shape[1], _gram(problem, fit, terms)
    lengths = np.sqrt(np.diag(gram)) + 1e-150
    gram = gram / lengths / lengths[:, None]
    factor = np.linalg.cholesky(gram[:n_base, :n_base] + 1e-14 * np.eye(n_base))
    along = solve_triangular(factor, gram[:n_base, n_base:], lower=True, check_finite=False)
    upper, pivots, rank, _ = dpstrf(gram[n_base:, n_base:] - along.T @ along, tol=1e-12)
    root = np.zeros((max(rank, 1), len(upper)), order="F")
    root[:rank, pivots - 1] = np.triu(upper[:rank])
    root *= lengths[n_base:]
    return _scaled(terms, root[:, :-1], root[:, -1], 1e-5 * lengths[n_base:-1])


def _gram(problem: Problem, fit: Fit, terms: Sequence[Term]) -> Array:
    """Of the weighted [base, terms, response], a block of rows at a time."""
    n_base, target = problem.base.shape[1], problem.target(fit)
    gram, centre = np.zeros((n_base + len(terms) + 1,) * 2), None
    for start in range(0, len(problem), BLOCK_ROWS):
        rows = slice(start, start + BLOCK_ROWS)
        block = problem.take(rows)
        M = block.columns([*[()] * n_base, *terms, ()])
        centre = M.mean(axis=0) if centre is None else centre  # spares the digits of a large mean
        M -= centre
        M[:, :n_base] = block.base
        if not problem.is_unweighted:
            M *= fit.root[rows, None]
        M[:, -1] = target[rows]
        gram += M.T @ M
    return gram


def _lengths(X: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", X, X))


def _scaled(terms: Sequence[Term], X: Array, y: Array, negligible: Array) -> Pool:
    lengths = _lengths(X)
    X /= np.where(lengths > negligible, lengths, np.inf)
    return Pool(terms, X, y)
