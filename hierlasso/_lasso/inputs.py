"""Checking the plain arrays that the path and the pruners take."""

import numpy as np
from numpy.typing import ArrayLike

from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Value


def finite_array(name: str, data: Value, ndim: int) -> Array:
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


def regression_arrays(X: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    """Check a design and its response."""
    X, y = finite_array("X", X, 2), finite_array("y", y, 1)
    if len(X) != len(y):
        raise HierLassoError(f"X has {len(X)} rows but y has {len(y)}.")
    if len(y) < 2:
        raise HierLassoError(f"X and y need at least 2 rows; they have {len(y)}.")
    return X, y
