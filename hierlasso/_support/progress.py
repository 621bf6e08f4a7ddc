"""Progress bars, and work shared among cores."""

import sys
from collections.abc import Callable, Iterable
from typing import TypeVar

from hierlasso._support.untyped import Untyped

Result = TypeVar("Result")
ProgressCallback = Callable[[], object]  # called after each round of a search

DELAY = 2.0  # seconds; a shorter fit needs no bar


def progress_bar(
    progress: bool | str,
    description: str,
    unit: str,
    total: int | None = None,
    items: Iterable[object] | None = None,
) -> Untyped:
    """A tqdm bar. With "auto", it appears after `DELAY`, and only in a terminal or a notebook.

    It counts any `items` as they are taken from it.
    """
    # The plain bar is used, since tqdm's notebook bar needs widgets and warns without them.
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    hidden = not progress or (progress == "auto" and not watched)
    delay = DELAY if progress == "auto" else 0.0
    return tqdm(items, description, total, unit=unit, disable=hidden, delay=delay, leave=False)


def as_they_come(jobs: Iterable[Untyped], n_jobs: int) -> Iterable[Untyped]:
    """Run joblib's delayed calls, and give their results in order.

    The results come one at a time if the backend allows that, and otherwise as a list.
    """
    from joblib import Parallel

    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # as under "multiprocessing"
        parallel = Parallel(n_jobs)
    return parallel(jobs)
