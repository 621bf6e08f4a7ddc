"""A design with its coefficients: all that prediction needs."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from hierlasso._data.frame import Frame, as_frame, is_dask
from hierlasso._families.family import Family, Label
from hierlasso._families.likelihood import as_matrix, as_vector, linear_predictor
from hierlasso._families.links import Logged
from hierlasso._fit.thresholds import thresholds_at
from hierlasso._refit.design import Design
from hierlasso._refit.leverage import Outside, TrainingRegion, warn_of_rows_outside
from hierlasso._refit.rows import as_block, blocks_of
from hierlasso._refit.survival import Baseline, baseline_of
from hierlasso._support.arrays import Array
from hierlasso._support.checks import one_of
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Untyped
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.sample import Sample

SCALES = ("mean", "linear", "original")
# A Series, or for several classes a DataFrame. A union would burden every user of the first.
Predictions = Untyped
NO_RATIOS = "ratios needs a log, logit or cloglog link, or a response such as log(y)."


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
    logged: Logged | None = None  # if the response is a logarithm

    @property
    def coefs(self) -> Array:
        """All the coefficients in one vector, class by class, as `cov` has them."""
        return as_vector(self.params)

    @property
    def coefficient_names(self) -> list[str]:
        names, classes = self.design.names, self.family.equations
        return [of_class(name, label) for label in classes for name in names] or names

    def places(self, columns: Sequence[int]) -> list[int]:
        """The indices in `coefs` of the coefficients of these columns of the design."""
        return [
            start + j for start in range(0, self.params.size, len(self.params)) for j in columns
        ]

    @property
    def reported(self) -> slice:
        """A slice of the columns and coefficients that users see.

        It leaves out the intercept if a baseline hazard or thresholds take its place.
        """
        return slice(0 if self.family.has_intercept else 1, None)

    def by_term(self, values: Array) -> pd.Series | pd.DataFrame:
        """Label an array that has a value for each of `coefs`, in the way users see `params`."""
        if not self.family.equations:
            return pd.Series(values, self.design.names, copy=True).iloc[self.reported]
        table = as_matrix(values, len(self.params))
        return pd.DataFrame(table, self.design.names, self._class_index[1:], copy=True)

    def by_pair(self, cov: Array) -> pd.DataFrame:
        """Label a covariance matrix of `coefs`, in the way statsmodels does."""
        index = self.for_each_class(pd.Index(self.design.names))
        return pd.DataFrame(cov, index, index, copy=True).iloc[self.reported, self.reported]

    def for_each_class(self, index: pd.Index) -> pd.Index:
        """These labels for each linear predictor in turn."""
        if not self.family.equations:
            return index
        return pd.MultiIndex.from_product([self._class_index[1:], index])

    @property
    def _class_index(self) -> pd.Index:
        return pd.Index(self.family.classes, name=self.response)

    def by_row(self, values: Array, index: pd.Index) -> pd.Series | pd.DataFrame:
        """Label predictions by row, with a column for each class if there are classes."""
        if values.ndim > 1:
            return pd.DataFrame(values, index, self._class_index)
        return pd.Series(values, index)

    def on_scale(self, eta: Array, which: str) -> Array:
        """The predicted mean, the linear predictor, or the mean before a logarithm was taken.

        With several classes, the linear predictor gets a column of zeros for the reference class.
        """
        if which == "original":
            return need_logged(self.logged).inverse(eta)
        if which != "linear":
            return self.family.mean(eta).clip(-self.bound, self.bound)
        return np.insert(eta, 0, 0 * eta[:, 0], axis=1) if self.family.equations else eta

    @property
    def ratio(self) -> tuple[str, float]:
        """What the exponential of a coefficient is called, and the coefficient's unit in logs."""
        if self.logged:
            return "ratio", self.logged.unit
        if self.family.ratio is None:
            raise HierLassoError(NO_RATIOS)
        return self.family.ratio, 1.0

    def completed(self, sample: Sample, logged: Logged | None) -> "LinearPredictor":
        """The model with what its rows give once the coefficients are known.

        That is a baseline hazard, thresholds, or the smearing of a logged response.
        """
        if sample.times is not None:
            return replace(self, baseline=baseline_of(sample, self.on_rows(sample)))
        if logged and not self.family.is_glm:  # a quantile of log(y) is the log of that of y
            return replace(self, logged=logged)
        if logged:
            residuals = sample.y - self.on_rows(sample)
            return replace(self, logged=logged.smeared(residuals, sample.row_weights))
        if self.family.has_intercept:
            return self
        params = np.append(0.0, self.params[1:])  # the thresholds take the intercept's place
        family = thresholds_at(as_block(self.design, sample), self.family, params).family
        return replace(self, family=family, params=params)

    def without_offset(self) -> "LinearPredictor":
        design = replace(self.design, encoder=replace(self.design.encoder, offsets=()))
        return replace(self, design=design)

    def on_rows(self, sample: Sample) -> Array:
        """The linear predictor of some rows, including their offset."""
        return np.concatenate([block.eta(self.params) for block in blocks_of(self.design, sample)])

    def evaluate(self, sample: Sample) -> tuple[Array, Outside]:
        """The linear predictor of new rows, and which of them are unlike the training rows."""
        etas, masks = [], []
        for block in blocks_of(self.design, sample):
            etas.append(block.eta(self.params))
            masks.append(self._is_outside_region(block.X) & ~np.isnan(block.offset))
        is_clamped, names = self._clamped(sample)
        return np.concatenate(etas), Outside(np.concatenate(masks) | is_clamped, names)

    def _is_outside_region(self, X: Array) -> Array:
        if self.region is None:
            return np.zeros(len(X), dtype=bool)
        return self.region.is_outside(X, self.family.link.inverse(X @ self.params))

    def _clamped(self, sample: Sample) -> tuple[Array, tuple[str, ...]]:
        """The rows whose linear predictor the clamps change by more than the noise, and why."""
        clamps, values = self.design.clamps, sample.values
        beyond = {name: clamp.is_beyond(values[name]) for name, clamp in clamps.items()}
        is_changed = np.any([np.zeros(len(sample), dtype=bool), *beyond.values()], axis=0)
        if is_changed.any():
            free = replace(self.design, clamps={n: Clamp(fill=c.fill) for n, c in clamps.items()})
            suspects = sample.take(is_changed)
            with np.errstate(over="ignore", invalid="ignore"):  # that too is a change
                held, carried = self.on_rows(suspects), replace(self, design=free).on_rows(suspects)
                is_same = np.isnan(held) | (np.abs(carried - held) <= self.noise)
            is_changed[is_changed] = ~is_same.reshape(len(suspects), -1).all(axis=1)
        return is_changed, tuple(name for name, mask in beyond.items() if (mask & is_changed).any())

    def matrix(self, sample: Sample, index: pd.Index) -> tuple[pd.DataFrame, Array]:
        """The whole design of some rows, and their offset. A row with no prediction is NaN."""
        self.design.require_memory(len(sample), copies=2)
        block = as_block(self.design, sample)
        block.X[np.isnan(block.offset)] = np.nan
        return pd.DataFrame(block.X, index, self.design.names, copy=False), block.offset

    def from_design(self, X: pd.DataFrame, offset: Array, which: str = "mean") -> Predictions:
        eta = linear_predictor(X.to_numpy(), self.params, offset)
        return self.by_row(self.on_scale(eta, which), X.index)


