"""Slopes between knots, jumps at them, and differences between levels.

Each is the mean change in the linear predictor when rows are moved from one value to another, so it
is a contrast of the coefficients and has an exact error.
"""

import math
import operator
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._data.types import ColumnType
from hierlasso._inference.curves.grids import (
    check_names,
    in_units,
    is_discrete,
    knots_of,
    levels_of,
    numbers_of,
    variable_knots,
)
from hierlasso._inference.curves.means import FEW_VALUES, is_tied
from hierlasso._inference.curves.moved import Examples
from hierlasso._refit.design import Design
from hierlasso._refit.record import Refit
from hierlasso._refit.rows import in_blocks
from hierlasso._refit.wald import as_ratios
from hierlasso._support.arrays import Array
from hierlasso._support.checks import check_alpha
from hierlasso._support.errors import HierLassoError, warn
from hierlasso._terms.functions import format_value, threshold
from hierlasso._terms.sample import Sample

NUDGE, LEAST_NUDGE = 1e-9, 1e-14  # to each side of a knot: a share of the range, and of the knot
SLIGHT = 1e-5  # of the largest change in a term
END_DIGITS, SLIGHT_ROUNDING = 4, 0.01  # in a label; the most of its stretch that an end may move


class _Move(NamedTuple):
    label: str
    kind: str  # "slope", "jump" or "difference"
    start: float  # for a level, its place among the levels
    end: float
    rows: tuple[float, float] = (-math.inf, math.inf)  # average over those with low < x <= high


class _Column(NamedTuple):
    """What is moved: a variable of the formula, or else a data column that expressions read."""

    known: ColumnType
    levels: pd.Index | None
    ends: tuple[float, float]
    knots: dict[float, bool]  # whether the fit jumps there
    total: Callable[[Sequence[_Move]], "_Sums"]
    is_coded: bool = False  # its few values are the knots: between them, k == 1 has no meaning


@dataclass(frozen=True)
class _Sums:
    """Of the change in the design, for each move."""

    inside: Array  # over its own rows
    everywhere: Array  # which stands in if it has none
    counts: Array
    n_rows: int

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(**{name: value + getattr(other, name) for name, value in vars(self).items()})


def slopes(fit: Refit, name: str, alpha: float = 0.05) -> pd.DataFrame:
    check_alpha(alpha)
    column = _column(fit, name)
    moves = _stretches(column) if column.levels is None else _differences(name, column.levels)
    sums = column.total(moves)
    if name in fit.predictor.design.encoder.types and is_tied(fit, name):
        warn(
            f"Other variables are tied to {name!r}, so the data does not show it changing alone. "
            "These slopes follow from the model's form, and their errors do not allow for that."
        )
    counts = sums.counts[:, None]
    changes = np.where(counts, sums.inside / np.maximum(counts, 1), sums.everywhere / sums.n_rows)
    moves, changes, kept = _real_jumps(moves, changes)
    changes /= np.array([[m.end - m.start if m.kind == "slope" else 1.0] for m in moves])
    contrasts, offsets = changes[:, :-1], changes[:, -1]
    found = fit.contrasts(contrasts, alpha, offsets)
    # Where no term changes, nothing was estimated, and an error of zero would claim certainty.
    found.loc[~contrasts.any(axis=1), "se":] = np.nan
    table = found[["coef", "se", "lower", "upper", "pvalue"]].rename(columns={"coef": "estimate"})
    table["rows"] = sums.counts[kept]
    if fit.predictor.family.link.ratio:
        table[["ratio", "ratio_lower", "ratio_upper"]] = as_ratios(found)[
            ["coef", "lower", "upper"]
        ]
    table = pd.concat([_places(column, moves), table], axis=1)
    return table.set_axis(pd.Index([move.label for move in moves], name=name, dtype=object))


