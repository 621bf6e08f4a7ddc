"""What can spoil a refit without stopping it: a row that decides it, or near-separation.

Nothing is dropped or changed here. Each caution is a warning, and a note in the summary.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hierlasso._data.types import label_of
from hierlasso._refit.covariance import Estimate
from hierlasso._refit.leverage import training_region
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.record import Refit
from hierlasso._refit.rows import as_block
from hierlasso._refit.solve import working
from hierlasso._support.arrays import Array
from hierlasso._support.errors import warn
from hierlasso._support.outliers import Extent, extent
from hierlasso._support.tolerances import FULL_LEVERAGE, PERFECT, TINY
from hierlasso._terms.functions import format_value
from hierlasso._terms.sample import Sample

DECISIVE = 1.0  # Cook's distance, with the noise estimated without the row
MAX_NAMED = 3  # rows
SURE = 1e-4  # a fitted probability this near to 0 or 1 is more than few rows can show
UNBALANCED = 1.5  # between the total of the predictions and that of the responses
EXTENT_ROWS = 50_000  # enough to tell what is far out


class _Suspect(NamedTuple):
    distance: float
    position: int  # in its piece of the rows
    finding: str


def with_cautions(record: Refit) -> Refit:
    """Add the cautions and the training region, which only a fit that users hold needs."""
    data, design = record.need_data("The fit"), record.predictor.design
    sample = data.memory(record.on_all_rows)[0]
    cautions = (
        *deciding_rows(record),
        *_near_separation(record),
        *imbalance(record.predictor, sample),
    )
    for caution in cautions:
        warn(caution)
    region = training_region(data, design, np.arange(1, len(design.products)))
    return replace(record, cautions=cautions, predictor=replace(record.predictor, region=region))


def deciding_rows(record: Refit) -> list[str]:
    """Rows that move the fit, and have a value far from all others. Either alone is common."""
    data, predictor = record.need_data("The fit"), record.predictor
    sample, labels = data.memory(record.on_all_rows)
    some = sample.thinned(EXTENT_ROWS)
    check = _InfluenceCheck(predictor, record.estimate, {})
    extents = {
        key: extent(np.sort(x[~np.isnan(x)]))
        for key, x in check.measures(some)[0].items()
        if not np.isnan(x).all()
    }
    found = data.total(
        replace(check, extents=extents), predictor.design.encoder, record.on_all_rows
    )
    notes = []
    for suspect in sorted(found, reverse=True)[:MAX_NAMED]:
        row = f"Row {label_of(labels[suspect.position])}" if data.is_in_memory else "One row"
        notes.append(
            f"{row} decides the fit: {suspect.finding}. It was kept. If it is an error, correct or "
            "drop it and fit again."
        )
    return notes


@dataclass(frozen=True)
class _InfluenceCheck:
    predictor: LinearPredictor
    estimate: Estimate
    extents: Mapping[tuple[str, str], Extent]  # by what is measured, and its name

    def measures(self, sample: Sample) -> tuple[dict[tuple[str, str], Array], Array]:
        """The numbers that could be far out, and Cook's distances."""
        predictor, found = self.predictor, self.estimate
        design, family, block = (
            predictor.design,
            predictor.family,
            as_block(predictor.design, sample),
        )
        root, residuals, _ = working(block, family, predictor.params)
        U = block.X * root[:, None] @ found.solution.qr.inverse()
        leverages = np.einsum("ij,ij->i", U, U)
        free = np.maximum(1 - leverages, FULL_LEVERAGE)
        others = np.maximum(
            found.pearson - residuals**2 / free, PERFECT * found.solution.null_deviance
        )
        noise = 1.0 if family.is_binary else others / max(found.df_resid - 1, 1) + TINY
        distances = (residuals / free) ** 2 * leverages / (len(predictor.params) * noise)
        # A row that is fitted exactly shows no residual, however wrong it is.
        distances[leverages > 1 - FULL_LEVERAGE] = np.inf
        numbers = {("value", name): sample.values[name] for name in (*design.bounds, *design.fills)}
        if not family.is_binary:
            numbers |= {("response", predictor.response): sample.y}
            numbers |= {("residual", predictor.response): residuals}
        return numbers, distances

    def __call__(self, sample: Sample) -> tuple[_Suspect, ...]:
        starts = range(0, len(sample), EXTENT_ROWS)
        return tuple(
            s for at in starts for s in self._suspects(sample.take(slice(at, at + EXTENT_ROWS)), at)
        )

    def _suspects(self, sample: Sample, start: int) -> Iterator[_Suspect]:
        numbers, distances = self.measures(sample)
        for row in np.flatnonzero(distances > DECISIVE).tolist():
            far = [k for k, e in self.extents.items() if e.is_far(numbers[k][row])]
            findings = [self._finding(key, sample, row) for key in far if key[0] != "residual"]
            if far and not findings:
                value = f"{self.predictor.response!r} is {sample.y[row]:g} there"
                findings = [f"{value}, far from its fitted value"]
            if findings:
                yield _Suspect(distances[row], start + row, "; ".join(findings[-MAX_NAMED:]))

    def _finding(self, key: tuple[str, str], sample: Sample, row: int) -> str:
        (measured, name), ordinary, kind = key, self.extents[key], "number"
        value = sample.y[row] if measured == "response" else sample.values[name][row]
        if measured == "value":
            kind = self.predictor.design.encoder.variables[name].kind
        return far_value(name, value, ordinary, kind)


def far_value(name: str, value: float, ordinary: Extent, kind: str = "number") -> str:
    shown = (
        f"{v:g}" if kind == "number" else format_value(v, kind) for v in (value, *ordinary[:2])
    )
    return "{!r} is {} there, and from {} to {} elsewhere".format(name, *shown)


def imbalance(predictor: LinearPredictor, sample: Sample) -> list[str]:
    """Least squares under a log link can fit a few huge responses, and give up on the rest."""
    if predictor.family.is_canonical or not predictor.family.has_dispersion:
        return []
    block = as_block(predictor.design, sample.thinned(EXTENT_ROWS))
    means = predictor.family.link.inverse(block.X @ predictor.params + block.offset)
    ratio = block.weights @ means / max(block.weights @ block.y, TINY)
    if block.y.min() < 0 or 1 / UNBALANCED < ratio < UNBALANCED:
        return []
    advice = "" if predictor.family.is_skewed_amount else " For costs, use family='tweedie'."
    return [
        f"The fitted means add up to {ratio:.0%} of the responses: a few large ones are far from "
        f"the fit, or decide it.{advice}"
    ]


def _near_separation(record: Refit) -> list[str]:
    """Fewer rows that the fit leaves in doubt than it has coefficients."""
    predictor, found = record.predictor, record.estimate
    if not predictor.family.is_binary or record.separated or len(predictor.params) == 1:
        return []
    sample = record.need_data("The fit").memory(record.on_all_rows)[0]
    block = as_block(predictor.design, sample.take(slice(EXTENT_ROWS)))
    means = predictor.family.link.inverse(block.X @ predictor.params + block.offset)
    doubts = np.minimum(means, 1 - means)
    if doubts.mean() * found.n_rows >= len(predictor.params) or doubts.min() >= SURE:
        return []
    return [
        f"Near-separation on the {record.rows_phrase}: the terms almost part the two classes, so "
        "the coefficients are too large and the probabilities too near 0 and 1. Predict with "
        "fit_regularized()."
    ]
