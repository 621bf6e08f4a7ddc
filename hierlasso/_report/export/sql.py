"""The fitted model as one SQL expression. A row that `predict` would refuse gives NULL."""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import Chebyshev, cheb2poly
from scipy.special import erfcx

from hierlasso._data.encoder import Encoder
from hierlasso._data.sources import Source
from hierlasso._families.links import LARGEST_LOG_MEAN
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._report.export.expressible import (
    clamp_tests,
    polynomial,
    refusal,
    shape_of,
)
from hierlasso._report.export.sql_values import (
    FORMAT,
    LARGEST_EXPONENT,
    SqlValues,
    case,
    either,
    fails,
    number,
    quoted,
)
from hierlasso._support.arrays import Array
from hierlasso._support.untyped import Value
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.functions import (
    Function,
    Levels,
    Linear,
    Missing,
    Ramp,
)

GROUP = 30  # terms in one bracket, since the engines limit expression trees to a depth of 1,000
_INVERSE_LINKS = {
    "log": "EXP({})",
    "logit": "(1 / (1 + EXP(- {})))",
    "cloglog": "(1 - EXP(- EXP({})))",
}
LARGEST_LOG_HAZARD, LARGEST_Z = 6.0, 26.0  # past these, PostgreSQL would stop on underflow
NEGLIGIBLE = 1e-100  # a product of three such factors and a coefficient does not underflow
ERFC_DEGREE = 24  # of the polynomial in `_normal_probability`, which is then exact to 1e-13


def sql_expression(predictor: LinearPredictor, dialect: str | None) -> str:
    design, encoder = predictor.design, predictor.design.encoder
    medians = {name: clamp.fill for name, clamp in {**design.clamps, **design.fills}.items()}
    maybe_flags = {encoder.sources[name].text for name, x in medians.items() if x in (0, 0.5, 1)}
    values = SqlValues(dialect, maybe_flags)
    _check_names(encoder.types, dialect)
    terms, params = _terms(predictor, values)
    offsets = [values.of(source).code for source in encoder.offsets]

    refused = [
        fails(values.of(s), encoder.missing != "indicator") for s in encoder.sources.values()
    ]
    refused += [fails(values.of(source), when_missing=True) for source in encoder.offsets]
    tests = filter(None, dict.fromkeys([*values.unreadable, *refused]))
    whens = "".join(f"  WHEN {test} THEN NULL\n" for test in tests)

    def guarded(code: str) -> str:
        return f"CASE\n{whens}  ELSE {code}\nEND" if whens else code

    if predictor.family.classes:
        return _class_probabilities(
            replace(predictor, params=params), terms + offsets, guarded("1"), values
        )
    eta, link = _linear(params, terms, offsets), predictor.family.link.name
    if link == "probit":  # DuckDB evaluates a subquery on every row, even inside a CASE
        eta = guarded(eta)
    if math.isfinite(predictor.bound):  # only an effect has one, and its link is the identity
        eta = values.clamped(eta, number(-predictor.bound), number(predictor.bound))
    return guarded(_mean(eta, link, values, encoder.types))


def _terms(predictor: LinearPredictor, values: SqlValues) -> tuple[list[str], Array]:
    """The code of each term but the intercept, and all the coefficients.

    A new level counts as the average of the known ones. Testing for one lists every level, so a
    factor's main effects leave that to one more term, which they share.
    """
    design, terms, of_new = predictor.design, [], defaultdict[str, Value](float)
    for j, term in enumerate(design.products[1:], 1):
        clamps, factors = design.fills if j <= len(design.fixed) else design.clamps, []
        for f in term:
            source = design.encoder.sources[f.variable]
            if isinstance(f, Levels):
                share = len(f.codes) / len(source.type.levels)
                if len(term) == 1:
                    of_new[f.variable] += share * predictor.params[j]
                factors.append(_levels(f, share if len(term) > 1 else 0.0, design.encoder, values))
            else:
                factors.append(_factor(f, source, clamps.get(f.variable), values))
        terms.append(" * ".join(factors))
    terms += [_levels(Levels(name, ()), 1.0, design.encoder, values) for name in of_new]
    return terms, np.array([*predictor.params, *of_new.values()])


def _linear(params: Array, terms: Sequence[str], offsets: Sequence[str] = ()) -> str:
    summands = (f"{number(coef)} * {term}" for coef, term in zip(params[1:], terms, strict=True))
    return _sum([f"CAST({number(params[0])} AS DOUBLE PRECISION)", *summands, *offsets])


