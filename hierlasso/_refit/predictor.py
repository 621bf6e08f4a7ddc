"""A design with its coefficients: all that prediction needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from hierlasso._data.encoder import Encoded
from hierlasso._data.frame import as_frame, is_dask
from hierlasso._families.family import Family
from hierlasso._refit.design import Design
from hierlasso._refit.leverage import Outside, TrainingRegion, warn_of_rows_outside
from hierlasso._support.arrays import Array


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
        frame, design = as_frame(data), self.design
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
        clamped = self.design.far_outside_clamps(encoded.values)
        masks = [np.zeros(len(X), dtype=bool), *clamped.values()]
        if self.region is not None:
            masks.append(self.region.is_outside(X, self.family.link.inverse(X @ self.params)))
        return Outside(np.any(masks, axis=0) & ~encoded.blank, tuple(clamped))

    def predict(self, data: object, which: str = "mean") -> pd.Series:
        """A Dask frame gives a lazy series, which stands in for one of pandas."""
        if is_dask(data):
            as_frame(data._meta).require(self.design.encoder.types)
            return data.map_partitions(self.predict, which, meta=(None, "float64"))
        return self.from_design(*self.read(data), which)

    def from_design(self, X: pd.DataFrame, offset: Array, which: str = "mean") -> pd.Series:
        eta = X.to_numpy() @ self.params + offset
        return pd.Series(eta if which == "linear" else self.family.link.inverse(eta), X.index)


def average_prediction(predictors: Sequence[LinearPredictor], data: object) -> pd.Series:
    """On the scale of the response. A row is warned of if it is far out for most of the models."""
    if is_dask(data):
        for predictor in predictors:
            as_frame(data._meta).require(predictor.design.encoder.types)
        return data.map_partitions(partial(average_prediction, predictors), meta=(None, "float64"))
    means, outside = [], []
    for predictor in predictors:
        X, offset, own = predictor.examine(data)
        means.append(predictor.from_design(X, offset))
        outside.append(own)
    warn_of_rows_outside(X.index, outside)
    return sum(means[1:], means[0]) / len(means)
