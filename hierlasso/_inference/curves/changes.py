"""The mean change in a model's columns when the rows are moved from one value to another."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._data.frame import Frame
from hierlasso._data.types import reference_place
from hierlasso._inference.curves.answers import View
from hierlasso._inference.curves.grids import (
    in_units,
    is_discrete,
    knots_of,
    levels_of,
    numbers_of,
    refuse_stratum,
    round_quantiles,
    variable_knots,
)
from hierlasso._inference.curves.means import FEW_VALUES, examples_of
from hierlasso._inference.curves.moved import Examples, Moving, averaging_weights, is_rate, overlaid
from hierlasso._inference.curves.stretches import Move, Scale
from hierlasso._refit.rows import in_blocks
from hierlasso._support.arrays import Array, FieldSums
from hierlasso._terms.sample import Sample

QUARTILES = np.array([0.25, 0.5, 0.75])  # they divide a smooth into stretches
TAIL = 0.05  # the share of the rows in each tail
SPARSE = 1.5  # a tail is sparse if its length per row is over this times its stretch's

# Maps the variables' values to a mask over the rows for each group that gets slopes of its own.
Grouping = Callable[[Mapping[str, Array]], Array] | None


@dataclass(frozen=True)
class Changes(FieldSums):
    """Weighted sums of the change in the moving columns, by group and move."""

    inside: Array  # over the move's own rows; the weight is a last column
    everywhere: Array  # over all the rows, for use if the move has no rows of its own
    counts: Array  # the number of the move's own rows

    def means(self) -> Array:
        """The mean changes, of shape (groups, moves, columns); NaN for a group with no rows."""
        sums = np.where(self.counts[..., None] > 0, self.inside, self.everywhere)
        return sums[..., :-1] / np.where(sums[..., -1:] > 0, sums[..., -1:], np.nan)


class Mover(NamedTuple):
    """Moves a variable of the formula, or else a data column that expressions read."""

    scale: Scale
    moving: Moving
    total: Callable[[Sequence[Move], Grouping], Changes]
    reference: int = 0  # the level that others are compared with


def mover(view: View, name: str) -> Mover:
    refuse_stratum(view.equation, name)
    encoder = view.designs[-1].encoder
    readers = [variable for variable, s in encoder.sources.items() if name in s.columns]
    in_offset = any(name in source.columns for source in encoder.offsets)
    if len(readers) == 1 and not encoder.sources[readers[0]].inputs and not in_offset:
        return _of_variable(view, readers[0])
    return _of_column(view, name) if readers else _of_variable(view, name)


def sample_of(view: View) -> Sample:
    """The rows that are in memory, or the example rows if the fit keeps no others."""
    if view.data is not None:
        return view.data.sample
    encoder, frame = view.designs[-1].encoder, Frame(view.shown.frame)
    weights = view.shown.weights
    return Sample(
        encoder.read(frame), np.zeros(len(frame)), weights, None, encoder.read_offset(frame)
    )


def _of_variable(view: View, name: str) -> Mover:
    """The `Mover` of a variable of the formula.

    A variable's values are kept on every row, so its changes are averaged over all the refit's
    rows.
    """
    design, encoder, moving = view.equation, view.designs[-1].encoder, Moving(view.designs, [name])
    known, sample = encoder.sources[name].type, sample_of(view)

    def total(moves: Sequence[Move], grouping: Grouping) -> Changes:
        measure = partial(_of_sample, moving, name, is_rate(view.family, design), moves, grouping)
        if view.data is None:
            return measure(sample)
        return view.data.total(measure, encoder, view.on_all_rows)

    if known.kind in ("factor", "flag"):
        levels = pd.Index(known.levels or (False, True))
        return Mover(
            Scale(known, levels),
            moving,
            total,
            encoder.variables[name].reference or 0,
        )
    x = sample.values[name]
    x = x[~np.isnan(x)]
    seen = ends = float(x.min()), float(x.max())
    found = variable_knots(design, name, True)
    if name not in design.fills:  # past its clamps, a searched variable has no slope to report
        clamp = design.clamps[name]
        ends = max(clamp.low, seen[0]), min(clamp.high, seen[1])
    if view.data is not None and view.bends(name):
        some = view.data.selection_sample().values[name]  # the same in memory as on Dask
        found, ends = _for_smooth(view, found, ends, some[~np.isnan(some)], known.kind)
    is_whole = known.kind == "number" and not (x % 1).any() and any(found.values())
    return Mover(Scale(known, None, seen, ends, found, is_whole=is_whole), moving, total)


def _of_column(view: View, name: str) -> Mover:
    design, frame, examples = view.equation, view.shown.frame, examples_of(view, [name])
    known = design.encoder.types[name]
    if is_discrete(design, name):
        levels = levels_of(design, frame, name)
        own = (v for v in design.encoder.variables.values() if v.columns == (name,))
        asked = (v.levels[v.reference] for v in own if v.reference is not None)
        total = partial(_of_examples, examples, name, lambda at: levels[at.astype(int)], None)
        reference = reference_place(next(asked, None), levels, name)
        return Mover(Scale(known, levels), examples.moving, total, reference)
    x = numbers_of(design, frame, name)
    values = np.unique(x[~np.isnan(x)])
    seen = ends = values[0], values[-1]
    if is_coded := len(values) <= FEW_VALUES:
        found = dict.fromkeys(values[1:-1].tolist(), False)
    else:
        found = knots_of(design, name, values, with_clamps=True)
        if view.bends(name):
            found, ends = _for_smooth(view, found, ends, x[~np.isnan(x)], known.kind)
    total = partial(_of_examples, examples, name, partial(in_units, known=known), x)
    return Mover(Scale(known, None, seen, ends, found, is_coded), examples.moving, total)


def _for_smooth(
    view: View, knots: dict[float, bool], ends: tuple[float, float], x: Array, kind: str
) -> tuple[dict[float, bool], tuple[float, float]]:
    """The knots and ends of the stretches, for slopes that a smooth estimates.

    The quartiles are added to the knots if the curve is smooth. The ends stop short of sparse
    tails.
    """
    if not len(x):
        return knots, ends
    edges = dict.fromkeys(round_quantiles(x, QUARTILES, kind) * view.is_smooth, False) | knots
    inside = [edge for edge in edges if ends[0] < edge < ends[1]]
    low = -_last_end(-x, -min([ends[1], *inside]), -ends[0], kind)
    return dict(sorted(edges.items())), (
        low + 0.0,
        _last_end(x, max([low, *inside]), ends[1], kind),
    )


def _last_end(x: Array, start: float, end: float, kind: str) -> float:
    """The end of the last stretch: `end`, or the start of the upper tail if that tail is sparse.

    Without the cut, the slope would rest on a few extreme rows.
    """
    (cut,) = round_quantiles(x, np.array([1 - TAIL]), kind)
    is_sparse = (end - cut) * np.mean(x > start) > SPARSE * TAIL * (end - start)
    return cut if start < cut and is_sparse else end


def _sums(
    moved: Callable[[float], Array],
    x: Array | None,
    weights: Array,
    groups: Array | None,
    moves: Sequence[Move],
) -> Changes:
    """The weighted sums of the change in the moving columns, for each group and move.

    `moved` gives the moving columns with all the rows set to one value. `x` is None for a factor.
    """
    moved = lru_cache(2)(moved)  # every level is compared with the same one
    groups = np.ones((1, len(weights)), dtype=bool) if groups is None else groups
    sums = []
    for move in moves:
        change = moved(move.end + move.nudges[1]) - moved(move.start + move.nudges[0])
        change = np.column_stack([change, np.ones(len(change))])
        own = groups if x is None else groups & (x > move.rows[0]) & (x <= move.rows[1])
        sums.append((own * weights @ change, groups * weights @ change, own.sum(axis=1)))
    return Changes(*(np.stack(part, axis=1) for part in zip(*sums, strict=True)))


def _of_examples(
    examples: Examples,
    name: str,
    units: Callable[[Array], pd.Index],
    x: Array | None,
    moves: Sequence[Move],
    grouping: Grouping,
) -> Changes:
    def moved(value: float) -> Array:
        return examples.moved(
            np.arange(len(examples)), {name: units(np.full(len(examples), value))}
        ).X

    return _sums(moved, x, examples.weights, grouping and grouping(examples.values), moves)


def _of_sample(
    moving: Moving,
    name: str,
    by_exposure: bool,
    moves: Sequence[Move],
    grouping: Grouping,
    sample: Sample,
) -> Changes:
    def of_block(block: Sample) -> Changes:
        x = block.values[name]

        def moved(value: float) -> Array:
            return moving.matrix(
                overlaid({name: np.full_like(x, value)}, block.values), np.zeros(len(x))
            )

        weights, groups = averaging_weights(block, by_exposure), grouping and grouping(block.values)
        return _sums(moved, None if moves[0].kind == "difference" else x, weights, groups, moves)

    return reduce(operator.add, map(of_block, in_blocks(sample)))
