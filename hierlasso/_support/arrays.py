"""Operations on plain arrays that several stages share."""

from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.lapack import dgeqrf, dpotrf, dtrtri

from hierlasso._support.tolerances import JITTER

Array = NDArray[Any]  # of floats, integer codes or booleans

BLOCK_ROWS = 8192  # rows processed at a time, so that a whole design is never held
HELD_CELLS = 10_000_000  # the largest array to hold; a larger design is built in blocks, as needed
WORKING_CELLS = 500_000  # cells in an array that should stay in the processor's cache
# A column is constant if SD / max|x| is below this. Centring twice leaves less rounding error.
NO_SPREAD = 1e-15

Sums = TypeVar("Sums", bound="FieldSums")


Total = TypeVar("Total", bound="Summable")


class Summable(Protocol):
    def __add__(self: Total, other: Total, /) -> Total: ...


class FieldSums:
    """Base of dataclasses of sums over rows. Adding two instances adds them field by field."""

    def __add__(self: Sums, other: Sums) -> Sums:
        return type(self)(
            **{name: value + getattr(other, name) for name, value in vars(self).items()}
        )


def row_blocks(n_rows: int, size: int = BLOCK_ROWS) -> list[slice]:
    """Slices that cover the rows in turn."""
    return [slice(start, start + size) for start in range(0, n_rows, size)]


def sample_rows(rows: Array, most: int, rng: np.random.Generator) -> Array:
    """A random sample of at most `most` of the rows, in their original order."""
    return rows if len(rows) <= most else np.sort(rng.choice(rows, most, replace=False))


def by_cluster(groups: Array, weights: Array | None = None) -> sparse.csc_array:
    """The matrix that takes a column to its weighted sum in each cluster."""
    places = np.unique(groups, return_inverse=True)[1], np.arange(len(groups))
    return sparse.csc_array((np.ones(len(groups)) if weights is None else weights, places))


def standardize(X: Array) -> tuple[Array, Array]:
    """Centre columns and scale them to length one; also return their standard deviations.

    A column that is constant up to rounding becomes zero, with a standard deviation of zero.
    """
    size = np.abs(X).max(axis=0, initial=np.finfo(float).tiny)
    unit = X / size  # so that squares neither overflow nor underflow
    unit -= unit.mean(axis=0)
    unit -= unit.mean(axis=0)  # removes the first mean's rounding error
    spread = np.sqrt(np.einsum("ij,ij->j", unit, unit) / len(X))
    spread[spread < NO_SPREAD] = 0.0
    unit /= np.where(spread > 0, spread * np.sqrt(len(X)), np.inf)
    return unit, spread * size


def triangular(M: Array) -> Array:
    """R of the QR factorization, square even if M has fewer rows than columns."""
    R = np.zeros((M.shape[1],) * 2)
    R[: len(M)] = np.linalg.qr(M, mode="r")
    return R


def inverse_factor(gram: Array) -> Array:
    """The triangular T for which X @ T is orthonormal, given X'X for columns of length about one.

    A column of X may be zero, or depend on the others.
    """
    jitter = JITTER
    while (found := dpotrf(gram + jitter * np.eye(len(gram))))[1] and jitter < 1:
        jitter *= 10
    return dtrtri(found[0])[0] if len(gram) else gram


def square_root(gram: Array, moments: Array) -> tuple[Array, Array]:
    """A small X and y with X'X = `gram` and X'y = `moments`, for columns of length about one."""
    values, vectors = np.linalg.eigh(gram)
    roots, vectors = np.sqrt(values[values > JITTER]), vectors[:, values > JITTER]
    return (vectors * roots).T, moments @ vectors / roots


def independent_columns(X: Array, tolerance: float) -> Array:
    """Indices of the columns farther than `tolerance` from the span of the earlier ones kept.

    The columns of X must have length one.
    """
    if 0 < X.shape[1] <= len(X) and np.abs(dgeqrf(X)[0].diagonal()).min() > tolerance:
        return np.arange(X.shape[1])  # the usual case, without a loop
    Q = np.zeros((len(X), min(X.shape)), order="F")
    kept: list[int] = []
    for j, rest in enumerate(X.T):
        basis = Q[:, : len(kept)]
        for _ in range(2):  # Gram-Schmidt is accurate only when done twice
            rest = rest - basis @ (rest @ basis)
        length = np.sqrt(rest @ rest)
        if length > tolerance and len(kept) < Q.shape[1]:
            Q[:, len(kept)] = rest / length
            kept.append(j)
    return np.array(kept, dtype=int)


def gram_of(X: Array, weights: Array) -> Array:
    """X'WX, for weights that are not negative. A symmetric product takes half the time."""
    roots, gram = np.sqrt(weights)[:, None], np.zeros((X.shape[1],) * 2)
    for rows in row_blocks(len(X)):
        block = X[rows] * roots[rows]
        gram += block.T @ block
    return gram


def column_lengths(X: Array) -> Array:
    """The Euclidean length of each column."""
    return np.sqrt(np.einsum("ij,ij->j", X, X))
