"""Functions of one variable: the factors that terms are products of.

Each is a frozen value. Calling it on the variable's array gives its column, and `label` gives
its printed name. A numeric variable is filled in and clamped before it reaches a function (see
`Clamp`); only `Missing` sees the raw values.
"""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TypeVar

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._terms.variables import Variable, is_missing

# A value this little above a knot, as a share of the knot, counts as on it. So 0.1 + 0.2 is not
# above 0.3, and a change of units moves no row across a step.
KNOT_TOLERANCE = 1e-15
MILLISECONDS_PER_DAY, EPOCH = 86_400_000, datetime(1970, 1, 1)

Knots = TypeVar("Knots", float, Array)


def threshold(knots: Knots) -> Knots:
    """The value that x must exceed to count as above each knot. An infinite end stays as it is."""
    if isinstance(knots, float) and math.isinf(knots):
        return knots
    return knots + abs(knots) * KNOT_TOLERANCE


def format_value(value: float, kind: str = "number") -> str:
    """A knot or bound in the variable's own units, with no digit lost."""
    if kind not in ("date", "duration"):
        return repr(float(value) + 0.0).removesuffix(".0")
    span = timedelta(milliseconds=round(value * MILLISECONDS_PER_DAY))
    if kind == "date":
        span = min(max(span, datetime.min - EPOCH), datetime.max - EPOCH)  # a clamp may reach past
        return (EPOCH + span).isoformat().removesuffix("T00:00:00")
    return ("-" if value < 0 else "") + str(abs(span)).removesuffix(", 0:00:00").replace(",", "")


@dataclass(frozen=True)
class Function:
    """Base class for a function of one variable, whose name is `variable`."""

    variable: str

    @property
    def knots(self) -> dict[str, float]:
        """The values at which it bends or jumps, by the names of their fields."""
        ends = ((end, vars(self).get(end, math.inf)) for end in ("knot", "low", "middle", "high"))
        return {end: knot for end, knot in ends if math.isfinite(knot)}

    def __call__(self, x: Array) -> Array:
        raise NotImplementedError

    def label(self, variable: Variable) -> str:
        raise NotImplementedError


@dataclass(frozen=True)
class Linear(Function):
    """The variable itself, less a `centre` if it is one factor of a product."""

    centre: float = 0.0

    def __call__(self, x: Array) -> Array:
        return x - self.centre if self.centre else x

    def label(self, variable: Variable) -> str:
        if self.centre:
            return _difference(variable, self.centre)
        return f"{variable.name}[True]" if variable.kind == "flag" else variable.name


@dataclass(frozen=True)
class Ramp(Function):
    """A hinge function: max(x - knot, 0) if `rising`, else max(knot - x, 0)."""

    knot: float
    rising: bool = True

    def __call__(self, x: Array) -> Array:
        excess = x - self.knot if self.rising else self.knot - x
        return np.maximum(excess, 0.0, out=excess)

    def label(self, variable: Variable) -> str:
        if self.rising:
            return "h" + _difference(variable, self.knot)
        return f"h({format_value(self.knot, variable.kind)}-{variable.name})"


@dataclass(frozen=True)
class Step(Function):
    """The indicator of low < x <= high: a step if one end is infinite, else a window or a bin."""

    low: float = -math.inf
    high: float = math.inf

    def __call__(self, x: Array) -> Array:
        return ((x > threshold(self.low)) & (x <= threshold(self.high))).astype(float)

    def label(self, variable: Variable) -> str:
        if variable.kind == "flag":
            return f"{variable.name}[{self.high == math.inf}]"
        if self.high == math.inf:
            return f"I({variable.name}>{format_value(self.low, variable.kind)})"
        below = f"{variable.name}<={format_value(self.high, variable.kind)}"
        if self.low == -math.inf:
            return f"I({below})"
        return f"I({format_value(self.low, variable.kind)}<{below})"


@dataclass(frozen=True)
class Haar(Function):
    """A Haar wavelet: 1 where low < x <= middle, -1 where middle < x <= high, else 0."""

    low: float
    middle: float
    high: float

    def __call__(self, x: Array) -> Array:
        left = Step(self.variable, self.low, self.middle)
        right = Step(self.variable, self.middle, self.high)
        return left(x) - right(x)

    def label(self, variable: Variable) -> str:
        edges = (self.low, self.middle, self.high)
        texts = (format_value(e, variable.kind) if math.isfinite(e) else str(e) for e in edges)
        return f"haar({variable.name})[{','.join(texts)}]"


@dataclass(frozen=True)
class Polynomial(Function):
    """The polynomial Σ coefs[k] * z**k, where z = (x - center) / scale."""

    center: float
    scale: float
    coefs: tuple[float, ...]

    def __call__(self, x: Array) -> Array:
        return np.polynomial.polynomial.polyval((x - self.center) / self.scale, self.coefs)

    def label(self, variable: Variable) -> str:
        return f"poly({variable.name})[{len(self.coefs) - 1}]"


@dataclass(frozen=True)
class Levels(Function):
    """The indicator that a factor takes one of the levels in `codes`, which are sorted."""

    codes: tuple[int, ...]

    def __call__(self, x: Array) -> Array:
        if len(self.codes) == 1:
            return (x == self.codes[0]).astype(float)
        # Two spare zeros at the end catch the negative codes, which stand for no level.
        table = np.zeros(max(self.codes[-1], int(x.max(initial=0))) + 3)
        table[list(self.codes)] = 1.0
        return table.take(x)

    def label(self, variable: Variable) -> str:
        first, last, levels = self.codes[0], self.codes[-1], variable.levels
        if variable.ordered and 0 < last - first == len(self.codes) - 1:
            if first > 0 and last == len(levels) - 1:
                return f"I({variable.name}>{levels[first - 1]})"
            if first == 0:
                return f"I({variable.name}<={levels[last]})"
        return f"{variable.name}[{','.join(_quoted(levels[code]) for code in self.codes)}]"


@dataclass(frozen=True)
class Missing(Function):
    """The indicator that the variable is missing."""

    def __call__(self, x: Array) -> Array:
        return is_missing(x).astype(float)

    def label(self, variable: Variable) -> str:
        return f"missing({variable.name})"


def _difference(variable: Variable, value: float) -> str:
    text = format_value(value, variable.kind)
    return f"({variable.name}+{text[1:]})" if text.startswith("-") else f"({variable.name}-{text})"


def _quoted(level: str) -> str:
    """Quote a label with a comma, which would otherwise read as two levels."""
    return f'"{level}"' if "," in level else level
