"""The values at which to evaluate a data column, and the knots that the model has in it."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._data.encoder import Encoder
from hierlasso._data.frame import Frame
from hierlasso._data.sources import Source
from hierlasso._data.spellings import sort_labels
from hierlasso._data.types import ColumnType, factorize, label_of, to_array
from hierlasso._formula.expressions import Operation, columns_of, walk
from hierlasso._formula.operations import COMPARISONS
from hierlasso._refit.design import Design
from hierlasso._support.arrays import Array
from hierlasso._support.checks import nearest
from hierlasso._support.errors import HierLassoError
from hierlasso._terms.functions import Haar, Ramp, Step, threshold
from hierlasso._terms.knots import near

PAST_KNOT = 1e-6  # a second point lies this share of the range above each knot, to show a jump
BISECTIONS, KNOT_DIGITS = 60, 12  # for a knot in log(x), say, found in the units of x
SLICES = np.array([0.1, 0.5, 0.9])  # quantiles
LEEWAY = 0.04  # the share of the rows by which a quantile may move, to be round
_JUMPING = (*COMPARISONS, "floor", "ceil", "sign", "//", "%")


class GridAxis(NamedTuple):
    values: pd.Index  # in the column's own units
    positions: Array  # `values` as numbers; for levels, their indices
    rows: Array  # the position of each example; NaN where it is missing
    is_continuous: bool
    is_ordered: bool


def check_names(design: Design, names: Sequence[str], offered: Encoder | None = None) -> None:
    """Raise unless each name is a data column or a variable of the design, or of `offered`."""
    variables = (offered or design.encoder).variables.values()
    used = list(dict.fromkeys(column for variable in variables for column in variable.columns))
    known = [*used, *(variable.name for variable in variables)]
    for name in names:
        if name not in known:
            hint = nearest(name, known) or f" It uses {', '.join(map(repr, used)) or 'none'}."
            raise HierLassoError(f"No term of the model uses a column {name!r}.{hint}")
    if len(set(names)) != len(names) or len(names) > 2:
        raise HierLassoError(f"A pair needs two different columns; got {tuple(names)!r}.")


def strata_of(design: Design) -> set[str]:
    """The data columns in strata(...)."""
    return design.encoder.follow_up.columns if design.encoder.follow_up else set()


def refuse_stratum(design: Design, name: str) -> None:
    variable = design.encoder.variables.get(name)
    if strata_of(design).intersection(variable.columns if variable else [name]):
        raise HierLassoError(
            f"{name!r} is in strata(), so each of its levels has its own baseline hazard, and it "
            "has no hazard ratio. Compare its levels with predict_survival(), or use slopes(x, "
            f"by={name!r})."
        )


def is_discrete(design: Design, name: str) -> bool:
    """Whether the model takes this column as levels, directly or through C()."""
    sources = [s for s in design.encoder.sources.values() if s.columns == (name,)]
    as_levels = any(s.type.kind == "factor" and not s.inputs for s in sources)
    return as_levels or design.encoder.types[name].kind in ("factor", "flag")


def grid_axis(
    design: Design,
    examples: pd.DataFrame,
    name: str,
    n_points: int,
    few: int,
    has_slices: bool = False,
) -> GridAxis:
    """The levels of a column, or values over its range that include both sides of each knot.

    A numeric column with at most `few` distinct values is evaluated at only those values.
    """
    known = design.encoder.types[name]
    if is_discrete(design, name):
        levels = levels_of(design, examples, name)
        labels = tuple(map(label_of, levels))
        as_codes = known if known.kind == "flag" else ColumnType("factor", labels)
        codes = to_array(name, examples[name], as_codes)
        rows = np.where(codes >= 0, codes, np.nan)
        return GridAxis(levels, np.arange(len(levels)), rows, False, known.ordered)
    rows = numbers_of(design, examples, name)
    x = np.unique(rows[~np.isnan(rows)])
    if is_continuous := len(x) > few:
        low, high = np.nanquantile(rows, [0.01, 0.99])
        reach = (high - low) / 4 or np.inf  # a far outlier would squeeze the rest into a corner
        x = x[(x >= low - reach) & (x <= high + reach)]
        inside = [knot for knot in knots_of(design, name, x) if x[0] < knot < x[-1]]
        beside = np.array(inside) + PAST_KNOT * (x[-1] - x[0])
        inside += slices_of(rows, known) if has_slices else []
        x = np.unique([*np.linspace(x[0], x[-1], n_points), *inside, *beside])
    return GridAxis(in_units(x, known).rename(name), x, rows, is_continuous, True)


def slices_of(x: Array, known: ColumnType) -> list[float]:
    """A low, a middling and a high round value, at which to draw another variable's curve."""
    return round_quantiles(x[~np.isnan(x)], SLICES, known.kind)


