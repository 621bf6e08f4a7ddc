"""Rows seen a block at a time, so that the same estimator serves frames of any size."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from hierlasso._families.family import Family
from hierlasso._families.likelihood import Likelihood, linear_predictor
from hierlasso._support.arrays import Array, Total
from hierlasso._support.untyped import Untyped


@dataclass(frozen=True)
class Block:
    X: Untyped  # a matrix; or for the smoother, a stand-in that builds blocks of its rows
    y: Array
    weights: Array
    offset: Array
    groups: Array | None
    times: Array | None = None

    @property
    def has_groups(self) -> bool:
        return self.groups is not None

    def only(self, columns: Array) -> "Block":
        return self if len(columns) == self.X.shape[1] else replace(self, X=self.X[:, columns])

    def likelihood(self, family: Family) -> Likelihood:
        return family.likelihood(self.y, self.weights, self.times)

    def eta(self, coefs: Array) -> Array:
        return linear_predictor(self.X, coefs, self.offset)

    def whole(self) -> "Block":
        return self

    def total(self, measure: Callable[["Block"], Total]) -> Total:
        """Apply `measure` to this block, so that a single block can serve as `Blocks`."""
        return measure(self)


class Blocks(Protocol):
    @property
    def has_groups(self) -> bool: ...

    def total(self, measure: Callable[[Block], Total]) -> Total:
        """The sum of `measure` over all blocks."""

    def whole(self) -> Block:
        """All the rows as one block."""
