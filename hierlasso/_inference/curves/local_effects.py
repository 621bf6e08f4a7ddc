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
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from hierlasso._inference.curves.grids import GridAxis
from hierlasso._inference.curves.moved import Examples, MovedRows
from hierlasso._refit.leverage import region_of
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError
from hierlasso._support.tolerances import TINY
from hierlasso._terms.functions import Levels

NEIGHBOURS, LEAST_NEIGHBOURS = 0.03, 8  # rows moved across a step: this share, or this many
HUBS = 8  # each unordered level is compared with this many of the commonest
# A moved row's leverage may be this many times its own, or that of this quantile of all the rows.
STRETCH, ORDINARY = 2.0, 0.95
STAYING = 0.3  # share of a step's rows that must pass, since a knot may stop all those on one side
# Steps between levels get this small relative weight, so that they set the height of each level's
# curve without adding noise to its shape.
ACROSS_LEVELS = 1e-3
ROWS_PER_VARIABLE = 5  # with fewer, the numeric variables would all seem collinear
# A point needs `LEAST_NEAR` rows within a radius of `LEAST_RADIUS`, as a share of each axis. On few
# rows, the radius grows until it would hold `EVEN_ROWS` of them if they were spread evenly.
LEAST_NEAR, LEAST_RADIUS, EVEN_ROWS = 2, 0.1, 8


class LocalEffects(NamedTuple):
    rows: Array  # the accumulated change in the moving columns at each point, up to a constant
    is_empty: Array  # whether too few rows lie near each point
    is_unreached: Array  # whether no step within the data leads to each point
    examples: Array  # the positions of the examples that set the curve's level
    homes: Array  # the point nearest to each of those examples
    at_home: Array  # all the columns of each of those examples, once moved to its nearest point
    is_ordinary: Callable[[Array, MovedRows], Array]  # whether moved rows still look like the data


class _Step(NamedTuple):
    start: int  # points of the grid
    end: int
    rows: Array  # examples to move across it
    needed: float  # how many of those examples must stay within the data
    weight: float


def local_effects(examples: Examples, axes: Sequence[GridAxis], judged: Array) -> LocalEffects:
    """The accumulated local effects on the grid of these axes.

    A row's leverage is computed from the columns `judged` of the first design.
    """
    grid = _Grid(axes)
    if not len(grid.rows):
        names = " and ".join(repr(axis.values.name) for axis in axes)
        raise HierLassoError(
            f"{names} are never both present on the rows that effects are averaged over."
        )
    steps, leverage = grid.steps(), _Leverage(examples, judged)
    changes, shares = _mean_changes(examples, grid, steps, leverage)
    taken = [step for step, share in zip(steps, shares, strict=True) if share]
    weights = np.array([step.weight for step in steps]) * shares
    rows, is_reached = _accumulate(grid, taken, changes[shares > 0], weights[shares > 0])
    reached = is_reached[grid.homes]
    own, homes = grid.rows[reached], grid.homes[reached]
    at_home = examples.whole(own, examples.moved(own, grid.values_at(homes)))
    is_empty = grid.is_empty()
    is_unreached = ~is_empty & ~(is_reached & (is_reached.sum() > 1))
    return LocalEffects(rows, is_empty, is_unreached, own, homes, at_home, leverage.is_ordinary)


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


