"""Basis families: the functions of one variable that a search may use.

To add one, write a subclass of `Family` with a `functions` method and enter it in `FAMILIES`. The
scan then scores its functions directly. Steps and ramps also give their knots, and are scored from
cumulative sums.
"""

import itertools
import math

import numpy as np

from hierlasso._basis import knots
from hierlasso._basis.functions import (
    Bounds,
    Function,
    Haar,
    Levels,
    Linear,
    Polynomial,
    Ramp,
    Step,
)
from hierlasso._lasso.arrays import triangular
from hierlasso._variables import Array, Basis, Variable


class Family:
    """The functions of one variable, set up from its sorted values `x` on the selection rows."""

    default_size = 32

    def __init__(self, variable: Variable, basis: Basis, x: Array) -> None:
        self.variable, self.name, self.basis = variable, variable.name, basis
        self.size = basis.size or self.default_size
        self.is_time = variable.kind in ("date", "duration")
        self.learn(x)

    def learn(self, x: Array) -> None:
        """Keep what `functions` needs, but not the rows."""

    def functions(self) -> list[Function]:
        raise NotImplementedError

    def _cuts(self, x: Array, n_cells: int, auto: str = "auto") -> Array:
        if self.basis.knots is not None:
            return np.array(self.basis.knots)
        spacing = auto if self.basis.spacing == "auto" else self.basis.spacing
        return knots.SPACINGS[spacing](x, n_cells, self.is_time)


class LinearOnly(Family):
    def functions(self) -> list[Function]:
        return [Linear(self.name)]


class Knotted(Family):
    """Any of the variable itself, ramps and steps, on one set of knots.

    A grid of `size` cells has that many knots, counting the lower end of the range, as in the
    paper. The ramp there is a straight line and the step is constant.
    """

    has_linear = has_ramps = has_steps = True

    def learn(self, x: Array) -> None:
        self.knots = self._cuts(x, self.size)
        self.ends = () if self.basis.knots else knots.outer_ends(x, self.is_time)
        if self.has_linear and ((x == x[0]) | (x == x[-1])).all():
            self.has_ramps = False  # of two values, a ramp is a step

    def functions(self) -> list[Function]:
        inner = self.knots.tolist()
        lowest = [] if self.has_linear else list(self.ends[:1])
        found: list[Function] = [Linear(self.name)] if self.has_linear else []
        if self.has_ramps:
            found += [Ramp(self.name, knot) for knot in dict.fromkeys(lowest + inner)]
        if self.has_steps:
            found += [Step(self.name, knot) for knot in inner]
        return found


class Steps(Knotted):
    has_linear = has_ramps = False


class Ramps(Knotted):
    has_linear = has_steps = False


class Bins(Family):
    """Histogram cells, by default of equal counts. The outer two are open-ended."""

    default_size = 5

    def learn(self, x: Array) -> None:
        self.edges = [-math.inf, *self._cuts(x, self.size, "quantile").tolist(), math.inf]

    def functions(self) -> list[Function]:
        cells = list(itertools.pairwise(self.edges))
        return [Step(self.name, low, high) for low, high in cells if len(cells) > 1]


class Wavelets(Family):
    """Haar wavelets on `size` levels of halving the range: 2**size - 1 of them."""

    default_size = 4

    def learn(self, x: Array) -> None:
        self.edges = [-math.inf, *self._cuts(x, 2**self.size, "uniform").tolist(), math.inf]

    def functions(self) -> list[Function]:
        found: list[Function] = []
        spans = [(0, len(self.edges) - 1)]
        for low, high in spans:  # grows as it goes, coarse to fine
            if high - low > 1:
                middle = (low + high) // 2
                found.append(Haar(self.name, *(self.edges[i] for i in (low, middle, high))))
                spans += [(low, middle), (middle, high)]
        return found


class Polynomials(Family):
    """Polynomials of degree 1 to `size`, orthonormal on the selection rows."""

    default_size = 3

    def learn(self, x: Array) -> None:
        self.center, self.scale = float(x.mean()), float(x.std())
        degree = min(self.size, int(np.count_nonzero(np.diff(x))))
        R = triangular(np.vander((x - self.center) / self.scale, degree + 1, True))
        self.coefs = np.linalg.inv(R) * np.sign(np.diag(R)) * math.sqrt(len(x))

    def functions(self) -> list[Function]:
        return [
            Polynomial(self.name, self.center, self.scale, tuple(self.coefs[: k + 1, k].tolist()))
            for k in range(1, len(self.coefs))
        ]


class FactorLevels(Family):
    """An indicator of each level that occurs, and steps along the order if there is one."""

    def learn(self, x: Array) -> None:
        self.codes, self.counts = np.unique(x[x >= 0], return_counts=True)

    def functions(self) -> list[Function]:
        found: list[Function] = [Levels(self.name, (code,)) for code in self.codes.tolist()]
        if self.variable.ordered:
            top = len(self.variable.levels)
            found += [Levels(self.name, tuple(range(c, top))) for c in self.codes[2:-1].tolist()]
        return found


FAMILIES: dict[str, type[Family]] = {
    "auto": Knotted,
    "steps": Steps,
    "ramps": Ramps,
    "linear": LinearOnly,
    "column": LinearOnly,
    "bins": Bins,
    "haar": Wavelets,
    "poly": Polynomials,
    "levels": FactorLevels,
}


def fences(x: Array, is_time: bool = False) -> Bounds:
    """Limits just outside all but the few most extreme values. Only a long tail passes them."""
    rows = min(max(3, len(x) // 1000), len(x) // 50)
    ends = x[[rows, -1 - rows]]
    is_score = np.count_nonzero(np.diff(x)) < 20  # the rare ends of a short scale are no outliers
    margin = (0.5 if is_score else max(0.03, 3 * (rows + 1) / len(x))) * (ends[1] - ends[0])
    if rows == 0 or margin == 0:
        return Bounds(fill=median(x))
    low, high = knots.near(ends + np.array([-margin, margin]), np.array(margin / 4.1), is_time)
    return Bounds(float(low), float(high), median(x))


def median(x: Array) -> float:
    """The lower median of sorted values, which is one of them."""
    return float(x[(len(x) - 1) // 2]) if len(x) else 0.0
