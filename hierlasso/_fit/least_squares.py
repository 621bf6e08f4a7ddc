"""A weighted regression on rows in memory, with the default covariance of any contrasts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hierlasso._families.distributions import FAMILIES
from hierlasso._fit.covariance import Estimate, contrast_dfs, estimate
from hierlasso._fit.rows import Block
from hierlasso._fit.solution import solve
from hierlasso._support.arrays import Array
from hierlasso._support.errors import quietly

GAUSSIAN = FAMILIES["gaussian"]


class LeastSquares(NamedTuple):
    """A weighted least-squares fit.

    In its methods, each row of the matrix L is a contrast of the estimable coefficients.
    """

    block: Block  # with the estimable columns alone
    kept: Array  # the indices of the estimable columns in the original block
    fit: Estimate

    @classmethod
    def of(cls, block: Block) -> "LeastSquares":
        solution = solve(block, GAUSSIAN)
        kept, block = solution.columns, block.only(solution.columns)
        solution = replace(solution, columns=np.arange(len(kept)))
        with quietly():  # the caller warns of few clusters, once
            return cls(block, kept, estimate(block, solution, GAUSSIAN, None))

    @property
    def coefs(self) -> Array:
        return self.fit.solution.coefs

    @property
    def residuals(self) -> Array:
        return self.block.y - self.block.X @ self.coefs

    def row_weights(self, L: Array) -> Array:
        """For each contrast, the column a of weights on the rows such that its estimate is a'y."""
        inverse = self.fit.solution.qr.inverse()
        return self.block.weights[:, None] * (self.block.X @ inverse @ (L @ inverse).T)

    def covariance(self, L: Array) -> Array:
        U = L @ self.fit.solution.qr.inverse()
        return U @ self.fit.meat @ U.T

    def dfs(self, L: Array) -> Array:
        if self.fit.dfs is None:
            return np.full(len(L), self.fit.df)
        return contrast_dfs(self.block, self.fit, GAUSSIAN, L + ~L.any(axis=1, keepdims=True))
