"""The fitted model as Python that gives the same predictions with no hierlasso installed."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np

from hierlasso._data.sources import Source
from hierlasso._data.spellings import ISO_DATE
from hierlasso._data.text import PLACEHOLDERS
from hierlasso._data.types import are_numbers
from hierlasso._families.links import LARGEST_LOG_MEAN
from hierlasso._formula.expressions import Column, Constant, Expression, Operation, columns_of
from hierlasso._formula.operations import COMPARISONS, SETTLING, UFUNCS
from hierlasso._refit.design import Design
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._report.export.expressible import (
    checked_operation,
    clamp_tests,
    column_type,
    constant_value,
    is_text,
    operands,
    shape_of,
    spline_pieces,
)
from hierlasso._support.arrays import Array
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.functions import Function, Levels, Missing

FORMAT = "python"
INVERSE_LINKS = {
    "identity": "eta",
    "logit": "np.exp(-np.logaddexp(0, -eta))",
    "log": f"np.exp(np.minimum(eta, {LARGEST_LOG_MEAN}))",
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

# Functions with which the exported code reads columns as the model does. Each is written out only
# if its key appears in that code.
_READERS = {
    "require(": """
def require(holds, problem):
    if not np.all(holds):
        raise ValueError(problem)
""",
    "numbers(": """
def numbers(name):
    values = pd.to_numeric(data[name].astype(object).where(data[name].notna(), np.nan))
    require(~np.isinf(values.to_numpy(dtype=float)), f"{name} has an infinite value.")
    return values.to_numpy(dtype=float)
""",
    "defined(": """
def defined(values, is_missing):
    require(np.isfinite(values) | (np.isnan(values) & is_missing), "An expression is undefined.")
    return values
""",
    "objects(": """
def objects(name, is_text):
    are_texts = [isinstance(value, str) for value in data[name].dropna()]
    require(not is_text or all(are_texts), f"{name} is not text.")
    return data[name].astype(object).where(data[name].notna(), np.nan).to_numpy(dtype=object)
""",
    "as_level(": f"""
def label(value):
    if hasattr(value, "isoformat"):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, (str, bool, np.bool_)) or not isinstance(value, Number):
        return str(value)
    return str(int(value)) if value % 1 == 0 else repr(float(value))

def spelling(text):
    if re.fullmatch({ISO_DATE.pattern!r}, text):
        return text.replace(" ", "T").removesuffix("T00:00:00")
    return re.sub(r"^(-?\\d+)\\.0+$", r"\\1", {{"False": "0", "True": "1"}}.get(text, text))

def as_level(values, levels, are_numbers):
    known, alike = set(levels), {{spelling(level): level for level in levels}}

    def level(value):
        if (text := label(value)) in known:
            return text
        if are_numbers and text.strip().lower() in {sorted(PLACEHOLDERS)}:
            return np.nan
        if are_numbers and abs(number := pd.to_numeric(text, errors="coerce")) < 2**53:
            text = label(number)
        return alike.get(spelling(text), text)

    return pd.Series(values, dtype=object).map(level, na_action="ignore").to_numpy(dtype=object)
""",
    "days(": """
def days(name, is_date, has_zone):
    def length(value):
        value = getattr(value, "start_time", value)  # of a period
        iso = r"\\d{4}-\\d\\d-\\d\\d" if is_date else ".*:"
        is_time = hasattr(value, "isoformat") or hasattr(value, "days")
        is_iso = isinstance(value, str) and re.match(iso, value)
        require(is_time or is_iso, f"{name} has {value!r}.")
        if not is_date:
            span = pd.Timedelta(str(value) if hasattr(value, "hour") else value)
            return span / pd.Timedelta(days=1)
        date = pd.Timestamp(value).as_unit("us")
        require((date.tz is not None) == has_zone, f"{name} differs in its time zone.")
        return date.to_datetime64().astype(np.int64) / 86_400e6

    lengths = data[name].astype(object).map(length, na_action="ignore")
    return lengths.to_numpy(float, na_value=np.nan)