def need_logged(logged: Logged | None) -> Logged:
    if logged is None:
        raise HierLassoError(
            "which='original' is for a response such as log(y), under the default family. Use "
            "which='mean'; or if an earlier release saved such a model, fit it again."
        )
    return logged


def of_class(term: str, label: Label) -> str:
    """The name of a term's coefficient for one class."""
    return f"{term} for {label}"


def columns_needed(predictors: Iterable[LinearPredictor]) -> list[str]:
    return list(
        dict.fromkeys(name for predictor in predictors for name in predictor.design.encoder.types)
    )


def new_frame(predictors: Iterable[LinearPredictor], data: object, *more: str) -> Frame:
    """The frame of some raw rows in memory, with the columns that these models need."""
    if is_dask(data):
        raise HierLassoError(
            "This needs a pandas frame. Give it some of the rows, or one partition."
        )
    return as_frame(data, [*columns_needed(predictors), *more])


def evaluated(
    predictors: Sequence[LinearPredictor], frame: Frame
) -> Iterator[tuple[Sample, Array]]:
    """For each model, the raw rows as it reads them, and their linear predictor.

    Every prediction starts here. After the last model, it warns of the rows that are unlike the
    training rows for most of them.
    """
    outside = []
    for predictor in predictors:
        sample = predictor.design.encoder.encode(frame)
        eta, far = predictor.evaluate(sample)
        outside.append(far)
        yield sample, eta
    warn_of_rows_outside(frame.index, outside)


def average_prediction(
    predictors: Sequence[LinearPredictor], data: object, which: str = "mean"
) -> Predictions:
    """The mean of several models' predictions for raw rows. A Dask frame gives a lazy series."""
    one_of("which", which, SCALES)
    needed, first = columns_needed(predictors), predictors[0]
    if is_dask(data):
        as_frame(data._meta).require(needed)
        columns = data[[column for column in data.columns if str(column) in needed]]
        of_partition = partial(average_prediction, predictors, which=which)
        return columns.map_partitions(
            of_partition,
            meta=first.by_row(first.on_scale(first.params[:0], which), columns._meta.index),
        )
    frame = as_frame(data, needed)
    total = sum(
        p.on_scale(eta, which)
        for p, (_, eta) in zip(predictors, evaluated(predictors, frame), strict=True)
    )
    return first.by_row(np.divide(total, len(predictors)), frame.index)
