"""The columns of a wider model, which can fit any smooth additive function beside some given terms.

- The terms are *untied*. A window becomes its two edges, and a product brings every part of itself.
- Each variable has its plain terms: its line, or a column for each level.
- A *smooth* of a numeric variable is up to `N_KNOTS` ramps under one ridge penalty, so its slope is
  a random walk from knot to knot. On evenly spaced knots it is close to a cubic smoothing spline.
  Where rows are dense, so are the knots, and the curve may bend faster.

The variables that are asked about always get their plain terms and a smooth. The others follow in
order of their correlation with the variables asked about, since only a correlated variable can
distort an answer. Once there are too few rows for more unpenalized coefficients, the plain terms
that remain share a ridge penalty.
"""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hierlasso._families.family import Family
from hierlasso._fit.penalties import FREE
from hierlasso._refit.design import Design
from hierlasso._support.arrays import Array, independent_columns, standardize
from hierlasso._support.limits import MAX_PLAIN
from hierlasso._support.tolerances import DISTINCT
from hierlasso._terms.clamps import Clamp, filling, to_ordinary_range
from hierlasso._terms.functions import Function, Levels, Linear, Missing, Ramp
from hierlasso._terms.monotone import one_sided
from hierlasso._terms.products import Term, TermBlock, product, term_columns, terms_below
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable, is_missing

# A smooth is allowed between `FEW_KNOTS` and `N_KNOTS` knots. An interaction uses `FEW_KNOTS`.
N_KNOTS, FEW_KNOTS = 20, 4
MAX_SMOOTHS = 25  # the most smooths of variables that are not asked about
ROWS_PER_FREE, EVENTS_PER_FREE = 4, 2  # for each coefficient without a penalty
CORRELATED = 0.3  # a variable gets a smooth if its correlation with one asked about is over this
CORRELATION_ROWS = 2000


@dataclass(frozen=True)
class Scope:
    """What a wider model is built from."""

    design: Design  # the fixed columns and the terms, with an encoder of every variable on offer
    sample: Sample  # rows whose predictors place the knots
    room: int  # the most coefficients without a penalty
    smooths_all: bool = False  # whether uncorrelated variables get smooths too

    @cached_property
    def shapes(self) -> dict[str, "Shapes"]:
        encoder = self.design.encoder
        return {
            name: Shapes(variable, self.sample.values[name], name in encoder.had_missing)
            for name, variable in encoder.variables.items()
        }


class Columns(NamedTuple):
    """A design, and how the smoother penalizes each of its columns."""

    design: Design
    blocks: Array
    variances: Array


class Wider(NamedTuple):
    columns: Columns
    in_full: frozenset[str]  # variables with unpenalized plain terms and, if possible, a smooth
    in_part: tuple[str, ...]  # variables whose plain terms are shrunk or, past the limit, absent


def room_for(family: Family, sample: Sample, n_rows: int) -> int:
    """The most unpenalized coefficients that `n_rows` rows like those of `sample` can support."""
    events = family.tally_events(sample.y, sample.weights).min() * n_rows / len(sample)
    return int(min(n_rows / ROWS_PER_FREE, events / EVENTS_PER_FREE, MAX_PLAIN))


