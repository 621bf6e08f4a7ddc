"""A design with its coefficients: all that prediction needs."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from hierlasso._data.encoder import Encoded
from hierlasso._data.frame import as_frame, is_dask
from hierlasso._families.distributions import FAMILIES
from hierlasso._families.family import Family, Label
from hierlasso._families.likelihood import as_matrix, as_vector
from hierlasso._refit.design import Design
from hierlasso._refit.leverage import Outside, TrainingRegion, warn_of_rows_outside
from hierlasso._refit.rows import as_block, in_blocks
from hierlasso._refit.survival import Baseline
from hierlasso._support.arrays import Array, row_blocks
from hierlasso._support.untyped import Untyped
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.sample import RowsOf, Sample

# A Series, or for several classes a DataFrame. A union would burden every user of the first.
Predictions = Untyped


@dataclass(frozen=True)
class LinearPredictor:
    """A design with its coefficients."""

    formula: str
    response: str
    event: str | None  # the class whose probability a binomial model gives
    family: Family
    design: Design
    params: Array  # for several classes, a column for each but the first
    cov: Array | None  # a regularized fit has none
    region: TrainingRegion | None = None
    baseline: Baseline | None = None  # for a time to an event
    noise: float = 0.0  # the standard deviation of a response, on the scale of the linear predictor
    bound: float = math.inf  # on the size of a prediction, as of a difference in risks

    @property
    def coefs(self) -> Array:
        """All the coefficients in one vector, class by class, as `cov` has them."""
        return as_vector(self.params)

    @property
    def coefficient_names(self) -> list[str]:
        names, classes = self.design.names, self.family.classes[1:]
        return [of_class(name, label) for label in classes for name in names] or names

    def places(self, columns: Sequence[int]) -> list[int]:
        """The indices in `coefs` of the coefficients of these columns of the design."""
        return [
            start + j for start in range(0, self.params.size, len(self.params)) for j in columns
        ]

    @property
    def reported(self) -> slice:
        """A slice of the columns and coefficients that users see.

        It leaves out a Cox model's intercept, which only centres the linear predictor.
        """
        return slice(0 if self.family.has_intercept else 1, None)

    def by_term(self, values: Array) -> pd.Series | pd.DataFrame:
        """Label an array that has a value for each of `coefs`, in the way users see `params`."""
        if not self.family.has_classes:
            return pd.Series(values, self.design.names, copy=True).iloc[self.reported]
        table = as_matrix(values, len(self.params))
        return pd.DataFrame(table, self.design.names, self._class_index[1:], copy=True)

    def by_pair(self, cov: Array) -> pd.DataFrame:
        """Label a covariance matrix of `coefs`, in the way statsmodels does."""
        index = pd.Index(self.design.names)
        if self.family.has_classes:
            index = pd.MultiIndex.from_product([self._class_index[1:], index])
        return pd.DataFrame(cov, index, index, copy=True).iloc[self.reported, self.reported]

    @property
    def _class_index(self) -> pd.Index:
        return pd.Index(self.family.classes, name=self.response)

    def by_row(self, values: Array, index: pd.Index) -> pd.Series | pd.DataFrame:
        """Label predictions by row, with a column for each class if there are classes."""
        if self.family.has_classes:
            return pd.DataFrame(values, index, self._class_index)
        return pd.Series(values, index)

    def on_scale(self, eta: Array, which: str) -> Array:
        """The predicted mean, or the linear predictor if `which` is "linear".

        With several classes, the linear predictor gets a column of zeros for the reference class.
        """
        if which != "linear":
            return self.family.mean(eta).clip(-self.bound, self.bound)
        return np.insert(eta, 0, 0 * eta[:, 0], axis=1) if self.family.has_classes else eta

    def of_each_class(self) -> dict[Label, "LinearPredictor"]:
        """For each class but the reference, a binomial model of its log odds against that one."""
        return {
            label: replace(self, family=FAMILIES["binomial"], params=own, cov=None, region=None)
            for label, own in zip(self.family.classes[1:], self.params.T, strict=True)
        }

    def columns(self, data: object) -> pd.DataFrame:
        """The columns that `params` multiply, for raw rows."""
        return self.examine(data)[0].iloc[:, self.reported]

    def read(self, data: object) -> tuple[pd.DataFrame, Array]:
        """The design matrix and the offset for raw rows. It warns of rows far from the data."""
        X, offset, outside = self.examine(data)
        warn_of_rows_outside(X.index, [outside])
        return X, offset

    def examine(self, data: object) -> tuple[pd.DataFrame, Array, Outside]:
        """The design matrix and offset for raw rows, and which rows are unlike the training rows.

        Unlike `read`, it does not warn. A row that gets no prediction is NaN.
        """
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
        """The linear predictor of encoded rows, and which of them are unlike the training rows.

        It works on a block of rows at a time, since a whole design can be huge.
        """
        n_rows = len(encoded.blank)
        eta, is_outside = np.empty((n_rows, *self.params.shape[1:])), np.empty(n_rows, dtype=bool)
        for rows in row_blocks(n_rows):
            X = self.design.matrix(RowsOf(encoded.values, rows), len(eta[rows]))
            eta[rows], is_outside[rows] = X @ self.params, self._is_outside_region(X)
        eta += 0.0 if encoded.offset is None else encoded.offset
        eta[encoded.blank] = np.nan
        return eta, self._with_clamped(encoded, is_outside)

    def on_rows(self, sample: Sample) -> Array:
        """The linear predictor of the rows of a `Sample`, including their offset."""
        blocks = (as_block(self.design, part) for part in in_blocks(sample))
        return np.concatenate([block.eta(self.params) for block in blocks])

    def _is_outside_region(self, X: Array) -> Array:
        if self.region is None:
            return np.zeros(len(X), dtype=bool)
        return self.region.is_outside(X, self.family.link.inverse(X @ self.params))

    def _with_clamped(self, encoded: Encoded, is_outside: Array) -> Outside:
        """Add the rows whose linear predictor the clamps change by more than the noise."""
        design, values = self.design, encoded.values
        beyond = {n: (values[n] < c.low) | (values[n] > c.high) for n, c in design.clamps.items()}
        is_changed = np.any([np.zeros_like(is_outside), *beyond.values()], axis=0)
        free = replace(design, clamps={n: Clamp(fill=c.fill) for n, c in design.clamps.items()})
        suspects = np.flatnonzero(is_changed)
        for rows in (suspects[block] for block in row_blocks(len(suspects))):
            with np.errstate(over="ignore", invalid="ignore"):  # that too is a change
                X, held = (own.matrix(RowsOf(values, rows), len(rows)) for own in (free, design))
                changes = np.abs((X - held) @ self.params).reshape(len(rows), -1)
            is_changed[rows] = ~(changes <= self.noise).all(axis=1)
        is_changed &= ~encoded.blank
        names = tuple(name for name, mask in beyond.items() if (mask & is_changed).any())
        return Outside(is_outside & ~encoded.blank | is_changed, names)

    def predict(self, data: object, which: str = "mean") -> Predictions:
        return average_prediction([self], data, which)

    def from_design(self, X: pd.DataFrame, offset: Array, which: str = "mean") -> Predictions:
        eta = ((X.to_numpy() @ self.params).T + offset).T
        return self.by_row(self.on_scale(eta, which), X.index)


def of_class(term: str, label: Label) -> str:
    """The name of a term's coefficient for one class."""
    return f"{term} for {label}"


def columns_needed(predictors: Iterable[LinearPredictor]) -> list[str]:
    return list(dict.fromkeys(name for own in predictors for name in own.design.encoder.types))


def average_prediction(
    predictors: Sequence[LinearPredictor], data: object, which: str = "mean"
) -> Predictions:
    """The mean of several models' predictions for raw rows.

    It warns of a row that is unlike the training rows for most of the models. A Dask frame gives a
    lazy series in place of a pandas one.
    """
    needed, first = columns_needed(predictors), predictors[0]
    if is_dask(data):
        as_frame(data._meta).require(needed)
        own = data[[column for column in data.columns if str(column) in needed]]
        of_partition = partial(average_prediction, predictors, which=which)
        shape = (0, *[len(first.family.classes)] * first.family.has_classes)
        return own.map_partitions(of_partition, meta=first.by_row(np.empty(shape), own._meta.index))
    frame = as_frame(data, needed)
    total, outside = np.array(0.0), []
    for predictor in predictors:
        eta, far = predictor.evaluate(predictor.design.encoder.encode(frame))
        total = total + predictor.on_scale(eta, which)
        outside.append(far)
    warn_of_rows_outside(frame.index, outside)
    return first.by_row(total / len(predictors), frame.index)
