"""How many rows a search looks at, when there are many.

A search never uses more than a random `MOST_ROWS` rows. A term that would take more rows to tell
from noise lowers the error by under a hundredth of a percent. The refit uses all of its own rows.

The model is grown on `SCAN_ROWS` rows. If its fit there lowers the deviance by f times the
dispersion per row, the search needs `ENOUGH_SIGNAL` / f rows: a term that gives a hundredth of the
fit then stands well clear of its penalty. If that number is over twice `SCAN_ROWS`, the search
starts again on that many rows.
"""

from hierlasso._search.regression import Fit

SCAN_ROWS = 12_000
MOST_ROWS = 200_000
ENOUGH_SIGNAL = 5000


def rows_needed(pilot: Fit, available: int) -> int:
    """How many of the available rows to search on, judged from a fit on `SCAN_ROWS` of them."""
    signal_per_row = (pilot.null_deviance - pilot.deviance) / pilot.noise / len(pilot.eta)
    needed = round(ENOUGH_SIGNAL / max(signal_per_row, ENOUGH_SIGNAL / MOST_ROWS))
    return needed if min(needed, available) > 2 * SCAN_ROWS else SCAN_ROWS
