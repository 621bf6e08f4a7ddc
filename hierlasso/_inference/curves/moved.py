"""Rows of the data with one or two columns set to other values, as rows of a design."""

from collections import ChainMap
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hierlasso._data.encoder import Encoder
from hierlasso._data.frame import Frame
from hierlasso._refit.design import Design
from hierlasso._refit.rows import as_block
from hierlasso._support.arrays import Array
from hierlasso._support.untyped import Value
from hierlasso._terms.sample import Sample

MAX_CELLS = 3_000_000  # the most moved rows times columns that are held at one time


@dataclass(frozen=True)
class Examples:
    """The rows that curves and slopes are averaged over, and the one way to move them."""

    sample: Sample  # for a rate, its weights include the exposure and its offset is zero
    frame: pd.DataFrame | None = None  # the raw columns
    encoder: Encoder | None = None  # it reads the frame, and any offset that is no exposure

    @classmethod
    def of(cls, sample: Sample, is_rate: bool) -> "Examples":
        """The rows of a sample. A rate is for one unit of exposure, and is weighted by that."""
        offset = np.zeros(len(sample)) if sample.offset is None else sample.offset
        y, weights = sample.y, sample.row_weights
        if is_rate:
            y, weights, offset = y / np.exp(offset), weights * np.exp(offset), 0 * offset
        return cls(Sample(sample.values, y, weights, offset=offset))

    @classmethod
    def read(
        cls, frame: pd.DataFrame, observed: Sample, encoder: Encoder, is_rate: bool
    ) -> "Examples":
        rows = Frame(frame)
        sample = replace(observed, values=encoder.read(rows), offset=encoder.read_offset(rows))
        encoder = replace(encoder, offsets=()) if is_rate else encoder
        return cls(cls.of(sample, is_rate).sample, frame, encoder)

    def moved(self, rows: Array, points: Mapping[str, Value]) -> Sample:
        """The rows at the positions `rows`, which may repeat, each set to its value in `points`.

        With a frame, these are values of data columns, and expressions of those move along.
        Without, they are values of variables.
        """
        sample = self.sample.take(rows)
        if self.frame is None or self.encoder is None:
            return replace(sample, values=_overlaid(dict(points), sample.values))
        changing = self.encoder.only(readers(self.encoder, points))
        data = self.frame[list(changing.types)].iloc[rows].reset_index(drop=True)
        for name, column in points.items():
            data[name] = column
        values, offset = changing.read(Frame(data)), changing.read_offset(Frame(data))
        offset = sample.offset if offset is None else offset
        return replace(sample, values=_overlaid(values, sample.values), offset=offset)

    def at_points(self, rows: Array, points: pd.Index) -> Sample:
        """All of these rows at the first point, then all at the second, and so on."""
        columns = {name: points.get_level_values(name).repeat(len(rows)) for name in points.names}
        return self.moved(np.tile(rows, len(points)), columns)


def readers(encoder: Encoder, names: Collection[str]) -> list[str]:
    """The variables that have one of these names, or that read one of these data columns."""
    return [
        v.name for v in encoder.variables.values() if not {v.name, *v.columns}.isdisjoint(names)
    ]


def _overlaid(new: dict[str, Array], old: Mapping[str, Array]) -> Mapping[str, Array]:
    """A mapping in which the `new` arrays replace the `old`. None is copied until it is read."""
    return ChainMap(new, old)  # type: ignore[arg-type]


def with_offset(design: Design, sample: Sample) -> Array:
    """The design's columns, and then the offset."""
    block = as_block(design, sample)
    return np.column_stack([block.X, block.offset])


class Moving:
    """The columns of a design that read any of some variables, and then the offset."""

    def __init__(self, design: Design, variables: Collection[str]) -> None:
        read = [{function.variable for function in term} for term in design.products]
        moving = [j for j, names in enumerate(read) if not names.isdisjoint(variables)]
        self.design, self._part = design, design.only([0, *moving])
        self.columns = np.array([*moving, len(read)])
        self.has_products = not all(read[j].issubset(variables) for j in moving)
        self.batch = max(MAX_CELLS // len(self.columns), 1)  # rows to ask for at one time

    def matrix(self, sample: Sample) -> Array:
        return with_offset(self._part, sample)[:, 1:]

    def still(self, sample: Sample) -> Array:
        """All the columns, with zeros in those that move."""
        X = with_offset(self.design, sample)
        X[:, self.columns] = 0.0
        return X

    def widened(self, rows: Array) -> Array:
        """Rows of the moving columns, padded with zeros for the columns that do not move."""
        whole = np.zeros((*rows.shape[:-1], self.columns[-1] + 1))
        whole[..., self.columns] = rows
        return whole
