"""Whether moved rows still look like the data, as judged by their leverage.

The leverage uses the numeric variables as well as the terms, since two variables can be nearly
collinear although their terms are not. It also uses the levels that appear in products, since a
level may occur only at some values of the variable that it multiplies.
"""

from collections.abc import Collection

import numpy as np

from hierlasso._inference.curves.moved import Moving, with_offset
from hierlasso._refit.design import Design
from hierlasso._refit.leverage import region_of
from hierlasso._support.arrays import Array, row_blocks
from hierlasso._terms.functions import Levels
from hierlasso._terms.sample import Sample

# A moved row's leverage may be this many times its own, or that of this quantile of all the rows.
STRETCH, ORDINARY = 2.0, 0.95
ROWS_PER_VARIABLE = 5  # with fewer, the numeric variables would all seem collinear


class Leverage:
    """The leverage of a sample's rows on the columns `judged` of a design, as variables move."""

    def __init__(
        self, design: Design, judged: Array, sample: Sample, moving: Collection[str]
    ) -> None:
        numbers = {**design.fills, **design.clamps}
        self._numbers = numbers if ROWS_PER_VARIABLE * len(numbers) <= len(sample) else {}
        design = design.only(sorted({0, *judged.tolist()}))
        products = (term for term in design.products if len(term) > 1)
        self._levels = list(dict.fromkeys(f for t in products for f in t if isinstance(f, Levels)))
        self._moving, self._X = Moving(design, moving), with_offset(design, sample)
        columns = self._columns(np.arange(len(sample)), sample)
        self._region = region_of(columns, np.arange(columns.shape[1]))
        leverages = self._of(columns)
        self._limits = STRETCH * np.maximum(leverages, np.quantile(leverages, ORDINARY))

    def _columns(self, rows: Array, moved: Sample) -> Array:
        X = self._X[rows]
        X[:, self._moving.columns] = self._moving.matrix(moved)
        numbers = (clamp(moved.values[name]) for name, clamp in self._numbers.items())
        levels = (function(moved.values[function.variable]) for function in self._levels)
        return np.column_stack([X[:, :-1], *numbers, *levels])

    def _of(self, columns: Array) -> Array:
        return 1 + self._region.distances(columns) if self._region else np.ones(len(columns))

    def is_ordinary(self, rows: Array, moved: Sample) -> Array:
        """A mask over `moved`, which are the sample's `rows` once they are moved."""
        blocks = (
            self._columns(rows[block], moved.take(block)) for block in row_blocks(len(rows) or 1)
        )
        return np.concatenate([*map(self._of, blocks)]) <= self._limits[rows]
