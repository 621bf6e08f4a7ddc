"""Jackknife+ intervals for new observations (Barber, Candès, Ramdas and Tibshirani 2021).

Each held-out row gives a guess at the new response: the prediction of the fit made without it, plus
its own residual from that fit, rescaled from its spread to the new row's. The interval runs between
quantiles of those guesses. The spread is learned on the selection rows, so the held-out rows stay
exchangeable with new ones.

Leaving a row out needs no new fit: it is exact for least squares, and one Newton step for a GLM.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._data.frame import ByRow, as_frame, is_dask
from hierlasso._data.response import new_weights
from hierlasso._data.splitters import draw_holdout
from hierlasso._families.family import Family
from hierlasso._inference.spread import learn_spread
from hierlasso._refit.clusters import ClusterLeverages
from hierlasso._refit.leverage import warn_of_rows_outside
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.record import Refit
from hierlasso._refit.rows import as_block
from hierlasso._refit.solve import Whitener
from hierlasso._refit.wald import t_quantile
from hierlasso._support.arrays import Array
from hierlasso._support.checks import check_alpha
from hierlasso._support.errors import HierLassoError, warn
from hierlasso._support.tolerances import FULL_LEVERAGE
from hierlasso._terms.sample import Sample

CALIBRATION_ROWS = 5000  # at most; more would move no quantile that matters
SPREAD_ROWS = 10_000
NEAR_SHARE, LEAST_NEAR = 0.05, 50  # rows that show how often a row like this one is zero
CELLS = 2_000_000  # of new rows times held-out rows, at one time


class _LeftOut(NamedTuple):
    """Rows, each under the fit that lacks it (or its cluster)."""

    sample: Sample
    shifts: Array  # of the coefficients
    eta: Array
    residuals: Array  # over the standard deviation that the family and any weight imply
    means: Array  # over the same


def predict_interval(
    fit: Refit, data: object, alpha: float, weights: ByRow | None = None
) -> pd.DataFrame:
    predictor, kept = fit.predictor, fit.need_data("predict_interval()")
    _check(fit, data, alpha, weights)
    frame, design = as_frame(data), predictor.design
    encoded = design.encoder.encode(frame)
    X = design.matrix(encoded.values, len(frame))
    warn_of_rows_outside(frame.index, ~encoded.blank & predictor.is_outside(X))
    offset = np.zeros(len(X)) if encoded.offset is None else np.nan_to_num(encoded.offset)
    eta, family = X @ predictor.params + offset, predictor.family
    mean = family.link.inverse(eta)

    teaching, calibrating = _left_out_rows(fit, is_weighted=weights is not None)
    spread = learn_spread(teaching.sample, teaching.eta, teaching.residuals)
    own = spread(calibrating.sample.values, calibrating.eta)
    scores = calibrating.residuals[:, None] / own
    deviation = _deviation(family, mean, None if weights is None else new_weights(weights, frame))
    scales = spread(encoded.values, eta) * deviation[:, None]

    limits = _limits(predictor, X, offset, scales, calibrating.shifts, scores, alpha)
    if family.has_dispersion and kept.sample.y.min() == 0:
        limits[_share_of_zeros((teaching, calibrating), mean / deviation) > alpha / 2, 0] = 0.0
    table = pd.DataFrame(_possible(limits, kept.sample.y, family), frame.index, ["lower", "upper"])
    table.insert(0, "mean", mean)
    table.loc[encoded.blank] = np.nan
    return table


def _check(fit: Refit, data: object, alpha: float, weights: ByRow | None) -> None:
    check_alpha(alpha)
    if fit.predictor.family.is_binary:
        raise HierLassoError(
            "A yes/no response has no interval. Use predict() for its probability, and "
            "get_prediction() for a confidence interval on that."
        )
    if is_dask(data):
        raise HierLassoError(
            "predict_interval needs a pandas frame. Give it some of the rows, or one partition."
        )
    if weights is not None and not fit.selected.weighted:
        raise HierLassoError("weights has no meaning here, since the model was fitted without any.")
    trials = fit.need_data("predict_interval()").sample.weights
    if (
        weights is None
        and fit.predictor.family.has_trials
        and trials is not None
        and np.ptp(trials)
    ):
        warn(
            "A share of few trials varies more than one of many, so these intervals hold only on "
            "average. Give each row's trials as weights=."
        )
    if fit.selected.selection.rounds and not fit.selected.counts.held_out:
        warn("These intervals are too short: with holdout=0, the same rows chose the terms.")


def _deviation(family: Family, mean: Array, weights: Array | None) -> Array:
    return np.sqrt(family.variance(mean) / (1.0 if weights is None else weights))


def _left_out_rows(fit: Refit, is_weighted: bool) -> tuple[_LeftOut, _LeftOut]:
    """The rows that teach the spread, and those that calibrate it."""
    kept = fit.need_data("predict_interval()")
    is_held = kept.held_out
    if not is_held.any():
        is_held = draw_holdout(len(is_held), kept.sample.groups, 0.5, seed=0)
    sides = ((~is_held, SPREAD_ROWS), (is_held, CALIBRATION_ROWS))
    first, second = (
        _left_out(fit, kept.sample.take(side), most, is_fitted, is_weighted)
        for (side, most), is_fitted in zip(sides, (fit.on_all_rows, True), strict=True)
    )
    if min(len(first.sample), len(second.sample)) < 2:
        raise HierLassoError("Too few rows for predict_interval. Use get_prediction() instead.")
    return first, second


def _left_out(
    fit: Refit, sample: Sample, most: int, is_fitted: bool, is_weighted: bool
) -> _LeftOut:
    """Rows that are not among those fitted are left out already."""
    predictor, family = fit.predictor, fit.predictor.family
    sample = sample.thinned(most)
    sample = replace(
        sample, values={v: sample.values[v] for v in predictor.design.encoder.variables}
    )
    block = as_block(predictor.design, sample)
    shifts, is_free = np.zeros_like(block.X), np.ones(len(sample), dtype=bool)
    if is_fitted:
        whiten = replace(
            Whitener.at(fit.estimate.solution, family), columns=np.arange(block.X.shape[1])
        )
        Q, residuals, _ = whiten(block)
        is_free = (Q**2).sum(axis=1) < 1 - FULL_LEVERAGE  # else it has no residual to show
        shifts = _pulls(Q, residuals, block.groups) @ whiten.inverse.T
    eta = (block.X * (predictor.params - shifts)).sum(axis=1) + block.offset
    mean = family.link.inverse(eta)
    deviation = _deviation(family, mean, sample.weights if is_weighted else None)
    arrays = shifts, eta, (block.y - mean) / deviation, mean / deviation
    return _LeftOut(sample.take(is_free), *(array[is_free] for array in arrays))


def _pulls(Q: Array, residuals: Array, groups: Array | None) -> Array:
    """For each row, how far it moves the fit; with groups, how far its whole cluster does."""
    if groups is None:
        free = np.maximum(1 - (Q**2).sum(axis=1), FULL_LEVERAGE)
        return Q * (residuals / free)[:, None]
    pulls = np.empty_like(Q)
    for rows in pd.Series(groups).groupby(groups).indices.values():
        _, roots, directions = np.linalg.svd(Q[rows], full_matrices=False)
        scores = residuals[rows] @ Q[rows]
        own = ClusterLeverages(roots[None] ** 2, directions.T[None], scores[None], power=1.0)
        pulls[rows] = own.pulls()
    return pulls


def _limits(
    predictor: LinearPredictor,
    X: Array,
    offset: Array,
    scales: Array,
    shifts: Array,
    scores: Array,
    alpha: float,
) -> Array:
    """Of shape (rows, 2). Each tail has its own scores and scales, and half of alpha."""
    place, stretch = _tail(len(scores), alpha)
    step, limits = max(CELLS // len(scores), 1), np.empty((len(X), 2))
    coefs, first = (predictor.params - shifts).T, math.floor(place)
    for start in range(0, len(X), step):
        rows = slice(start, start + step)
        means = predictor.family.link.inverse(X[rows] @ coefs + offset[rows, None])
        for side, sign in enumerate((1, -1)):  # the upper limit is the lower one of the negatives
            guesses = sign * (means + stretch * scales[rows, side, None] * scores[:, side])
            lowest = np.partition(guesses, first + 1)[:, : first + 2]
            pair = np.sort(lowest)[:, first:]
            limits[rows, side] = sign * pair @ (first + 1 - place, place - first)
    return np.sort(limits)


def _tail(n_rows: int, alpha: float) -> tuple[float, float]:
    """The place among sorted guesses, from zero, with alpha / 2 of new responses below it.

    If that is before the first, the first is stretched as the quantiles of t would be.
    """
    place = (n_rows + 1) * alpha / 2 - 1
    if place >= 0:
        return min(place, n_rows - 2), 1.0
    warn(
        f"{n_rows:,} rows are too few to show the tails of a {100 * (1 - alpha):g}% interval, "
        f"which needs {math.ceil(2 / alpha) - 1:,}. The tails are assumed to be those of t."
    )
    return 0.0, float(t_quantile(n_rows - 1, alpha) / t_quantile(n_rows - 1, 2 / (n_rows + 1)))


def _share_of_zeros(seen: Sequence[_LeftOut], means: Array) -> Array:
    """Among the rows whose means are about as many standard deviations from zero.

    A zero is as low as its mean is high, so rescaled residuals would lift a limit just clear of it.
    """
    own, y = np.hstack([(rows.means, rows.sample.y) for rows in seen])
    order = np.argsort(own, kind="stable")
    width = min(max(round(NEAR_SHARE * len(y)), LEAST_NEAR), len(y))
    first = np.clip(np.searchsorted(own[order], means) - width // 2, 0, len(y) - width)
    zeros = np.append(0, np.cumsum(y[order] == 0))
    return (zeros[first + width] - zeros[first]) / width


def _possible(limits: Array, y: Array, family: Family) -> Array:
    """Within what the responses seen suggest that a response can be."""
    if y.min() >= 0:
        limits = np.clip(limits, 0.0, family.largest)
    return np.round(limits) if family.is_count and not (y % 1).any() else limits
