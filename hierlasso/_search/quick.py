"""A search with no validation, for the members of an ensemble.

The prices stand in for it: a term stays if it gains more than its price and a flat charge. That
sizes one model less well, but averaging forgives a few terms too many, and it costs one run.
"""

import math

from hierlasso._search.catalogue import sample_rows
from hierlasso._search.records import Selection
from hierlasso._search.schedule import PERFECT, growth
from hierlasso._search.select import Selector

LARGER = 2.5  # the large model may have this many times max_terms
CHARGE_SMALL, CHARGE_LARGE = 10.0, 3.0
RATE = 0.5


def select_small_and_large(selector: Selector) -> tuple[Selection, Selection]:
    """A readable model that the held-out rows can test, and a larger one to predict with."""
    settings = selector.settings
    if selector.catalogue is None:  # the published search has no prices
        return (selector.run(),) * 2
    search = selector.start(sample_rows(selector.everything, selector.rng))
    least = settings.n_terms or 0
    most = max(min(math.ceil(LARGER * settings.max_terms), len(search.problem) // 4), least, 1)
    for size in growth(most, RATE):
        search.advance(size)
        if search.fit.unexplained < PERFECT or size >= max(
            least, 1.2 * search.worthwhile_size(most, CHARGE_LARGE) + 4
        ):
            break
    small = least or search.worthwhile_size(
        min(settings.max_terms, selector.capacity()), CHARGE_SMALL
    )
    sizes = small, max(small, search.worthwhile_size(most, CHARGE_LARGE))
    first, second = (
        Selection(search.best_up_to(k), search.problem.bounds, {}, (), None, "", None)
        for k in sizes
    )
    return first, second
