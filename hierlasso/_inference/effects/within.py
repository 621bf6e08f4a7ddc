"""Absorbing a factor that has too many levels for a column each, as in a short panel.

Subtracting each level's mean from the other columns gives them the same coefficients as a
regression with an indicator for each level would.
"""

import numpy as np
from scipy import sparse

from hierlasso._support.arrays import Array, column_lengths
from hierlasso._support.tolerances import DEPENDENT, TINY
from hierlasso._terms.sample import Sample


class Within:
    """The within transformation for one factor. Rows where it is missing are one more level."""

    def __init__(self, codes: Array, weights: Array | None) -> None:
        _, self.codes = np.unique(codes, return_inverse=True)
        self.weights = np.ones(len(codes)) if weights is None else weights
        self._shares = self.weights / np.bincount(self.codes, self.weights)[self.codes]
        self._means = sparse.csr_array((self._shares, (self.codes, np.arange(len(codes)))))
        self.n_levels = int(self.codes.max()) + 1

    @classmethod
    def of(cls, sample: Sample, name: str) -> "Within":
        return cls(sample.values[name], sample.weights)

    def __call__(self, X: Array) -> Array:
        """X less its mean in each level. A column that is constant within levels is set to zero."""
        X = X - X.mean(axis=0)
        left = X - (self._means @ X)[self.codes]
        return left * (column_lengths(left) > DEPENDENT * column_lengths(X))

    def inflation(self, X: Array, groups: Array | None) -> Array:
        """The multiplier of the standard error of each column's coefficient.

        It is needed because a level's mean takes up some of its rows' noise. A clustered standard
        error needs none if each level lies within one cluster.
        """
        if groups is not None and len(np.unique([self.codes, groups], axis=1).T) == self.n_levels:
            return np.ones(X.shape[1])
        squares = self.weights[:, None] * self(X) ** 2
        return np.sqrt(squares.sum(axis=0) / ((1 - self._shares) @ squares + TINY))

    def dfs(self, X: Array) -> Array:
        """Satterthwaite's degrees of freedom for the standard error of each column's coefficient.

        They are few if the column varies within only a few levels.
        """
        squares = self._means @ self(X) ** 2 * np.bincount(self.codes, self.weights)[:, None]
        n_others = np.maximum(np.bincount(self.codes) - 1, 1)[:, None]
        return squares.sum(axis=0) ** 2 / ((squares**2 / n_others).sum(axis=0) + TINY)
