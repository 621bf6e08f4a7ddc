"""Rows in the coordinates where the information is the identity.

For a GLM those are the coordinates of Q, where the weighted design is QR. There a row's or a
cluster's share H of the information is a Gram matrix, whose eigenvalues are its leverages.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hierlasso._families.family import Family
from hierlasso._families.likelihood import Likelihood
from hierlasso._fit.qr import working
from hierlasso._fit.rows import Block
from hierlasso._fit.solution import Solution
from hierlasso._support.arrays import Array


@dataclass(frozen=True)
class Whitener:
    family: Family
    columns: Array
    coefs: Array  # in the likelihood's coding, as is `inverse`
    inverse: Array  # R⁻¹, where R'R is the information

    @classmethod
    def at(cls, solution: Solution, family: Family) -> "Whitener":
        return cls.of(family, solution.columns, solution.coefs, solution.qr.inverse())

    @classmethod
    def of(cls, family: Family, columns: Array, params: Array, inverse: Array) -> "Whitener":
        """The whitener for reported coefficients, and the R⁻¹ of those."""
        by_predictor = inverse.reshape(family.n_predictors, -1)
        coded = np.linalg.solve(family.coding.T, by_predictor).reshape(inverse.shape)
        return cls(family, columns, family.coded(params), coded)

    def __call__(self, block: Block) -> "Whitened":
        block = block.only(self.columns)
        return Whitened(block, block.likelihood(self.family), block.eta(self.coefs), self.inverse)

    def working(self, block: Block) -> tuple[Array, Array, Array]:
        """A GLM's rows of Q, its weighted working residuals, and its linear predictor."""
        block = block.only(self.columns)
        root, residual, eta = working(block, self.family, self.coefs)
        return block.X * root[:, None] @ self.inverse, residual, eta


class Whitened(NamedTuple):
    block: Block
    likelihood: Likelihood
    eta: Array
    T: Array

    def scores(self) -> Array:
        return self.likelihood.scores(self.block.X, self.eta, self.T)

    def roots(self) -> Array:
        """For each row, a matrix Q for which Q'Q is its share H of the information."""
        return self.likelihood.roots(self.block.X, self.eta, self.T)
