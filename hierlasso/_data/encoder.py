"""The encoder: what was learned about the columns, applied to new rows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from hierlasso._data.frame import Frame
from hierlasso._data.sources import Source
from hierlasso._data.spellings import SPELLING, folded
from hierlasso._data.survival import FollowUp
from hierlasso._data.text import LABELLED, is_label
from hierlasso._data.types import ColumnType, factorize, label_of
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, listed, warn
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import UNSEEN, Variable, is_missing

AVERAGE_LEVEL = "the average of the model's levels"


@dataclass(frozen=True)
class Encoder:
    variables: Mapping[str, Variable]
    sources: Mapping[str, Source]  # by variable name
    offsets: tuple[Source, ...]
    missing: str
    had_missing: frozenset[str]  # variables that had a missing value in training
    follow_up: FollowUp | None = None  # for a time to an event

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
        """Each variable's array, read without warnings about missing values or new levels."""
        cache: dict[str, pd.Series | Array] = {}
        return {name: source.read(frame, cache) for name, source in self.sources.items()}

    def is_known(self, values: Mapping[str, Array]) -> Array:
        """A mask of the rows on which every one of these variables has a value."""
        return ~np.any([is_missing(values[name]) for name in self.variables], axis=0)

    @property
    def lack(self) -> str:
        """What a row that is not `is_known` has, for the count of the rows dropped."""
        texts = dict.fromkeys(source.text for source in self.sources.values())
        return f"no value of {' or '.join(texts)}"

    def read_offset(self, frame: Frame) -> Array | None:
        return np.sum([s.read(frame) for s in self.offsets], axis=0) if self.offsets else None

    def encode(self, frame: Frame) -> Sample:
        """Read the rows to predict, and warn of new levels and unexpected missing values.

        A row that gets no prediction has NaN for its offset.
        """
        frame.require(self.types)
        labelled = self._labels_among_numbers(frame)
        for column, rows in labelled.items():
            frame = frame.blanked(column, rows)
        values, offset = self.read(frame), self.read_offset(frame)
        blank = np.zeros(len(frame), dtype=bool)
        for name, array in values.items():
            if is_factor := self.variables[name].kind == "factor":
                self._warn_of_unseen(frame, name, array == UNSEEN)
            if self.sources[name].part in (None, 0) or self.missing != "indicator":
                gaps = is_missing(array)
                for column in labelled.keys() & self.variables[name].columns:
                    gaps &= ~labelled[column]  # like any new level, these rows get a prediction
                blank |= self._treat_missing(
                    name, gaps, AVERAGE_LEVEL if is_factor else "its median"
                )
            if is_factor and name not in self.had_missing:
                values[name] = np.where(is_missing(array), UNSEEN, array)
        if offset is not None and np.isnan(offset).any():
            what = " + ".join(source.text for source in self.offsets)
            if self.missing == "raise":
                raise missing_error(what, np.isnan(offset))
            if self.missing == "indicator":
                warn(f"The offset {what!r} is missing on some rows, which get no prediction.")
        zeros = np.zeros(len(frame))
        offset = np.where(blank, np.nan, zeros if offset is None else offset)
        return Sample(values, zeros, offset=offset)

    def _warn_of_unseen(self, frame: Frame, name: str, rows: Array) -> None:
        if not rows.any():
            return
        source, outcome = self.sources[name], f"Their rows count as {AVERAGE_LEVEL}."
        labels = list(dict.fromkeys(map(label_of, source.series(frame).iloc[rows])))
        known = {folded(level): level for level in source.type.levels}
        if twin := next((label for label in labels if folded(label) in known), None):
            level = known[folded(twin)]
            outcome += f" {twin!r} differs from {level!r} only by {SPELLING}."
        _warn_of_new_levels(source.text, labels, outcome)

    def _labels_among_numbers(self, frame: Frame) -> dict[str, Array]:
        """Masks, by column, of rows with a non-numeric label where training had only numbers."""
        found = {}
        for name, known in self.types.items():
            if known.notation in (None, LABELLED) or is_numeric_dtype(frame[name]):
                continue
            codes, labels = factorize(name, frame[name])
            new = [code for code, label in enumerate(labels) if is_label(label)]
            if new:
                found[name] = np.isin(codes, new)
                outcome = "It held only numbers in training, so these rows are given its median."
                _warn_of_new_levels(name, [labels[code] for code in new], outcome)
        return found

    def _treat_missing(self, name: str, gaps: Array, stand_in: str) -> Array | bool:
        if not gaps.any() or self.missing == "drop":
            return gaps
        text = self.sources[name].text
        if self.missing == "raise":
            raise missing_error(text, gaps)
        if name not in self.had_missing:
            warn(
                f"{text!r} is missing on {gaps.sum():,} of {len(gaps):,} rows, but on none of the "
                f"rows fitted. It counts as {stand_in} there."
            )
        return False


def missing_error(text: str, gaps: Array) -> HierLassoError:
    return HierLassoError(
        f"{text!r} is missing on {gaps.sum():,} of {len(gaps):,} rows, and missing='raise'. Fill "
        "them, or fit with missing='indicator' or missing='drop'."
    )


def _warn_of_new_levels(column: str, new: Sequence[str], outcome: str) -> None:
    labels = listed(map(repr, new))
    warn(f"Column {column!r} has levels never seen in training: {labels}. {outcome}")
