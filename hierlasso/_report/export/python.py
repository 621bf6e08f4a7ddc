"""The fitted model as Python that gives the same predictions with no hierlasso installed."""

import itertools
import math
import textwrap
from collections.abc import Sequence

import numpy as np

from hierlasso._data.sources import Source
from hierlasso._data.text import PLACEHOLDERS
from hierlasso._data.types import are_numbers
from hierlasso._formula.expressions import Column, Constant, Expression, Operation
from hierlasso._formula.operations import COMPARISONS, SETTLING, UFUNCS
from hierlasso._refit.design import Design
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._report.export.expressible import (
    centred,
    checked_operation,
    clamp_tests,
    column_type,
    constant_value,
    polynomial,
    spline_pieces,
    step_tests,
)
from hierlasso._support.arrays import Array
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.functions import Function, Haar, Levels, Missing, Polynomial, Ramp, Step

FORMAT = "python"
INVERSE_LINKS = {
    "identity": "eta",
    "logit": "np.exp(-np.logaddexp(0, -eta))",
    "log": "np.exp(eta)",
    "probit": "[math.erfc(-value / math.sqrt(2)) / 2 for value in eta]",
    "cloglog": "-np.expm1(-np.exp(eta))",
}
_TEMPLATES = {
    **{symbol: f"({{}} {symbol} {{}})" for symbol in ("+", "-", "*", "/", "//", "%", "**")},
    **{name: f"np.{name}({{}})" for name in UFUNCS},
    **{name: f"np.{name}({{}}, {{}})" for name in ("minimum", "maximum")},
    "negate": "(-{})",
    "clip": "np.clip({}, {}, {})",
}
_READER_OF = {"factor": "labels", "date": "days", "duration": "length_in_days"}

# Functions with which the exported code reads columns as the model does. Each is written out only
# if its key appears in that code.
_READERS = {
    "numbers(": """
def numbers(name):
    return data[name].astype(object).where(data[name].notna(), np.nan).to_numpy(dtype=float)
""",
    "label": """
def label(value):
    if hasattr(value, "isoformat"):
        return value.isoformat().removesuffix("T00:00:00")
    return str(int(value)) if isinstance(value, float) and value % 1 == 0 else str(value)
""",
    "labels(": """
def labels(name):
    return data[name].astype(object).map(label, na_action="ignore").to_numpy(dtype=object)
""",
    "= codes(": f"""
def codes(texts):
    tidy = pd.Series(texts).astype(str).str.strip().str.lower()
    values = pd.to_numeric(tidy, errors="coerce").astype(float)
    texts = np.where(values.abs() < 2**53, values.map(label).astype(object), texts)
    return np.where(tidy.isin({sorted(PLACEHOLDERS)}), np.nan, texts)
""",
    "= days(": """
def days(name):
    dates = data[name].map(lambda date: getattr(date, "start_time", date))  # of a period
    since = pd.to_datetime(dates, utc=True) - pd.Timestamp(0, tz="UTC")
    return since.to_numpy(dtype="timedelta64[us]") / np.timedelta64(1, "D")
""",
    "length_in_days(": """
def length_in_days(name):
    lengths = data[name].map(lambda time: str(time) if hasattr(time, "hour") else time)
    return pd.to_timedelta(lengths).to_numpy(dtype="timedelta64[us]") / np.timedelta64(1, "D")
""",
}


def python_source(predictor: LinearPredictor) -> str:
    design, writer = predictor.design, _Writer(predictor.design)
    summands = [writer.summand(j, coef) for j, coef in enumerate(predictor.params)]
    classes = list(predictor.family.classes)
    summands += map(writer.source, design.encoder.offsets)
    sources = design.encoder.sources.values() if design.encoder.missing != "indicator" else ()
    blank = " | ".join(f"pd.isna({writer.source(source)})" for source in sources)
    shape = f"({len(classes)}, len(data))" if classes else "len(data)"
    lines = [*writer.lines, f"eta = np.full({shape}, {summands[0]})"]
    lines += [f"eta += {summand}" for summand in summands[1:]]
    if blank and design.encoder.missing == "raise":
        lines += [f"if ({blank}).any():", "    raise ValueError('A predictor is missing.')"]
    elif blank:
        lines.append(f"eta[{':, ' * bool(classes)}{blank}] = np.nan")
    if classes:
        lines.append("odds = np.exp(eta - eta.max(axis=0))")
        lines.append(f"return pd.DataFrame((odds / odds.sum(axis=0)).T, data.index, {classes!r})")
    else:
        mean = INVERSE_LINKS[predictor.family.link.name]
        lines.append(f"return pd.Series({mean}, index=data.index, dtype=float)")
    body = "\n".join(lines)
    readers = "".join(code for key, code in _READERS.items() if key in body)
    body = textwrap.indent(
        f"data = pd.DataFrame(data).rename(columns=str)\n{readers}\n{body}", "    "
    )
    imports = "import math\n\n" * ("math.erfc" in lines[-1])
    return f"{imports}import numpy as np\nimport pandas as pd\n\n\ndef predict(data):\n{body}\n"


def _number(value: float) -> str:
    if not math.isfinite(value):
        return f"float('{value}')"
    return repr(float(value)) if math.copysign(1, value) > 0 else f"({float(value)!r})"


def _case(branches: Sequence[tuple[str, str]], otherwise: str) -> str:
    for condition, value in reversed(branches):
        otherwise = f"np.where({condition}, {value}, {otherwise})"
    return otherwise


