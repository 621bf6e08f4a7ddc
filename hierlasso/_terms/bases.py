"""Bases: the functions of one variable that a search may use.

To add one, write a subclass of `Basis` with a `functions` method and enter it in `BASES`.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from hierlasso._support.arrays import Array, triangular
from hierlasso._terms import knots
from hierlasso._terms.functions import Function, Haar, Levels, Linear, Polynomial, Ramp, Step
from hierlasso._terms.variables import BasisSpec, Variable


class Basis:
    """The functions of one variable, set up from its sorted values `x` on the selection rows."""

    default_size = 32
    has_linear = False  # whether the variable itself is among the functions

    def __init__(self, variable: Variable, spec: BasisSpec, x: Array) -> None:
        self.variable, self.name, self.spec = variable, variable.name, spec
        self.size = spec.size or self.default_size
        self.is_time = variable.kind in ("date", "duration")
        self.learn(x)

    def learn(self, x: Array) -> None:
        """Store what `functions` needs from the values `x`, and the `knots` that bin them.

        The scan takes each function to be constant within a bin.
        """
        self.knots = knots.auto_knots(x, Basis.default_size)

    def functions(self) -> list[Function]:
        raise NotImplementedError

    def _cuts(self, x: Array, n_cells: int, auto: str = "auto") -> Array:
        if self.spec.knots is not None:
            return np.array(self.spec.knots)
        spacing = auto if self.spec.spacing == "auto" else self.spec.spacing
        return knots.SPACINGS[spacing](x, n_cells, self.is_time)


class LinearOnly(Basis):
    has_linear = True

    def functions(self) -> list[Function]:
        return [Linear(self.name)]


class Knotted(Basis):
    """A basis of ramps and steps on one set of knots, and of the variable itself.

    Subclasses leave some of these out. A grid of `size` cells has that many knots, counting the
    lower end of the range, as in the paper. The ramp there is a straight line and the step is
    constant.
    """

    has_linear = has_ramps = has_steps = True

    def learn(self, x: Array) -> None:
        self.knots = self._cuts(x, self.size)
        self.lowest = () if self.spec.knots or self.has_linear else (float(x[0]),)
        if self.has_linear and ((x == x[0]) | (x == x[-1])).all():
            self.has_ramps = self.has_steps = False  # on two values, they are all the same

    def functions(self) -> list[Function]:
        inner = self.knots.tolist()
        found: list[Function] = [Linear(self.name)] if self.has_linear else []
        if self.has_ramps:
            found += [Ramp(self.name, knot) for knot in dict.fromkeys([*self.lowest, *inner])]
        if self.has_steps:
            found += [Step(self.name, knot) for knot in inner]
        return found


class Steps(Knotted):
    has_linear = has_ramps = False


class Ramps(Knotted):
    has_linear = has_steps = False


class Bins(Basis):
    """Histogram cells, by default of equal counts. The outer two are open-ended."""

    default_size = 5

    def learn(self, x: Array) -> None:
        self.knots = self._cuts(x, self.size, "quantile")

    def functions(self) -> list[Function]:
        cells = list(itertools.pairwise([-math.inf, *self.knots.tolist(), math.inf]))
        return [Step(self.name, low, high) for low, high in cells if len(cells) > 1]


class Wavelets(Basis):
    """The 2**size - 1 Haar wavelets that come from halving the range `size` times."""

    default_size = 4

    def learn(self, x: Array) -> None:
        self.knots = self._cuts(x, 2**self.size, "uniform")
        self.edges = [-math.inf, *self.knots.tolist(), math.inf]

    def functions(self) -> list[Function]:
        found: list[Function] = []
        spans = [(0, len(self.edges) - 1)]
        for low, high in spans:  # the list grows during the loop, from coarse spans to fine
            if high - low > 1:
                middle = (low + high) // 2
                found.append(Haar(self.name, *(self.edges[i] for i in (low, middle, high))))
                spans += [(low, middle), (middle, high)]
        return found


class Polynomials(Basis):
    """Polynomials of degree 1 to `size`, orthonormal on the selection rows."""

    default_size = 3

    def learn(self, x: Array) -> None:
        super().learn(x)
        self.center, self.scale = float(x.mean()), float(x.std())
        degree = min(self.size, int(np.count_nonzero(np.diff(x))))
        R = triangular(np.vander((x - self.center) / self.scale, degree + 1, True))
        self.coefs = np.linalg.inv(R) * np.sign(np.diag(R)) * math.sqrt(len(x))

    def functions(self) -> list[Function]:
        return [
            Polynomial(self.name, self.center, self.scale, tuple(self.coefs[: k + 1, k].tolist()))
            for k in range(1, len(self.coefs))
        ]


class FactorLevels(Basis):
    """An indicator of each level that occurs, and steps along the order if there is one.

    A search breaks ties by the order of `codes`.
    """

    def learn(self, x: Array) -> None:
        self.codes, self.counts = np.unique(x[x >= 0], return_counts=True)

    def reorder(self, keys: Sequence[Array]) -> None:
        """Sort the levels of an unordered factor from the rarest to the commonest.

        Ties are broken by each of `keys` in turn. A key is an array indexed by the level's code.
        """
        if not self.variable.ordered:
            order = np.lexsort([*(key[self.codes] for key in reversed(keys)), self.counts])
            self.codes, self.counts = self.codes[order], self.counts[order]

    def functions(self) -> list[Function]:
        found: list[Function] = [Levels(self.name, (code,)) for code in self.codes.tolist()]
        if self.variable.ordered:
            top = len(self.variable.levels)
            found += [Levels(self.name, tuple(range(c, top))) for c in self.codes[2:-1].tolist()]
        return found


BASES: dict[str, type[Basis]] = {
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
