"""Variables cut once into small integer codes, so that sums by bin replace sums by row."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_matrix

from hierlasso._search.candidates import CandidateTerms
from hierlasso._search.penalties import Penalties
from hierlasso._search.regression import Regression
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import TIED
from hierlasso._terms.bases import FactorLevels, Knotted
from hierlasso._terms.functions import Linear, threshold

MAX_SCANNED_LEVELS = 250  # the commonest levels are scanned; a rarer level joins no group


class Binned:
    """Variables cut into bins. `codes` has shape (bases, rows), and values below `width`."""

    bases: Sequence[Knotted] | Sequence[FactorLevels]
    codes: Array
    width: int

    def __init__(self, candidates: CandidateTerms, n_rows: int) -> None:
        self.positions = np.array([candidates.position[f.name] for f in self.bases], dtype=int)
        self.codes = np.zeros((len(self.bases), n_rows), np.min_scalar_type(self.width))


class BinnedNumbers(Binned):
    """Numeric variables, binned at their knots.

    Bin b holds the rows with (knot b − 1) < x <= (knot b). `unit_knots` are on a scale where the
    variable runs from about -1 to 1. Rows of the knot arrays are padded with their last value, and
    `real` marks what is not padding.
    """

    bases: Sequence[Knotted]

    def __init__(
        self, candidates: CandidateTerms, regression: Regression, penalties: Penalties
    ) -> None:
        self.bases = bases = [f for f in candidates.bases if isinstance(f, Knotted)]
        grids = [np.unique([*f.knots, *f.ends]) if f.has_ramps else f.knots for f in bases]
        self.width = max([1, *map(len, grids)]) + 1
        super().__init__(candidates, len(regression))
        self.knots = np.zeros((len(bases), self.width - 1))
        self.real = np.zeros(self.knots.shape, dtype=bool)
        self.bin_means = np.zeros((len(bases), self.width), dtype=np.float32)
        self.centres, self.scales = np.zeros(len(bases)), np.ones(len(bases))
        for j, (basis, grid) in enumerate(zip(bases, grids, strict=True)):
            x = candidates.clamps[basis.name](regression.sample.values[basis.name])
            self.codes[j] = codes = np.searchsorted(threshold(grid), x)
            low, high = x.min(), x.max()
            self.centres[j], self.scales[j] = (low + high) / 2, (high - low) / 2 or 1.0
            self.knots[j], self.real[j, : len(grid)] = grid[-1] if len(grid) else low, True
            self.knots[j, : len(grid)] = grid
            sums = np.bincount(codes, (x - self.centres[j]) / self.scales[j], self.width)
            self.bin_means[j] = sums / np.maximum(np.bincount(codes, minlength=self.width), 1)
        self.unit_knots = (self.knots - self.centres[:, None]) / self.scales[:, None]
        # This marks the bins whose rows all lie exactly on the knot.
        self.on_knot = np.abs(self.bin_means[:, :-1] - self.unit_knots) < TIED
        self.log_knots = np.array([penalties.log_knots[basis.name] for basis in bases])
        self.has_linear, self.has_ramps, self.has_steps = (
            np.array([getattr(basis, f"has_{shape}") for basis in bases], dtype=bool)
            for shape in ("linear", "ramps", "steps")
        )

    def unit_values(self, regression: Regression, bases: Array) -> Array:
        """These bases' variables on the scale of the unit knots, of shape (rows, bases)."""
        distinct, inverse = np.unique(bases, return_inverse=True)
        x = regression.columns([(Linear(self.bases[j].name),) for j in distinct])
        return ((x - self.centres[distinct]) / self.scales[distinct]).take(inverse, axis=1)


class BinnedFactors(Binned):
    """Factors, binned by level.

    Bin b of factor j holds level `levels[j][b]`. The last bin holds the rows that have none of the
    scanned levels.
    """

    bases: Sequence[FactorLevels]

    def __init__(self, candidates: CandidateTerms, regression: Regression) -> None:
        self.bases = [f for f in candidates.bases if isinstance(f, FactorLevels)]
        self.levels = [
            f.codes[0 if f.variable.ordered else -MAX_SCANNED_LEVELS :] for f in self.bases
        ]
        self.width = max([1, *map(len, self.levels)]) + 1
        super().__init__(candidates, len(regression))
        for j, (basis, levels) in enumerate(zip(self.bases, self.levels, strict=True)):
            bins = np.full(len(basis.variable.levels) + 2, self.width - 1)
            bins[levels] = np.arange(len(levels))
            self.codes[j] = bins[regression.sample.values[basis.name]]
        self.n_levels = np.array([len(basis.codes) for basis in self.bases], dtype=int)
        self.n_scanned = np.array([len(levels) for levels in self.levels], dtype=int)
        self.ordered = np.array([basis.variable.ordered for basis in self.bases], dtype=bool)


def membership(codes: Array, width: int, values: Array) -> csc_matrix:
    """The sparse matrix that sums rows by bin, with the weights `values`.

    `codes` and `values` have shape (rows, layers), and the matrix (layers * width, rows).
    """
    n_rows, n_layers = codes.shape
    bins = np.add(codes, np.arange(n_layers, dtype=np.int32) * width, dtype=np.int32, order="C")
    starts = np.arange(n_rows + 1, dtype=np.int32) * n_layers
    return csc_matrix((values.ravel(), bins.ravel(), starts), shape=(n_layers * width, n_rows))
