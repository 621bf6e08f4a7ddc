"""Rows that decide a fit: they move it, and they have a value far from all others.

Either alone is common. A row moves the fit if its Cook's distance, r²·h / ((1 − h)²·k·φ), is over
one. Here r is its residual, h its leverage, k the number of coefficients, and φ the dispersion as
estimated without the row. Nothing is dropped or changed here.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hierlasso._data.kept import RefitData
from hierlasso._data.types import label_of
from hierlasso._fit.clusters import inflation
from hierlasso._fit.qr import working
from hierlasso._fit.sandwich import stretched_scores
from hierlasso._fit.whitening import Whitener
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.rows import TYPICAL_ROWS, as_block
from hierlasso._support.arrays import Array
from hierlasso._support.outliers import Extent, extent
from hierlasso._support.tolerances import FULL_LEVERAGE, TINY
from hierlasso._terms.functions import format_value
from hierlasso._terms.sample import Sample

ROW = "Row ", "One row"  # how a caution starts if it gives a row's label or values
MAX_NAMED = 3  # the most rows that warnings name


class _Suspect(NamedTuple):
    distance: float
    position: int  # in its piece of the rows
    finding: str


def cooks_distances(
    residuals: Array, leverages: Array, totals: tuple[float, float, int] | None
) -> Array:
    """Each row's Cook's distance, times the number of coefficients.

    `totals` are the residual sum of squares, a floor for that sum, and its degrees of freedom.
    Without them the dispersion is one.
    """
    free, noise = np.maximum(1 - leverages, FULL_LEVERAGE), np.ones(1)
    if totals is not None:
        squares, least, df = totals
        noise = np.maximum(squares - residuals**2 / free, least) / max(df - 1, 1) + TINY
    # A row that is fitted exactly shows no residual, however wrong it is.
    return np.where(free > FULL_LEVERAGE, (residuals / free) ** 2 * leverages / noise, np.inf)


def decides_note(row: str, finding: str) -> str:
    return (
        f"{row} decides the fit: {finding}. It was kept. If it is an error, correct or drop it and "
        "fit again."
    )


def deciding_rows(influence: "Influence", data: RefitData, on_all_rows: bool) -> list[str]:
    """A note for each of the few rows that decide the fit most."""
    sample, labels = data.memory(on_all_rows)
    extents = {
        key: extent(np.sort(x[~np.isnan(x)]))
        for key, x in influence.measures(sample.thinned(TYPICAL_ROWS))[0].items()
        if not np.isnan(x).all()
    }
    encoder = influence.predictor.design.encoder
    found = data.total(replace(influence, extents=extents), encoder, on_all_rows)
    notes = []
    for suspect in sorted(found, reverse=True)[:MAX_NAMED]:
        row = f"Row {label_of(labels[suspect.position])}" if data.is_in_memory else "One row"
        notes.append(decides_note(row, suspect.finding))
    return notes


@dataclass(frozen=True)
class Influence:
    """A callable that finds the rows of a sample that decide the fit."""

    predictor: LinearPredictor
    inverse: Array  # R⁻¹ for the leading columns, on which influence is measured
    pearson: float
    least_pearson: float  # a Pearson chi-squared below this counts as a perfect fit
    df_resid: int
    extents: Mapping[tuple[str, str], Extent] = field(default_factory=dict)  # by measure and name

    def measures(self, sample: Sample) -> tuple[dict[tuple[str, str], Array], Array]:
        """The values, responses and residuals to check for outliers, and Cook's distances."""
        predictor, n_columns = self.predictor, len(self.inverse)
        design, family = predictor.design, predictor.family
        block = as_block(design, sample)
        numbers = {("value", name): sample.values[name] for name in (*design.clamps, *design.fills)}
        if not family.is_glm:
            whiten = Whitener.of(
                family, np.arange(block.X.shape[1]), predictor.params, self.inverse
            )
            dfbetas = stretched_scores(whiten(block), partial(inflation, 1.0))[0]
            return numbers, (dfbetas**2).sum(axis=1) / n_columns
        root, residuals, _ = working(block, family, predictor.params)
        U = block.X[:, :n_columns] * root[:, None] @ self.inverse
        leverages = np.einsum("ij,ij->i", U, U)
        totals = self.pearson, self.least_pearson, self.df_resid
        distances = cooks_distances(residuals, leverages, None if family.is_categorical else totals)
        distances /= n_columns
        if not family.is_categorical:
            numbers |= {("response", predictor.response): sample.y}
            numbers |= {("residual", predictor.response): residuals}
        return numbers, distances

    def __call__(self, sample: Sample) -> tuple[_Suspect, ...]:
        starts = range(0, len(sample), TYPICAL_ROWS)
        return tuple(
            s
            for at in starts
            for s in self._suspects(sample.take(slice(at, at + TYPICAL_ROWS)), at)
        )

    def _suspects(self, sample: Sample, start: int) -> Iterator[_Suspect]:
        numbers, distances = self.measures(sample)
        for row in np.flatnonzero(distances > 1).tolist():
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
    return "{!r} is {} in that row, but from {} to {} in the others".format(name, *shown)
