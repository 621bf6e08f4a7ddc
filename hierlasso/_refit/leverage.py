"""Rows that lie where the training data does not.

Clamping keeps each variable within its range, but not a combination of them: with two tied
coordinates, most of the box holds no data. There a row's leverage is far past any that was seen.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from hierlasso._data.kept import RefitData
from hierlasso._refit.design import Design
from hierlasso._refit.rows import Block, Rows
from hierlasso._support.arrays import Array, standardize
from hierlasso._support.errors import listed, warn
from hierlasso._terms.sample import Sample

FAR_PAST = 5.0  # times the largest leverage in training
WILD = 0.5  # a prediction is wild if it is outside the responses by this share of their range
SHAPE_ROWS = 20_000  # enough to learn the shape of the data; the largest leverage uses every row
FLOOR = 1e-6  # on a correlation matrix, so that terms that are collinear can be inverted


@dataclass(frozen=True)
class TrainingRegion:
    columns: Array  # of the design
    centre: Array
    whitening: Array  # takes centred rows to where the training rows have unit covariance
    largest: float  # squared distance of a training row; leverage is this plus one, over the rows
    tame: tuple[float, float]  # a predicted mean outside these is wild, whatever the leverage

    def distances(self, X: Array) -> Array:
        U = (X[:, self.columns] - self.centre) @ self.whitening
        return np.einsum("ij,ij->i", U, U)

    def is_outside(self, X: Array, means: Array) -> Array:
        is_wild = (means < self.tame[0]) | (means > self.tame[1])
        return is_wild | (1 + self.distances(X) > FAR_PAST * (1 + self.largest))


class _Largest(float):
    def __add__(self, other: float) -> "_Largest":
        return _Largest(max(self, other))


def training_region(data: RefitData, design: Design, columns: Array) -> TrainingRegion | None:
    """From all the usable rows, whichever side of the split they are on."""
    sample = data.sample.take(slice(None, None, math.ceil(len(data.sample) / SHAPE_ROWS)))
    X = design.matrix(sample.values, len(sample))[:, columns]
    unit, spreads = standardize(X)
    varies = spreads > 0
    if not varies.any():
        return None
    unit = unit[:, varies]
    root = np.linalg.cholesky(unit.T @ unit + FLOOR * np.eye(unit.shape[1]))
    whitening = np.linalg.inv(root).T / spreads[varies, None]
    region = TrainingRegion(
        columns[varies], X.mean(axis=0)[varies], whitening, 0.0, _tame_means(data.sample)
    )
    largest = Rows(data, design, on_all_rows=True).total(partial(_largest_in, region))
    return replace(region, largest=float(largest))


def _tame_means(sample: Sample) -> tuple[float, float]:
    if sample.offset is not None:  # a new exposure may well be of another size
        return -math.inf, math.inf
    y = sample.y
    return float(y.min() - WILD * np.ptp(y)), float(y.max() + WILD * np.ptp(y))


def _largest_in(region: TrainingRegion, block: Block) -> _Largest:
    return _Largest(region.distances(block.X).max())


def warn_of_rows_outside(labels: pd.Index, outside: Array) -> None:
    if outside.any():
        warn(
            f"{outside.sum():,} of {len(outside):,} rows are unlike the training rows: "
            f"{listed(map(str, labels[outside]))}. Their leverage is far past any seen, or their "
            "predictions far outside the responses, so do not trust those predictions."
        )
