"""A check that a matrix fits in memory, made before it is allocated."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from hierlasso._support.errors import HierLassoError

BYTES_PER_CELL, GIGABYTE = 8, 1e9
SURELY_FITS = 2e8  # bytes
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(what: str, shape: tuple[int, int], copies: float, remedy: str) -> None:
    """Raise an error unless `copies` float matrices of this shape fit in memory at once."""
    n_bytes = int(BYTES_PER_CELL * shape[0] * shape[1] * copies)
    if n_bytes > SURELY_FITS and not _can_have(n_bytes):
        raise HierLassoError(
            f"{what} has {shape[1]:,} columns of {shape[0]:,} rows and needs about "
            f"{n_bytes / GIGABYTE:.1f} GB, past the limit of this process's memory. {remedy}"
        )


def _can_have(n_bytes: int) -> bool:
    """Whether `n_bytes` of memory can be allocated.

    A trial allocation costs nothing, since no page is touched. A container's limit is read first,
    because a container enforces it only by killing the process.
    """
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            if n_bytes > int(Path(path).read_text()):
                return False
    try:
        np.empty(n_bytes, dtype=np.uint8)
    except MemoryError:
        return False
    return True
