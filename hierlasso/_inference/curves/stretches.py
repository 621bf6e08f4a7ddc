"""The rows of a table of slopes. Each is a move of a variable from one value to another."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._data.types import ColumnType
from hierlasso._inference.curves.grids import in_units
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError
from hierlasso._terms.functions import format_value, threshold

# The nudge to each side of a knot is the first share of the range or, if that is more, the second
# share of the largest absolute value.
NUDGE, LEAST_NUDGE = 1e-9, 1e-14
# A label rounds an end to this many digits, if that moves it by under this share of its stretch.
END_DIGITS, SLIGHT_ROUNDING = 4, 0.01


class Move(NamedTuple):
    label: str
    kind: str  # "slope", "jump" or "difference"
    start: float  # for a level, its place among the levels
    end: float
    rows: tuple[float, float] = (-math.inf, math.inf)  # average over those with low < x <= high
    nudges: tuple[float, float] = (0.0, 0.0)  # added to each end, to be on one side of a knot


class Scale(NamedTuple):
    """The type, range and knots of the variable or data column that is moved."""

    known: ColumnType
    levels: pd.Index | None
    seen: tuple[float, float] = (0.0, 0.0)  # the least and the greatest
    ends: tuple[float, float] = (0.0, 0.0)  # of the stretches, which stop at a clamp
    knots: dict[float, bool] = {}  # noqa: RUF012  (whether the fit jumps at each knot)
    is_coded: bool = False  # its few values are the knots: between them, k == 1 has no meaning
    is_whole: bool = False  # it takes only whole numbers

    def in_units(self, x: Array) -> pd.Index:
        """The user's values for these numbers, or for these places among the levels."""
        return in_units(x, self.known) if self.levels is None else self.levels[x.astype(int)]


def differences(name: str, levels: pd.Index, reference: int) -> list[Move]:
    return [
        Move(f"{name}[T.{level}]", "difference", reference, j)
        for j, level in enumerate(levels)
        if j != reference
    ]


def between(points: Sequence[float], kind: str, texts: Sequence[str] | None = None) -> list[Move]:
    """A move from each point to the next. Its slope includes any jump on the way."""
    texts = texts or [format_value(point, kind) for point in points]
    limits = [math.nextafter(points[0], -math.inf), *map(threshold, points[1:])]
    return [
        Move(f"{texts[j]} to {texts[j + 1]}", "slope", start, end, (limits[j], limits[j + 1]))
        for j, (start, end) in enumerate(itertools.pairwise(points))
    ]


def stretches(scale: Scale) -> list[Move]:
    """The moves between successive knots, and across each knot at which the fit may jump."""
    if scale.ends[0] == scale.ends[1]:
        raise HierLassoError(
            "This variable has only one value on the rows of the fit, so it has no slope."
        )
    return _in_whole_steps(scale) if scale.is_whole else _with_nudges(scale)


def _in_whole_steps(scale: Scale) -> list[Move]:
    """The moves of a variable that takes only whole numbers.

    No row lies between 10 and 11, so a jump there and the slope beside it are one change.
    """
    low, high = math.floor(scale.ends[0]), math.ceil(scale.ends[1])
    jumps = {math.floor(threshold(knot)) for knot, is_jump in scale.knots.items() if is_jump}
    edges = {side(knot) for knot in scale.knots for side in (math.floor, math.ceil)}
    inside = sorted(edge for edge in edges | {jump + 1 for jump in jumps} if low < edge < high)
    moves = between([*map(float, (low, *inside, high))], scale.known.kind)
    moves[0] = moves[0]._replace(rows=(-math.inf, moves[0].rows[1]))
    moves[-1] = moves[-1]._replace(rows=(moves[-1].rows[0], math.inf))
    return [move._replace(kind="jump") if move.start in jumps else move for move in moves]


def _with_nudges(scale: Scale) -> list[Move]:
    """The moves of a continuous variable, with their ends nudged to one side of each knot.

    A knot that may be a jump gets two moves, since I(x == 2) jumps both onto 2 and past it.
    """
    low, high = scale.ends
    nudge = max(NUDGE * (high - low), LEAST_NUDGE * max(abs(low), abs(high)))
    edges = [low, *(k for k in scale.knots if low + 2 * nudge < k < high - 2 * nudge), high]
    limits = [-math.inf, *map(threshold, edges[1:-1]), math.inf]
    jumps = np.array([knot for knot, is_jump in scale.knots.items() if is_jump])
    moves, texts = [], _edge_texts(edges, scale.known.kind)
    for j, edge in enumerate(edges):
        text, is_last = texts[j], edge == high
        if (abs(jumps - edge) <= 2 * nudge).any():
            rows = limits[max(j - 1, 0)], limits[j + (not is_last)]
            moves += [Move(f"jump onto {text}", "jump", edge, edge, rows, (-nudge, 0))] * (j > 0)
            moves += [Move(f"jump past {text}", "jump", edge, edge, rows, (0, nudge))] * (
                not is_last
            )
        if not is_last:
            label, rows = f"{text} to {texts[j + 1]}", (limits[j], limits[j + 1])
            inset = 0.0 if scale.is_coded else nudge
            moves.append(Move(label, "slope", edge, edges[j + 1], rows, (inset, -inset)))
    return moves


def _edge_texts(edges: Sequence[float], kind: str) -> list[str]:
    """Labels for the edges of the stretches.

    Knots are written exactly. The two ends are values of the data, and are rounded if that moves
    them little compared with their stretch.
    """
    texts = [format_value(edge, kind) for edge in edges]
    if kind == "number":
        for end, beside in ((0, 1), (-1, -2)):
            short = float(f"{edges[end]:.{END_DIGITS}g}")
            if abs(short - edges[end]) < SLIGHT_ROUNDING * abs(edges[beside] - edges[end]):
                texts[end] = min(texts[end], format_value(short), key=len)
    return texts
