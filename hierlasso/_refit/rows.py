"""Rows seen a block at a time, so that the same estimator serves frames of any size."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Protocol

import numpy as np

from hierlasso._data.kept import RefitData, Total
from hierlasso._data.split import Split
from hierlasso._refit.design import Design
from hierlasso._support.arrays import Array, row_blocks
from hierlasso._terms.sample import Sample, concatenated

TYPICAL_ROWS = 20_000  # enough to learn the shape of the data, and what is far out in it


@dataclass(frozen=True)
class Block:
    X: Array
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

    def total(self, measure: Callable[["Block"], Total]) -> Total:
        """Apply `measure` to this block, so that a single block can serve as `Blocks`."""
        return measure(self)


class Blocks(Protocol):
    @property
    def has_groups(self) -> bool: ...

    def total(self, measure: Callable[[Block], Total]) -> Total:
        """The sum of `measure` over all blocks."""


@dataclass(frozen=True)
class Rows:
    """The design's columns on the rows of a refit, wherever those rows are."""

    data: RefitData | Split
    design: Design
    on_all_rows: bool

    @property
    def has_groups(self) -> bool:
        sample = self.data.selection if isinstance(self.data, Split) else self.data.sample
        return sample.groups is not None

    def total(self, measure: Callable[[Block], Total]) -> Total:
        on_sample = partial(sum_over_blocks, measure, self.design)
        return self.data.total(on_sample, self.design.encoder, self.on_all_rows)

    def sample(self) -> Sample:
        """All the rows as one `Sample`, for a likelihood that is not a sum over blocks."""
        return concatenated(self.data.total(_listed, self.design.encoder, self.on_all_rows))

    def whole(self) -> Block:
        sample = self.sample()
        self.design.require_memory(len(sample), "Use fewer rows or terms.")
        return as_block(self.design, sample)


def _listed(sample: Sample) -> list[Sample]:
    return [sample]


def sum_over_blocks(measure: Callable[[Block], Total], design: Design, sample: Sample) -> Total:
    return reduce(operator.add, (measure(as_block(design, part)) for part in in_blocks(sample)))


def in_blocks(sample: Sample) -> Iterator[Sample]:
    return map(sample.take, row_blocks(len(sample)))


def as_block(design: Design, sample: Sample) -> Block:
    return block_of(design.matrix(sample.values, len(sample)), sample)


def block_of(X: Array, sample: Sample) -> Block:
    n_rows = len(sample)
    return Block(
        X,
        sample.y,
        sample.row_weights,
        np.zeros(n_rows) if sample.offset is None else sample.offset,
        sample.groups,
        sample.times,
    )
