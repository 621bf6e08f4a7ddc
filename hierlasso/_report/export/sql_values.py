"""Columns and expressions in SQL that SQLite, DuckDB and PostgreSQL all compute as NumPy does.

The engines differ in types, in integer arithmetic, and in what an undefined value gives: NULL, NaN
or an error. So each column is read through its text or cast to double precision, and a value comes
with the conditions under which it is missing or undefined. These conditions are tested first, in a
CASE, the only construct that is sure to be evaluated in order.
"""

import math
import sys
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hierlasso._data.sources import Source
from hierlasso._data.spellings import ISO_DATE
from hierlasso._data.text import BOOLEANS, PLACEHOLDERS
from hierlasso._data.types import ColumnType, are_numbers
from hierlasso._formula.expressions import Column, Constant, Expression, Operation
from hierlasso._formula.operations import SETTLING
from hierlasso._report.export.expressible import (
    checked_operation,
    column_type,
    constant_value,
    operands,
    refusal,
    spline_pieces,
)

FORMAT = "sql"
DIALECTS = ("sqlite", "duckdb", "postgresql")
LARGEST_EXPONENT = 700.0  # PostgreSQL stops on overflow, and on underflow too
LONGEST = 5_000_000  # characters; nested minima and the like double in length at each level
EXACT_DIGITS = 15  # the digits that SQLite keeps when it turns a number into text
SPACES = " \t\r\n"  # written literally, since the engines share no escape or function for them
LOG_RANGE = math.log10(math.ulp(0.0)), math.log10(sys.float_info.max)  # log10 of positive floats
_NO_NUMBER = ", ".join(f"'{text}'" for text in sorted({*PLACEHOLDERS, "-nan"}))
_SYMBOLS = {"==": "=", "!=": "<>"}
_TEMPLATES = {
    **{symbol: f"({{}} {symbol} {{}})" for symbol in "+-*/"},
    **{
        name: f"{name.upper()}({{}})"
        for name in ("log2", "log10", "sqrt", "abs", "floor", "ceil", "sin", "cos", "tan", "tanh")
    },
    "sign": "CAST(SIGN({}) AS DOUBLE PRECISION)",
    "negate": "(- {})",
    "log": "LN({})",
    "log1p": "LN(1 + {})",
    "arctan": "ATAN({})",
    "square": "POWER({}, 2)",
    "**": "POWER({}, {})",
}
_UNDEFINED = {
    **dict.fromkeys(("log", "log2", "log10"), "{0} <= 0"),
    **dict.fromkeys(("/", "//", "%"), "{1} = 0"),
    **dict.fromkeys(("exp", "expm1"), "{0} > 709"),
    "log1p": "{0} <= -1",
    "sqrt": "{0} < 0",
    "**": "({0} < 0 AND {1} <> FLOOR({1})) OR ({0} = 0 AND {1} < 0)",
}


class SqlValue(NamedTuple):
    code: str  # safe to evaluate only where none of the conditions below holds
    missing: tuple[str, ...] = ()  # the value is missing if any of these conditions holds
    undefined: tuple[str, ...] = ()  # conditions to test in order, where the value is not missing


def number(value: float) -> str:
    """A float as an SQL literal.

    It always has an exponent, or DuckDB would read it as a decimal of limited precision.
    """
    if math.isnan(value):
        return "NULL"
    text = repr(float(np.clip(value, -sys.float_info.max, sys.float_info.max)))
    text += "e0" * ("e" not in text)
    return f"({text})" if text.startswith("-") else text


def case(branches: Sequence[tuple[str, str]], otherwise: str) -> str:
    whens = " ".join(f"WHEN {condition} THEN {value}" for condition, value in branches if condition)
    return f"CASE {whens} ELSE {otherwise} END" if whens else otherwise


def either(conditions: Iterable[str]) -> str:
    return " OR ".join(dict.fromkeys(conditions))


