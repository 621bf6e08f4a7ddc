"""One pass over all rows, for what a sample cannot tell: levels, ranges, missing values, counts.

It brings back a few witness rows from each partition: one for each level, and the rows with a
variable's least, greatest or a missing value. Reading them beside the selection rows, as held-out
rows, gives the same levels and clamps as reading the whole frame would.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hierlasso._dask.partitions import Reader
from hierlasso._dask.rule import SplitRule, group_keys
from hierlasso._data.frame import Frame
from hierlasso._data.types import factorize
from hierlasso._support.arrays import Array
from hierlasso._support.limits import MAX_LEVELS


@dataclass(frozen=True)
class Survey:
    witnesses: tuple[pd.DataFrame, ...]
    dropped: Counter[str]
    n_usable: int
    n_held_out: int
    events: Array  # the family's tally of the held-out responses
    held_groups: Array

    def __add__(self, other: "Survey") -> "Survey":
        sums = {n: v + getattr(other, n) for n, v in vars(self).items() if n != "held_groups"}
        return Survey(**sums, held_groups=np.union1d(self.held_groups, other.held_groups))


def survey(
    reader: Reader, rule: SplitRule, unread: Collection[str], frame: Frame, i: int
) -> Survey:
    """The counts and the witness rows of partition i.

    The `unread` columns were constant or empty in the sample, but may not be in other rows.
    """
    usable, dropped = reader.usable(frame)
    groups = np.empty(0, dtype=np.uint64)
    if not usable.any():
        return Survey((), Counter(dropped), 0, 0, np.zeros(1), groups)
    held, frame = rule.held_out(frame, i)[usable], frame.take(usable)
    sample, rows = reader.sample(frame, reader.encoder), [np.array([held.argmax()])]
    for name, x in sample.values.items():
        if reader.encoder.variables[name].kind == "factor":
            rows.append(_firsts(name, reader.encoder.sources[name].series(frame), MAX_LEVELS + 2))
        else:
            gaps = np.isnan(x)
            ends = np.where(gaps, np.inf, x).argmin(), np.where(gaps, -np.inf, x).argmax()
            rows.append(np.array([gaps.argmax(), *ends]))
    rows += [_firsts(name, frame[name], 3) for name in unread]
    if reader.groups is not None:
        groups = np.unique(group_keys(frame, reader.groups)[held])
    witnesses = frame.rows(np.unique(np.concatenate(rows)))
    held_rows = sample.take(held)
    events = reader.family.tally_events(held_rows.y, held_rows.weights)
    return Survey((witnesses,), Counter(dropped), len(frame), len(held_rows), events, groups)


def _firsts(name: str, series: pd.Series, most: int) -> Array:
    """The first row of each distinct value, a missing one included."""
    return np.flatnonzero(~pd.Series(factorize(name, series)[0]).duplicated())[:most]
