"""Rows with centred and scaled columns, on which normal equations keep their digits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hierlasso._families.family import Family
from hierlasso._families.likelihood import as_vector
from hierlasso._fit.rows import Block, Blocks
from hierlasso._support.arrays import Array, Total, standardize
from hierlasso._support.progress import Result


@dataclass(frozen=True)
class StandardRows:
    """Rows whose columns, apart from the intercept, are standardized.

    The coefficients θ of these columns are in the likelihood's own coding of any classes.
    """

    rows: Blocks
    family: Family
    means: Array
    scales: Array
    centre: float  # of the linear predictor; it goes into the offset

    @classmethod
    def of(cls, rows: Blocks, family: Family, typical: Block) -> "StandardRows":
        """The rows, standardized by the means and scales of a `typical` block of them."""
        spreads, means = standardize(typical.X)[1], typical.X.mean(axis=0)
        scales = np.where(spreads > 0, spreads, np.maximum(np.abs(means), 1.0))
        means[0], start = 0.0, typical.likelihood(family).starting_eta()
        centre = 0.0 if start is None else float(np.mean(start - typical.offset))
        return cls(rows, family, means, scales, centre)

    @property
    def has_groups(self) -> bool:
        return self.rows.has_groups

    def total(self, measure: Callable[[Block], Total]) -> Total:
        return self.rows.total(
            partial(_on_standardized, measure, self.means, self.scales, self.centre)
        )

    def whole(self) -> Block:
        return _on_standardized(
            Block.whole, self.means, self.scales, self.centre, self.rows.whole()
        )

    def contrasts(self, raw: Array) -> Array:
        """Contrasts of the reported coefficients, rewritten for θ."""
        raw = raw.reshape(len(raw), self.family.n_predictors, len(self.means))
        standard = self.family.coding @ ((raw - raw[..., :1] * self.means) / self.scales)
        return standard.reshape(len(raw), self.family.n_predictors * len(self.means))

    def params(self, theta: Array) -> Array:
        """The reported coefficients; for several classes, a column for each."""
        params = (self.family.reported(self.family.shaped(as_vector(theta))).T / self.scales).T
        params[0] += self.centre - self.means @ params
        return params

    @property
    def from_params(self) -> Array:
        """The matrix that takes a change in the reported coefficients, as a vector, to one in θ."""
        forth = np.diag(self.scales)
        forth[0, 1:] = self.means[1:]
        return np.kron(np.linalg.inv(self.family.coding.T), forth)


def _on_standardized(
    measure: Callable[[Block], Result], means: Array, scales: Array, centre: float, block: Block
) -> Result:
    return measure(replace(block, X=(block.X - means) / scales, offset=block.offset + centre))
