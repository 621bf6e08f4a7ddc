"""A search with no validation, for the members of an ensemble.

Penalties stand in for it: a term stays if it gains more than its penalty and a flat amount. That
sizes one model less well, but averaging forgives a few terms too many, and it costs one run.
"""

import math
from functools import partial

from hierlasso._search.records import Selection
from hierlasso._search.schedule import grow
from hierlasso._search.select import select_with
from hierlasso._search.selector import Selector
from hierlasso._search.subsample import SCAN_ROWS

LARGER = 2.5  # the large model may have this many times max_terms
PER_TERM_SMALL, PER_TERM_LARGE = 10.0, 3.0  # noise variances that a term must gain in each
RATE = 0.5  # of growth; faster than for a single fit, since there are many members
ROWS_PER_LARGE_TERM = 4  # at least


def select_small_and_large(selector: Selector) -> tuple[Selection, Selection]:
    """A readable model that the held-out rows can test, and a larger one to predict with."""
    if selector.scan_variables is None:  # the published search has no penalties
        return (select_with(selector),) * 2
    settings, n_rows = selector.settings, min(len(selector.regression), SCAN_ROWS)
    least = settings.n_terms or 0
    most = max(min(math.ceil(LARGER * settings.max_terms), n_rows // ROWS_PER_LARGE_TERM), least, 1)
    search = selector.pilot(
        partial(grow, most=most, least=least, rate=RATE, on_round=selector.on_round)
    )
    small = least or search.worthwhile_size(selector.most_terms, PER_TERM_SMALL)
    sizes = small, max(small, search.worthwhile_size(most, PER_TERM_LARGE))
    first, second = (
        Selection(search.best_up_to(k).terms, search.regression.bounds, {}, (), None, "", None)
        for k in sizes
    )
    return first, second