""",
}
_IMPORTS = {
    "math.": "import math\n",
    "re.": "import re\n",
    "Number": "from numbers import Number\n",
}


def python_source(predictor: LinearPredictor) -> str:
    design, writer = predictor.design, _Writer(predictor.design)
    summands = [writer.summand(j, coef) for j, coef in enumerate(predictor.params)]
    classes = list(predictor.family.classes)
    summands += map(writer.source, design.encoder.offsets)
    sources = design.encoder.sources.values() if design.encoder.missing != "indicator" else ()
    blank = " | ".join(f"pd.isna({writer.source(source)})" for source in sources)
    is_matrix = bool(predictor.family.equations)
    shape = f"({len(classes)}, len(data))" if is_matrix else "len(data)"
    lines = [*writer.lines, f"eta = np.full({shape}, {summands[0]})"]
    lines += [f"eta += {summand}" for summand in summands[1:]]
    if blank and design.encoder.missing == "raise":
        lines += [f"if ({blank}).any():", "    raise ValueError('A predictor is missing.')"]
    elif blank:
        lines.append(f"eta[{':, ' * is_matrix}{blank}] = np.nan")
    if cuts := list(predictor.family.thresholds):
        lines.append(f"below = np.exp(-np.logaddexp(0, eta[:, None] - np.array({cuts!r})))")
        lines.append(
            f"return pd.DataFrame(np.diff(below, prepend=0, append=1), data.index, {classes!r})"
        )
    elif classes:
        lines.append("odds = np.exp(eta - eta.max(axis=0))")
        lines.append(f"return pd.DataFrame((odds / odds.sum(axis=0)).T, data.index, {classes!r})")
    else:
        mean = INVERSE_LINKS[predictor.family.link.name]
        lines.append(f"return pd.Series({mean}, index=data.index, dtype=float)")
        if math.isfinite(predictor.bound):
            lines[-1] += f".clip({-predictor.bound!r}, {predictor.bound!r})"
    body = "\n".join(lines)
    readers = ""
    for key, code in reversed(_READERS.items()):  # a reader may need those listed before it
        readers = code + readers if key in body + readers else readers
    imports = "".join(line for key, line in _IMPORTS.items() if key in readers + lines[-1])
    body = f"data = pd.DataFrame(data).rename(columns=str)\n{readers}\n{body}"
    header = f"{imports}import numpy as np\nimport pandas as pd\n\n\ndef predict(data):\n"
    return f"{header}{textwrap.indent(body, '    ')}\n"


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
        value, known = self._expression(source.expression, source), source.type
        if source.inputs and not is_text(source.expression, source):
            value = f"defined({value}, {self._is_missing(source.expression, source)})"
        if known.kind == "factor":
            value = f"as_level({value}, {list(known.levels)!r}, {are_numbers(known.levels)})"
        return self._named(value, name)

    def _is_missing(self, node: Expression, source: Source) -> str:
        """Code for whether an input is missing, or the formula itself gives a missing value."""
        inputs = [f"pd.isna({self._expression(Column(n), source)})" for n in columns_of(node)]
        return " | ".join([*inputs, *self._explicit_gaps(node, source)])

    def _explicit_gaps(self, node: Expression, source: Source) -> list[str]:
        if not isinstance(node, Operation):
            return ["True"] if self._expression(node, source) == _number(math.nan) else []
        gaps = [self._explicit_gaps(part, source) for part in operands(node)]
        if node.name != "where" or not any(gaps[1:]):
            return [test for tests in gaps for test in tests]
        then, otherwise = (" | ".join(tests) or "False" for tests in gaps[1:])
        return [
            *gaps[0],
            _case([(f"{self._expression(node.arguments[0], source)} != 0", then)], otherwise),
        ]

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
        return _case(*shape_of(function, x, _number, " & "))

    def _levels(self, function: Levels, source: Source, x: str) -> str:
        name, levels = function.variable, list(source.type.levels)
        series = f"pd.Series({x})"
        inside = _indicator(f"{series}.isin({[levels[c] for c in function.codes]!r}).to_numpy()")
        is_known = f"{series}.isin({levels!r}).to_numpy()"
        is_known += f" | pd.isna({x})" * (name in self.design.encoder.had_missing)
        is_known = self._named(is_known, f"{name} was seen in training")
        return _case([(is_known, inside)], _number(len(function.codes) / len(levels)))

    def _expression(self, node: Expression, source: Source) -> str:
        if isinstance(node, Column):
            known = column_type(node, source, FORMAT)
            if known.kind in ("date", "duration"):
                return f"days({node.name!r}, {known.kind == 'date'}, {bool(known.timezone)})"
            if known.kind == "factor":
                return f"objects({node.name!r}, is_text={bool(source.inputs)})"
            return f"numbers({node.name!r})"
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
