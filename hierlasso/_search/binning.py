"""Variables cut once into small integer codes, so that sums by bin replace sums by row."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_matrix

from hierlasso._basis.families import FactorLevels, Knotted
from hierlasso._basis.functions import Linear
from hierlasso._search.prices import log_knots
from hierlasso._search.problem import Problem
from hierlasso._search.space import Space
from hierlasso._variables import Array

MAX_SCANNED_LEVELS = 250  # the commonest; a rarer level joins no group


class Binned:
    """Codes of shape (families, rows), below `width`."""

    families: Sequence[Knotted] | Sequence[FactorLevels]
    codes: Array
    width: int
    is_plain: Array  # for each family: whether its functions come with no knot to search

    def __init__(self, space: Space, n_rows: int) -> None:
        self.positions = np.array([space.position[f.name] for f in self.families], dtype=int)
        self.codes = np.zeros(
            (len(self.families), n_rows), np.uint8 if self.width < 256 else np.uint16
        )


class BinnedNumbers(Binned):
    """Bin b of a variable holds the rows with knot b - 1 < x <= knot b.

    `unit_knots` are on a scale where the variable runs from about -1 to 1. Rows of the knot arrays
    are padded with their last value, and `real` marks what is not padding.
    """

    families: Sequence[Knotted]

    def __init__(self, space: Space, problem: Problem) -> None:
        self.families = families = [f for f in space.families if isinstance(f, Knotted)]
        grids = [np.unique([*f.knots, *f.ends]) if f.has_ramps else f.knots for f in families]
        self.width = max([1, *map(len, grids)]) + 1
        super().__init__(space, len(problem))
        self.knots = np.zeros((len(families), self.width - 1))
        self.real = np.zeros(self.knots.shape, dtype=bool)
        self.bin_means = np.zeros((len(families), self.width), dtype=np.float32)
        self.centres, self.scales = np.zeros(len(families)), np.ones(len(families))
        for j, (family, grid) in enumerate(zip(families, grids, strict=True)):
            x = space.bounds[family.name](problem.sample.values[family.name])
            self.codes[j] = codes = np.searchsorted(grid + np.abs(grid) * 1e-15, x)
            low, high = x.min(), x.max()
            self.centres[j], self.scales[j] = (low + high) / 2, (high - low) / 2 or 1.0
            self.knots[j], self.real[j, : len(grid)] = grid[-1] if len(grid) else low, True
            self.knots[j, : len(grid)] = grid
            sums = np.bincount(codes, (x - self.centres[j]) / self.scales[j], self.width)
            self.bin_means[j] = sums / np.maximum(np.bincount(codes, minlength=self.width), 1)
        self.unit_knots = (self.knots - self.centres[:, None]) / self.scales[:, None]
        self.on_knot = np.abs(self.bin_means[:, :-1] - self.unit_knots) < 1e-6  # all of the bin
        self.is_plain = np.array([len(family.knots) < 2 for family in families], dtype=bool)
        self.log_knots = np.array([log_knots(family) for family in families])
        self.has_linear, self.has_ramps, self.has_steps = (
            np.array([getattr(family, f"has_{shape}") for family in families], dtype=bool)
            for shape in ("linear", "ramps", "steps")
        )

    def unit_values(self, problem: Problem, families: Array) -> Array:
        """These families' variables on the scale of the unit knots, of shape (rows, families)."""
        distinct, inverse = np.unique(families, return_inverse=True)
        x = problem.columns([(Linear(self.families[j].name),) for j in distinct])
        return ((x - self.centres[distinct]) / self.scales[distinct]).take(inverse, axis=1)


class BinnedFactors(Binned):
    """Bin b of a factor holds level `levels[j][b]`. The last bin holds rows of no scanned level."""

    families: Sequence[FactorLevels]

    def __init__(self, space: Space, problem: Problem) -> None:
        self.families = [f for f in space.families if isinstance(f, FactorLevels)]
        self.levels = [
            np.sort(
                f.codes[
                    np.argsort(-f.counts, kind="stable")[
                        : None if f.variable.ordered else MAX_SCANNED_LEVELS
                    ]
                ]
            )
            for f in self.families
        ]
        self.width = max([1, *map(len, self.levels)]) + 1
        super().__init__(space, len(problem))
        for j, (family, levels) in enumerate(zip(self.families, self.levels, strict=True)):
            bins = np.full(len(family.variable.levels) + 2, self.width - 1)
            bins[levels] = np.arange(len(levels))
            self.codes[j] = bins[problem.sample.values[family.name]]
        self.is_plain = np.ones(len(self.families), dtype=bool)
        self.n_levels = np.array([len(family.codes) for family in self.families], dtype=int)
        self.n_scanned = np.array([len(levels) for levels in self.levels], dtype=int)
        self.ordered = np.array([family.variable.ordered for family in self.families], dtype=bool)


def membership(codes: Array, width: int, values: Array) -> csc_matrix:
    """The matrix that sums rows by bin: (layers * width) by rows, from arrays of (rows, layers)."""
    n_rows, n_layers = codes.shape
    bins = np.add(codes, np.arange(n_layers, dtype=np.int32) * width, dtype=np.int32, order="C")
    starts = np.arange(n_rows + 1, dtype=np.int32) * n_layers
    return csc_matrix((values.ravel(), bins.ravel(), starts), shape=(n_layers * width, n_rows))
