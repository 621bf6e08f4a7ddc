"""Lines of code that an error offers. The tests run each one, on the column that it is for."""

import re
from collections.abc import Sequence

LINE = "\n    "
_DAY_OR_MONTH_FIRST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]\d+")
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


def for_dates(name: str, dates: Sequence[str]) -> str:
    """Left to itself, pandas takes the order of day and month from the first row alone."""

    def code(option: str) -> str:
        return f"{LINE}{_column(name)} = pd.to_datetime({_column(name)}, format='mixed'{option})"

    pairs = [match.groups() for match in map(_DAY_OR_MONTH_FIRST.match, dates) if match]
    if any(int(first) > MONTHS for first, _ in pairs):
        return f"convert it:{code(', dayfirst=True')}"
    is_clear = not pairs or any(int(second) > MONTHS for _, second in pairs)
    doubt = "" if is_clear else ", adding dayfirst=True if the day comes first"
    return f"convert it{doubt}:{code('')}"
