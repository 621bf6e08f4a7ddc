"""Jackknife+ intervals for new observations (Barber, Candès, Ramdas and Tibshirani 2021).

Each held-out row gives a guess at the new response: the prediction of the fit made without it, plus
its own residual from that fit, rescaled from its spread to the new row's. The interval runs between
quantiles of those guesses. The spread is learned on the selection rows, so the held-out rows stay
exchangeable with new ones.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hierlasso._data.frame import ByRow, as_frame, is_dask
from hierlasso._data.response import new_weights
from hierlasso._families.family import Family
from hierlasso._inference.intervals.guesses import Guesses
from hierlasso._inference.intervals.left_out import (
    LeftOut,
    deviation_of,
    left_out_rows,
    scaling_family,
    variance_df,
)
from hierlasso._inference.intervals.spread import learn_spread
from hierlasso._refit.leverage import warn_of_rows_outside
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.record import Refit
from hierlasso._refit.wald import t_quantile
from hierlasso._support.arrays import Array
from hierlasso._support.checks import check_alpha
from hierlasso._support.errors import HierLassoError, warn
from hierlasso._support.tolerances import DEPENDENT

# The chance of a floor or ceiling is estimated from this share of the rows, or at least this many.
NEAR_SHARE, LEAST_NEAR = 0.05, 50
AMPLE_CLUSTERS = 30  # with fewer held-out clusters, the selection rows also calibrate


def predict_interval(
    fit: Refit, data: object, alpha: float, weights: ByRow | None = None
) -> pd.DataFrame:
    predictor, kept = fit.predictor, fit.need_data("predict_interval()")
    _check(fit, data, alpha, weights)
    design, named = predictor.design, [weights] if isinstance(weights, str) else []
    frame = as_frame(data, [*design.encoder.types, *named])
    design.require_memory(len(frame))
    encoded = design.encoder.encode(frame)
    X = design.matrix(encoded.values, len(frame))
    warn_of_rows_outside(frame.index, [predictor.outside(encoded, X)])
    offset = np.zeros(len(X)) if encoded.offset is None else np.nan_to_num(encoded.offset)
    eta, family = X @ predictor.params + offset, predictor.family
    mean = family.link.inverse(eta)

    scaling = scaling_family(fit)
    teaching, held = sides = left_out_rows(fit, scaling, is_weighted=weights is not None)
    spread = learn_spread(teaching.sample, teaching.eta, teaching.residuals)
    calibrating, stretch = _calibration(teaching, held, alpha)
    scores = np.vstack([s.residuals[:, None] / spread(s.sample.values, s.eta) for s in calibrating])
    shifts = np.vstack([side.shifts for side in calibrating])
    deviation = deviation_of(
        scaling, mean, None if weights is None else new_weights(weights, frame)
    )
    scales = stretch * spread(encoded.values, eta) * deviation[:, None]

    limits = _limits(predictor, X, offset, scales, shifts, scores, alpha)
    if family.has_dispersion:
        limits = _reaching_ends(limits, sides, family, mean, deviation, alpha)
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
    own, family = fit.need_data("predict_interval()").sample.weights, fit.predictor.family
    if weights is None and not family.has_dispersion and own is not None and np.ptp(own):
        small, size = (
            ("A share of few trials", "trials")
            if family.has_trials
            else ("A rate over a short exposure", "exposure")
        )
        warn(
            f"{small} varies more than others, so these intervals hold only on average. Give each "
            f"row's {size} as weights=."
        )
    if fit.selected.selection.rounds and not fit.selected.counts.held_out:
        warn("These intervals are too short: with holdout=0, the same rows chose the terms.")


def _limits(
    predictor: LinearPredictor,
    X: Array,
    offset: Array,
    scales: Array,
    shifts: Array,
    scores: Array,
    alpha: float,
) -> Array:
    """The lower and upper jackknife+ limits, of shape (rows, 2).

    Each tail has its own scores and scales, and half of alpha.
    """
    place, stretch = _tail(len(scores), alpha)
    first, limits = math.floor(place), np.empty((len(X), 2))
    guesses = Guesses(predictor, X, offset, shifts)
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
    y, eta, own = np.hstack([(side.sample.y, side.eta, side.deviations) for side in sides])
    for j, (end, further) in enumerate(((y.min(), np.minimum), (y.max(), np.maximum))):
        if np.count_nonzero(y == end) > 1:
            seen, asked = (family.link.inverse(eta) - end) / own, (mean - end) / deviation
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