def _class_probabilities(
    predictor: LinearPredictor, terms: Sequence[str], is_readable: str, values: SqlValues
) -> str:
    """SQL for the probability of each class, from subqueries that name the terms and the odds.

    Only DuckDB can take several columns from one subquery. Elsewhere each class repeats it.
    """
    labels = [str(label) for label in predictor.family.classes]
    _check_names(labels, values.dialect)
    name = _unused_name(predictor.design.encoder.types)
    named = [f"CASE WHEN {name} = 1 THEN {term} END AS {name}t{j}" for j, term in enumerate(terms)]
    source = f"(SELECT {is_readable} AS {name} LIMIT 1) AS checked"
    source = f"(SELECT {', '.join([name, *named])} FROM {source} LIMIT 1) AS terms"
    columns = [f"{name}t{j}" for j in range(len(terms))]
    n_terms, cuts = len(predictor.params) - 1, predictor.family.thresholds  # offsets come last
    by_equation = predictor.params.reshape(n_terms + 1, -1).T
    etas = ["0e0", *(_linear(coefs, columns[:n_terms], columns[n_terms:]) for coefs in by_equation)]
    named = [f"{name} * {eta} AS {name}{k}" for k, eta in enumerate(etas)]
    source = f"(SELECT {', '.join(named)} FROM {source} LIMIT 1) AS predictors"

    def chance(k: int) -> str:
        """1 / Σⱼ exp(ηⱼ - ηₖ), which cannot overflow."""
        odds = (_mean(f"({name}{j} - {name}{k})", "log", values, ()) for j in range(len(labels)))
        return f"CASE WHEN {name}0 = 0 THEN 1 / ({' + '.join(odds)}) END"

    def between_thresholds(k: int) -> str:
        below = [
            "0",
            *(_mean(f"({number(cut)} - {name}1)", "logit", values, ()) for cut in cuts),
            "1",
        ]
        return f"CASE WHEN {name}0 = 0 THEN {below[k + 1]} - {below[k]} END"

    of_class = between_thresholds if cuts else chance
    chances = {quoted(label, '"'): of_class(k) for k, label in enumerate(labels)}
    if values.dialect == "duckdb":
        fields = ",\n".join(f"{label} := {code}" for label, code in chances.items())
        return f"UNNEST([(SELECT STRUCT_PACK({fields}) FROM {source})], recursive := true)"
    return ",\n".join(
        f"(SELECT {code} FROM {source}) AS {label}" for label, code in chances.items()
    )


def _unused_name(columns: Collection[str]) -> str:
    """A name that no column starts with. DuckDB would take a column for a value of its name."""
    names = ("eta" + "_" * j for j in itertools.count())
    return next(name for name in names if not any(c.lower().startswith(name) for c in columns))


def _check_names(names: Collection[str], dialect: str | None) -> None:
    """Refuse names of columns, whether read or written, that an engine rejects or confuses."""
    if "" in names and dialect != "sqlite":
        raise refusal(FORMAT, "a column or class named ''", "Rename it, or use dialect='sqlite'.")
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


def _mean(eta: str, link: str, values: SqlValues, columns: Collection[str]) -> str:
    if link == "identity":
        return eta
    if link == "probit":
        return _normal_probability(eta, values, columns)
    largest = LARGEST_LOG_HAZARD if link == "cloglog" else LARGEST_LOG_MEAN
    eta = values.clamped(eta, number(-LARGEST_EXPONENT), number(largest))
    return _INVERSE_LINKS[link].format(eta)


def _normal_probability(eta: str, values: SqlValues, columns: Collection[str]) -> str:
    """SQL for Φ(eta), the standard normal distribution function.

    Few engines have erfc. But erfc(z)·exp(z²) / t is a smooth function of t = 2 / (2 + z), so a
    polynomial in t gives it.
    """
    smooth = Chebyshev.interpolate(lambda t: erfcx(2 / t - 2) / t / 2, ERFC_DEGREE, [0, 1])
    coefs = cheb2poly(smooth.coef).tolist()
    tail = f"EXP(- z * z) * 2 / (2 + z) * {polynomial('2 / (2 + z)', 0.5, 0.5, coefs, number)}"
    # Subqueries name the values, which would otherwise be written out dozens of times. Without
    # LIMIT 1, PostgreSQL would inline the subqueries, and take minutes to compile the result.
    name = _unused_name(columns)
    z = values.clamped(f"ABS({name}) / {number(math.sqrt(2))}", None, number(LARGEST_Z))
    named = f"SELECT {name}, {z} AS z FROM (SELECT {eta} AS {name} LIMIT 1) AS predictor LIMIT 1"
    return f"(SELECT CASE WHEN {name} < 0 THEN {tail} ELSE 1 - {tail} END FROM ({named}) AS scaled)"


def _levels(function: Levels, if_new: float, encoder: Encoder, values: SqlValues) -> str:
    name, source = function.variable, encoder.sources[function.variable]
    levels, missing = source.type.levels, either(values.of(source).missing)
    branches = [(missing, "0" if name in encoder.had_missing else number(if_new))]
    if function.codes:
        branches.append((values.is_among(source, [levels[code] for code in function.codes]), "1"))
    if if_new:
        branches.append((values.is_among(source, levels), "0"))
    return case(branches, number(if_new))


def _factor(function: Function, source: Source, clamp: Clamp | None, values: SqlValues) -> str:
    value = values.of(source)
    x, missing = value.code, either(value.missing)
    if isinstance(function, Missing):
        return case([(missing, "1")], "0")
    assert clamp is not None

    def at(point: float) -> str:
        return number(function(np.array([point]))[0])

    branches = [
        (missing, at(clamp.fill)),
        *((f"{x} {s} {number(end)}", at(end)) for s, end in clamp_tests(clamp)),
    ]
    if values.dialect in (None, "postgresql") and _can_be_tiny(function, clamp):
        branches.append((f"ABS({x}) < {number(NEGLIGIBLE)}", at(0.0)))
    inside, otherwise = shape_of(function, x, number, " AND ")
    return case(branches + inside, otherwise)


def _can_be_tiny(function: Function, clamp: Clamp) -> bool:
    """Whether a function can be arbitrarily close to zero without being zero.

    Such values need a guard, since PostgreSQL stops the query if a product underflows.
    """
    is_at_zero = function in (
        Linear(function.variable),
        Ramp(function.variable, 0),
        Ramp(function.variable, 0, False),
    )
    return is_at_zero and clamp.low <= 0 <= clamp.high
