"""Rows seen a block at a time, so that the same estimator serves frames of any size."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Protocol, TypeVar

import numpy as np

from hierlasso._refit.design import Design
from hierlasso._variables import Array, Sample

BLOCK_ROWS = 4096
Total = TypeVar("Total", bound=Any)  # anything that can be added


@dataclass(frozen=True)
class Block:
    X: Array
    y: Array
    weights: Array
    offset: Array
    groups: Array | None

    def only(self, columns: Array) -> "Block":
        return self if len(columns) == self.X.shape[1] else replace(self, X=self.X[:, columns])


class Rows(Protocol):
    def total(self, measure: Callable[[Block], Total]) -> Total:
        """The sum of `measure` over all blocks."""


@dataclass(frozen=True)
class SampleRows:
    design: Design
    sample: Sample

    def total(self, measure: Callable[[Block], Total]) -> Total:
        starts = range(0, len(self.sample), BLOCK_ROWS)
        parts = (self.sample.take(slice(start, start + BLOCK_ROWS)) for start in starts)
        return reduce(operator.add, (measure(as_block(self.design, part)) for part in parts))


def as_block(design: Design, sample: Sample) -> Block:
    n_rows = len(sample)
    return Block(
        design.matrix(sample.values, n_rows),
        sample.y,
        np.ones(n_rows) if sample.weights is None else sample.weights,
        np.zeros(n_rows) if sample.offset is None else sample.offset,
        sample.groups,
    )
