"""Rows of the data with one or two columns set to other values, as rows of the design."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._data.frame import Frame
from hierlasso._refit.design import Design
from hierlasso._support.arrays import Array

MAX_CELLS = 3_000_000  # of moved rows times terms, at one time


class MovedRows(NamedTuple):
    values: Mapping[str, Array]  # by variable
    X: Array  # the design, and then the offset as a last column


class Examples:
    """Raw rows, in which the columns `names` can be moved. Expressions of them move along."""

    def __init__(self, design: Design, frame: pd.DataFrame, names: Collection[str]) -> None:
        encoder = design.encoder
        moving = [n for n, v in encoder.variables.items() if not set(v.columns).isdisjoint(names)]
        self.design, self._changing = design, encoder.only(moving)
        self._frame, self._values = frame[list(self._changing.types)], encoder.read(Frame(frame))
        self.batch = max(MAX_CELLS // len(design.products), 1)  # rows to ask for at one time

    def __len__(self) -> int:
        return len(self._frame)

    def as_observed(self) -> MovedRows:
        return self.moved(np.arange(len(self)), {})

    def moved(self, rows: Array, points: Mapping[str, pd.Index]) -> MovedRows:
        """`rows` are positions, which may repeat. `points` has a value for each of them."""
        data = self._frame.iloc[rows].reset_index(drop=True)
        for name, column in points.items():
            data[name] = column
        values = {name: x[rows] for name, x in self._values.items()}
        values |= self._changing.read(Frame(data))
        offset = self._changing.read_offset(Frame(data))
        X = self.design.matrix(values, len(rows))
        return MovedRows(values, np.column_stack([X, 0 * X[:, 0] if offset is None else offset]))
