"""Errors that suggest code to repair a column, and the functions that write that code.

The function that finds a fault knows little about the column. So the error holds the parts of its
message, and each caller adds what it knows: the column's label, its role in the formula, the kind
of table. The tests run each suggested line on each kind of table.
"""

import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from hierlasso._support.errors import HierLassoError

LINE = "\n    "
DASK, STREAM = "dask", "stream"
_DAY_OR_MONTH_FIRST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]\d+")
_YEAR_FIRST, _ZONE = re.compile(r"\d{4}"), re.compile(r":\d\d(\.\d+)? ?(Z|[+-]\d\d:?\d\d)$")
MONTHS = 12


class Remedy(NamedTuple):
    words: str
    code: str = ""  # an expression for the repaired column, in which {0} is the original
    dtype: str = "float64"


@dataclass(eq=False)
class DoubtfulText(HierLassoError):
    """Raised for text that is neither clearly labels nor clearly something else."""

    name: str
    finding: str
    remedies: Sequence[Remedy]
    label: Hashable | None = None  # of the column in the user's frame; None if it was computed
    is_predictor: bool = False
    table: str | None = None  # the code that converts the data to pandas, or `DASK` or `STREAM`

    def __reduce__(self) -> tuple[type, tuple]:
        return type(self), tuple(getattr(self, name) for name in self.__dataclass_fields__)

    def __post_init__(self) -> None:
        self.args = (str(self),)

    def __str__(self) -> str:
        written = self.name if self.label is None else in_formula(self.name)
        lead = f"If they are labels, write C({written}). Else" if self.is_predictor else "To use it"
        remedies = "\nand ".join(remedy.words + self._line(remedy) for remedy in self.remedies)
        return f"Column {self.name!r} {self.finding} {lead}, {remedies}"

    def _line(self, remedy: Remedy) -> str:
        if not remedy.code or self.label is None:
            return "."
        column = f"data[{self.label!r}]"
        if self.table == DASK:
            function, meta = f"lambda v: {remedy.code.format('v')}", (self.label, remedy.dtype)
            return f":{LINE}{column} = {column}.map_partitions({function}, meta={meta!r})"
        if self.table == STREAM:  # the stream has been read, so no code can read it again
            return f", with the data in pandas:{LINE}{column} = {remedy.code.format(column)}"
        first = f"data = {self.table}; " if self.table else ""
        return f":{LINE}{first}{column} = {remedy.code.format(column)}"


@contextmanager
def knowing(**parts: object) -> Iterator[None]:
    """Set these fields on any `DoubtfulText` that is raised in the block."""
    try:
        yield
    except DoubtfulText as error:
        vars(error).update(parts)
        error.__post_init__()
        raise


def in_formula(column: str) -> str:
    return f"Q({column!r})" if "`" in column else f"`{column}`"


def for_numbers(decimal: str, has_brackets: bool = False, words: str = "convert it") -> Remedy:
    """Code that converts text to numbers by keeping the digits, the sign and the decimal mark.

    With `has_brackets`, accountants' brackets are read as a minus sign.
    """
    text = f"{{0}}.astype(str).str.replace(r'[−–{'(' * has_brackets}]', '-', regex=True)"
    text += f".str.replace(r'[^0-9{decimal}-]', '', regex=True)"
    text += ".str.replace(',', '.')" * (decimal == ",")
    return Remedy(words, rf"{text}.str.extract(r'(-?\d*\.?\d+)')[0].astype(float)")


def for_stray_words(notation: str) -> Remedy:
    """Code that converts text to numbers, and makes any words missing.

    A word becomes missing even if it holds digits, as '90 or older' does.
    """
    marks = {
        "decimal comma": ".str.replace('.', '').str.replace(',', '.')",
        "thousands comma": ".str.replace(',', '')",
    }
    text = f"{{0}}.astype(str).str.replace('[−–]', '-', regex=True){marks.get(notation, '')}"
    words = "correct such values, or make them missing"
    return Remedy(words, f"pd.to_numeric({text}, errors='coerce')")


def for_either_comma(has_brackets: bool = False) -> list[Remedy]:
    readings = {
        ".": "if decimals come after a point, and any comma marks thousands",
        ",": "if decimals come after a comma, and any point marks thousands",
    }
    return [for_numbers(decimal, has_brackets, words) for decimal, words in readings.items()]


def for_times() -> Remedy:
    """Code that converts times of day to durations, adding the seconds and colons pandas needs."""
    text = r"{0}.str.replace('.', ':').str.replace(r'^(\d+:\d+)$', r'\1:00', regex=True)"
    return Remedy("convert it", f"pd.to_timedelta({text})", "timedelta64[ns]")


def for_dates(dates: Sequence[str], has_others: bool) -> Remedy:
    """Code that converts text to dates, with the order of day and month judged from all `dates`.

    By default, pandas takes that order from the first row alone.
    """
    pairs = [match.groups() for match in map(_DAY_OR_MONTH_FIRST.match, dates) if match]
    if pairs and any(map(_YEAR_FIRST.match, dates)):  # dayfirst would swap year-first dates too
        return Remedy("give them all one format, and convert it with pd.to_datetime")
    is_day_first = any(int(first) > MONTHS for first, _ in pairs)
    is_clear = is_day_first or not pairs or any(int(second) > MONTHS for _, second in pairs)
    has_zones = any(map(_ZONE.search, dates))
    options = "format='mixed'" + ", dayfirst=True" * is_day_first
    options += ", utc=True" * has_zones + ", errors='coerce'" * has_others
    words = "convert it" + ", making other values missing" * has_others
    words += ", adding dayfirst=True if the day comes first" * (not is_clear)
    dtype = "datetime64[ns, UTC]" if has_zones else "datetime64[ns]"
    return Remedy(words, f"pd.to_datetime({{0}}, {options})", dtype)
