"""Progress bars, and work shared among cores."""

import sys
from collections.abc import Callable, Iterable
from typing import TypeVar

from hierlasso._support.untyped import Untyped

Item = TypeVar("Item")
Result = TypeVar("Result")
ProgressCallback = Callable[[], object]  # called after each round of a search

DELAY = 2.0  # seconds; a shorter fit needs no bar


def progress_bar(
    progress: bool | str, description: str, unit: str, total: int | None = None
) -> Untyped:
    """A tqdm bar. Under "auto" it waits a little, and stays out of logs."""
    # The plain bar, since tqdm's own for notebooks needs widgets and warns without them.
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    hidden = not progress or (progress == "auto" and not watched)
    delay = DELAY if progress == "auto" else 0.0
    return tqdm(total=total, desc=description, unit=unit, disable=hidden, delay=delay, leave=False)


def as_they_come(jobs: Iterable[Untyped], n_jobs: int) -> Iterable[Untyped]:
    """The results of joblib's delayed calls, in order: one at a time, if its backend allows."""
    from joblib import Parallel

    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # as under "multiprocessing"
        parallel = Parallel(n_jobs)
    return parallel(jobs)


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int
) -> list[Result]:
    """Map in order. Threads share the rows, and NumPy and SciPy let them run side by side."""
    items = list(items)
    if n_jobs == 1 or len(items) < 2:
        return [function(item) for item in items]
    from joblib import Parallel, delayed

    return Parallel(n_jobs, require="sharedmem")(delayed(function)(item) for item in items)
