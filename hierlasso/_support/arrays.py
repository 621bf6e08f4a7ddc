"""Operations on plain arrays that several stages share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of floats, integer codes or booleans

CONSTANT = 1e-15  # a spread this small beside a column's size is rounding error


def standardize(X: Array) -> tuple[Array, Array]:
    """Centre columns and scale them to length one; also return their standard deviations.

    A column that is constant up to rounding becomes zero, with a standard deviation of zero.
    """
    size = np.abs(X).max(axis=0, initial=np.finfo(float).tiny)
    unit = X / size  # so that squares neither overflow nor underflow
    unit -= unit.mean(axis=0)
    unit -= unit.mean(axis=0)  # removes the first mean's rounding error
    spread = np.sqrt(np.einsum("ij,ij->j", unit, unit) / len(X))
    spread[spread < CONSTANT] = 0.0
    unit /= np.where(spread > 0, spread * np.sqrt(len(X)), np.inf)
    return unit, spread * size


def triangular(M: Array) -> Array:
    """R of the QR factorization, square even if M has fewer rows than columns."""
    R = np.zeros((M.shape[1],) * 2)
    R[: len(M)] = np.linalg.qr(M, mode="r")
    return R


def independent_columns(X: Array, tolerance: float) -> Array:
    """Indices of the unit columns that lie over `tolerance` from the span of those before."""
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


def column_lengths(X: Array) -> Array:
    """The Euclidean length of each column."""
    return np.sqrt(np.einsum("ij,ij->j", X, X))
