"""Searching on a sample of the rows, when there are many."""

import numpy as np

from hierlasso._support.arrays import Array

SCAN_ROWS = 12_000  # candidates are found on at most this many rows, and judged on all


def sample_rows(rows: Array, rng: np.random.Generator) -> Array:
    """As many of these rows as a scan looks at."""
    return rows if len(rows) <= SCAN_ROWS else np.sort(rng.choice(rows, SCAN_ROWS, replace=False))
