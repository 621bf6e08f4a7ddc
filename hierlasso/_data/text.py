"""Text that is really something else: numbers in some notation, dates, or a stray header row."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, warn

_PLACEHOLDERS = {"", "?", "-", "--", ".", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
_MANY = 20  # with more distinct numbers than this, a column is surely not a set of codes

# For each notation: what a number looks like, and how to make Python read it.
NOTATIONS: dict[str, tuple[re.Pattern[str], dict[int, str | None]]] = {
    "plain": (re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.I), {}),
    "decimal comma": (
        re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?(e[+-]?\d+)?", re.I),
        {ord("."): None, ord(","): "."},
    ),
    "thousands comma": (
        re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d+)?"),
        {ord(","): None},
    ),
}
_AMOUNT = re.compile(r"[-+(<>]?\s*[$€£¥]?\s*[-+]?\d[\d.,'\s]*\)?\s*(?P<unit>[^\d\s]{0,6})")
_TIME = re.compile(r"\d\d?([:.])\d\d\1\d\d|\d\d?:\d\d")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"""(\d{{4}}([-/.])\d\d?\2\d\d? | \d\d?([-/.])\d\d?\3\d{{4}} | \d\d?/\d\d?/\d\d
      | (19|20)\d\d-(0\d|1[0-2]) | \d\d?[-\s]{_MONTH}[-\s,]+\d{{2,4}} | {_MONTH}\s\d\d?,?\s\d{{4}})
      ([T\s].*)?""",
    re.VERBOSE | re.I,
)


def _tidy(label: str) -> str:
    return label.strip().replace("\N{MINUS SIGN}", "-")


def is_placeholder(label: str) -> bool:
    return label.strip().lower() in _PLACEHOLDERS


def is_label(text: str) -> bool:
    """Whether this is neither a number, in any notation, nor a mark for a missing one."""
    shapes = (shape for shape, _ in NOTATIONS.values())
    return not is_placeholder(text) and not any(shape.fullmatch(_tidy(text)) for shape in shapes)


def find_notation(name: str, labels: Sequence[str]) -> str | None:
    """The one notation in which all these labels are numbers, or None if they are real labels.

    Anything in between is an error.
    """
    texts = [_tidy(label) for label in labels if not is_placeholder(label)]
    if not texts:
        return None
    fitting = [key for key, (shape, _) in NOTATIONS.items() if all(map(shape.fullmatch, texts))]
    if "plain" in fitting or len(fitting) == 1:
        return fitting[0]
    if fitting:
        example = next(text for text in texts if "," in text)
        raise HierLassoError(
            f"Column {name!r} holds numbers as text, and {example!r} has two readings. Read the "
            "file with thousands=',' or with decimal=','."
        )
    _refuse_dates(name, texts)
    if all(map(_TIME.fullmatch, texts)):  # times of day: a few are levels
        if len(texts) <= 96:
            return None
        raise HierLassoError(
            f"Column {name!r} holds times as text, such as {texts[0]!r}. Convert it with "
            f"pd.to_timedelta, or write C(`{name}`) to use them as levels."
        )
    _refuse_spoilt_numbers(name, texts)
    return None


def _refuse_dates(name: str, texts: Sequence[str]) -> None:
    dates = [text for text in texts[:1000] if _DATE.fullmatch(text)]
    if len(dates) > 0.8 * len(texts[:1000]):
        raise HierLassoError(
            f"Column {name!r} holds dates as text, such as {dates[0]!r}. Convert it with "
            f"data[{name!r}] = pd.to_datetime(data[{name!r}]), adding dayfirst=True if the day "
            f"comes first. Or leave it out, or write C(`{name}`) to use the dates as levels."
        )


def _refuse_spoilt_numbers(name: str, texts: Sequence[str]) -> None:
    amounts = [match for match in map(_AMOUNT.fullmatch, texts) if match]
    odd = min(([t for t in texts if not s.fullmatch(t)] for s, _ in NOTATIONS.values()), key=len)
    if name.strip() in odd and len(texts) >= 2 * len(odd):
        raise HierLassoError(
            f"Column {name!r} holds numbers and also its own name, {name.strip()!r}: the header "
            "row is repeated in the data. Remove that row, and any title row beside it."
        )
    n_numbers = len(texts) - len(odd)
    if len({match["unit"] for match in amounts}) <= 3:
        n_numbers = max(n_numbers, len(amounts))
    if n_numbers > _MANY and n_numbers > 0.5 * len(texts):
        raise HierLassoError(
            f"Column {name!r} holds numbers as text, but {odd[0]!r} is not a plain number. Correct "
            "such values, or make them missing with pd.to_numeric(..., errors='coerce') or "
            f"read_csv's na_values. If they are labels, write C(`{name}`)."
        )


def parse_numbers(name: str, labels: Sequence[str], notation: str) -> Array:
    """The numbers that these labels spell. Placeholders such as ? are missing."""
    shape, table = NOTATIONS[notation]
    numbers = np.full(len(labels), np.nan)
    for i, text in enumerate(map(_tidy, labels)):
        if shape.fullmatch(text):
            numbers[i] = float(text.translate(table))
        elif not is_placeholder(text):
            raise HierLassoError(f"Column {name!r} must hold numbers, but it has {text!r}.")
    return numbers


def warn_of_near_twins(name: str, levels: Sequence[str]) -> None:
    """Warn if two levels differ only by case or spaces."""
    spellings = defaultdict(list)
    for level in levels:
        spellings["".join(level.split()).casefold()].append(level)
    twins = next((same for same in spellings.values() if len(same) > 1), None)
    if twins:
        warn(
            f"Column {name!r} has levels that differ only by case or spaces, such as {twins[0]!r} "
            f"and {twins[1]!r}. They are kept apart; to merge them, use .str.strip().str.lower()."
        )
