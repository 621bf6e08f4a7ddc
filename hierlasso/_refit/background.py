"""The means of the parts of each term, which are all that Shapley values need of the data."""

import operator
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from hierlasso._data.sources import Source
from hierlasso._refit.design import Design
from hierlasso._refit.rows import in_blocks
from hierlasso._support.arrays import Array
from hierlasso._support.limits import MAX_PLAYERS
from hierlasso._terms.products import KEPT_FACTORS, ColumnBuilder
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable


@dataclass(frozen=True)
class Background:
    """For each column of a design, the sums over the rows of the products of its factors.

    There is a sum for each subset of the column's players (see `player_of`). A subset is numbered
    by its bits, the first player being the lowest.
    """

    sums: tuple[Array, ...]

    def __add__(self, other: "Background") -> "Background":
        return Background(tuple(map(operator.add, self.sums, other.sums)))

    def means(self, column: int) -> Array:
        return self.sums[column] / self.sums[column][0]


def player_of(variable: Variable, source: Source) -> str:
    """The Shapley player that a variable belongs to, which is usually its data column.

    An expression of several columns, such as I(a / b), is a player of its own.
    """
    return variable.columns[0] if len(variable.columns) == 1 else source.text


def player_columns(design: Design, values: Mapping[str, Array]) -> Iterator[dict[str, Array]]:
    """For each column of the design, the factors that multiply to it, by player."""
    encoder, first = design.encoder, 1 + len(design.fixed)
    builders = [
        ColumnBuilder(values, clamps, KEPT_FACTORS, design.n_levels)
        for clamps in (design.fills, design.clamps)
    ]
    for j, term in enumerate(design.products):
        factors: dict[str, Array] = {}
        for function in term:
            name = function.variable
            player = player_of(encoder.variables[name], encoder.sources[name])
            factors[player] = factors.get(player, 1.0) * builders[j >= first].factor_column(
                function
            )
        yield factors


def subset_products(factors: Iterable[Array], n_rows: int) -> Array:
    """The product of each subset of the factors, as an array of shape (subsets, rows)."""
    products = np.ones((1, n_rows))
    for factor in factors:
        products = np.vstack([products, products * factor])
    return products


def background_of(design: Design, sample: Sample) -> Background:
    return reduce(operator.add, (_of_block(design, block) for block in in_blocks(sample)))


def _of_block(design: Design, block: Sample) -> Background:
    """The background sums of one block of rows.

    A term with too many players gets no sums, and asking for its Shapley values is an error.
    """
    columns = player_columns(design, block.values)
    kept = (f.values() if len(f) <= MAX_PLAYERS else () for f in columns)
    return Background(tuple(subset_products(f, len(block)).sum(axis=1) for f in kept))
