"""How many terms each round keeps, and when the rounds stop."""

from collections.abc import Callable, Iterator

from hierlasso._search.loop import Model, Search

PERFECT = 1e-11  # unexplained share at which nothing is left to fit
MAX_ROUNDS = 50
Tick = Callable[[], object]


def growth(most: int, rate: float = 0.3) -> Iterator[int]:
    """Sizes that rise by about this share at a time, up to `most`."""
    size = 0
    while size < most:
        size = min(size + max(2, round(rate * size + 0.8)), most)
        yield size


def settle(
    search: Search, size: int, tick: Tick, max_rounds: int = MAX_ROUNDS, margin: float = 0.0
) -> tuple[int, str]:
    """Run rounds of one size until the fit stops rising. Returns the best round, and why it ended.

    A round must gain `margin` tolls for each row over the best so far for the search to go on.
    """
    best: Model | None = None
    chosen = len(search.rounds)
    for _ in range(max_rounds):
        search.advance(size)
        tick()
        model, toll = search.model, search.fit.toll
        goes_on = best is None or model.beats(best, toll, max(margin * len(search.problem), 1e-6))
        if best is None or model.beats(best, toll):
            best, chosen = model, len(search.rounds) - 1
        if search.fit.unexplained < PERFECT:
            return chosen, "the fit is perfect"
        if not goes_on:
            return chosen, "the fit stopped improving"
    return chosen, f"it reached the limit of {max_rounds} rounds at the final size"
