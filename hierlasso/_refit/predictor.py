"""A design with its coefficients: all that prediction needs."""

from dataclasses import dataclass

import pandas as pd

from hierlasso._data.frame import as_frame, is_dask
from hierlasso._families.family import Family
from hierlasso._refit.design import Design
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
    cov: Array

    def predict(self, data: object, which: str = "mean") -> pd.Series:
        """A Dask frame gives a lazy series, which stands in for one of pandas."""
        if is_dask(data):
            as_frame(data._meta).require(self.design.encoder.types)
            return data.map_partitions(self.predict, which, meta=(None, "float64"))
        return self.from_design(*self.design.read(data), which)

    def from_design(self, X: pd.DataFrame, offset: Array, which: str = "mean") -> pd.Series:
        eta = X.to_numpy() @ self.params + offset
        return pd.Series(eta if which == "linear" else self.family.link.inverse(eta), X.index)
