"""Running a function on every partition. Dask is an extra, so it is imported only when used."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from hierlasso._data.frame import Frame
from hierlasso._support.arrays import Total
from hierlasso._support.progress import Result

if TYPE_CHECKING:
    from dask.delayed import Delayed

Partitions = Sequence["Delayed"]

FAN_IN = 8  # partial sums that one task adds


def on_each(function: Callable[[Frame, int], Result], parts: Partitions) -> list[Result]:
    """The list of `function(frame, i)` for each partition, where i is the partition's number."""
    import dask

    return list(dask.compute(*_tasks(function, parts)))


def add_up(function: Callable[[Frame, int], Total | None], parts: Partitions) -> Total:
    """The sum of `function(frame, i)` over the partitions.

    The sum is taken in a fixed tree, so the order in which workers finish changes nothing.
    """
    import dask

    tasks = _tasks(function, parts)
    while len(tasks) > 1:
        tasks = [dask.delayed(_add)(*tasks[i : i + FAN_IN]) for i in range(0, len(tasks), FAN_IN)]
    return tasks[0].compute()


def _tasks(function: Callable[[Frame, int], object], parts: Partitions) -> list["Delayed"]:
    import dask

    task = dask.delayed(partial(_on_frame, function), name=None, traverse=False)
    return [task(part, i) for i, part in enumerate(parts)]


def _on_frame(function: Callable[[Frame, int], Result], data: pd.DataFrame, i: int) -> Result:
    return function(Frame(data), i)


def _add(*totals: Total | None) -> Total | None:
    present = [total for total in totals if total is not None]  # an empty partition gives None
    return sum(present[1:], present[0]) if present else None
