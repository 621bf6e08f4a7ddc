"""Checking and scaling the plain arrays that the path and the pruners take."""

from typing import Any

import numpy as np

from hierlasso._errors import HierLassoError
from hierlasso._variables import Array


def finite_array(name: str, data: Any, ndim: int) -> Array:
    """Return `data` as floats, or say what is wrong with it."""
    try:
        if np.iscomplexobj(data):
            raise TypeError("complex values")
        array = np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise HierLassoError(f"{name} must hold real numbers only ({error}).") from None
    if array.ndim != ndim:
        raise HierLassoError(f"{name} must be a {ndim}-D array; its shape is {array.shape}.")
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0]
        raise HierLassoError(
            f"{name}{where.tolist()} is {array[tuple(where)]}. Drop or fill missing and infinite "
            "values first."
        )
    return array


def regression_arrays(X: Any, y: Any) -> tuple[Array, Array]:
    """Check a design and its response."""
    X, y = finite_array("X", X, 2), finite_array("y", y, 1)
    if len(X) != len(y):
        raise HierLassoError(f"X has {len(X)} rows but y has {len(y)}.")
    if len(y) < 2:
        raise HierLassoError(f"X and y need at least 2 rows; they have {len(y)}.")
    return X, y


def standardize(X: Array) -> tuple[Array, Array]:
    """Centre columns and scale them to length one; also return their standard deviations.

    A column that is constant up to rounding becomes zero, with a standard deviation of zero.
    """
    size = np.abs(X).max(axis=0, initial=np.finfo(float).tiny)
    unit = X / size  # so that squares neither overflow nor underflow
    unit -= unit.mean(axis=0)
    unit -= unit.mean(axis=0)  # removes the first mean's rounding error
    spread = np.sqrt(np.einsum("ij,ij->j", unit, unit) / len(X))
    spread[spread < 1e-15] = 0.0
    unit /= np.where(spread > 0, spread * np.sqrt(len(X)), np.inf)
    return unit, spread * size


def triangular(M: Array) -> Array:
    """R of the QR factorization, square even if M has fewer rows than columns."""
    R = np.zeros((M.shape[1],) * 2)
    R[: len(M)] = np.linalg.qr(M, mode="r")
    return R
