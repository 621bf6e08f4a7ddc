"""A design with its coefficients: all that prediction needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from hierlasso._data.frame import as_frame, is_dask
from hierlasso._families.family import Family
from hierlasso._refit.design import Design
from hierlasso._refit.leverage import TrainingRegion, warn_of_rows_outside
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
        X, offset = self.design.read(data)
        warn_of_rows_outside(X.index, self.is_outside(X))
        return X, offset

    def without_offset(self) -> "LinearPredictor":
        design = replace(self.design, encoder=replace(self.design.encoder, offsets=()))
        return replace(self, design=design)

    def is_outside(self, X: pd.DataFrame | Array) -> Array:
        if self.region is None:
            return np.zeros(len(X), dtype=bool)
        rows = np.asarray(X)
        return self.region.is_outside(rows, self.family.link.inverse(rows @ self.params))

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
        X, offset = predictor.design.read(data)
        means.append(predictor.from_design(X, offset))
        outside.append(predictor.is_outside(X))
    warn_of_rows_outside(X.index, np.mean(outside, axis=0) > 0.5)
    return sum(means[1:], means[0]) / len(means)
