"""The fitted model as one SQL expression. A row that `predict` would refuse gives NULL."""

import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

from hierlasso._data.sources import Source
from hierlasso._families.links import LARGEST_LOG_MEAN
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._report.export.expressible import polynomial, refusal
from hierlasso._report.export.sql_values import (
    FORMAT,
    LARGEST_EXPONENT,
    SqlValues,
    case,
    either,
    fails,
    number,
)
from hierlasso._terms.bounds import Bounds
from hierlasso._terms.functions import (
    Function,
    Haar,
    Levels,
    Missing,
    Polynomial,
    Ramp,
    Step,
    threshold,
)

GROUP = 30  # terms in one bracket, since the engines allow a tree only 1,000 deep


def sql_expression(predictor: LinearPredictor, dialect: str | None) -> str:
    design, values = predictor.design, SqlValues(dialect)
    encoder = design.encoder
    _check_names(encoder.types, dialect)
    summands = [f"CAST({number(predictor.params[0])} AS DOUBLE PRECISION)"]
    for j, term in enumerate(design.products[1:], 1):
        bounds = design.fills if j <= len(design.fixed) else design.bounds
        factors = (
            _factor(f, encoder.sources[f.variable], bounds.get(f.variable), values) for f in term
        )
        summands.append(" * ".join([number(predictor.params[j]), *factors]))
    summands += [values.of(source).code for source in encoder.offsets]
    refused = [
        fails(values.of(s), encoder.missing != "indicator") for s in encoder.sources.values()
    ]
    refused += [fails(values.of(source), when_missing=True) for source in encoder.offsets]
    tests = filter(None, dict.fromkeys([*values.unreadable, *refused]))
    whens = "".join(f"  WHEN {test} THEN NULL\n" for test in tests)
    mean = _mean(_sum(summands), predictor.family.link.name, values)
    return f"CASE\n{whens}  ELSE {mean}\nEND" if whens else mean


def _check_names(names: Collection[str], dialect: str | None) -> None:
    seen: dict[str, str] = {}
    for name in names if dialect != "postgresql" else ():
        if seen.setdefault(name.lower(), name) != name:
            what = (
                f"both {seen[name.lower()]!r} and {name!r}, which SQLite and DuckDB take for one "
                "column"
            )
            raise refusal(FORMAT, what, "Rename one, or use dialect='postgresql'.")


def _sum(summands: Sequence[str]) -> str:
    if len(summands) <= GROUP:
        return "(" + "\n    + ".join(summands) + ")"
    return _sum([_sum(summands[at : at + GROUP]) for at in range(0, len(summands), GROUP)])


def _mean(eta: str, link: str, values: SqlValues) -> str:
    if link == "identity":
        return eta
    eta = values.clamped(eta, number(-LARGEST_EXPONENT), number(LARGEST_LOG_MEAN))
    return {"log": f"EXP({eta})", "logit": f"(1 / (1 + EXP(- {eta})))"}[link]


def _factor(function: Function, source: Source, bounds: Bounds | None, values: SqlValues) -> str:
    value = values.of(source)
    x, missing = value.code, either(value.missing)
    if isinstance(function, Missing):
        return case([(missing, "1")], "0")
    if isinstance(function, Levels):
        labels = [source.type.levels[code] for code in function.codes]
        return case([(missing, "0"), (values.is_among(source, labels), "1")], "0")
    assert bounds is not None

    def at(point: float) -> str:
        return number(function(np.array([point]))[0])

    ends = [(s, end) for s, end in (("<", bounds.low), (">", bounds.high)) if math.isfinite(end)]
    branches = [
        (missing, at(bounds.fill)),
        *((f"{x} {s} {number(end)}", at(end)) for s, end in ends),
    ]
    inside, otherwise = _shape(function, x)
    return case(branches + inside, otherwise)


def _shape(function: Function, x: str) -> tuple[list[tuple[str, str]], str]:
    """Branches of a CASE, and its ELSE."""
    if isinstance(function, Ramp):
        first, second = (x, number(function.knot))[:: 1 if function.rising else -1]
        return [(f"{first} > {second}", f"{first} - {second}")], "0"
    if isinstance(function, Step):
        return [(_between(x, function.low, function.high), "1")], "0"
    if isinstance(function, Haar):
        left, right = itertools.pairwise((function.low, function.middle, function.high))
        return [(_between(x, *left), "1"), (_between(x, *right), "-1")], "0"
    if isinstance(function, Polynomial):
        return [], polynomial(x, function.center, function.scale, function.coefs, number)
    return [], x


def _between(x: str, low: float, high: float) -> str:
    ends = [(symbol, end) for symbol, end in ((">", low), ("<=", high)) if math.isfinite(end)]
    return " AND ".join(f"{x} {symbol} {number(threshold(end))}" for symbol, end in ends)
