"""Rows of the data with one or two columns set to other values, as rows of a design."""

from collections import ChainMap
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._data.frame import Frame
from hierlasso._families.family import Family
from hierlasso._families.links import Log
from hierlasso._refit.design import Design
from hierlasso._support.arrays import Array, sample_rows
from hierlasso._terms.sample import RowsOf, Sample

MAX_CELLS = 3_000_000  # the most moved rows times columns that are held at one time


@dataclass(frozen=True)
class BackgroundRows:
    """The raw rows that curves are averaged over."""

    frame: pd.DataFrame
    observed: Sample | None  # their responses and weights; an old pickle may have none

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def weights(self) -> Array | None:
        return None if self.observed is None else self.observed.weights

    def thinned(self, most: int) -> "BackgroundRows":
        rows = sample_rows(np.arange(len(self)), most, np.random.default_rng(0))
        return BackgroundRows(self.frame.iloc[rows], self.observed and self.observed.take(rows))


def is_rate(family: Family, design: Design) -> bool:
    """Whether the offset is the log of an exposure, so that answers are for one unit of that."""
    return bool(design.encoder.offsets) and isinstance(family.link, Log) and family.is_glm


def averaging_weights(sample: Sample, by_exposure: bool) -> Array:
    """Each row's weight in an average: its weight or trials, times its exposure for a rate."""
    weights = sample.row_weights
    return weights * np.exp(sample.offset) if by_exposure and sample.offset is not None else weights


def overlaid(new: dict[str, Array], old: Mapping[str, Array]) -> Mapping[str, Array]:
    """A mapping in which the `new` arrays replace the `old`. None is copied until it is read."""
    return ChainMap(new, old)  # type: ignore[arg-type]


class Moving:
    """The columns that read any of some variables, among several designs placed side by side."""

    def __init__(self, designs: Sequence[Design], variables: Collection[str]) -> None:
        own = [
            [j for j, term in enumerate(d.products) if any(f.variable in variables for f in term)]
            for d in designs
        ]
        self.has_products = any(
            not {f.variable for f in d.products[j]} <= set(variables)
            for d, columns in zip(designs, own, strict=True)
            for j in columns
        )
        self._parts = [d.only([0, *columns]) for d, columns in zip(designs, own, strict=True)]
        self._ends = np.cumsum([len(design.products) for design in designs])
        starts = [0, *self._ends[:-1]]
        moving = [start + j for start, columns in zip(starts, own, strict=True) for j in columns]
        self.columns = np.array([*moving, self._ends[-1]])  # the offset comes last

    def matrix(self, values: Mapping[str, Array], offset: Array) -> Array:
        parts = (part.matrix(values, len(offset))[:, 1:] for part in self._parts)
        return np.column_stack([*parts, offset])

    def widened(self, rows: Array) -> Array:
        """Rows of the moving columns, padded with zeros for the columns that do not move."""
        whole = np.zeros((len(rows), self._ends[-1] + 1))
        whole[:, self.columns] = rows
        return whole

    def coefs(self, params: Array, which: int) -> Array:
        """Coefficients of all columns: `params` for design `which`, 1 for the offset, else 0."""
        coefs = np.append(np.zeros(self._ends[-1]), 1.0)
        coefs[self._ends[which] - len(params) : self._ends[which]] = params
        return coefs

    def of_design(self, whole: Array, which: int) -> Array:
        """The columns of design `which` and then the offset, taken from those of all designs."""
        return np.column_stack([np.split(whole, self._ends, axis=1)[which], whole[:, -1]])


class Means(NamedTuple):
    """The mean response at each point of a grid, and what its standard error is computed from."""

    values: Array
    gradients: Array  # in the coefficients
    spreads: Array  # what averaging over one row, drawn at random, would add to the variance


class RowsAtPoints(NamedTuple):
    """The design's columns for some rows, with those rows set in turn to each point of a grid."""

    moving: Moving
    still: Array  # of shape (rows, columns)
    moved: Array | None  # (points, rows, columns that move); None if they would move all rows alike
    shares: Array  # of each row in the mean at each point, or at all of them

    def eta(self, coefs: Array) -> Array:
        own = 0.0 if self.moved is None else self.moved @ coefs[self.moving.columns]
        return self.still @ coefs + own

    def sums(self, weights: Array) -> Array:
        """The weighted sum of each column over the rows, at each point."""
        own = (
            0.0
            if self.moved is None
            else self.moving.widened((weights[:, None] @ self.moved)[:, 0])
        )
        return weights @ self.still + own


class MovedRows(NamedTuple):
    values: Mapping[str, Array]  # by variable
    X: Array  # the columns that move


class Examples:
    """Raw rows, in which the columns `names` can be moved. Expressions of them move along.

    The last of the `designs` must have all the variables.
    """

    def __init__(
        self,
        designs: Sequence[Design],
        family: Family,
        shown: BackgroundRows,
        names: Collection[str],
    ) -> None:
        self.design, encoder, frame = designs[0], designs[-1].encoder, Frame(shown.frame)
        moving = [n for n, v in encoder.variables.items() if not set(v.columns).isdisjoint(names)]
        self.moving, self._changing = Moving(designs, moving), encoder.only(moving)
        self._frame, self.values = shown.frame[list(self._changing.types)], encoder.read(frame)
        self.is_rate, self.exposures = is_rate(family, self.design), np.ones(len(frame))
        weights = shown.weights
        offset = encoder.read_offset(frame)
        self.weights = averaging_weights(
            Sample({}, self.exposures, weights, None, offset), self.is_rate
        )
        if self.is_rate and offset is not None:
            self.exposures = np.exp(offset)
        matrices = [design.matrix(self.values, len(frame)) for design in designs]
        self.X = np.column_stack([*matrices, self._offset(frame)])
        self.batch = max(MAX_CELLS // len(self.moving.columns), 1)  # rows to ask for at one time

    def __len__(self) -> int:
        return len(self._frame)

    def _offset(self, frame: Frame) -> Array:
        offset = None if self.is_rate else self._changing.read_offset(frame)
        return np.zeros(len(frame)) if offset is None else offset

    def moved(self, rows: Array, points: Mapping[str, pd.Index]) -> MovedRows:
        """The rows at the positions `rows`, which may repeat, each set to its value in `points`."""
        data = self._frame.iloc[rows].reset_index(drop=True)
        for name, column in points.items():
            data[name] = column
        values = overlaid(self._changing.read(Frame(data)), RowsOf(self.values, rows))
        return MovedRows(values, self.moving.matrix(values, self._offset(Frame(data))))

    def at_points(self, rows: Array, points: pd.Index) -> MovedRows:
        """All of these rows at the first point, then all at the second, and so on."""
        columns = {name: points.get_level_values(name).repeat(len(rows)) for name in points.names}
        return self.moved(np.tile(rows, len(points)), columns)

    @property
    def still(self) -> Array:
        """The matrix `X`, with zeros in the columns that move."""
        X = self.X.copy()
        X[:, self.moving.columns] = 0.0
        return X

    def whole(self, rows: Array, moved: MovedRows) -> Array:
        """All the columns of these moved rows."""
        X = self.X[rows]
        X[:, self.moving.columns] = moved.X
        return X
