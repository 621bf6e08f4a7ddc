"""How many terms each round keeps, and when the rounds stop.

While the model grows, a round keeps K + max(2, ⌊0.35·K⌋ + 1) terms, where the previous round kept
K. Faster growth would leave products no rounds in which to appear. Terms found on the way to a
larger model often improve the smaller one, so growth goes on until K is `OVERSHOOT` times the best
size so far, plus `SPARE_TERMS`. The spare terms make room for the parents of a product that is not
yet worth its cost. Once the size is chosen, rounds of that size go on while the fit improves.
"""

from collections.abc import Callable, Iterator, Sequence

from hierlasso._search.loop import Search
from hierlasso._support.progress import ProgressCallback
from hierlasso._support.tolerances import PERFECT
from hierlasso._terms.products import Term

GROWTH_RATE = 0.35
OVERSHOOT, SPARE_TERMS = 1.3, 4
MAX_ROUNDS = 50  # the most rounds at one size; the fit stops improving long before


def growth(most: int, rate: float = GROWTH_RATE) -> Iterator[int]:
    """Yield the sizes of successive rounds while the model grows, up to `most`."""
    size = 0
    while size < most:
        size = min(size + max(2, int(rate * size) + 1), most)
        yield size


def grow(
    search: Search,
    most: int,
    rate: float,
    best_size: Callable[[Search], int],
    on_round: ProgressCallback,
) -> Search:
    """Add terms, round by round. The largest size gets a second round, in which knots can move."""
    for size in [*growth(most, rate), most]:
        search.advance(size)
        on_round()
        if search.fit.unexplained < PERFECT or size > OVERSHOOT * best_size(search) + SPARE_TERMS:
            break
    return search


def repeat(search: Search, models: Sequence[Sequence[Term]], on_round: ProgressCallback) -> None:
    """Run a fold's search far enough to find models like these, unless it has been run already."""
    sizes = list(growth(max(map(len, models), default=0)))
    degree = max((len(term) for terms in models for term in terms), default=0)
    if degree > len(sizes):  # a product needs a round for each of its factors
        sizes += [sizes[-1] + 2] * (degree - len(sizes))
    for size in () if search.rounds else sizes:
        search.advance(size)
        on_round()


def settle(search: Search, size: int, on_round: ProgressCallback) -> tuple[tuple[Term, ...], str]:
    """Run rounds of one size. Returns the best model's terms, and why the rounds ended.

    The model that the search starts from competes too, so the result is never worse than it.
    """
    best = search.model
    for _ in range(MAX_ROUNDS):
        if search.is_settled:
            return best.terms, "the fit stopped improving"
        search.advance(size)
        on_round()
        model, scale = search.model, search.proposer.penalty_scale(search.fit)
        if len(best.terms) < len(model.terms) or model.beats(best, scale):
            best = model
        if search.fit.unexplained < PERFECT:
            return best.terms, "the fit is perfect"
    return best.terms, f"it reached the limit of {MAX_ROUNDS} rounds at the final size"