def fails(value: SqlValue, when_missing: bool) -> str:
    """The SQL condition that a value is undefined or, if `when_missing` is true, missing."""
    if not value.undefined:
        return either(value.missing) * when_missing
    tests = [(either(value.missing), str(int(when_missing))), *((t, "1") for t in value.undefined)]
    return f"{case(tests, '0')} = 1"


def quoted(text: str, quote: str = "'") -> str:
    if "\0" in text:
        raise refusal(FORMAT, f"the null character in {text!r}", "Rename it before fitting.")
    return quote + text.replace(quote, 2 * quote) + quote


class SqlValues:
    """A writer of SQL for a model's columns and expressions.

    With no `dialect`, it uses only what all three engines have. `unreadable` collects the
    conditions under which a column cannot be read, such as text where a number should be.
    """

    def __init__(self, dialect: str | None, maybe_flags: Collection[str]) -> None:
        """`maybe_flags` names the numeric columns that a database might hold as booleans."""
        self.dialect, self.maybe_flags = dialect, maybe_flags
        self.unreadable: dict[str, None] = {}

    def clamped(self, x: str, low: str | None, high: str | None) -> str:
        if self.dialect is None:
            return case([(f"{x} {s} {end}", end) for s, end in (("<", low), (">", high)) if end], x)
        least, greatest = ("MIN", "MAX") if self.dialect == "sqlite" else ("LEAST", "GREATEST")
        x = f"{greatest}({x}, {low})" if low else x
        return f"{least}({x}, {high})" if high else x

    def exp(self, x: str) -> str:
        return f"EXP({self.clamped(x, number(-LARGEST_EXPONENT), None)})"

    def of(self, source: Source) -> SqlValue:
        value = self._expression(source.expression, source)
        if not isinstance(source.expression, Operation) or source.type.kind != "number":
            return value
        is_infinite = f"ABS({value.code}) > {number(math.inf)}"
        return value._replace(undefined=(*value.undefined, is_infinite))

    def is_among(self, source: Source, labels: Sequence[str]) -> str:
        """The SQL condition that a source, assumed not to be missing, has one of `labels`."""
        x, known = self.of(source).code, source.type
        if source.inputs or are_numbers(known.levels):
            values = (BOOLEANS[label] if label in BOOLEANS else float(label) for label in labels)
            return f"{x} IN ({', '.join(map(number, values))})"
        spellings = [*labels, *(f"{label}.0" for label in labels if label.isdigit())]
        spellings += [
            s
            for label in labels
            if label in BOOLEANS
            for s in (label.lower(), f"{BOOLEANS[label]:.0f}")
        ]
        accepted = (s for s in spellings if s in labels or s not in known.levels)
        return f"{x} IN ({', '.join(map(quoted, accepted))})"

    def _column(self, name: str, known: ColumnType, is_input: bool) -> SqlValue:
        if known.kind in ("date", "duration") or any(map(ISO_DATE.match, known.levels)):
            raise refusal(
                FORMAT, f"the dates or durations of {name!r}, which each database holds differently"
            )
        # SQLite reads an unknown name in double quotes as a string, but not one in backticks.
        column = quoted(name, "`" if self.dialect == "sqlite" else '"')
        text = f"CAST({column} AS TEXT)"
        if known.kind == "factor" and (is_input or not are_numbers(known.levels)):
            if self.dialect is None and name not in known.levels:
                self.unreadable[f"{text} = {quoted(name)}"] = None
            return SqlValue(f"({text} || '')", (f"{column} IS NULL",))  # free of any collation
        return self._numbers(column, known, name in self.maybe_flags)

    def _numbers(self, column: str, known: ColumnType, may_be_flag: bool) -> SqlValue:
        """SQL that reads a column of numbers, numeric codes or booleans, whatever its SQL type."""
        text = f"CAST({column} AS TEXT)"
        tidy = f"LOWER(TRIM({text}, '{SPACES}'))"
        missing = f"COALESCE({tidy}, '') IN ({_NO_NUMBER})"
        # PostgreSQL casts a boolean or an enum to a float only through text. Other columns are cast
        # directly, since going through text would lose digits in SQLite.
        is_code = bool(known.levels) and all(len(level) <= EXACT_DIGITS for level in known.levels)
        is_flag = known.kind == "flag"
        through_text = is_code or is_flag or (may_be_flag and self.dialect == "postgresql")
        value = _as_double(text if through_text else column)
        is_text = _is_malformed(tidy)
        has_words = is_flag or may_be_flag or known.levels == ("0", "1")
        words = [(f"{tidy} = 'true'", "1"), (f"{tidy} = 'false'", "0")] * has_words
        if known.levels:  # a label that is not a number is a new level
            return SqlValue(case([*words, (is_text, "NULL")], value), (missing,))
        allowed = _NO_NUMBER + ", 'true', 'false'" * has_words
        is_word = f"{tidy} NOT IN ({allowed})"
        self.unreadable[f"{is_word} AND {is_text}"] = None
        return SqlValue(case(words, value), (missing,))

    def _expression(self, node: Expression, source: Source) -> SqlValue:
        if isinstance(node, Column):
            return self._column(node.name, column_type(node, source, FORMAT), bool(source.inputs))
        if isinstance(node, Constant):
            value = constant_value(node, source, FORMAT)
            if isinstance(value, str):
                return SqlValue(quoted(value))
            return SqlValue(_as_double(number(value)), ("1 = 1",) * math.isnan(value))
        node = checked_operation(node, source, FORMAT)
        parts = [self._expression(part, source) for part in operands(node)]
        if sum(len(part.code) for part in parts) > LONGEST:
            raise refusal(FORMAT, f"{source.text}, which is too long once written out")
        if node.name == "where":
            return _where(*parts)
        if node.name in SETTLING:
            return _three_valued(parts, SETTLING[node.name])
        codes = [part.code for part in parts]
        guards = [_UNDEFINED[node.name].format(*codes)] if node.name in _UNDEFINED else []
        return SqlValue(
            self._operation(node, codes, source),
            tuple(dict.fromkeys(test for part in parts for test in part.missing)),
            tuple(dict.fromkeys([*(test for part in parts for test in part.undefined), *guards])),
        )

    def _operation(self, node: Operation, codes: Sequence[str], source: Source) -> str:
        name, x = node.name, codes[0]
        if name == "log2" and self.dialect == "postgresql":
            return _as_double(f"LOG(2, CAST({x} AS NUMERIC))")
        if name in _TEMPLATES:
            return _TEMPLATES[name].format(*codes)
        if name in ("exp", "expm1"):
            return self.exp(x) if name == "exp" else f"({self.exp(x)} - 1)"
        if name in ("maximum", "minimum", "clip"):
            return self.clamped(
                x, None if name == "minimum" else codes[1], None if name == "maximum" else codes[-1]
            )
        if name in ("//", "%"):
            return self._division(node, x, codes[1], source)
        if name == "bspline":
            pieces = spline_pieces(x, node, source.part, number)
            return case(pieces[:-1], pieces[-1][1])
        test = f"{x} = 0" if name == "not" else f"{x} {_SYMBOLS.get(name, name)} {codes[1]}"
        return _as_double(case([(test, "1")], "0"))

    def _division(self, node: Operation, x: str, by: str, source: Source) -> str:
        """SQL for `x // by` or `x % by` that agrees with NumPy.

        FLOOR is not always enough. NumPy's 1 // 0.1 is 9, since the float 0.1 is a little over a
        tenth, but FLOOR(1 / 0.1) is 10.
        """
        divisor = node.arguments[1]
        if (
            isinstance(divisor, Constant)
            and float(constant_value(divisor, source, FORMAT)) % 1 == 0
        ):
            whole = f"FLOOR({x} / {by})"
            return whole if node.name == "//" else f"({x} - {by} * {whole})"
        if self.dialect == "postgresql":
            raise refusal(FORMAT, f"{source.text}, since PostgreSQL has no remainder of floats")
        rest = f"MOD({x}, {by})"
        rest = case([(f"{rest} <> 0 AND ({rest} < 0) <> ({by} < 0)", f"{rest} + {by}")], rest)
        return f"ROUND(({x} - {rest}) / {by})" if node.name == "//" else rest


