"""The gain from adding a column to a least-squares fit, or from exchanging one for it."""

import numpy as np
from scipy.linalg.lapack import dtrtri

from hierlasso._support.arrays import Array

MODEL_JITTER = 1e-12  # a kept term can be zero, or collinear, on some of the rows
NEW_SHARE = 1e-7  # a candidate must have this share of its square outside the model
NO_SQUARE = 1e-12  # what differences of cumulative sums can leave of a column of zeros


def exact_gains(
    product: Array, outside: Array, squares: Array, freed: Array, effect: Array
) -> Array:
    """The fall in the sum of squares from adding a column, less that from the term it replaces."""
    outside = outside + freed**2
    is_new = outside > NEW_SHARE * squares + NO_SQUARE
    gains = (product + freed * effect) ** 2 / np.where(is_new, outside, np.inf)
    return np.where(is_new, gains - effect**2, -np.inf)


def inverse_factor(X: Array) -> Array:
    """The triangular matrix that takes X to orthonormal columns."""
    gram = X.T @ X
    factor = np.linalg.cholesky(gram + np.diag(MODEL_JITTER * np.diag(gram) + MODEL_JITTER))
    return dtrtri(factor, lower=True)[0].T
