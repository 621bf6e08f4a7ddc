"""The encoder: what was learned about the columns, applied to new rows."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hierlasso._data.frame import Frame
from hierlasso._data.sources import Source
from hierlasso._data.types import ColumnType, label_of
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, warn
from hierlasso._terms.variables import UNSEEN, Variable, is_missing


@dataclass(frozen=True)
class Encoded:
    values: dict[str, Array]
    offset: Array | None
    blank: Array  # rows that get no prediction


@dataclass(frozen=True)
class Encoder:
    variables: Mapping[str, Variable]
    sources: Mapping[str, Source]  # by variable name
    offsets: tuple[Source, ...]
    missing: str
    had_missing: frozenset[str]  # variables that had a missing value in training

    def only(self, names: Collection[str]) -> "Encoder":
        """An encoder that needs no more than these variables."""
        return replace(
            self,
            variables={name: v for name, v in self.variables.items() if name in names},
            sources={name: s for name, s in self.sources.items() if name in names},
            had_missing=self.had_missing.intersection(names),
        )

    @property
    def types(self) -> dict[str, ColumnType]:
        """The training type of each data column needed."""
        found: dict[str, ColumnType] = {}
        for source in (*self.sources.values(), *self.offsets):
            found |= source.inputs or {source.columns[0]: source.type}
        return found

    def read(self, frame: Frame) -> dict[str, Array]:
        """Each variable's array, with no word about missing values or new levels."""
        cache: dict[str, pd.Series | Array] = {}
        return {name: source.read(frame, cache) for name, source in self.sources.items()}

    def read_offset(self, frame: Frame) -> Array | None:
        return np.sum([s.read(frame) for s in self.offsets], axis=0) if self.offsets else None

    def encode(self, frame: Frame) -> Encoded:
        """Read rows to predict, and say what is new in them."""
        frame.require(self.types)
        values, offset = self.read(frame), self.read_offset(frame)
        blank = np.zeros(len(frame), dtype=bool)
        for name, array in values.items():
            if self.variables[name].kind == "factor" and (array == UNSEEN).any():
                self._warn_of_new_levels(name, frame, array == UNSEEN)
            if self.sources[name].part in (None, 0) or self.missing != "indicator":
                blank |= self._treat_missing(name, is_missing(array))
        if offset is not None and np.isnan(offset).any():
            what = " + ".join(source.text for source in self.offsets)
            if self.missing == "raise":
                raise missing_error(what, np.isnan(offset))
            if self.missing == "indicator":
                warn(f"The offset {what!r} is missing on some rows, which get no prediction.")
            blank |= np.isnan(offset)
        return Encoded(values, offset, blank)

    def _treat_missing(self, name: str, gaps: Array) -> Array | bool:
        if not gaps.any() or self.missing == "drop":
            return gaps
        text = self.sources[name].text
        if self.missing == "raise":
            raise missing_error(text, gaps)
        if name not in self.had_missing:
            factor = self.variables[name].kind == "factor"
            warn(
                f"{text!r} is missing on {gaps.sum():,} of {len(gaps):,} rows, but never was in "
                f"training. It counts as {'none of its levels' if factor else 'its median'} there."
            )
        return False

    def _warn_of_new_levels(self, name: str, frame: Frame, rows: Array) -> None:
        source = self.sources[name]
        new = list(dict.fromkeys(map(label_of, source.series(frame).iloc[rows])))
        listed = ", ".join(map(repr, new[:5])) + (", ..." if len(new) > 5 else "")
        warn(
            f"Column {source.text!r} has levels never seen in training: {listed}. Their rows count "
            "as none of the model's levels."
        )


def missing_error(text: str, gaps: Array) -> HierLassoError:
    return HierLassoError(
        f"{text!r} is missing on {gaps.sum():,} of {len(gaps):,} rows, and missing='raise'. Fill "
        "them, or fit with missing='indicator' or missing='drop'."
    )
