"""Rows seen a block at a time, so that the same estimator serves frames of any size."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from hierlasso._data.kept import RefitData, Total
from hierlasso._data.split import Split
from hierlasso._refit.design import Design
from hierlasso._support.arrays import Array
from hierlasso._terms.sample import Sample

BLOCK_ROWS = 4096  # factorized at a time, so that the whole design is never held


@dataclass(frozen=True)
class Block:
    X: Array
    y: Array
    weights: Array
    offset: Array
    groups: Array | None

    def only(self, columns: Array) -> "Block":
        return self if len(columns) == self.X.shape[1] else replace(self, X=self.X[:, columns])


@dataclass(frozen=True)
class Rows:
    """The design's columns on the rows of a refit, wherever those rows are."""

    data: RefitData | Split
    design: Design
    on_all_rows: bool

    def total(self, measure: Callable[[Block], Total]) -> Total:
        """The sum of `measure` over all blocks."""
        on_sample = partial(sum_over_blocks, measure, self.design)
        return self.data.total(on_sample, self.design.encoder, self.on_all_rows)


def sum_over_blocks(measure: Callable[[Block], Total], design: Design, sample: Sample) -> Total:
    starts = range(0, len(sample), BLOCK_ROWS)
    parts = (sample.take(slice(start, start + BLOCK_ROWS)) for start in starts)
    return reduce(operator.add, (measure(as_block(design, part)) for part in parts))


def as_block(design: Design, sample: Sample) -> Block:
    n_rows = len(sample)
    return Block(
        design.matrix(sample.values, n_rows),
        sample.y,
        np.ones(n_rows) if sample.weights is None else sample.weights,
        np.zeros(n_rows) if sample.offset is None else sample.offset,
        sample.groups,
    )
