"""A design with its coefficients: all that prediction needs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from hierlasso._data.encoder import Encoded
from hierlasso._data.frame import as_frame, is_dask
from hierlasso._families.family import Family
from hierlasso._refit.design import Design
from hierlasso._refit.leverage import Outside, TrainingRegion, warn_of_rows_outside
from hierlasso._support.arrays import Array, row_blocks
from hierlasso._terms.sample import RowsOf


@dataclass(frozen=True)
class LinearPredictor:
    """A design with its coefficients."""

    formula: str
    response: str
    event: str | None  # the class whose probability a binomial model gives
    family: Family
    design: Design
    params: Array
    cov: Array | None  # a regularized fit has none
    region: TrainingRegion | None = None

    def read(self, data: object) -> tuple[pd.DataFrame, Array]:
        """The columns and the offset for raw rows, with a warning of those far from the data."""
        X, offset, outside = self.examine(data)
        warn_of_rows_outside(X.index, [outside])
        return X, offset

    def examine(self, data: object) -> tuple[pd.DataFrame, Array, Outside]:
        """As `read`, without the warning. A row that gets no prediction is NaN."""
        frame, design = as_frame(data, self.design.encoder.types), self.design
        design.require_memory(len(frame), copies=2)
        encoded = design.encoder.encode(frame)
        X = design.matrix(encoded.values, len(frame))
        outside = self.outside(encoded, X)
        X[encoded.blank] = np.nan
        offset = np.zeros(len(frame)) if encoded.offset is None else encoded.offset
        return pd.DataFrame(X, frame.index, design.names, copy=False), offset, outside

    def without_offset(self) -> "LinearPredictor":
        design = replace(self.design, encoder=replace(self.design.encoder, offsets=()))
        return replace(self, design=design)

    def outside(self, encoded: Encoded, X: Array) -> Outside:
        """Which of these rows, whose columns are X, are unlike the training rows."""
        masks = [self._is_outside_region(X[rows]) for rows in row_blocks(len(X) or 1)]
        return self._with_clamped(encoded, np.concatenate(masks))

    def evaluate(self, encoded: Encoded) -> tuple[Array, Outside]:
        """The linear predictor, a block of rows at a time, since a whole design can be huge."""
        n_rows = len(encoded.blank)
        eta, is_outside = np.empty(n_rows), np.empty(n_rows, dtype=bool)
        for rows in row_blocks(n_rows):
            X = self.design.matrix(RowsOf(encoded.values, rows), len(eta[rows]))
            eta[rows], is_outside[rows] = X @ self.params, self._is_outside_region(X)
        eta += 0.0 if encoded.offset is None else encoded.offset
        eta[encoded.blank] = np.nan
        return eta, self._with_clamped(encoded, is_outside)

    def _is_outside_region(self, X: Array) -> Array:
        if self.region is None:
            return np.zeros(len(X), dtype=bool)
        return self.region.is_outside(X, self.family.link.inverse(X @ self.params))

    def _with_clamped(self, encoded: Encoded, is_outside: Array) -> Outside:
        clamped = self.design.far_outside_clamps(encoded.values)
        masks = [is_outside, *clamped.values()]
        return Outside(np.any(masks, axis=0) & ~encoded.blank, tuple(clamped))

    def predict(self, data: object, which: str = "mean") -> pd.Series:
        return average_prediction([self], data, which)

    def from_design(self, X: pd.DataFrame, offset: Array, which: str = "mean") -> pd.Series:
        eta = X.to_numpy() @ self.params + offset
        return pd.Series(eta if which == "linear" else self.family.link.inverse(eta), X.index)


def columns_needed(predictors: Iterable[LinearPredictor]) -> list[str]:
    return list(dict.fromkeys(name for own in predictors for name in own.design.encoder.types))


def average_prediction(
    predictors: Sequence[LinearPredictor], data: object, which: str = "mean"
) -> pd.Series:
    """A row is warned of if it is far out for most of the models.

    A Dask frame gives a lazy series, which stands in for one of pandas.
    """
    needed = columns_needed(predictors)
    if is_dask(data):
        as_frame(data._meta).require(needed)
        own = data[[column for column in data.columns if str(column) in needed]]
        of_partition = partial(average_prediction, predictors, which=which)
        return own.map_partitions(of_partition, meta=(None, "float64"))
    frame = as_frame(data, needed)
    total, outside = np.zeros(len(frame)), []
    for predictor in predictors:
        eta, far = predictor.evaluate(predictor.design.encoder.encode(frame))
        total += eta if which == "linear" else predictor.family.link.inverse(eta)
        outside.append(far)
    warn_of_rows_outside(frame.index, outside)
    return pd.Series(total / len(predictors), frame.index)
