"""One split of the rows into those for selection and those held out."""

import math
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hierlasso._data.encoder import Encoder
from hierlasso._data.kept import RefitData
from hierlasso._data.table import Table, Training
from hierlasso._data.types import to_series
from hierlasso._families.distributions import FAMILIES
from hierlasso._support.arrays import Array, Total
from hierlasso._support.errors import HierLassoError, listed
from hierlasso._terms.sample import Sample, concatenated

MIN_EVENTS = 5  # on each side of a split
REDRAWN = (
    "A random split left too few events on one side, or no row of some class, so the rows were "
    "split again."
)
# Some raw rows are kept, to average effects over. Fewer are kept if there are many variables.
SHOWN_ROWS, FEW_SHOWN, SHOWN_CELLS = 10_000, 1000, 300_000


@dataclass(frozen=True)
class RowCounts:
    selection: int
    held_out: int  # zero if there is no split
    dropped: Mapping[str, int]
    redrawn: int = 0  # earlier splits that had too few events on one side

    @property
    def note(self) -> str:
        """A sentence on the rows that were dropped, for an error that they may explain."""
        reasons = ", ".join(f"{n:,} with {why}" for why, n in self.dropped.items())
        return f" Some rows were dropped: {reasons}." if reasons else ""


class Split:
    """A table split into selection and held-out rows, with transforms learned on the former."""

    is_in_memory = True

    def __init__(self, table: Table, held_out: Array) -> None:
        self.table, self.held_out = table, held_out
        n_held = int(held_out.sum())
        self.counts = RowCounts(len(held_out) - n_held, n_held, dict(table.dropped))
        self.training: Training = table.learn(~held_out)
        sample = self.training.sample
        self.selection = sample.take(~held_out) if n_held else sample
        self.n_refit = n_held or len(held_out)
        self.n_refit_groups = None
        if sample.groups is not None:
            self.n_refit_groups = len(np.unique(sample.groups[held_out if n_held else slice(None)]))

    def for_least_squares(self, training: Training) -> "Split":
        """A copy of this split with the Gaussian family, and with the response in `training`."""
        other = copy(self)
        other.table, other.training = copy(self.table), training
        other.table.family, other.selection = (
            FAMILIES["gaussian"],
            training.sample.take(~self.held_out),
        )
        return other

    def held_out_events(self) -> Array:
        sample, held = self.training.sample, self.held_out
        weights = None if sample.weights is None else sample.weights[held]
        return self.table.family.tally_events(sample.y[held], weights)

    def held_out_predictors(self) -> Sample:
        """The predictors of every held-out row, with zero in place of the response."""
        encoder = self.training.encoder
        return concatenated(self.total(_without_responses, encoder, everything=False))

    def held_out_values(self, name: str) -> Array:
        """The values of a variable on the held-out rows that are in memory."""
        return self.training.sample.values[name][self._held_out_in_memory()]

    def _held_out_in_memory(self) -> Array:
        return self.held_out

    def event_shortage(self) -> str | None:
        """A message if a side of the split has too few events, or else None."""
        if not self.counts.held_out:
            return None
        family, selection = self.table.family, self.selection
        held = family.class_counts(self.training.sample.y[self._held_out_in_memory()])
        if absent := [repr(label) for label, n in zip(family.classes, held, strict=True) if not n]:
            return (
                f"no held-out row has the class {listed(absent)}. Merge rare classes, or use "
                "fit_regularized()"
            )
        sides = {
            "selection": family.tally_events(selection.y, selection.weights),
            "held-out": self.held_out_events(),
        }
        for side, tally in sides.items():
            if (n_events := tally.min()) < MIN_EVENTS:
                return (
                    f"on the {side} rows, the response {self.training.response.text!r} has "
                    f"{n_events:g} {family.events}, and needs at least {MIN_EVENTS}"
                )
        return None

    def check_size(self) -> None:
        """Refuse a split with a side that is too small for the family, whichever rows it has."""
        family, counts = self.table.family, self.counts
        n_rows, smallest = counts.selection + counts.held_out, min(counts.selection, self.n_refit)
        if smallest < family.least_rows:
            raise HierLassoError(
                f"Too few rows lie beyond {family.modelled(self.training.response.text)}. Each "
                f"side of the split needs {family.least_rows:,} rows, so it takes about "
                f"{math.ceil(family.least_rows * n_rows / smallest):,} in all, and there are "
                f"{n_rows:,}."
            )

    def check_response(self) -> None:
        self.check_size()
        if shortage := self.event_shortage():
            raise HierLassoError(f"Too few events: {shortage}. Use more rows, or change holdout.")
        if self.table.family.is_constant(self.selection.y):
            name = self.training.response.text
            raise HierLassoError(f"The response {name!r} is constant on the selection rows.")

    def total(
        self, measure: Callable[[Sample], Total], encoder: Encoder, everything: bool
    ) -> Total:
        """The sum of `measure` over the held-out rows, or over all rows if `everything` is true.

        Unlike in `RefitData.total`, `encoder` may ask for any of the variables.
        """
        sample = self.training.sample
        return measure(sample if everything else sample.take(self.held_out))

    def keep(self, encoder: Encoder) -> RefitData:
        return self._data(encoder, np.ones(len(self.held_out), dtype=bool), self.held_out)

    def _data(self, encoder: Encoder, rows: Array, held_out: Array) -> RefitData:
        """Copy what a result needs of these rows, so that it outlives the user's frame."""
        sample = self.training.sample.take(rows)
        sample = replace(sample, values={name: sample.values[name] for name in encoder.variables})
        most = min(max(SHOWN_CELLS // (len(encoder.variables) or 1), FEW_SHOWN), SHOWN_ROWS)
        among = np.flatnonzero(held_out if held_out.any() else rows)
        shown = np.zeros(len(rows), dtype=bool)
        shown[np.random.default_rng(0).permutation(among)[:most]] = True
        observed = self.training.sample.take(shown)
        return RefitData(
            sample,
            self.table.frame.take(rows).index,
            held_out[rows],
            self.table.usable,
            self._examples(encoder, shown),
            observed=Sample({}, observed.y, observed.weights),
            encoder=encoder,
        )

    def _examples(self, encoder: Encoder, shown: Array) -> pd.DataFrame:
        frame = self.table.frame.take(shown)
        columns = {n: to_series(n, frame[n], known) for n, known in encoder.types.items()}
        return pd.DataFrame(columns, index=range(len(frame)))


def _without_responses(sample: Sample) -> list[Sample]:
    return [replace(sample, y=np.zeros(len(sample)), times=None)]