class _Leverage:
    """Judges by leverage whether moved rows still look like the examples.

    The leverage uses the numeric variables as well as the terms, since two variables can be nearly
    collinear although their terms are not. It also uses the levels that appear in products, since a
    level may occur only at some values of the variable that it multiplies.
    """

    def __init__(self, examples: Examples, judged: Array) -> None:
        design, everyone = examples.design, np.arange(len(examples))
        numbers = {**design.fills, **design.clamps}
        self._numbers = numbers if ROWS_PER_VARIABLE * len(numbers) <= len(examples) else {}
        products = (term for j in judged if len(term := design.products[j]) > 1)
        self._levels = list(dict.fromkeys(f for t in products for f in t if isinstance(f, Levels)))
        self._X = examples.X[:, judged]
        _, self._moving, self._among_moved = np.intersect1d(
            judged, examples.moving.columns, return_indices=True
        )
        columns = self._columns(
            everyone, MovedRows(examples.values, examples.X[:, examples.moving.columns])
        )
        self._region = region_of(columns, np.arange(columns.shape[1]))
        own = self._of(columns)
        self._limits = STRETCH * np.maximum(own, np.quantile(own, ORDINARY))

    def _columns(self, rows: Array, moved: MovedRows) -> Array:
        X = self._X[rows]
        X[:, self._moving] = moved.X[:, self._among_moved]
        numbers = (clamp(moved.values[name]) for name, clamp in self._numbers.items())
        return np.column_stack([X, *numbers, *(f(moved.values[f.variable]) for f in self._levels)])

    def _of(self, columns: Array) -> Array:
        return (
            np.ones(len(columns)) if self._region is None else 1 + self._region.distances(columns)
        )

    def is_ordinary(self, rows: Array, moved: MovedRows) -> Array:
        return self._of(self._columns(rows, moved)) <= self._limits[rows]


def _mean_changes(
    examples: Examples, grid: _Grid, steps: Sequence[_Step], leverage: _Leverage
) -> tuple[Array, Array]:
    """Each step's mean change in the moving columns, and the share of its rows still in the data.

    The share is set to zero if too few of the step's rows stay within the data.
    """
    sizes = np.array([len(step.rows) for step in steps], dtype=int)
    sums = np.zeros((len(steps), len(examples.moving.columns)))
    counts, totals = np.zeros((2, len(steps)))
    all_rows = np.concatenate([sizes[:0], *(step.rows for step in steps)])
    all_steps, ends = np.repeat(np.arange(len(steps)), sizes), np.array([s[:2] for s in steps])
    for at in range(0, len(all_rows), examples.batch):
        rows, own = all_rows[at : at + examples.batch], all_steps[at : at + examples.batch]
        before, after = (examples.moved(rows, grid.values_at(points)) for points in ends[own].T)
        stays = leverage.is_ordinary(rows, before) & leverage.is_ordinary(rows, after)
        places = own, np.arange(len(rows))
        weights = sparse.csr_array(
            (stays * examples.weights[rows], places), (len(steps), len(rows))
        )
        sums, totals = sums + weights @ (after.X - before.X), totals + weights.sum(axis=1)
        counts += np.bincount(own[stays], minlength=len(steps))
    is_taken = counts >= [step.needed for step in steps]
    return sums / (totals[:, None] + TINY), is_taken * counts / sizes


def _accumulate(
    grid: _Grid, steps: Sequence[_Step], changes: Array, weights: Array
) -> tuple[Array, Array]:
    """Accumulate the steps' changes over the grid, by weighted least squares.

    Returns a row for each point, and a mask of the points reached: the connected component that has
    the most examples.
    """
    ends = np.array([step[:2] for step in steps], dtype=int).ravel()
    signs, own = np.tile([-1.0, 1.0], len(steps)), np.repeat(np.arange(len(steps)), 2)
    differences = sparse.csc_array((signs, (own, ends)), shape=(len(steps), grid.size))
    weighted = differences.T * weights
    laplacian = sparse.csc_matrix((weighted @ differences).tocoo())
    # Older SciPy takes only short indices.
    laplacian.indices, laplacian.indptr = (
        a.astype(np.intc) for a in (laplacian.indices, laplacian.indptr)
    )
    pieces = connected_components(laplacian, directed=False)[1]
    is_reached = pieces == np.bincount(pieces[grid.homes]).argmax()
    rows, free = np.zeros((grid.size, changes.shape[1])), np.flatnonzero(is_reached)[1:]
    if len(free):  # the first point stays at zero
        rows[free] = splu(laplacian[free][:, free]).solve((weighted @ changes)[free])
    return rows, is_reached