def level_contrasts(fit: Refit, name: str) -> tuple[pd.Index, Array]:
    """A factor's levels, and for each the contrast with the first."""
    column = _column(fit, name)
    if column.levels is None:
        raise HierLassoError(f"{name!r} is not a factor. For a number, use slopes().")
    sums = column.total(_differences(name, column.levels))
    contrasts = sums.everywhere[:, :-1] / sums.n_rows
    return column.levels, np.vstack([np.zeros(contrasts.shape[1]), contrasts])


def _column(fit: Refit, name: str) -> _Column:
    data, design = fit.need_data("slopes()"), fit.predictor.design
    encoder = design.encoder
    readers = [variable for variable, s in encoder.sources.items() if name in s.columns]
    in_offset = any(name in source.columns for source in encoder.offsets)
    if len(readers) == 1 and not encoder.sources[readers[0]].inputs and not in_offset:
        return _variable(fit, readers[0])
    if not readers and isinstance(name, str) and name in encoder.variables:
        return _variable(fit, name)
    check_names(design, [name], encoder.variables)
    known, examples = encoder.types[name], Examples(design, data.examples, [name])
    if is_discrete(design, name):
        levels = levels_of(design, data.examples, name)
        moved = partial(_example_rows, examples, name, lambda at: levels[at.astype(int)])
        return _Column(known, levels, (0, 0), {}, partial(_sums, moved, np.zeros(len(examples))))
    x = numbers_of(design, data.examples, name)
    values = np.unique(x[~np.isnan(x)])
    moved = partial(_example_rows, examples, name, partial(in_units, known=known))
    ends, is_coded = (values[0], values[-1]), len(values) <= FEW_VALUES
    if is_coded:
        knots = dict.fromkeys(values[1:-1].tolist(), False)
    else:
        knots = knots_of(design, name, values, with_clamps=True)
    return _Column(known, None, ends, knots, partial(_sums, moved, x), is_coded)


def _variable(fit: Refit, name: str) -> _Column:
    """Its values are kept on every row, so all the refit's rows are averaged over."""
    data, design = fit.need_data("slopes()"), fit.predictor.design
    known = design.encoder.sources[name].type

    def total(moves: Sequence[_Move]) -> _Sums:
        measure = partial(_sample_sums, design, name, moves)
        return data.total(measure, design.encoder, fit.on_all_rows)

    if known.kind in ("factor", "flag"):
        return _Column(known, pd.Index(known.levels or (False, True)), (0, 0), {}, total)
    x = data.sample.values[name]
    low, high = float(np.nanmin(x)), float(np.nanmax(x))
    if name not in design.fills:  # past its clamps, a searched variable has no slope to report
        clamp = design.clamps[name]
        low, high = (
            c if math.isfinite(c) else e for c, e in ((clamp.low, low), (clamp.high, high))
        )
    return _Column(known, None, (low, high), variable_knots(design, name, True), total)


def _differences(name: str, levels: pd.Index) -> list[_Move]:
    return [_Move(f"{name}[T.{level}]", "difference", 0, j) for j, level in enumerate(levels) if j]


def _stretches(column: _Column) -> list[_Move]:
    """A knot that may be a jump gets two moves, since I(x == 2) jumps both onto 2 and past it."""
    (low, high), kind = column.ends, column.known.kind
    if low == high:
        raise HierLassoError("The rows kept have only one value of it, so there is no slope.")
    nudge = max(NUDGE * (high - low), LEAST_NUDGE * max(abs(low), abs(high)))
    edges = [low, *(k for k in column.knots if low + 2 * nudge < k < high - 2 * nudge), high]
    limits = [-math.inf, *map(threshold, edges[1:-1]), math.inf]
    jumps = np.array([knot for knot, is_jump in column.knots.items() if is_jump])
    moves, texts = [], _edge_texts(edges, kind)
    for j, edge in enumerate(edges):
        text, is_last = texts[j], edge == high
        if (abs(jumps - edge) <= 2 * nudge).any():
            rows = limits[max(j - 1, 0)], limits[j + (not is_last)]
            moves += [_Move(f"jump onto {text}", "jump", edge - nudge, edge, rows)] * (j > 0)
            moves += [_Move(f"jump past {text}", "jump", edge, edge + nudge, rows)] * (not is_last)
        if not is_last:
            label, rows = f"{text} to {texts[j + 1]}", (limits[j], limits[j + 1])
            inset = 0.0 if column.is_coded else nudge
            moves.append(_Move(label, "slope", edge + inset, edges[j + 1] - inset, rows))
    return moves


