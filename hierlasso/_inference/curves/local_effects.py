"""Accumulated local effects (Apley and Zhu 2020), as rows that multiply the coefficients.

Partial dependence sets a variable to each value on every row, and so asks the model about
combinations that never occur. Here only the rows near a step of the grid are moved across it, and
the mean changes are added up. On a line this is a running sum. On a surface, or among unordered
levels, there are many ways from one point to another, so the sum is by least squares over all the
steps. Either sum is linear in the coefficients.

A step is taken only if its rows still look like the data once moved, as judged by their leverage.
A point gets no value if such steps cannot reach it from where most rows lie.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from hierlasso._inference.curves.grids import GridAxis
from hierlasso._inference.curves.moved import Examples, Moving
from hierlasso._inference.curves.ordinary import Leverage
from hierlasso._support.arrays import Array, row_blocks
from hierlasso._support.errors import HierLassoError
from hierlasso._support.tolerances import TINY

NEIGHBOURS, LEAST_NEIGHBOURS = 0.03, 8  # rows moved across a step: this share, or this many
HUBS = 8  # each unordered level is compared with this many of the commonest
STAYING = 0.3  # share of a step's rows that must pass, since a knot may stop all those on one side
# Steps between levels get this small relative weight, so that they set the height of each level's
# curve without adding noise to its shape.
ACROSS_LEVELS = 1e-3
# A point needs `LEAST_NEAR` rows within a radius of `LEAST_RADIUS`, as a share of each axis. On few
# rows, the radius grows until it would hold `EVEN_ROWS` of them if they were spread evenly.
LEAST_NEAR, LEAST_RADIUS, EVEN_ROWS = 2, 0.1, 8


class _Step(NamedTuple):
    start: int  # points of the grid
    end: int
    rows: Array  # examples to move across it
    needed: float  # how many of those examples must stay within the data
    weight: float


class LocalEffects:
    """The steps on the grid of some axes, and the rows that are moved across each.

    Attributes
    ----------
    is_empty : whether too few rows lie near each point
    is_unreached : whether no step within the data leads to each point
    rows : the positions of the examples that set the curve's level
    homes : the point nearest to each of those examples
    at_home : those examples, each moved to that point
    """

    def __init__(self, examples: Examples, axes: Sequence[GridAxis], leverage: Leverage) -> None:
        grid = _Grid(axes)
        if not len(grid.rows):
            names = " and ".join(repr(axis.values.name) for axis in axes)
            raise HierLassoError(
                f"{names} are never both present on the rows that effects are averaged over."
            )
        self._take_steps(examples, grid, leverage)
        pieces = connected_components(self._laplacian, directed=False)[1]
        is_reached = pieces == np.bincount(pieces[grid.homes]).argmax()
        self._free = np.flatnonzero(is_reached)[1:]  # the first point stays at zero
        self.rows, self.homes = (array[is_reached[grid.homes]] for array in (grid.rows, grid.homes))
        self.at_home = examples.moved(self.rows, grid.values_at(self.homes))
        self.is_empty = grid.is_empty()
        self.is_unreached = ~self.is_empty & ~(is_reached & (is_reached.sum() > 1))

    def _take_steps(self, examples: Examples, grid: "_Grid", leverage: Leverage) -> None:
        """Set the normal equations of the sum over the steps, by weighted least squares."""
        steps = grid.steps()
        sizes = np.array([len(step.rows) for step in steps], dtype=int)
        rows = np.concatenate([sizes[:0], *(step.rows for step in steps)])
        ends = np.array([step[:2] for step in steps], dtype=int).reshape(-1, 2)
        of_row = np.repeat(np.arange(len(steps)), sizes)
        self._ends = [examples.moved(rows, grid.values_at(points)) for points in ends[of_row].T]
        stays = np.all([leverage.is_ordinary(rows, moved) for moved in self._ends], axis=0)
        counts = np.bincount(of_row, stays, len(steps))
        is_taken = counts >= [step.needed for step in steps]
        step_weights = np.where(is_taken, counts / sizes, 0.0) * [step.weight for step in steps]
        # Each row has its share in the mean change across its step.
        shares = np.where(stays, examples.sample.row_weights[rows], 0.0)
        shares *= (step_weights / (np.bincount(of_row, shares, len(steps)) + TINY))[of_row]
        start, end = (sparse.identity(grid.size, format="csr")[points] for points in ends[of_row].T)
        self._to_points = sparse.csc_matrix((end - start).T.multiply(shares))
        self._laplacian = sparse.csc_matrix(self._to_points @ (end - start))
        self._laplacian.eliminate_zeros()

    def accumulated(self, moving: Moving) -> Array:
        """The accumulated change in a design's columns at each point, up to a constant."""
        (before, after), free = self._ends, self._free
        sums, effects = np.zeros((2, len(self.is_empty), len(moving.columns)))
        for rows in row_blocks(len(before), moving.batch):
            changes = moving.matrix(after.take(rows)) - moving.matrix(before.take(rows))
            sums += self._to_points[:, rows] @ changes
        if len(free):
            effects[free] = splu(self._laplacian[free][:, free]).solve(sums[free])
        return moving.widened(effects)


