"""How many terms each round keeps, and when the rounds stop."""

from collections.abc import Iterator

from hierlasso._search.loop import Model, Search
from hierlasso._support.progress import ProgressCallback
from hierlasso._support.tolerances import PERFECT, TIED

MAX_ROUNDS = 50  # at one size; the fit stops rising long before
# A round adds this share of terms. Faster growth gives products no rounds in which to appear.
GROWTH_RATE, LEAST_GROWTH, ROUND_UP = 0.3, 2, 0.8
ROUNDS_AT_MOST = 1  # more, once the largest size is reached, in which knots can still move
# Terms found on the way to a larger model often make the smaller one better, so growth goes past
# the size at which a term still gains LENIENT noise variances.
LENIENT, OVERSHOOT, OVERSHOOT_TERMS = 3.0, 1.2, 3
STRONG, STRONG_OVERSHOOT = (
    0.3,
    1.6,
)  # further if under this share is unexplained: more is to be found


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
    known = search.best.get(size) if margin else None
    chosen = len(search.rounds)
    for _ in range(max_rounds):
        search.advance(size)
        on_round()
        model, penalty_scale = search.model, search.fit.penalty_scale
        rival, needed = best or known, max(margin * len(search.regression), TIED)
        goes_on = rival is None or model.beats(rival, penalty_scale, needed)
        if best is None or model.beats(best, penalty_scale):
            best, chosen = model, len(search.rounds) - 1
        if search.fit.unexplained < PERFECT:
            return chosen, "the fit is perfect"
        if not goes_on:
            return chosen, "the fit stopped improving"
    return chosen, f"it reached the limit of {max_rounds} rounds at the final size"


def grow(
    search: Search,
    most: int,
    on_round: ProgressCallback,
    least: int = 0,
    rate: float = GROWTH_RATE,
) -> Search:
    """Add terms, round by round, until the size is past `least` and what is worthwhile."""
    for size in [*growth(most, rate), *[most] * ROUNDS_AT_MOST]:
        search.advance(size)
        on_round()
        worthwhile = search.worthwhile_size(most, LENIENT)
        overshoot = STRONG_OVERSHOOT if search.fit.unexplained < STRONG else OVERSHOOT
        enough = max(least + 1, overshoot * worthwhile + OVERSHOOT_TERMS)
        if search.fit.unexplained < PERFECT or size >= enough:
            break
    return search
