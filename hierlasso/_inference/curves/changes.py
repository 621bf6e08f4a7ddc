"""The mean change in a model's columns when the rows are moved from one value to another."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._data.types import reference_place, to_array
from hierlasso._inference.curves.answers import View
from hierlasso._inference.curves.grids import (
    is_discrete,
    knots_of,
    levels_of,
    numbers_of,
    refuse_stratum,
    round_quantiles,
    variable_knots,
)
from hierlasso._inference.curves.means import FEW_VALUES
from hierlasso._inference.curves.moved import Examples, Moving, readers
from hierlasso._inference.curves.stretches import Move, Scale
from hierlasso._refit.design import Design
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

    view: View
    name: str
    scale: Scale
    is_column: bool
    reference: int = 0  # the level that others are compared with

    def changes(
        self, design: Design, moves: Sequence[Move], grouping: Grouping = None
    ) -> tuple[Array, Array]:
        """The mean changes in the design's columns and offset, and the numbers of rows moved.

        A variable's values are kept on every row, so its changes are averaged over all the refit's.
        """
        view, name = self.view, self.name
        moving = Moving(design, readers(view.encoder, [name]) if self.is_column else [name])
        measure = partial(_sums, moving, name, self.scale, moves, grouping)
        if self.is_column:
            found = measure(view.examples())
        elif view.data is None:
            found = measure(Examples(view.examples().sample))
        else:
            in_turn = partial(_over_blocks, measure, view.is_rate)
            found = view.data.total(in_turn, view.encoder, view.on_all_rows)
        return moving.widened(found.means()), found.counts


def mover(view: View, name: str) -> Mover:
    refuse_stratum(view.equation, name)
    sources = view.encoder.sources
    reading = [variable for variable, source in sources.items() if name in source.columns]
    in_offset = any(name in source.columns for source in view.encoder.offsets)
    if len(reading) == 1 and not sources[reading[0]].inputs and not in_offset:
        return _of_variable(view, reading[0])
    return _of_column(view, name) if reading else _of_variable(view, name)


def sample_of(view: View) -> Sample:
    """The rows that are in memory, or the example rows if the fit keeps no others."""
    return view.examples().sample if view.data is None else view.data.sample


def _of_variable(view: View, name: str) -> Mover:
    design, known = view.equation, view.encoder.sources[name].type
    if known.kind in ("factor", "flag"):
        scale = Scale(known, pd.Index(known.levels or (False, True)))
        return Mover(view, name, scale, False, view.encoder.variables[name].reference or 0)
    x = sample_of(view).values[name]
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
    return Mover(view, name, Scale(known, None, seen, ends, found, is_whole=is_whole), False)


def _of_column(view: View, name: str) -> Mover:
    design, known = view.equation, view.equation.encoder.types[name]
    if is_discrete(design, name):
        levels = levels_of(design, view.frame, name)
        alone = (v for v in design.encoder.variables.values() if v.columns == (name,))
        asked = (v.levels[v.reference] for v in alone if v.reference is not None)
        reference = reference_place(next(asked, None), levels, name)
        return Mover(view, name, Scale(known, levels), True, reference)
    x = numbers_of(design, view.frame, name)
    values = np.unique(x[~np.isnan(x)])
    seen = ends = values[0], values[-1]
    if is_coded := len(values) <= FEW_VALUES:
        found = dict.fromkeys(values[1:-1].tolist(), False)
    else:
        found = knots_of(design, name, values, with_clamps=True)
        if view.bends(name):
            found, ends = _for_smooth(view, found, ends, x[~np.isnan(x)], known.kind)
    return Mover(view, name, Scale(known, None, seen, ends, found, is_coded), True)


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


def _over_blocks(measure: Callable[[Examples], Changes], is_rate: bool, sample: Sample) -> Changes:
    return reduce(operator.add, (measure(Examples.of(part, is_rate)) for part in in_blocks(sample)))


def _sums(
    moving: Moving,
    name: str,
    scale: Scale,
    moves: Sequence[Move],
    grouping: Grouping,
    examples: Examples,
) -> Changes:
    """The weighted sums of the change in the moving columns, for each group and move."""
    sample, frame = examples.sample, examples.frame
    groups = grouping(sample.values) if grouping else np.ones((1, len(sample)), dtype=bool)
    x = np.zeros(len(sample))  # every row takes part in a move between levels
    if frame is None:
        x = sample.values[name]
    elif scale.levels is None:
        x = to_array(name, frame[name], replace(scale.known, notation=None))

    @lru_cache(2)  # every level is compared with the same one
    def moved(value: float) -> Array:
        at = np.full_like(x, value)
        points = at if frame is None else scale.in_units(at)
        return moving.matrix(examples.moved(np.arange(len(x)), {name: points}))

    sums, weights = [], sample.row_weights
    for move in moves:
        change = moved(move.end + move.nudges[1]) - moved(move.start + move.nudges[0])
        change = np.column_stack([change, np.ones(len(change))])
        inside = groups & ((x > move.rows[0]) & (x <= move.rows[1]) | (scale.levels is not None))
        sums.append((inside * weights @ change, groups * weights @ change, inside.sum(axis=1)))
    return Changes(*(np.stack(part, axis=1) for part in zip(*sums, strict=True)))