def _edge_texts(edges: Sequence[float], kind: str) -> list[str]:
    """Knots are exact. The ends are values of the data, and are rounded if they stay apart."""
    texts = [format_value(edge, kind) for edge in edges]
    if kind == "number":
        for end, beside in ((0, 1), (-1, -2)):
            short = float(f"{edges[end]:.{END_DIGITS}g}")
            if abs(short - edges[end]) < SLIGHT_ROUNDING * abs(edges[beside] - edges[end]):
                texts[end] = min(texts[end], format_value(short), key=len)
    return texts


def _real_jumps(moves: Sequence[_Move], changes: Array) -> tuple[list[_Move], Array, list[int]]:
    """The moves, their changes and their places, less what a nudge along a slope gives."""
    is_jump = np.array([move.kind == "jump" for move in moves])
    is_slight = np.abs(changes) <= SLIGHT * np.abs(changes).max(axis=0)
    changes = np.where(is_jump[:, None] & is_slight, 0.0, changes)
    places = np.flatnonzero(~is_jump | changes.any(axis=1)).tolist()
    labels = [re.sub("^jump (onto|past)", "jump at", moves[j].label) for j in places]
    counts = Counter(labels)
    kept = [
        moves[j]._replace(label=t) if counts[t] == 1 else moves[j]
        for j, t in zip(places, labels, strict=True)
    ]
    return kept, changes[places], places


def _places(column: _Column, moves: Sequence[_Move]) -> pd.DataFrame:
    """Each move's kind, and its ends in the user's units, without the nudges."""
    ends = np.array([(move.start, move.end) for move in moves]).T
    if column.levels is not None:
        start, end = (column.levels[at] for at in ends)
    else:
        edges = np.unique([*column.ends, *column.knots])
        nearest_edge = np.abs(ends[:, :, None] - edges).argmin(axis=2)
        start, end = (in_units(edges[at], column.known) for at in nearest_edge)
    return pd.DataFrame({"kind": [move.kind for move in moves], "start": start, "end": end})


def _sums(moved: Callable[[float], Array], x: Array, moves: Sequence[_Move]) -> _Sums:
    """`moved` gives the design and the offset with all the rows at one value."""
    moved = lru_cache(2)(moved)  # every level is compared with the first
    inside, everywhere, counts = [], [], []
    for move in moves:
        change, own = moved(move.end) - moved(move.start), (x > move.rows[0]) & (x <= move.rows[1])
        inside.append(own @ change)
        everywhere.append(change.sum(axis=0))
        counts.append(own.sum())
    return _Sums(np.array(inside), np.array(everywhere), np.array(counts), len(x))


def _example_rows(
    examples: Examples, name: str, units: Callable[[Array], pd.Index], value: float
) -> Array:
    return examples.moved(np.arange(len(examples)), {name: units(np.full(len(examples), value))}).X


def _sample_sums(design: Design, name: str, moves: Sequence[_Move], sample: Sample) -> _Sums:
    def of_block(block: Sample) -> _Sums:
        values, x = dict(block.values), block.values[name]

        def moved(value: float) -> Array:
            X = design.matrix(values | {name: np.full_like(x, value)}, len(x))
            return np.column_stack([X, np.zeros(len(x))])

        return _sums(moved, np.zeros(len(x)) if moves[0].kind == "difference" else x, moves)

    return reduce(operator.add, map(of_block, in_blocks(sample)))