def wider_columns(scope: Scope, asked: Sequence[str], pair: Sequence[str] = ()) -> Wider:
    """The columns of a wider model for the variables `asked`. The two in `pair` may interact."""
    design, shapes = scope.design, scope.shapes
    others = _by_correlation(shapes, asked, scope.sample.thinned(CORRELATION_ROWS))
    free, blocks, in_part = _plain_columns(scope, asked, others)
    room = max(scope.room - len(design.fixed) - len(free), 0)
    adjusted = [name for name in others if name not in in_part]
    curved = [
        n for n in adjusted if shapes[n].is_number and (scope.smooths_all or others[n] > CORRELATED)
    ]
    curved = [*asked, *curved[: min(room, MAX_SMOOTHS)]]  # each takes about one degree of freedom
    # More ramps than rows would cost much time, and could show nothing more.
    n_knots = np.clip(ROWS_PER_FREE * scope.room // max(len(curved), 1), FEW_KNOTS, N_KNOTS)
    blocks += [shapes[name].ramps(int(n_knots)) for name in curved]
    if pair:
        lines, bends = _interaction(*(shapes[name] for name in pair))
        if len(lines) <= max(room, 1):
            free, lines = [*free, *lines], {}
        blocks += [lines, bends]
    clamps = {name: shape.clamp for name, shape in shapes.items() if shape.clamp is not None}
    in_full = frozenset([*curved, *(name for name in adjusted if not shapes[name].is_number)])
    return Wider(_laid_out(replace(design, clamps=clamps), free, blocks), in_full, in_part)


def _plain_columns(
    scope: Scope, asked: Sequence[str], others: Collection[str]
) -> tuple[list[Term], list[TermBlock], tuple[str, ...]]:
    """The unpenalized terms, the blocks of penalized plain terms, and the shrunk variables.

    A variable counts as shrunk if it is not asked about and there is no room for its plain terms.
    """
    shapes, fixed = scope.shapes, {column.term for column in scope.design.fixed}
    free = dict.fromkeys(part for term in scope.design.terms for part in untied(term))
    free |= dict.fromkeys(t for name in asked if shapes[name].is_number for t in shapes[name].plain)
    blocks: list[TermBlock] = []
    shrunk: TermBlock = {}
    in_part = []
    for name in [*asked, *others]:
        shape = shapes[name]
        is_fixed = any((line,) in fixed for line in shape.lines)
        new = [term for term in shape.plain if not (is_fixed or term in free)]
        if not new or len(fixed) + len(free) + len(new) <= scope.room:
            free |= dict.fromkeys(new)
        elif name in asked:
            blocks.append(dict.fromkeys(new[:MAX_PLAIN], 1.0))
        else:
            shrunk |= dict.fromkeys(new[: MAX_PLAIN - len(shrunk)], shape.spread**-2)
            in_part.append(name)
    return list(free), [*blocks, shrunk], tuple(in_part)


def untied(term: Term) -> list[Term]:
    """The term, and each product of some of its factors with one edge in place of a window."""
    parts = [*terms_below(term), term]
    return [term, *(edges for part in parts for edges in itertools.product(*map(one_sided, part)))]


class Shapes:
    """The functions of one variable that a wider model can have."""

    def __init__(self, variable: Variable, values: Array, has_gaps: bool) -> None:
        gaps, self.name = is_missing(values), variable.name
        self._x, self.spread = np.sort(values[~gaps]), 1.0
        self.clamp: Clamp | None = None
        self.is_number = variable.kind != "factor"
        self.lines: list[Function] = [Linear(self.name)]
        if not self.is_number:
            counts = np.bincount(self._x[self._x >= 0], minlength=len(variable.levels))
            commonest = np.argsort(-counts, kind="stable").tolist()
            self.lines = [Levels(self.name, (code,)) for code in commonest[len(counts) == 2 :]]
        elif len(self._x):
            ordinary = to_ordinary_range(self._x)
            self._x = self._x.clip(ordinary.low, ordinary.high)
            self.spread = float(self._x.std()) or 1.0
            # Beyond the data, a curve continues and its band widens. Only a gross error is clamped.
            reach = (ordinary.high - ordinary.low) / 2 or math.inf
            self.clamp = replace(ordinary, low=ordinary.low - reach, high=ordinary.high + reach)
        else:
            self.clamp = filling(self._x)
        self.plain: list[Term] = [(f,) for f in [*[Missing(self.name)] * has_gaps, *self.lines]]
        self._can_bend = self.is_number and not any(b.kind == "column" for b in variable.bases)

    def contrasts(self, most_levels: int) -> list[Term]:
        """The plain terms, with only the commonest levels, and never with all that occur."""
        if self.is_number:
            return self.plain
        n_levels = min(len(np.unique(self._x[self._x >= 0])) - 1, most_levels)
        return self.plain[: len(self.plain) - len(self.lines) + n_levels]

    def ramps(self, most: int) -> TermBlock:
        """The ramps of this variable's smooth, at most `most`, each with its prior variance.

        The knots are halfway between even spacing and quantiles, since quantiles alone would leave
        a long tail straight. The quantiles are Chebyshev's, which crowd at the ends, where a
        logarithm bends most.
        """
        values, counts = np.unique(self._x, return_counts=True)
        if not self._can_bend or len(values) <= 2:
            return {}
        knots = values[1:-1]
        if len(knots) > most:
            ranks = np.arccos(1 - (2 * np.cumsum(counts) - counts) / len(self._x))
            places = sum((each - each[0]) / np.ptp(each) for each in (ranks, values))
            knots = np.interp(np.linspace(0, 2, most + 2)[1:-1], places, values)
        # Each ramp is zero on most of the rows, which makes the columns less collinear.
        middle = float(np.median(self._x))
        return {(Ramp(self.name, k, k >= middle),): self.spread**-2 for k in knots.tolist()}


def _interaction(first: Shapes, second: Shapes) -> tuple[TermBlock, TermBlock]:
    """The products of two variables' lines or levels, and the products in which either bends."""
    sides = [
        ({(line,): shape.spread**-2 for line in shape.lines}, shape.ramps(FEW_KNOTS))
        for shape in (first, second)
    ]

    def products(left: TermBlock, right: TermBlock) -> TermBlock:
        pairs = itertools.islice(itertools.product(left, right), MAX_PLAIN)
        return {product(*a, *b): left[a] * right[b] for a, b in pairs}

    lines, *bends = itertools.starmap(products, itertools.product(*sides))
    return lines, {term: variance for block in bends for term, variance in block.items()}


def _by_correlation(
    shapes: Mapping[str, Shapes], asked: Collection[str], sample: Sample
) -> dict[str, float]:
    """The other variables, each with its greatest correlation with any that is asked about.

    A numeric variable is left out if earlier ones determine it, as parts determine a total. It
    would adjust for nothing more, and would make the effects of the earlier ones inestimable.
    """

    def unit(name: str) -> Array:
        shape = shapes[name]
        clamps = {} if shape.clamp is None else {name: shape.clamp}
        lines = [(line,) for line in shape.lines[:N_KNOTS]]
        return standardize(term_columns(lines, sample.values, clamps, len(sample)))[0]

    ours = np.hstack([np.zeros((len(sample), 1)), *map(unit, asked)])
    found = {name: float(np.abs(unit(name).T @ ours).max()) for name in shapes if name not in asked}
    order = sorted(found, key=lambda name: -found[name])
    numbers = [name for name in order if shapes[name].is_number][: min(len(sample) // 2, MAX_PLAIN)]
    X = np.hstack([ours, *map(unit, numbers)])
    kept = set((independent_columns(X, DISTINCT**2) - ours.shape[1]).tolist())
    determined = {
        n for j, n in enumerate(numbers) if j not in kept and X[:, j - len(numbers)].any()
    }
    return {name: found[name] for name in order if name not in determined}


def _laid_out(design: Design, free: Sequence[Term], blocks: Sequence[TermBlock]) -> Columns:
    penalized = {t: (b, v) for b, block in enumerate(blocks) for t, v in block.items()}
    fixed = {column.term for column in design.fixed}
    penalties = {term: (FREE, 1.0) for term in free if term not in fixed}
    penalties |= {term: each for term, each in penalized.items() if term not in penalties}
    design = replace(design, terms=tuple(penalties))
    table = np.array([*[(FREE, 1.0)] * (1 + len(design.fixed)), *penalties.values()])
    return Columns(design.only(range(len(table))), table[:, 0].astype(int), table[:, 1])
