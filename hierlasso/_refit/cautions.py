"""Checks for what can spoil a refit without stopping it, such as near-separation.

Nothing is dropped or changed here. Each caution is a warning, and a note in the summary.
"""

from dataclasses import replace

import numpy as np

from hierlasso._data.split import MIN_EVENTS
from hierlasso._families.family import Family
from hierlasso._refit.influence import Influence, deciding_rows
from hierlasso._refit.leverage import training_region
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.record import Refit
from hierlasso._refit.rows import TYPICAL_ROWS
from hierlasso._support.errors import listed, warn
from hierlasso._support.tolerances import PERFECT, TINY
from hierlasso._terms.sample import Sample

SURE = 1e-4  # a fitted probability this near to 0 or 1 is more than few rows can show
UNBALANCED = 1.5  # the ratio, either way, of total prediction to total response that is warned of
SMALL_STRATUM = 3  # strata are small if they average fewer held-out rows than this


def with_cautions(record: Refit) -> Refit:
    """Add the cautions and the training region, which only a fit that users hold needs."""
    data, design = record.need_data("The fit"), record.predictor.design
    sample = data.memory(record.on_all_rows)[0]
    cautions = (
        *_deciding_rows(record),
        *_near_separation(record, sample),
        *imbalance(record.predictor, sample),
        *rare_classes(record.predictor.family, sample, record.rows_phrase),
        *record.selected.selection.cautions,
        *_parted_strata(record, sample),
    )
    for caution in cautions:
        warn(caution)
    region = training_region(
        data, design, np.arange(1, len(design.products)), record.predictor.family
    )
    return replace(record, cautions=cautions, predictor=replace(record.predictor, region=region))


def _deciding_rows(record: Refit) -> list[str]:
    found, data = record.estimate, record.need_data("The fit")
    least_pearson = PERFECT * found.solution.null_deviance
    influence = Influence(
        record.predictor, found.solution.qr.inverse(), found.pearson, least_pearson, found.df_resid
    )
    return deciding_rows(influence, data, record.on_all_rows)


def imbalance(predictor: LinearPredictor, sample: Sample) -> list[str]:
    """A caution if the total of the fitted means is far from the total of the responses.

    Least squares under a log link can fit a few huge responses, and give up on the rest.
    """
    if predictor.family.is_canonical or not predictor.family.has_dispersion:
        return []
    some = sample.thinned(TYPICAL_ROWS)
    means = predictor.family.mean(predictor.on_rows(some))
    ratio = some.row_weights @ means / max(some.row_weights @ some.y, TINY)
    if some.y.min() < 0 or 1 / UNBALANCED < ratio < UNBALANCED:
        return []
    advice = "" if predictor.family.is_skewed_amount else " For costs, use family='tweedie'."
    return [
        f"The fitted means add up to {ratio:.0%} of the observed total. A few large responses are "
        f"either fitted badly or dominate the fit.{advice}"
    ]


def rare_classes(family: Family, sample: Sample, rows: str) -> list[str]:
    counts = zip(family.classes, family.class_counts(sample.y), strict=True)
    rare = [f"{label!r} ({count})" for label, count in counts if count < MIN_EVENTS]
    note = (
        f"Some classes have fewer than {MIN_EVENTS} of the {rows}: {listed(rare)}. Little can be "
        "learned about them, so consider merging them with other classes."
    )
    return [note] * bool(rare)


def _parted_strata(record: Refit, sample: Sample) -> list[str]:
    if sample.times is None or sample.groups is not None or record.on_all_rows:
        return []
    note = (
        "The strata are small, and the split has divided them, so few held-out rows share a "
        "stratum with another. To keep each stratum whole, also give its column as groups."
    )
    return [note] * (len(sample) < SMALL_STRATUM * len(np.unique(sample.times[:, 2])))


def _near_separation(record: Refit, sample: Sample) -> list[str]:
    """A caution if a binary fit nearly separates the two classes.

    That is so if Σ min(p, 1 − p), over the fitted probabilities p, is less than the number of
    coefficients, and some p is within `SURE` of 0 or 1.
    """
    predictor, found = record.predictor, record.estimate
    if not predictor.event or record.separated or len(predictor.params) == 1:
        return []
    means = predictor.family.mean(predictor.on_rows(sample.thinned(TYPICAL_ROWS)))
    doubts = np.minimum(means, 1 - means)
    if doubts.mean() * found.n_rows >= len(predictor.params) or doubts.min() >= SURE:
        return []
    return [
        f"Near-separation on the {record.rows_phrase}: the terms almost separate the two classes, "
        "so the coefficients are too large and the probabilities too near 0 and 1. Predict with "
        "fit_regularized()."
    ]
