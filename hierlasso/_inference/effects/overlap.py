"""Overlap: whether each row had a fair chance of each value of the treatment.

A row's propensity for a value is judged relative to that value's share s of all the rows, so that a
rare treatment in a trial has perfect overlap. With two equal shares, a propensity under 5% is poor.
A weight is the inverse of a propensity, which is first raised to at least s·min(10 / (√n·log n),
0.1), where n counts the rows or the clusters. For s = ½ and large n, that is the bound 5 / (√n·log
n) of Gruber and others (2022).
"""

import math
from dataclasses import dataclass

import numpy as np

from hierlasso._inference.effects.adjustment import Predictions
from hierlasso._inference.effects.contrasts import FEW_OUTCOMES
from hierlasso._inference.effects.study import Study
from hierlasso._support.arrays import Array

POOR = 0.1  # a propensity is poor if it is under this times the value's share
TRIMMING = 10.0  # a propensity's lower bound is this times the value's share, over √n·log n
N_BINS = 40


@dataclass(frozen=True)
class Overlap:
    """A summary of one treatment's propensities, and of how well they overlap.

    The arrays have an entry for each value of the treatment, with the reference first.
    """

    values: tuple[str, ...]
    shares: Array
    bounds: Array  # lower propensities are raised to these bounds
    # Each value has two histograms of the propensity for it, as shares of all the rows: one of the
    # rows that have the value, and one of the rest.
    histograms: Array
    poor: float  # the share of the rows averaged over that have a poor propensity for some value
    n_trimmed: int  # the number of rows that have a propensity under its bound


def chances(study: Study, predictions: Predictions) -> Array:
    """Each row's propensity for each of the study's `arms`."""
    propensities = (predictions.treatment - study.matrix.min()) / np.ptp(study.matrix)
    return np.column_stack([1 - propensities.sum(axis=1), propensities]).clip(0, 1)


def trimming_bounds(study: Study) -> Array:
    n = len(study) if study.sample.groups is None else len(np.unique(study.sample.groups))
    least = min(TRIMMING / (math.sqrt(n) * math.log(n)), POOR)
    return least * np.average(study.arms, axis=0, weights=study.weights)


def overlap_of(
    study: Study, predictions: Predictions, values: tuple[str, ...], of_treated: bool
) -> Overlap:
    """Summarize the overlap of a treatment's propensities.

    With `of_treated`, overlap needs only that the treated rows had a chance of the reference.
    """
    found, arms, weights = chances(study, predictions), study.arms, study.weights
    shares, bounds = np.average(arms, axis=0, weights=weights), trimming_bounds(study)
    needed, rows = (slice(1), ~arms[:, 0]) if of_treated else (slice(None), slice(None))
    # A value that only a few rows have is not judged. Its propensities cannot be estimated, and its
    # large standard error is warning enough.
    is_poor = ((found < POOR * shares) & (arms.sum(axis=0) >= FEW_OUTCOMES))[rows, needed].any(
        axis=1
    )
    histograms = [
        [np.histogram(chances, N_BINS, (0, 1), weights=weights * side)[0] for side in (arm, ~arm)]
        for chances, arm in zip(found.T, arms.T, strict=True)
    ]
    return Overlap(
        values=values,
        shares=shares,
        bounds=bounds,
        histograms=np.array(histograms) / weights.sum(),
        poor=float(np.average(is_poor, weights=weights[rows])),
        n_trimmed=int((found < bounds)[:, needed].any(axis=1).sum()),
    )
