"""Forward selection: each step adds the column that gains most beside those already chosen."""

from collections.abc import Callable, Iterator

import numpy as np

from hierlasso._support.arrays import Array, column_lengths
from hierlasso._support.tolerances import DISTINCT, TIED

# A function from the candidate columns (of length one, or zero) and the residuals to their gains.
Gains = Callable[[Array, Array], Array]


def fall_in_squares(candidates: Array, residuals: Array) -> Array:
    """The fall in the residual sum of squares, (x'r)², for each candidate x."""
    return (residuals @ candidates) ** 2


def forward_selection(
    X: Array, y: Array, gains_of: Gains = fall_in_squares
) -> Iterator[tuple[int, float]]:
    """Yield each column in its order of entry, with its gain, until the rest add nothing new.

    The columns of X have lengths of about one at most, and no intercept is added. Each chosen
    column is projected out of the others and out of `y`, which may hold several responses.
    """
    while (is_new := (lengths := column_lengths(X)) > DISTINCT).any():
        unit = X / np.where(is_new, lengths, np.inf)
        gains = np.where(is_new, gains_of(unit, y), -np.inf)
        best = int(np.argmax(gains >= gains.max() - TIED * abs(gains.max())))
        yield best, float(gains[best])
        chosen = unit[:, [best]]
        X, y = X - chosen @ (chosen.T @ X), y - chosen @ (chosen.T @ y)
