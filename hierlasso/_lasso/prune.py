"""Three ways to cut a model down: backward elimination, and the paper's two randomizations."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dgeqrf, dtrtri

from hierlasso._lasso.inputs import finite_array, regression_arrays
from hierlasso._support.arrays import Array, independent_columns, standardize, triangular
from hierlasso._support.checks import whole_number

COLLINEAR = 1e-12  # the user's own columns are kept unless they depend on others almost exactly
SAME_RISE, NO_RISE = 1e-9, 1e-24  # rises in the sum of squares that tie: relative, and absolute


def prune_backward(X: ArrayLike, y: ArrayLike, n_terms: int) -> Array:
    """Drop, one at a time, the column whose loss raises the residual sum of squares least.

    An intercept is always fitted. Columns that depend on earlier ones cost nothing and go first.

    Parameters
    ----------
    X : array_like of shape (rows, columns)
    y : array_like of shape (rows,)
    n_terms : int
        How many columns to keep.

    Returns
    -------
    ndarray of int
        Sorted indices of the columns kept.

    Examples
    --------
    >>> import numpy as np
    >>> import hierlasso as hl
    >>> X = np.random.default_rng(0).normal(size=(50, 5))
    >>> hl.prune_backward(X, X[:, 1] - 2 * X[:, 4] + 0.1 * X[:, 0], 2).tolist()
    [1, 4]
    """
    X, y = regression_arrays(X, y)
    n_terms = whole_number("n_terms", n_terms)
    unit, response = standardize(X)[0], standardize(y[:, None])[0][:, 0]
    independent = independent_columns(unit, COLLINEAR)
    if n_terms >= len(independent):
        spare = np.setdiff1d(np.arange(X.shape[1]), independent)[: n_terms - len(independent)]
        return np.sort(np.concatenate([independent, spare]))
    steps = eliminate(unit[:, independent], response)
    return independent[next(kept for kept in steps if len(kept) == n_terms)]


def eliminate(X: Array, y: Array) -> Iterator[Array]:
    """Yield the kept columns, from all down to none. The one to go raises the sum of squares least.

    The columns must be independent; no intercept is added. We update a triangular factor of [X, y],
    since downdating an inverse Gram matrix can lose every digit.
    """
    kept = np.arange(X.shape[1])
    R = triangular(np.column_stack([X, y]))
    while True:
        k = len(kept)
        yield kept
        if k == 0:
            return
        inverse = dtrtri(R[:k, :k])[0]
        rises = (inverse @ R[:k, k]) ** 2 / np.einsum("ij,ij->i", inverse, inverse)
        is_least = rises <= rises.min() * (1 + SAME_RISE) + NO_RISE
        position = k - 1 - int(is_least[::-1].argmax())  # the last of equals
        stays = np.arange(k + 1) != position
        R, kept = _triangular_again(R[:, stays]), kept[stays[:k]]


def _triangular_again(R: Array) -> Array:
    """The triangular QR factor of a triangular matrix that has lost a column.

    Each reflection mixes only two rows, so LAPACK stores nothing below the subdiagonal.
    """
    R = dgeqrf(R)[0][:-1]
    np.fill_diagonal(R[1:], 0.0)
    return R


def prune_randomized(coef: ArrayLike, n_terms: int, seed: int = 0) -> Array:
    """Zero coefficients at random, one at a time, as in Theorem 1 of Bickel, Ritov and Tsybakov.

    Small coefficients are the likeliest to go, and the survivors grow to make up for them. The
    result is unbiased for `coef` and has the same L1 norm.

    Parameters
    ----------
    coef : array_like of shape (columns,)
        Coefficients of columns of equal variance.
    n_terms : int
        How many stay non-zero.
    seed : int, default 0

    Returns
    -------
    ndarray of shape (columns,)

    Examples
    --------
    >>> import hierlasso as hl
    >>> sorted(hl.prune_randomized([6.0, 1.0, 1.0], 2).tolist())
    [0.0, 2.0, 6.0]
    """
    coef, n_terms, rng = _pruning_arguments(coef, n_terms, seed)
    for _ in range(np.count_nonzero(coef) - n_terms):
        support = np.flatnonzero(coef)
        sizes = np.abs(coef[support])
        # Survival probabilities are min(1, size / level), and must add up to one fewer than
        # there are terms. That sets the level: the least of these partial sums.
        level = (np.cumsum(np.sort(sizes))[1:] / np.arange(1, len(sizes))).min()
        risks = np.maximum(1.0 - sizes / level, 0.0)
        coef[support] = np.sign(coef[support]) * np.maximum(sizes, level)
        coef[rng.choice(support, p=risks / risks.sum())] = 0.0
    return coef


def prune_maurey(coef: ArrayLike, n_terms: int, seed: int = 0) -> Array:
    """Share the L1 norm among random draws, as in Theorem 2 of Bickel, Ritov and Tsybakov.

    Each of `n_terms` independent draws picks a coefficient with probability proportional to its
    size. The result is unbiased for `coef`. Draws can repeat, so fewer terms may remain.

    Parameters
    ----------
    coef : array_like of shape (columns,)
        Coefficients of columns of equal variance.
    n_terms : int
        The number of draws.
    seed : int, default 0

    Returns
    -------
    ndarray of shape (columns,)

    Examples
    --------
    >>> import hierlasso as hl
    >>> float(abs(hl.prune_maurey([4.0, -3.0, 1.0], 2)).sum())
    8.0
    """
    coef, n_terms, rng = _pruning_arguments(coef, n_terms, seed)
    norm = np.abs(coef).sum()
    if norm == 0:
        return coef
    return np.sign(coef) * norm * rng.multinomial(n_terms, np.abs(coef) / norm) / n_terms + 0.0


def _pruning_arguments(
    coef: ArrayLike, n_terms: int, seed: int
) -> tuple[Array, int, np.random.Generator]:
    return (
        finite_array("coef", coef, 1).copy(),
        whole_number("n_terms", n_terms, 1),
        np.random.default_rng(whole_number("seed", seed)),
    )
