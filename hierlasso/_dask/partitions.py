"""Reading one partition, with the encoder that was learned from the rows in memory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hierlasso._dask.rule import SplitRule, group_keys
from hierlasso._data import response
from hierlasso._data.encoder import Encoder, missing_error
from hierlasso._data.frame import Frame
from hierlasso._data.sources import Source
from hierlasso._data.table import DROP_REASONS
from hierlasso._families.family import Family
from hierlasso._support.arrays import Array, Total
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import is_missing


@dataclass(frozen=True)
class Reader:
    """Reads a partition as the in-memory table was read, and drops the same kinds of row."""

    encoder: Encoder
    response: Source
    family: Family
    weights: str | None
    groups: str | None
    trials: Sequence[Source] | None
    required: tuple[Encoder, ...] = ()  # of the variables that a row must not lack

    def requiring(self, required: Encoder | None) -> "Reader":
        return self if required is None else replace(self, required=(*self.required, required))

    def usable(self, frame: Frame) -> tuple[Array, dict[str, int]]:
        usable, dropped = np.ones(len(frame), dtype=bool), {}
        usual = (self._unweighted, self._without_response, self._without_offset, self._incomplete)
        tests: dict[str, Callable[[Frame], Array | None]] = dict(
            zip(DROP_REASONS, usual, strict=True)
        )
        tests |= {encoder.lack: partial(_lacking, encoder) for encoder in self.required}
        for reason, test in tests.items():
            if usable.any() and (gone := test(frame.take(usable))) is not None and gone.any():
                dropped[reason] = int(gone.sum())
                usable[usable] = ~gone
        return usable, dropped

    def sample(self, frame: Frame, encoder: Encoder) -> Sample:
        y = response.read_response(self.response, self.family, frame)
        groups = None if self.groups is None else group_keys(frame, self.groups)
        weights = response.row_weights(self.weights, self.trials, frame)
        return Sample(encoder.read(frame), y, weights, groups, encoder.read_offset(frame))

    def _unweighted(self, frame: Frame) -> Array | None:
        weights = response.row_weights(self.weights, self.trials, frame, needed=False)
        return None if weights is None else weights == 0

    def _without_response(self, frame: Frame) -> Array:
        return np.isnan(response.read_response(self.response, self.family, frame))

    def _without_offset(self, frame: Frame) -> Array | None:
        return self._gaps({source.text: source.read(frame) for source in self.encoder.offsets})

    def _incomplete(self, frame: Frame) -> Array | None:
        return None if self.encoder.missing == "indicator" else self._gaps(self.encoder.read(frame))

    def _gaps(self, arrays: dict[str, Array]) -> Array | None:
        gaps = {name: is_missing(array) for name, array in arrays.items()}
        for name, rows in gaps.items():
            if self.encoder.missing == "raise" and rows.any():
                raise missing_error(name, rows)
        return np.any(list(gaps.values()), axis=0) if gaps else None


def _lacking(required: Encoder, frame: Frame) -> Array:
    return ~required.is_known(required.read(frame))


@dataclass(frozen=True)
class RefitRows:
    """Picks out a partition's rows of the refit. With no `rule`, that is every usable row."""

    reader: Reader
    rule: SplitRule | None

    def mask(self, frame: Frame, i: int) -> Array:
        rows = self.reader.usable(frame)[0]
        return rows & self.rule.held_out(frame, i) if self.rule and rows.any() else rows

    def measure(
        self, measure: Callable[[Sample], Total], encoder: Encoder, frame: Frame, i: int
    ) -> Total | None:
        frame = frame.take(self.mask(frame, i))
        return measure(self.reader.sample(frame, encoder)) if len(frame) else None
