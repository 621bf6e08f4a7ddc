"""The words of Python and of SQL that an exported model is written in."""

import math
import re
from collections.abc import Sequence
from typing import ClassVar

from hierlasso._data.types import ColumnType
from hierlasso._formula.operations import UFUNCS
from hierlasso._support.errors import HierLassoError


class Dialect:
    name: str
    null: str
    both: str
    either: str
    operations: ClassVar[dict[str, str]]  # templates; those absent cannot be expressed
    inverse_links: ClassVar[dict[str, str]]  # templates, by the link's name

    def number(self, value: float) -> str:
        if math.isnan(value):
            return self.null
        if math.isinf(value):
            return f"({'-' * (value < 0)}9e999)"
        return repr(value) if math.copysign(1, value) > 0 else f"({value!r})"

    def text(self, value: str) -> str:
        raise NotImplementedError

    def column(self, name: str, known: ColumnType) -> str:
        raise NotImplementedError

    def compare(self, left: str, symbol: str, right: str) -> str:
        return f"({left} {symbol} {right})"

    def is_null(self, value: str) -> str:
        raise NotImplementedError

    def is_among(self, value: str, labels: Sequence[str], computed: bool) -> str:
        raise NotImplementedError

    def case(self, branches: Sequence[tuple[str, str]], otherwise: str) -> str:
        raise NotImplementedError

    def indicator(self, condition: str) -> str:
        return self.case([(condition, "1.0")], "0.0")

    def positive_part(self, value: str) -> str:
        return self.case([(self.compare(value, ">", "0"), value)], "0.0")

    def bind(self, value: str, meaning: str) -> str:
        """Name a value that is used more than once, if the language can."""
        return value

    def refuse(
        self, what: str, fix: str = "Compute it as a numeric column before fitting."
    ) -> HierLassoError:
        return HierLassoError(f"equation({self.name!r}) cannot express {what}. {fix}")


_SHARED = {**{s: f"({{}} {s} {{}})" for s in "+-*/"}, "negate": "(-{})"}


class PythonDialect(Dialect):
    name, null, both, either = "python", "np.nan", " & ", " | "
    inverse_links: ClassVar = {
        "identity": "{}",
        "logit": "1 / (1 + np.exp(-{}))",
        "log": "np.exp({})",
    }
    operations: ClassVar = {
        **_SHARED,
        **{symbol: f"({{}} {symbol} {{}})" for symbol in ("//", "%", "**")},
        **{name: f"np.{name}({{}})" for name in UFUNCS},
        **{name: f"np.{name}({{}}, {{}})" for name in ("minimum", "maximum")},
        "clip": "np.clip({}, {}, {})",
    }

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._names: dict[str, str] = {}

    def text(self, value: str) -> str:
        return repr(value)

    def column(self, name: str, known: ColumnType) -> str:
        readers = {"factor": "labels", "date": "days", "duration": "length_in_days"}
        return f"{readers.get(known.kind, 'numbers')}({name!r})"

    def is_null(self, value: str) -> str:
        return f"pd.isna({value})"

    def is_among(self, value: str, labels: Sequence[str], computed: bool) -> str:
        values = (
            f"pd.Series({value}).map(label, na_action='ignore')"
            if computed
            else f"pd.Series({value})"
        )
        return f"{values}.isin({list(labels)!r}).to_numpy()"

    def case(self, branches: Sequence[tuple[str, str]], otherwise: str) -> str:
        for condition, value in reversed(branches):
            otherwise = f"np.where({condition}, {value}, {otherwise})"
        return otherwise

    def positive_part(self, value: str) -> str:
        return f"np.maximum({value}, 0)"

    def bind(self, value: str, meaning: str) -> str:
        if value not in self._names and value not in self._names.values():
            self._names[value] = f"x{len(self._names) + 1}"
            self.lines.append(f"{self._names[value]} = {value}  # {meaning!r}")
        return self._names.get(value, value)


class SqlDialect(Dialect):
    """Standard SQL, but for the names of mathematical functions, which are SQLite's."""

    name, null, both, either = "sql", "NULL", " AND ", " OR "
    inverse_links: ClassVar = {
        "identity": "({})",
        "logit": "(1 / (1 + EXP(-({}))))",
        "log": "EXP({})",
    }
    operations: ClassVar = {
        **_SHARED,
        **{n: f"{n.upper()}({{}})" for n in UFUNCS if not n.startswith(("min", "max", "expm1"))},
        "log": "LN({})",
        "log1p": "LN(1 + {})",
        "expm1": "(EXP({}) - 1)",
        "arctan": "ATAN({})",
        "square": "POWER({}, 2)",
        "**": "POWER({}, {})",
        "/": "(1.0 * {} / {})",
        "//": "FLOOR(1.0 * {} / {})",
        "%": "({0} - {1} * FLOOR(1.0 * {0} / {1}))",
        "minimum": "CASE WHEN {0} <= {1} THEN {0} WHEN {0} > {1} THEN {1} END",
        "maximum": "CASE WHEN {0} >= {1} THEN {0} WHEN {0} < {1} THEN {1} END",
        "clip": "CASE WHEN {0} < {1} THEN {1} WHEN {0} > {2} THEN {2} ELSE {0} END",
    }

    def text(self, value: str) -> str:
        return self._quoted(value, "'")

    def column(self, name: str, known: ColumnType) -> str:
        if known.kind in ("date", "duration") or any(map(_ISO_DATE.match, known.levels)):
            raise self.refuse(
                f"the dates or durations of {name!r}, which each database holds differently"
            )
        return self._quoted(name, '"')

    def _quoted(self, value: str, quote: str) -> str:
        if "\0" in value:
            raise self.refuse(f"the null character in {value!r}", "Rename it before fitting.")
        return quote + value.replace(quote, 2 * quote) + quote

    def compare(self, left: str, symbol: str, right: str) -> str:
        return super().compare(left, {"==": "=", "!=": "<>"}.get(symbol, symbol), right)

    def is_null(self, value: str) -> str:
        return f"({value} IS NULL)"

    def is_among(self, value: str, labels: Sequence[str], computed: bool) -> str:
        # A database reads '4' as a number beside a numeric column, but not beside arithmetic.
        literals = [s if computed and _NUMBER.fullmatch(s) else self.text(s) for s in labels]
        literals += [f"'{int(s == 'True')}'" for s in labels if s in ("True", "False")]
        literals += [f"'{s}.0'" for s in labels if s.isdigit() and not computed]  # floats as text
        return f"({value} IN ({', '.join(literals)}))"

    def case(self, branches: Sequence[tuple[str, str]], otherwise: str) -> str:
        whens = " ".join(f"WHEN {condition} THEN {value}" for condition, value in branches)
        return f"CASE {whens} ELSE {otherwise} END" if branches else otherwise


_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[+-]\d+)?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