def _indicator(condition: str) -> str:
    return _case([(condition, "1.0")], "0.0")


def _step(x: str, low: float, high: float) -> str:
    return _indicator(" & ".join(f"({test})" for test in step_tests(x, low, high, _number)))


class _Writer:
    """A writer of Python for a model's terms. `lines` collects assignments of reused values."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.lines: list[str] = []
        self._names: dict[str, str] = {}

    def summand(self, column: int, coef: float | Array) -> str:
        """Code for a column of the design times its coefficient.

        In a multinomial model the value has a row for each class, and the reference's row is zero.
        """
        design, by_class = self.design, ", ".join(f"[{_number(c)}]" for c in np.append(0, coef))
        multiplier = f"np.array([{by_class}])" if isinstance(coef, np.ndarray) else _number(coef)
        clamps = design.fills if column <= len(design.fixed) else design.clamps
        factors = (self._factor(f, clamps.get(f.variable)) for f in design.products[column])
        return " * ".join([multiplier, *factors])

    def source(self, source: Source) -> str:
        name = source.text if source.part is None else f"{source.text}[{source.part}]"
        return self._named(self._expression(source.expression, source), name)

    def _named(self, value: str, meaning: str) -> str:
        if value not in self._names and value not in self._names.values():
            self._names[value] = f"x{len(self._names) + 1}"
            self.lines.append(f"{self._names[value]} = {value}  # {meaning!r}")
        return self._names.get(value, value)

    def _factor(self, function: Function, clamp: Clamp | None) -> str:
        source = self.design.encoder.sources[function.variable]
        x = self.source(source)
        if isinstance(function, Missing):
            return _indicator(f"pd.isna({x})")
        if isinstance(function, Levels):
            return self._levels(function, source, x)
        assert clamp is not None
        branches = [
            (f"pd.isna({x})", _number(clamp.fill)),
            *((f"{x} {s} {_number(end)}", _number(end)) for s, end in clamp_tests(clamp)),
        ]
        x = self._named(_case(branches, x), f"{function.variable}, made ready")
        if isinstance(function, Ramp):
            knot = _number(function.knot)
            return f"np.maximum({f'{x} - {knot}' if function.rising else f'{knot} - {x}'}, 0)"
        if isinstance(function, Step):
            return _step(x, function.low, function.high)
        if isinstance(function, Haar):
            halves = itertools.pairwise((function.low, function.middle, function.high))
            return "({} - {})".format(*(_step(x, low, high) for low, high in halves))
        if isinstance(function, Polynomial):
            return polynomial(x, function.center, function.scale, function.coefs, _number)
        return centred(x, function, _number)

    def _levels(self, function: Levels, source: Source, x: str) -> str:
        name, levels = function.variable, list(source.type.levels)
        own = f"pd.Series({x})" + ".map(label, na_action='ignore')" * bool(source.inputs)
        inside = _indicator(f"{own}.isin({[levels[c] for c in function.codes]!r}).to_numpy()")
        is_known = f"{own}.isin({levels!r}).to_numpy()"
        is_known += f" | pd.isna({x})" * (name in self.design.encoder.had_missing)
        is_known = self._named(is_known, f"{name} was seen in training")
        return _case([(is_known, inside)], _number(len(function.codes) / len(levels)))

    def _expression(self, node: Expression, source: Source) -> str:
        if isinstance(node, Column):
            known = column_type(node, source, FORMAT)
            read = f"{_READER_OF.get(known.kind, 'numbers')}({node.name!r})"
            is_code = known.kind == "factor" and not source.inputs and are_numbers(known.levels)
            return f"codes({read})" if is_code else read
        if isinstance(node, Constant):
            value = constant_value(node, source, FORMAT)
            return repr(value) if isinstance(value, str) else _number(value)
        node = checked_operation(node, source, FORMAT)
        if node.name == "bspline":
            return self._spline(node, source)
        parts = [self._expression(part, source) for part in node.arguments]
        if node.name in _TEMPLATES:
            return _TEMPLATES[node.name].format(*parts)
        return self._choice(node, parts)

    def _choice(self, node: Operation, parts: list[str]) -> str:
        """Code for a comparison, a logical operation or `where` that propagates missing values."""
        tested = list(zip(parts, node.arguments, strict=True))[
            : 1 if node.name == "where" else None
        ]
        gaps = " | ".join(f"pd.isna({part})" for part, a in tested if not isinstance(a, Constant))
        branches = [(gaps or "False", "np.nan")]
        if node.name in SETTLING:
            answer = SETTLING[node.name]
            sides = (f"(abs({part}) {'>' if answer else '=='} 0)" for part in parts)
            branches, otherwise = [(" | ".join(sides), f"{answer:.1f}"), *branches], not answer
            return self._named(_case(branches, f"{otherwise:.1f}"), node.name)
        if node.name in COMPARISONS:
            test = f"({parts[0]} {node.name} {parts[1]})"
        else:
            test = f"({parts[0]} {'==' if node.name == 'not' else '!='} 0)"
        then, other = parts[1:] if node.name == "where" else ("1.0", "0.0")
        return self._named(_case([*branches, (test, then)], other), node.name)

    def _spline(self, node: Operation, source: Source) -> str:
        x = self._named(self._expression(node.arguments[0], source), f"input of {source.text}")
        pieces = spline_pieces(x, node, source.part, _number)
        return _case([(f"pd.isna({x})", "np.nan"), *pieces[:-1]], pieces[-1][1])
