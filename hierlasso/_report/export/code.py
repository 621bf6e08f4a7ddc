"""The fitted model as code that gives the same predictions with no hierlasso installed."""

import itertools
import math
import textwrap
from collections.abc import Sequence
from numbers import Real
from typing import cast

import numpy as np

from hierlasso._data.sources import Source
from hierlasso._formula.expressions import Column, Constant, Expression, Operation, evaluate
from hierlasso._formula.operations import COMPARISONS, LOGIC
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._report.export.dialects import Dialect, PythonDialect, SqlDialect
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

# What the Python needs to read columns as the model does. Only those in use are written out.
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
    dialect = PythonDialect()
    writer = _Writer(predictor, dialect)
    summands, blank = writer.summands(), writer.blank()
    lines = [*dialect.lines, f"eta = np.full(len(data), {summands[0]})"]
    lines += [f"eta += {summand}" for summand in summands[1:]]
    if blank and predictor.design.encoder.missing == "raise":
        lines += [f"if ({blank}).any():", "    raise ValueError('A predictor is missing.')"]
    elif blank:
        lines.append(f"eta[{blank}] = np.nan")
    mean = dialect.inverse_links[predictor.family.link.name].format("eta")
    lines.append(f"return pd.Series({mean}, index=data.index)")
    body = "\n".join(lines)
    readers = "".join(code for key, code in _READERS.items() if key in body)
    body = textwrap.indent(
        f"data = pd.DataFrame(data).rename(columns=str)\n{readers}\n{body}", "    "
    )
    return f"import numpy as np\nimport pandas as pd\n\n\ndef predict(data):\n{body}\n"


def sql_expression(predictor: LinearPredictor) -> str:
    dialect = SqlDialect()
    writer = _Writer(predictor, dialect)
    eta, blank = "\n  + ".join(writer.summands()), writer.blank()
    value = dialect.inverse_links[predictor.family.link.name].format(eta)
    return dialect.case([(blank, dialect.null)], value) if blank else value