def _as_double(code: str) -> str:
    return f"CAST({code} AS DOUBLE PRECISION)"


def _is_malformed(tidy: str) -> str:
    """The SQL condition that text is not a well-formed number.

    It uses LIKE, the only pattern matching that the three engines share.
    """
    unsigned = f"REPLACE(REPLACE({tidy}, 'e-', 'x'), 'e+', 'x')"  # hides an exponent's sign
    tests = [
        f"LTRIM({tidy}, '0123456789+-.e') <> ''",
        f"REPLACE({unsigned}, '+', '-') LIKE '_%-%'",  # as a range, a date or 65+ has
        *(f"{tidy} LIKE '{pattern}'" for pattern in ("%.%.%", "%e%.%", "%e%e%")),
        f"(LTRIM({tidy}, '+-.') || 'e') LIKE 'e%'",  # no digit before the exponent
        f"RTRIM({tidy}, '+-') LIKE '%e'",  # or none in it
    ]
    return f"{case([(either(tests), '1'), *_past_floats(tidy)], '0')} = 1"


def _past_floats(tidy: str) -> list[tuple[str, str]]:
    """CASE branches that give 1 for a number such as 1e999, whose cast would stop the query."""
    digits = _as_double(f"RTRIM(RTRIM({tidy}, '0123456789+-'), 'e')")
    exponent = _as_double(f"LTRIM(LTRIM({tidy}, '0123456789+-.'), 'e')")
    low, high = map(number, LOG_RANGE)
    return [
        (f"LENGTH({tidy}) > {sys.float_info.max_10_exp}", "1"),
        (f"{tidy} NOT LIKE '%e%'", "0"),
        (f"{digits} = 0", "0"),
        (f"LOG10(ABS({digits})) + {exponent} NOT BETWEEN {low} - 0.1 AND {high}", "1"),
    ]


