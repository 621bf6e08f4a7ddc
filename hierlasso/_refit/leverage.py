"""Rows that lie where the training data does not.

Clamping keeps each variable within its range, but not a combination of them: with two tied
coordinates, most of the box holds no data. There a row's leverage is far past any that was seen.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._data.kept import RefitData
from hierlasso._families.family import Family
from hierlasso._fit.rows import Block
from hierlasso._refit.design import Design
from hierlasso._refit.rows import TYPICAL_ROWS, Rows
from hierlasso._support.arrays import Array, standardize
from hierlasso._support.errors import listed, warn
from hierlasso._support.tolerances import TINY

FAR_PAST = 5.0  # a row is far out at this many times the largest leverage in training
WILD = 0.5  # a prediction is wild if it is outside the responses by this share of their range
DECIMAL = 10.0
FLOOR = 1e-6  # a ridge that keeps the correlation matrix invertible when terms are collinear


@dataclass(frozen=True)
class TrainingRegion:
    columns: Array  # indices into the design
    centre: Array
    whitening: Array  # takes centred rows to where the training rows have unit covariance
    largest: float  # the largest squared distance d² of a training row; leverage is (1 + d²) / n
    tame: tuple[float, float]  # a predicted mean outside these is wild, whatever the leverage

    def distances(self, X: Array) -> Array:
        U = (X[:, self.columns] - self.centre) @ self.whitening
        return np.einsum("ij,ij->i", U, U)

    def is_outside(self, X: Array, means: Array) -> Array:
        is_wild = (means < self.tame[0]) | (means > self.tame[1])
        is_far = 1 + self.distances(X) > FAR_PAST * (1 + self.largest)
        return is_far | is_wild.any(axis=tuple(range(1, means.ndim)))


@dataclass(frozen=True)
class _Extremes:
    distance: float
    least_y: float
    most_y: float

    def __add__(self, other: "_Extremes") -> "_Extremes":
        ends = min(self.least_y, other.least_y), max(self.most_y, other.most_y)
        return _Extremes(max(self.distance, other.distance), *ends)


def training_region(
    data: RefitData, design: Design, columns: Array, family: Family
) -> TrainingRegion | None:
    """The region that the usable rows occupy, whichever side of the split they are on."""
    sample = data.sample.thinned(TYPICAL_ROWS)
    region = region_of(design.matrix(sample.values, len(sample)), columns)
    if region is None:
        return None
    found = Rows(data, design, on_all_rows=True).total(partial(_extremes, region))
    tame = (-math.inf, math.inf)  # a new exposure may well be of another size
    if sample.offset is None and family.is_glm:
        tame = tame_means(found.least_y, found.most_y)
    return replace(region, largest=found.distance, tame=tame)


def region_of(X: Array, columns: Array) -> TrainingRegion | None:
    """A region with the mean and covariance of these columns of X, or None if none varies."""
    X = X[:, columns]
    unit, spreads = standardize(X)
    varies = spreads > 0
    if not varies.any():
        return None
    unit = unit[:, varies]
    root = np.linalg.cholesky(unit.T @ unit + FLOOR * np.eye(unit.shape[1]))
    whitening = np.linalg.inv(root).T / spreads[varies, None]
    everywhere = -math.inf, math.inf
    return TrainingRegion(columns[varies], X.mean(axis=0)[varies], whitening, math.inf, everywhere)


def tame_means(least_y: float, most_y: float) -> tuple[float, float]:
    """The limits of a prediction that is not wild, rounded so as to give away no row's response."""
    reach = WILD * (most_y - least_y)
    step = DECIMAL ** math.floor(math.log10(reach + TINY) - 1)
    low, high = np.floor((least_y - reach) / step), np.ceil((most_y + reach) / step)
    return float(low * step), float(high * step)


def _extremes(region: TrainingRegion, block: Block) -> _Extremes:
    found = region.distances(block.X).max(), block.y.min(), block.y.max()
    return _Extremes(*map(float, found))


class Outside(NamedTuple):
    """The new rows that are unlike a model's training rows."""

    rows: Array  # a mask
    clamped: tuple[str, ...]  # the numeric variables whose clamps change a prediction


def warn_of_rows_outside(labels: pd.Index, found: Sequence[Outside]) -> None:
    """Warn of the rows that are unlike the training rows for most of the models."""
    outside = 2 * np.sum([each.rows for each in found], axis=0) > len(found)
    if not outside.any():
        return
    reason = (
        "Their leverage is far above that of any training row, or their predictions are far "
        "outside the range of the response"
    )
    if clamped := list(dict.fromkeys(name for each in found for name in each.clamped)):
        reason = (
            f"Values of {listed(clamped)} lie past the limits that equation() lists, and were "
            "clamped to them (extrapolate='linear' would extend the lines)"
        )
    warn(
        f"{outside.sum():,} of {len(outside):,} rows are unlike the training rows (index: "
        f"{listed(map(str, labels[outside]))}). {reason}, so do not trust those predictions."
    )
