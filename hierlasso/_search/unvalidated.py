"""A search with no validation, for the members of an ensemble.

Penalties stand in for it: a term stays if it gains more than its penalty and a flat amount. That
sizes one model less well, but averaging forgives a few terms too many, and it costs one run.
"""

import math

from hierlasso._search.records import Selection
from hierlasso._search.schedule import growth
from hierlasso._search.select import Selector
from hierlasso._search.subsample import sample_rows
from hierlasso._support.tolerances import PERFECT

LARGER = 2.5  # the large model may have this many times max_terms
PER_TERM_SMALL, PER_TERM_LARGE = 10.0, 3.0  # noise variances that a term must gain in each
RATE = 0.5  # of growth; faster than for a single fit, since there are many members
ROWS_PER_LARGE_TERM = 4  # at least
MARGIN, MARGIN_TERMS = 1.2, 4  # growth stops this far past the size that is worthwhile


def select_small_and_large(selector: Selector) -> tuple[Selection, Selection]:
    """A readable model that the held-out rows can test, and a larger one to predict with."""
    settings = selector.settings
    if selector.scan_variables is None:  # the published search has no penalties
        return (selector.run(),) * 2
    search = selector.start(sample_rows(selector.everything, selector.rng))
    least = settings.n_terms or 0
    most = max(
        min(math.ceil(LARGER * settings.max_terms), len(search.regression) // ROWS_PER_LARGE_TERM),
        least,
        1,
    )
    for size in growth(most, RATE):
        search.advance(size)
        if search.fit.unexplained < PERFECT or size >= max(
            least, MARGIN * search.worthwhile_size(most, PER_TERM_LARGE) + MARGIN_TERMS
        ):
            break
    small = least or search.worthwhile_size(
        min(settings.max_terms, selector.capacity()), PER_TERM_SMALL
    )
    sizes = small, max(small, search.worthwhile_size(most, PER_TERM_LARGE))
    first, second = (
        Selection(search.best_up_to(k), search.regression.bounds, {}, (), None, "", None)
        for k in sizes
    )
    return first, second
