"""What a result keeps of the data."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import ClassVar, Protocol, TypeVar

import numpy as np
import pandas as pd

from hierlasso._data.encoder import Encoder
from hierlasso._support.arrays import Array
from hierlasso._support.untyped import Untyped
from hierlasso._terms.sample import Sample

SELECTION_SAMPLE = 5000

Total = TypeVar("Total", bound="Summable")


class Summable(Protocol):
    def __add__(self: Total, other: Total, /) -> Total: ...


@dataclass(frozen=True)
class RefitData:
    """What a result keeps of the data: some of the variables, on the usable rows."""

    sample: Sample
    index: pd.Index
    held_out: Array  # mask over the usable rows; all False if there is no split
    usable: Array  # mask over the input rows
    examples: pd.DataFrame  # raw columns on some of the refit's rows, for plots of effects
    _: KW_ONLY
    observed: Sample | None = None  # the responses and weights of those
    encoder: Encoder | None = None  # of the variables kept; None if they are the model's own

    is_in_memory: ClassVar[bool] = True  # so that `total` sees one piece, the rows of `memory`

    @property
    def sample_note(self) -> str:
        """What to say if only a sample of the refit's rows is in memory."""
        return ""

    @property
    def has_all_rows(self) -> bool:
        """Whether `total` can still reach them."""
        return True

    @cached_property
    def fitted(self) -> dict[object, Untyped]:
        """Further models of these rows, kept for the next question. No pickle holds them."""
        return {}

    def selection_sample(self) -> Sample:
        """Some of the selection rows: the same ones, wherever the data is."""
        return self.sample.take(~self.held_out).thinned(SELECTION_SAMPLE)

    def within_reach(self) -> "RefitData":
        """These rows; or if `total` can no longer reach them all, those that it can."""
        return self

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
        """The sum of `measure` over the refit's rows, in pieces that hold `encoder`'s variables."""
        return measure(self.memory(everything)[0])

    def require_all_rows(self, what: str) -> None:
        """Raise unless `memory` gives every row of the refit, as here it does."""

    def mask(self, everything: bool) -> Array:
        mask = np.zeros(len(self.usable), dtype=bool)
        mask[self.usable] = self.in_refit(everything)
        return mask
