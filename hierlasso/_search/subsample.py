"""Searching on a sample of the rows, when there are many."""

import numpy as np

from hierlasso._search.regression import Fit
from hierlasso._support.arrays import Array

SCAN_ROWS = 12_000  # enough to find candidates on, unless the signal is faint
MOST_SCAN_ROWS = 200_000  # bounds the time that pure noise takes
# The rows searched should hold a fall in deviance of this many noise variances. A term that gives
# a hundredth of the fit then stands well clear of its penalty.
ENOUGH_SIGNAL = 5000
WORTH_RESTARTING = 1.5  # times as many rows


def sample_rows(rows: Array, most: int, rng: np.random.Generator) -> Array:
    return rows if len(rows) <= most else np.sort(rng.choice(rows, most, replace=False))


def rows_needed(pilot: Fit) -> int:
    """How many rows to search on, judged from a fit on `SCAN_ROWS` of them."""
    signal_per_row = (pilot.null_deviance - pilot.deviance) / pilot.noise / len(pilot.eta)
    needed = ENOUGH_SIGNAL / max(signal_per_row, ENOUGH_SIGNAL / MOST_SCAN_ROWS)
    return round(needed) if needed > WORTH_RESTARTING * SCAN_ROWS else SCAN_ROWS
