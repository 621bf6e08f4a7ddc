"""How many terms each round keeps, and when the rounds stop."""

from collections.abc import Iterator

from hierlasso._search.loop import Model, Search
from hierlasso._support.progress import ProgressCallback
from hierlasso._support.tolerances import PERFECT, TIED

MAX_ROUNDS = 50  # at one size; the fit stops rising long before
# A round adds this share of terms. Faster growth gives products no rounds in which to appear.
GROWTH_RATE, LEAST_GROWTH, ROUND_UP = 0.3, 2, 0.8


def growth(most: int, rate: float = GROWTH_RATE) -> Iterator[int]:
    """Sizes that rise by about this share at a time, up to `most`."""
    size = 0
    while size < most:
        size = min(size + max(LEAST_GROWTH, round(rate * size + ROUND_UP)), most)
        yield size


def settle(
    search: Search,
    size: int,
    on_round: ProgressCallback,
    max_rounds: int = MAX_ROUNDS,
    margin: float = 0.0,
) -> tuple[int, str]:
    """Run rounds of one size until the fit stops rising. Returns the best round, and why it ended.

    It goes on while a round beats the best so far by `margin` units of penalty for each row.
    """
    best: Model | None = None
    chosen = len(search.rounds)
    for _ in range(max_rounds):
        search.advance(size)
        on_round()
        model, penalty_scale = search.model, search.fit.penalty_scale
        goes_on = best is None or model.beats(
            best, penalty_scale, max(margin * len(search.regression), TIED)
        )
        if best is None or model.beats(best, penalty_scale):
            best, chosen = model, len(search.rounds) - 1
        if search.fit.unexplained < PERFECT:
            return chosen, "the fit is perfect"
        if not goes_on:
            return chosen, "the fit stopped improving"
    return chosen, f"it reached the limit of {max_rounds} rounds at the final size"