def _three_valued(sides: Sequence[SqlValue], answer: bool) -> SqlValue:
    """SQL for `or` (if `answer` is true) or `and` (if it is false), in three-valued logic.

    One side that equals `answer` settles the result, even if another is unknown.
    """

    def settles(side: SqlValue) -> str:
        unknown = [(test, "0") for test in (either(side.missing), *side.undefined)]
        return case([*unknown, (f"{side.code} {'<>' if answer else '='} 0", "1")], "0") + " = 1"

    settled = either(map(settles, sides))

    def unless_settled(tests: Iterable[str]) -> tuple[str, ...]:
        branches = [(test, "1") for test in dict.fromkeys(tests)]
        return (f"{case([(settled, '0'), *branches], '0')} = 1",) * bool(branches)

    return SqlValue(
        _as_double(case([(settled, f"{answer:d}")], f"{not answer:d}")),
        unless_settled(test for side in sides for test in side.missing),
        unless_settled(test for side in sides for test in side.undefined),
    )


def _where(condition: SqlValue, then: SqlValue, otherwise: SqlValue) -> SqlValue:
    """SQL for `where(condition, then, otherwise)`.

    A missing or undefined value in the branch that is not taken does not affect the result.
    """
    test = f"{condition.code} <> 0"

    def of_branch(first: str, second: str, before: Sequence[tuple[str, str]] = ()) -> str:
        yes, no = (case([(each, "1")], "0") for each in (first, second))
        return f"{case([*before, (test, yes)], no)} = 1"

    unsafe = [(either(condition.missing), "1"), *((each, "0") for each in condition.undefined)]
    missing = of_branch(either(then.missing), either(otherwise.missing), unsafe)
    undefined = of_branch(fails(then, False), fails(otherwise, False))
    return SqlValue(
        case([(test, then.code)], otherwise.code), (missing,), (*condition.undefined, undefined)
    )
