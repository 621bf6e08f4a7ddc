"""Lines of code that an error offers. The tests run each one, on the column that it is for."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from hierlasso._support.errors import HierLassoError

LINE = "\n    "
_DAY_OR_MONTH_FIRST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]\d+")
_YEAR_FIRST, _ZONE = re.compile(r"\d{4}"), re.compile(r":\d\d(\.\d+)? ?(Z|[+-]\d\d:?\d\d)$")
MONTHS = 12


def _column(name: str) -> str:
    return f"data[{name!r}]"


def for_numbers(name: str, decimal: str, has_brackets: bool = False) -> str:
    """Keeps the digits, the sign and the decimal mark. Accountants' brackets are a minus."""
    text = f"{_column(name)}.astype(str).str.replace(r'[−–{'(' * has_brackets}]', '-', regex=True)"
    text += f".str.replace(r'[^0-9{decimal}-]', '', regex=True)"
    text += ".str.replace(',', '.')" * (decimal == ",")
    return f"{LINE}{_column(name)} = {text}.str.extract(r'(-?\\d*\\.?\\d+)')[0].astype(float)"


def for_stray_words(name: str, notation: str) -> str:
    """A word may hold digits, as '90 or older' does, and still becomes missing."""
    marks = {
        "decimal comma": ".str.replace('.', '').str.replace(',', '.')",
        "thousands comma": ".str.replace(',', '')",
    }
    text = (
        f"{_column(name)}.astype(str).str.replace('[−–]', '-', regex=True){marks.get(notation, '')}"
    )
    return f"{LINE}{_column(name)} = pd.to_numeric({text}, errors='coerce')"


def for_either_comma(name: str, has_brackets: bool = False) -> str:
    return (
        "if decimals come after a point, and any comma marks "
        f"thousands:{for_numbers(name, '.', has_brackets)}\nand if they come after a comma, and "
        f"any point marks thousands:{for_numbers(name, ',', has_brackets)}"
    )


def for_times(name: str) -> str:
    """pandas needs seconds, and colons."""
    text = f"{_column(name)}.str.replace('.', ':')"
    text += r".str.replace(r'^(\d+:\d+)$', r'\1:00', regex=True)"
    return f"{LINE}{_column(name)} = pd.to_timedelta({text})"


def for_dates(name: str, dates: Sequence[str], has_others: bool) -> str:
    """Left to itself, pandas takes the order of day and month from the first row alone."""
    pairs = [match.groups() for match in map(_DAY_OR_MONTH_FIRST.match, dates) if match]
    if pairs and any(map(_YEAR_FIRST.match, dates)):  # dayfirst would turn these round too
        return "give them all one format, and convert it with pd.to_datetime."
    is_day_first = any(int(first) > MONTHS for first, _ in pairs)
    is_clear = is_day_first or not pairs or any(int(second) > MONTHS for _, second in pairs)
    options = "format='mixed'" + ", dayfirst=True" * is_day_first
    options += ", utc=True" * any(map(_ZONE.search, dates)) + ", errors='coerce'" * has_others
    notes = ", making other values missing" * has_others
    notes += ", adding dayfirst=True if the day comes first" * (not is_clear)
    return f"convert it{notes}:{LINE}{_column(name)} = pd.to_datetime({_column(name)}, {options})"


@contextmanager
def in_pandas(is_foreign: bool) -> Iterator[None]:
    """The code is pandas', so for another kind of table it starts with the conversion."""
    try:
        yield
    except HierLassoError as error:
        if not is_foreign or f"{LINE}data[" not in str(error):
            raise
        first = f"{LINE}data = data.to_pandas(); data["
        raise HierLassoError(str(error).replace(f"{LINE}data[", first)) from None
