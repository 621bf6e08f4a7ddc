"""Jackknife+ intervals for new observations (Barber, Candès, Ramdas and Tibshirani 2021).

Each held-out row gives a guess at the new response: the prediction of the fit made without it, plus
its own residual from that fit, rescaled from its spread to the new row's. The interval runs between
quantiles of those guesses. The spread is learned on the selection rows, so the held-out rows stay
exchangeable with new ones.

Under weights, the spread follows a new row's own weight. A row of unknown weight may be drawn as
the data was, or from the population that the weights describe, and its interval is wide enough for
both.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from hierlasso._data.frame import ByRow
from hierlasso._data.response import weights_of_new_rows
from hierlasso._families.family import Family
from hierlasso._fit.degrees_of_freedom import t_quantile
from hierlasso._inference.intervals.guesses import Guesses
from hierlasso._inference.intervals.left_out import (
    LeftOut,
    left_out_rows,
    scaling_family,
    variance_df,
    with_weight_as_variable,
)
from hierlasso._inference.intervals.spread import learn_spread, weight_power
from hierlasso._refit.predictor import LinearPredictor, evaluated, new_frame
from hierlasso._refit.record import Refit
from hierlasso._refit.rows import as_block
from hierlasso._support.arrays import Array
from hierlasso._support.checks import check_alpha
from hierlasso._support.errors import HierLassoError, quietly, warn
from hierlasso._support.tolerances import DEPENDENT
from hierlasso._terms.sample import Sample

# The chance of a floor or ceiling is estimated from this share of the rows, or at least this many.
NEAR_SHARE, LEAST_NEAR = 0.05, 50
AMPLE_CLUSTERS = 30  # with fewer held-out clusters, the selection rows also calibrate
ON_AVERAGE = "varies more than others, so these intervals hold only on average. Give each row's"
UNKNOWN_TRIALS = f"A share of few trials {ON_AVERAGE} trials as weights=."
UNKNOWN_EXPOSURE = f"A rate over a short exposure {ON_AVERAGE} exposure as weights=."


def predict_interval(
    fit: Refit, data: object, alpha: float, weights: ByRow | None = None
) -> pd.DataFrame:
    predictor, kept = fit.predictor, fit.need_data("predict_interval()")
    _check(fit, alpha, weights)
    family, named = (
        predictor.family,
        weights if isinstance(weights, str) else fit.selected.weights_column,
    )
    frame = new_frame([predictor], data, *filter(None, [named]))
    predictor.design.require_memory(len(frame))
    ((sample, eta),) = evaluated([predictor], frame)
    weights = weights_of_new_rows(weights, fit.selected.weights_column, frame)
    new, X = (
        Sample(sample.values, np.nan_to_num(eta), weights),
        as_block(predictor.design, sample).X,
    )
    limits = _possible(_jackknife_limits(fit, new, X, alpha), kept.sample.y, family)
    table = pd.DataFrame(limits, frame.index, ["lower", "upper"])
    table.insert(0, "mean", family.link.inverse(new.y))
    table.loc[np.isnan(eta)] = np.nan
    return table


def _jackknife_limits(fit: Refit, new: Sample, X: Array, alpha: float) -> Array:
    """The limits for new rows, whose `y` is their linear predictor. Unknown weights are NaN."""
    predictor, scaling = fit.predictor, scaling_family(fit)
    teaching, held = left_out_rows(fit, scaling)
    deviations = np.sqrt(scaling.variance(predictor.family.link.inverse(new.y)))
    limits, is_known = np.empty((len(new), 2)), ~np.isnan(new.row_weights)
    if is_known.any():
        power, rows = weight_power(teaching.residuals, teaching.sample.row_weights), is_known
        weighted = with_weight_as_variable(new.take(rows))
        sides = teaching.by_weight(power), held.by_weight(power)
        deviation = deviations[rows] / weighted.row_weights ** (power / 2)
        limits[rows] = _calibrated(predictor, weighted, X[rows], deviation, sides, alpha)
    if (rows := ~is_known).any():
        given = partial(_calibrated, predictor, new.take(rows), X[rows], deviations[rows])
        found = [given((teaching, held), alpha)]
        if fit.selected.weighted and predictor.family.has_dispersion:
            with quietly():
                found.append(given((teaching, held.as_population()), alpha))
        elif np.ptp(held.sample.row_weights):
            warn(UNKNOWN_TRIALS if predictor.family.has_trials else UNKNOWN_EXPOSURE)
        limits[rows] = np.column_stack([np.min(found, axis=0)[:, 0], np.max(found, axis=0)[:, 1]])
    return limits


def _calibrated(
    predictor: LinearPredictor,
    new: Sample,
    X: Array,
    deviation: Array,
    sides: tuple[LeftOut, LeftOut],
    alpha: float,
) -> Array:
    """The limits for new rows, with the spread learned on one side and calibrated on the other."""
    (teaching, held), family = sides, predictor.family
    spread = learn_spread(teaching.sample, teaching.eta, teaching.residuals)
    calibrating, stretch = _calibration(teaching, held, alpha)
    scores = np.vstack([s.residuals[:, None] / spread(s.sample.values, s.eta) for s in calibrating])
    shifts = np.vstack([side.shifts for side in calibrating])
    scales = stretch * spread(new.values, new.y) * deviation[:, None]
    limits = _limits(Guesses(predictor, X, new.y, shifts), scales, scores, alpha)
    if not family.has_dispersion:
        return limits
    return _reaching_ends(limits, sides, family, family.link.inverse(new.y), deviation, alpha)


def _check(fit: Refit, alpha: float, weights: ByRow | None) -> None:
    check_alpha(alpha)
    if fit.predictor.family.is_categorical:
        raise HierLassoError(
            "A yes/no response has no interval. Use predict() for its probability, and "
            "get_prediction() for a confidence interval on that."
        )
    if weights is not None and not fit.selected.weighted:
        raise HierLassoError("weights has no meaning here, since the model was fitted without any.")
    if fit.selected.selection.rounds and not fit.selected.counts.held_out:
        warn("These intervals are too short: with holdout=0, the same rows chose the terms.")


def _limits(guesses: Guesses, scales: Array, scores: Array, alpha: float) -> Array:
    """The lower and upper jackknife+ limits, of shape (rows, 2).

    Each tail has its own scores and scales, and half of alpha.
    """
    place, stretch = _tail(len(scores), alpha)
    first, limits = math.floor(place), np.empty((len(scales), 2))
    for side, sign in enumerate((1, -1)):  # the upper limit is the lower one of the negatives
        pairs = guesses.lowest(first, sign, stretch * scales[:, side], scores[:, side])
        limits[:, side] = sign * pairs @ (first + 1 - place, place - first)
    return np.sort(limits)


def _tail(n_rows: int, alpha: float) -> tuple[float, float]:
    """The zero-based rank of the guess with alpha / 2 of new responses below it, and a multiplier.

    If that rank is negative, the lowest guess is used, and the multiplier scales its residual up by
    a ratio of t quantiles. Otherwise the multiplier is one.
    """
    place = (n_rows + 1) * alpha / 2 - 1
    if place >= 0:
        return min(place, n_rows - 2), 1.0
    warn(
        f"{n_rows:,} rows are too few to show the tails of a {100 * (1 - alpha):g}% interval, "
        f"which needs {math.ceil(2 / alpha) - 1:,}. The tails are assumed to be those of t."
    )
    return 0.0, float(t_quantile(n_rows - 1, alpha) / t_quantile(n_rows - 1, 2 / (n_rows + 1)))


def _calibration(teaching: LeftOut, held: LeftOut, alpha: float) -> tuple[list[LeftOut], float]:
    """The calibration rows, and a factor that widens the interval if there are few clusters."""
    groups = held.sample.groups
    if groups is None or len(np.unique(groups)) >= AMPLE_CLUSTERS:
        return [held], 1.0
    df = variance_df([teaching, held])
    return [teaching, held], float(t_quantile(df, alpha) / t_quantile(math.inf, alpha)) * (
        1 + 1 / df
    )


def _reaching_ends(
    limits: Array,
    sides: Sequence[LeftOut],
    family: Family,
    mean: Array,
    deviation: Array,
    alpha: float,
) -> Array:
    """The limits, extended to any floor or ceiling that is common among rows like the new one.

    A cost of zero is such a floor. The residual of a response at the floor equals the mean's
    distance from the floor, so rescaled residuals would stop just short of it.
    """
    y, eta, deviations = np.hstack([(side.sample.y, side.eta, side.deviations) for side in sides])
    for j, (end, further) in enumerate(((y.min(), np.minimum), (y.max(), np.maximum))):
        if np.count_nonzero(y == end) > 1:
            seen, asked = (family.link.inverse(eta) - end) / deviations, (mean - end) / deviation
            is_common = _share_near(seen, y == end, asked) > alpha / 2
            limits[is_common, j] = further(limits[is_common, j], end)
    return limits


def _share_near(seen: Array, hits: Array, asked: Array) -> Array:
    """For each value in `asked`, the share of `hits` among the rows nearest in rank of `seen`."""
    order = np.argsort(seen, kind="stable")
    width = min(max(round(NEAR_SHARE * len(seen)), LEAST_NEAR), len(seen))
    # If more than `width` rows tie with the asked value, all of them count.
    tie = DEPENDENT * np.ptp(seen)
    low, high = np.searchsorted(seen[order], [asked - tie, asked + tie])
    first = np.minimum(np.clip((low + high - width) // 2, 0, len(seen) - width), low)
    last, totals = np.maximum(first + width, high), np.append(0, np.cumsum(hits[order]))
    return (totals[last] - totals[first]) / (last - first)


def _possible(limits: Array, y: Array, family: Family) -> Array:
    """The limits, clipped if no response `y` is negative, and rounded if all are whole counts."""
    if y.min() >= 0:
        limits = np.clip(limits, 0.0, family.largest)
    return np.round(limits) if family.is_count and not (y % 1).any() else limits
