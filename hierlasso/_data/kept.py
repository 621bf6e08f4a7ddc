"""What a result keeps of the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from hierlasso._data.encoder import Encoder
from hierlasso._data.frame import Frame
from hierlasso._support.arrays import Array, Total
from hierlasso._support.untyped import Untyped
from hierlasso._terms.sample import Sample

SELECTION_SAMPLE = 5000


@dataclass(frozen=True)
class RefitData:
    """What a result keeps of the data: some of the variables, on the usable rows."""

    sample: Sample
    index: pd.Index
    held_out: Array  # mask over the usable rows; all False if there is no split
    usable: Array  # mask over the input rows
    examples: pd.DataFrame  # raw columns on some of the refit's rows, for plots of effects
    observed: Sample  # the responses and weights of the rows in `examples`
    encoder: Encoder  # of the variables kept

    is_in_memory: ClassVar[bool] = True  # if so, `total` sees one block, the rows of `memory`

    @property
    def sample_note(self) -> str:
        """A note for the summary if only a sample of the refit's rows is in memory, or else ""."""
        return ""

    @property
    def has_all_rows(self) -> bool:
        """Whether `total` can still read all of the rows."""
        return True

    @cached_property
    def fitted(self) -> dict[object, Untyped]:
        """A cache of further models fitted to these rows. It is never pickled."""
        return {}

    def selection_sample(self) -> Sample:
        """A sample of the selection rows, the same whether or not the data is in memory."""
        return self.sample.take(~self.held_out).thinned(SELECTION_SAMPLE)

    def within_reach(self) -> "RefitData":
        """This data, restricted to the rows that `total` can still read."""
        return self

    def where_known(self, required: Encoder) -> "RefitData":
        """This data without the rows that lack any of the `required` variables."""
        rows = required.is_known(self.sample.values)
        shown = required.is_known(required.read(Frame(self.examples)))
        return replace(
            self,
            sample=self.sample.take(rows),
            index=self.index[rows],
            held_out=self.held_out[rows],
            examples=self.examples[shown].reset_index(drop=True),
            observed=self.observed.take(shown),
        )

    def n_rows(self, everything: bool) -> int:
        return int(self.in_refit(everything).sum())

    @property
    def y_range(self) -> tuple[float, float]:
        return float(self.sample.y.min()), float(self.sample.y.max())

    def in_refit(self, everything: bool) -> Array:
        return np.ones(len(self.sample), dtype=bool) if everything else self.held_out

    def memory(self, everything: bool) -> tuple[Sample, pd.Index]:
        """The refit's rows that are in memory, and their labels."""
        if everything:
            return self.sample, self.index
        return self.sample.take(self.held_out), self.index[self.held_out]

    def total(
        self, measure: Callable[[Sample], Total], encoder: Encoder, everything: bool
    ) -> Total:
        """The sum of `measure` over blocks of the refit's rows that hold `encoder`'s variables."""
        return measure(self.memory(everything)[0])

    def require_all_rows(self, what: str) -> None:
        """Raise an error unless `memory` gives every row of the refit. In this class it does."""

    def mask(self, everything: bool) -> Array:
        mask = np.zeros(len(self.usable), dtype=bool)
        mask[self.usable] = self.in_refit(everything)
        return mask
