"""The noise of a model that was saved without it. It decides only when a clamp is warned of."""

import math
from collections.abc import Sequence

TAME_OVER_NOISE = 16  # the tame predictions span twice the range of the responses


def guessed_noise(is_identity_link: bool, tame: Sequence[float] | None) -> float:
    """An eighth of the responses' range, if that is known; or one, on the scale of a link."""
    if not is_identity_link:
        return 1.0
    return math.inf if tame is None else (float(tame[1]) - float(tame[0])) / TAME_OVER_NOISE
