"""Checks for what can spoil a refit without stopping it, such as one row that decides it.

Nothing is dropped or changed here. Each caution is a warning, and a note in the summary.
"""

from dataclasses import replace

import numpy as np

from hierlasso._data.split import MIN_EVENTS
from hierlasso._families.family import Family
from hierlasso._refit.influence import Influence, deciding_rows
from hierlasso._refit.leverage import training_region
from hierlasso._refit.record import Refit
from hierlasso._support.errors import listed, warn
from hierlasso._support.tolerances import PERFECT
from hierlasso._terms.sample import Sample


def with_cautions(record: Refit) -> Refit:
    """Add the cautions and the training region, which only a fit that users hold needs."""
    data, design = record.need_data("The fit"), record.predictor.design
    sample = data.memory(record.on_all_rows)[0]
    cautions = (
        *_deciding_rows(record),
        *rare_classes(record.predictor.family, sample, record.rows_phrase),
        *record.selected.selection.cautions,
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


def rare_classes(family: Family, sample: Sample, rows: str) -> list[str]:
    counts = zip(family.classes, family.class_counts(sample.y), strict=True)
    rare = [f"{label!r} ({count})" for label, count in counts if count < MIN_EVENTS]
    note = (
        f"Some classes have fewer than {MIN_EVENTS} of the {rows}: {listed(rare)}. Little can be "
        "learned about them, so consider merging them with other classes."
    )
    return [note] * bool(rare)
