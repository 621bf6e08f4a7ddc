"""A design's columns on the rows of a refit, as blocks for the engine."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from hierlasso._data.kept import RefitData
from hierlasso._data.split import Split
from hierlasso._fit.rows import Block
from hierlasso._refit.design import Design
from hierlasso._support.arrays import Total, row_blocks
from hierlasso._terms.sample import Sample, concatenated

FEWER = "Use fewer rows or terms."
TYPICAL_ROWS = 20_000  # enough to learn the shape of the data, and what is far out in it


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
        self.design.require_memory(len(sample), FEWER)
        return as_block(self.design, sample)


def _listed(sample: Sample) -> list[Sample]:
    return [sample]


def sum_over_blocks(measure: Callable[[Block], Total], design: Design, sample: Sample) -> Total:
    if sample.times is not None:  # a row is compared with all the others at risk
        design.require_memory(len(sample), FEWER)
        return measure(as_block(design, sample))
    return reduce(operator.add, map(measure, blocks_of(design, sample)))


def in_blocks(sample: Sample) -> Iterator[Sample]:
    return map(sample.take, row_blocks(len(sample) or 1))


def blocks_of(design: Design, sample: Sample) -> Iterator[Block]:
    """The design a block of rows at a time, since the whole can be huge."""
    return (as_block(design, part) for part in in_blocks(sample))


def as_block(design: Design, sample: Sample) -> Block:
    offset = np.zeros(len(sample)) if sample.offset is None else sample.offset
    X = design.matrix(sample.values, len(sample))
    return Block(X, sample.y, sample.row_weights, offset, sample.groups, sample.times)
