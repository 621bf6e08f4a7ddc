"""Forward selection and backward elimination of groups of coefficients, on a quadratic.

Both are one operation, the sweep. Given the information and the score, a group's statistic is its
score test, and sweeping the group out leaves the information and score of the model that has it.
Given the covariance and the coefficients, the statistic is the Wald test, and sweeping the group
out leaves the covariance and coefficients of the model without it.
"""

import numpy as np

from hierlasso._support.arrays import Array


class Sweep:
    """A positive definite matrix and a vector, with a group of entries for each design column.

    The entries for the first linear predictor's coefficients come first, then the second's, and so
    on.
    """

    def __init__(self, matrix: Array, vector: Array, n_columns: int) -> None:
        self.matrix, self.vector = matrix.copy(), vector.copy()
        self.groups = np.arange(len(vector)).reshape(-1, n_columns).T

    def _solved(self, columns: Array) -> Array:
        own = self.groups[columns]
        blocks = self.matrix[own[:, :, None], own[:, None, :]]
        return np.linalg.solve(blocks, self.vector[own][..., None])[..., 0]

    def statistics(self, columns: Array) -> Array:
        return (self.vector[self.groups[columns]] * self._solved(columns)).sum(axis=1)

    def vectors_without(self, columns: Array) -> Array:
        """What the vector would be, if each of these columns alone were swept out."""
        rows = self.matrix[self.groups[columns]]
        return self.vector - np.einsum("jg,jgk->jk", self._solved(columns), rows)

    def out(self, columns: Array | int) -> None:
        own = self.groups[columns].ravel()
        along = np.linalg.solve(self.matrix[np.ix_(own, own)], self.matrix[own])
        self.vector -= self.vector[own] @ along
        self.matrix -= self.matrix[:, own] @ along