class _Writer:
    def __init__(self, predictor: LinearPredictor, dialect: Dialect) -> None:
        self.design, self.params, self.dialect = predictor.design, predictor.params, dialect
        self.sources = self.design.encoder.sources

    def summands(self) -> list[str]:
        design, found = self.design, []
        for j, term in enumerate(design.products):
            bounds = design.fills if j <= len(design.fixed) else design.bounds
            factors = [self._factor(factor, bounds.get(factor.variable)) for factor in term]
            found.append(" * ".join([self._number(self.params[j]), *factors]))
        return found + [self._source(source) for source in design.encoder.offsets]

    def blank(self) -> str:
        """The condition on which a row gets no prediction, if there is one."""
        if self.design.encoder.missing == "indicator":
            return ""
        dialect = self.dialect
        return dialect.either.join(dialect.is_null(self._source(s)) for s in self.sources.values())

    def _number(self, value: float) -> str:
        return self.dialect.number(float(value))

    def _factor(self, function: Function, bounds: Bounds | None) -> str:
        dialect, source = self.dialect, self.sources[function.variable]
        x = self._source(source)
        if isinstance(function, Missing):
            return dialect.indicator(dialect.is_null(x))
        if isinstance(function, Levels):
            labels = [source.type.levels[code] for code in function.codes]
            return dialect.indicator(dialect.is_among(x, labels, bool(source.inputs)))
        assert bounds is not None
        x = dialect.bind(self._bounded(x, bounds), f"{function.variable}, made ready")
        if isinstance(function, Ramp):
            knot = self._number(function.knot)
            return dialect.positive_part(f"{x} - {knot}" if function.rising else f"{knot} - {x}")
        if isinstance(function, Step):
            return self._step(x, function.low, function.high)
        if isinstance(function, Haar):
            edges = itertools.pairwise((function.low, function.middle, function.high))
            return "({} - {})".format(*(self._step(x, low, high) for low, high in edges))
        if isinstance(function, Polynomial):
            z = f"({x} - {self._number(function.center)}) / {self._number(function.scale)}"
            return self._polynomial(f"({z})", function.coefs)
        return x

    def _bounded(self, x: str, bounds: Bounds) -> str:
        branches = [(self.dialect.is_null(x), self._number(bounds.fill))]
        for symbol, end in (("<", bounds.low), (">", bounds.high)):
            if math.isfinite(end):
                branches.append(
                    (self.dialect.compare(x, symbol, self._number(end)), self._number(end))
                )
        return self.dialect.case(branches, x)

    def _step(self, x: str, low: float, high: float) -> str:
        ends = [(symbol, end) for symbol, end in ((">", low), ("<=", high)) if math.isfinite(end)]
        tests = [self.dialect.compare(x, s, self._number(threshold(end))) for s, end in ends]
        return self.dialect.indicator(self.dialect.both.join(tests))

    def _polynomial(self, z: str, coefs: Sequence[float]) -> str:
        total = self._number(coefs[-1])
        for coef in reversed(coefs[:-1]):
            total = f"({self._number(coef)} + {z} * {total})"
        return total

    def _source(self, source: Source) -> str:
        name = source.text if source.part is None else f"{source.text}[{source.part}]"
        return self.dialect.bind(self._expression(source.expression, source), name)

    def _expression(self, node: Expression, source: Source) -> str:
        dialect = self.dialect
        if isinstance(node, Column):
            known = source.inputs.get(node.name, source.type)
            if known.notation:
                raise dialect.refuse(f"{node.name!r}, whose numbers were held as text")
            if source.inputs and (known.kind in ("date", "duration") or known.ordered):
                raise dialect.refuse(f"{source.text}, which computes with dates or ordered levels")
            return dialect.column(node.name, known)
        if isinstance(node, Constant):
            value = node.value
            value = (
                value[source.part or 0] if isinstance(value, np.ndarray) and value.ndim else value
            )
            if isinstance(value, str | Real | np.bool_):
                return dialect.text(value) if isinstance(value, str) else self._number(float(value))
        if not isinstance(node, Operation):
            raise dialect.refuse(f"{getattr(node, 'name', 'a constant')}, in {source.text}")
        if node.name == "bspline":
            return self._spline(node, source)
        return self._operation(
            node, [self._expression(part, source) for part in node.arguments], source
        )

    def _operation(self, node: Operation, parts: list[str], source: Source) -> str:
        dialect, name = self.dialect, node.name
        if name in dialect.operations:
            return dialect.operations[name].format(*parts)
        pairs = list(zip(parts, node.arguments, strict=True))[: 1 if name == "where" else None]
        gaps = dialect.either.join(
            dialect.is_null(p) for p, a in pairs if not isinstance(a, Constant)
        )
        if name in COMPARISONS:
            test = self._comparison(node, parts, source)
        else:
            truths = [
                dialect.compare(part, "==" if name == "not" else "!=", "0") for part, _ in pairs
            ]
            test = (dialect.either if name == "or" else dialect.both).join(truths)
        then, otherwise = ("1.0", "0.0") if name in COMPARISONS | LOGIC else parts[1:]
        if any(isinstance(getattr(a, "value", 0), str) for a in node.arguments) and name == "where":
            raise dialect.refuse(f"{source.text}, which makes new labels")
        return dialect.case([(gaps, dialect.null), (test, then)], otherwise)

    def _comparison(self, node: Operation, parts: list[str], source: Source) -> str:
        """Labels are compared as labels: the column's 4 is the level '4'."""
        columns = [a for a in node.arguments if isinstance(a, Column)]
        if not any(source.inputs[column.name].kind == "factor" for column in columns):
            return self.dialect.compare(parts[0], node.name, parts[1])
        texts = [
            isinstance(a, Column) or isinstance(getattr(a, "value", 0), str) for a in node.arguments
        ]
        if node.name not in ("==", "!=") or not all(texts):
            raise self.dialect.refuse(
                f"{source.text}, which compares levels with numbers or by order"
            )
        return self.dialect.compare(parts[0], node.name, parts[1])

    def _spline(self, node: Operation, source: Source) -> str:
        """One B-spline as polynomial pieces, each found from its values at a few points."""
        x = self.dialect.bind(
            self._expression(node.arguments[0], source), f"input of {source.text}"
        )
        knots, degree = (cast(Constant, part).value for part in node.arguments[1:3])
        edges = np.unique(knots)
        width = edges[-1] - edges[0]
        edges = np.concatenate([[edges[0] - width], edges, [edges[-1] + width]])
        on_grid = Operation("bspline", (Column("x"), *node.arguments[1:]))
        branches = [(self.dialect.is_null(x), self.dialect.null)]
        for i, (low, high) in enumerate(itertools.pairwise(edges)):
            order = min(int(degree), 1) if i in (0, len(edges) - 2) else int(degree)
            z = (np.arange(order + 1) + 0.5) / (order + 1)
            values = evaluate(on_grid, {"x": low + z * (high - low)}.__getitem__)[:, source.part]
            coefs = np.linalg.solve(np.vander(z, increasing=True), values)
            scaled = f"(({x} - {self._number(low)}) / {self._number(high - low)})"
            piece = self._polynomial(scaled, coefs.tolist() if coefs.any() else [0.0])
            branches.append((self.dialect.compare(x, "<", self._number(high)), piece))
        return self.dialect.case(branches[:-1], branches[-1][1])