class _Grid:
    """The points of one or two axes, the last varying fastest, and the examples among them."""

    def __init__(self, axes: Sequence[GridAxis]) -> None:
        self.axes, self.shape = axes, tuple(len(axis.values) for axis in axes)
        self.size = math.prod(self.shape)
        self.rows = np.flatnonzero(~np.isnan([axis.rows for axis in axes]).any(axis=0))
        self._places = [_nearest(axis.positions, axis.rows[self.rows]) for axis in axes]
        self.homes = np.ravel_multi_index(self._places, self.shape)  # each row's nearest point
        self._n_neighbours = max(round(NEIGHBOURS * len(self.rows)), LEAST_NEIGHBOURS)
        area = EVEN_ROWS / max(len(self.rows), 1)
        is_surface = sum(axis.is_continuous for axis in axes) == 2
        self._radius = max(math.sqrt(area / math.pi) if is_surface else area / 2, LEAST_RADIUS)

    def values_at(self, points: Array) -> dict[str, pd.Index]:
        places = np.unravel_index(points, self.shape)
        return {a.values.name: a.values[at] for a, at in zip(self.axes, places, strict=True)}

    def _distances(self, start: Sequence[int], end: Sequence[int]) -> Array:
        """Each row's distance to a step, as a share of the axes; infinite at any other level."""
        squares = np.zeros(len(self.rows))
        for axis, places, first, last in zip(self.axes, self._places, start, end, strict=True):
            if axis.is_continuous:
                x, at = axis.rows[self.rows], axis.positions
                squares += ((x - x.clip(at[first], at[last])) / (np.ptp(at) + TINY)) ** 2
            else:
                squares[(places != first) & (places != last)] = np.inf
        return np.sqrt(squares)

    def is_empty(self) -> Array:
        least = LEAST_NEAR if any(axis.is_continuous for axis in self.axes) else 1
        near = ((self._distances(p, p) <= self._radius).sum() for p in np.ndindex(self.shape))
        return np.fromiter(near, int) < least

    def steps(self) -> list[_Step]:
        found = []
        for j, axis in enumerate(self.axes):
            others = np.ndindex(self.shape[:j] + self.shape[j + 1 :])
            for rest, pair in itertools.product(others, _pairs(axis, self._places[j])):
                start, end = ((*rest[:j], place, *rest[j:]) for place in pair)
                found.append(self._step(start, end, j))
        return [step for step in found if step.needed]

    def _step(self, start: tuple[int, ...], end: tuple[int, ...], along: int) -> _Step:
        distances = self._distances(start, end)
        last = min(self._n_neighbours, len(distances)) - 1
        near = np.isfinite(distances) & (distances <= np.partition(distances, last)[last])
        needed = STAYING * near.sum()
        if not self.axes[along].is_continuous:
            # The rarer level sets the count needed, since its rows can move to a common level even
            # if the common level's rows would be unusual at the rare one.
            at_start = (self._places[along][near] == start[along]).sum()
            needed = max(min(at_start, near.sum() - at_start), near.any()) * STAYING
        points = (int(np.ravel_multi_index(place, self.shape)) for place in (start, end))
        weight = (distances <= self._radius).sum() + self._radius
        if not self.axes[along].is_continuous and any(axis.is_continuous for axis in self.axes):
            weight *= ACROSS_LEVELS
        return _Step(next(points), next(points), self.rows[near], needed, weight)


def _nearest(positions: Array, x: Array) -> Array:
    return np.searchsorted((positions[1:] + positions[:-1]) / 2, x)


def _pairs(axis: GridAxis, places: Array) -> list[tuple[int, int]]:
    """The pairs of positions on an axis that steps join, skipping levels that have no rows.

    An ordered axis pairs neighbours. An unordered one pairs each level with the commonest levels.
    """
    counts = np.bincount(places, minlength=len(axis.values))
    present = np.flatnonzero(counts + axis.is_continuous).tolist()
    if axis.is_ordered:
        return list(itertools.pairwise(present))
    hubs = sorted(present, key=lambda level: -counts[level])[:HUBS]
    return sorted({(min(a, b), max(a, b)) for a in present for b in hubs if a != b})