def levels_of(design: Design, examples: pd.DataFrame, name: str) -> pd.Index:
    known = design.encoder.types[name]
    if known.kind == "flag":
        return pd.Index([False, True], name=name)
    levels = known.levels or sort_labels(factorize(name, examples[name].dropna())[1])
    return pd.Index(levels, name=name, dtype=object)


def numbers_of(design: Design, examples: pd.DataFrame, name: str) -> Array:
    x = to_array(name, examples[name], replace(design.encoder.types[name], notation=None))
    if np.isnan(x).all():
        raise HierLassoError(f"{name!r} is missing on all the rows that effects are averaged over.")
    return x


def round_quantiles(x: Array, shares: Array, kind: str) -> list[float]:
    """Round numbers near these quantiles, without duplicates."""
    at, below, above = (np.quantile(x, shares + d, method="lower") for d in (0, -LEEWAY, LEEWAY))
    reach = np.minimum(at - below, above - at)
    rounded = near(at, np.where(reach > 0, reach, 1.0), kind in ("date", "duration"))
    return np.unique(np.where(reach > 0, rounded, at)).tolist()


def knots_of(design: Design, name: str, x: Array, with_clamps: bool = False) -> dict[float, bool]:
    """Each knot in the units of a data column, and whether the fit jumps there.

    Knots in an expression of the column are found by bisection between its sorted values `x`.
    """
    found: dict[float, bool] = {}
    for variable, source in design.encoder.sources.items():
        places = list(_breaks(source, name, x))
        if source.columns == (name,):
            knots = variable_knots(design, variable, with_clamps)
            places += _in_column(source, knots, x) if source.inputs else knots.items()
        for knot, jumps in places:
            found[knot] = jumps or found.get(knot, False)
    return dict(sorted(found.items()))


def variable_knots(design: Design, variable: str, with_clamps: bool) -> dict[float, bool]:
    """Each knot in the units of a variable of the formula, and whether the fit jumps there."""
    functions = [f for term in design.terms for f in term if f.variable == variable]
    bends = [f.knot for f in functions if isinstance(f, Ramp)]
    if with_clamps and variable in design.clamps:
        bends += [design.clamps[variable].low, design.clamps[variable].high]
    jumps = [edge for f in functions if isinstance(f, Step | Haar) for edge in f.knots.values()]
    knots = dict.fromkeys(bends, False) | dict.fromkeys(jumps, True)
    return {knot: is_jump for knot, is_jump in sorted(knots.items()) if math.isfinite(knot)}


def _in_column(source: Source, knots: dict[float, bool], x: Array) -> list[tuple[float, bool]]:
    """The values of a data column at which an expression of it crosses a knot or changes level."""
    ((name, known),) = source.inputs.items()

    def value(at: Array) -> Array:
        return np.nan_to_num(source.read(Frame(pd.DataFrame({name: in_units(at, known)}))))

    if source.type.kind in ("flag", "factor"):
        return [(change, True) for change in _changes(value, x)]
    return [
        (change, jumps)
        for knot, jumps in knots.items()
        for change in _changes(lambda at, knot=knot: value(at) > threshold(knot), x)  # type: ignore[misc]
    ]


def _breaks(source: Source, name: str, x: Array) -> Iterator[tuple[float, bool]]:
    """The values at which a subexpression jumps, as the test in ifelse(x > 1, a, b) does."""
    for node in walk(source.expression):
        if isinstance(node, Operation) and node.name in _JUMPING and columns_of(node) == (name,):
            part = replace(node, name="//") if node.name == "%" else node
            with suppress(HierLassoError):  # it may be undefined where the whole does not use it
                flag = Source(source.text, part, ColumnType("flag"), {name: source.inputs[name]})
                yield from _in_column(flag, {}, x)


def _changes(side: Callable[[Array], Array], x: Array) -> list[float]:
    """The points between neighbours in `x` at which `side` takes another value."""
    sides = side(x)
    at = np.flatnonzero(sides[1:] != sides[:-1])
    low, high = x[at], x[at + 1]
    for _ in range(BISECTIONS if len(at) else 0):
        middle = (low + high) / 2
        is_before = side(middle) == sides[at]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return [float(f"{point:.{KNOT_DIGITS}g}") for point in low]


def in_units(x: Array, known: ColumnType) -> pd.Index:
    if known.kind == "number":
        return pd.Index(x)
    spans = np.round(x * 86_400e6).astype("timedelta64[us]")
    if known.kind == "duration":
        return pd.Index(spans)
    dates = pd.DatetimeIndex(np.datetime64("1970-01-01") + spans)
    return dates.tz_localize("UTC").tz_convert(known.timezone) if known.timezone else dates
