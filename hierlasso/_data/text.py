"""Text that is really something else: numbers in some notation, dates, or a stray header row."""

import re
import sys
from collections import Counter
from collections.abc import Sequence
from itertools import filterfalse

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, warn

PLACEHOLDERS = {"", "?", "-", "--", ".", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
BOOLEANS = {"False": 0.0, "True": 1.0}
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
LABELLED = "labelled"  # plain numbers, of which a few have a label in their place
MOST_LABELS, MOST_UNITS = 10, 3  # with more, a column holds codes such as 12A
_AMOUNT = re.compile(  # a number with a sign of currency, a limit or a unit
    r"""[-+(<>]?\s*([A-Z]{0,2}[$€£¥₹₩]|[A-Z]{3}\s|)\s*\(?[-+]?
      \.?\d[\d.,'\u2019\s]*\)?\s*(?P<unit>[^\d\s)]{0,6})\)?""",
    re.VERBOSE,
)
_TIME = re.compile(r"\d\d?([:.])\d\d\1\d\d|\d\d?:\d\d")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"""(\d{{4}}([-/.])\d\d?\2\d\d? | \d\d?([-/.])\d\d?\3\d{{4}} | \d\d?/\d\d?/\d\d
      | (19|20)\d\d-(0\d|1[0-2]) | \d\d?[-\s]{_MONTH}[-\s,]+\d{{2,4}} | {_MONTH}\s\d\d?,?\s\d{{4}})
      ([T\s].*)?""",
    re.VERBOSE | re.I,
)


# These forms could be codes or times, and so count as dates only if there are many.
_SHORT_DATE = re.compile(
    rf"(0?[1-9]|[12]\d|3[01])(([-.])(0?[1-9]|1[0-2])\3|-[0-3]\d-|{_MONTH}(\d\d)?)\d\d", re.I
)
_DECIMAL = re.compile(r"\d[\d,'\u2019]*[.,]\d+")
_CODE = re.compile(r"[A-Za-z]\d")  # a diagnosis such as E11.9, or a version
# The minus sign, and the full-width forms of ASCII, which Japanese and Chinese keyboards give.
_TO_ASCII = {ord("\N{MINUS SIGN}"): "-"} | {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}
MOSTLY = 0.8
QUARTER_HOURS = 96  # in a day


def _tidy(label: str) -> str:
    return re.sub("^\N{EN DASH}", "-", label.strip().translate(_TO_ASCII))


def is_placeholder(label: str) -> bool:
    return label.strip().lower() in PLACEHOLDERS


def is_label(text: str) -> bool:
    """Whether this is neither a number, in any notation, nor a mark for a missing one."""
    shapes = (shape for shape, _ in NOTATIONS.values())
    return not is_placeholder(text) and not any(shape.fullmatch(_tidy(text)) for shape in shapes)


def find_notation(name: str, labels: Sequence[str]) -> str | None:
    """The one notation in which all the labels are numbers, or None if they are factor levels.

    Text that is not clearly one or the other raises an error.
    """
    texts = [_tidy(label) for label in labels if not is_placeholder(label)]
    if not texts:
        return None
    odd = {key: [*filterfalse(shape.fullmatch, texts)] for key, (shape, _) in NOTATIONS.items()}
    fitting = [key for key in NOTATIONS if not odd[key]]
    if "plain" in fitting or len(fitting) == 1:
        return fitting[0]
    if fault := _fault(name, texts, min(odd.values(), key=len)):
        raise HierLassoError(f"Column {name!r} {fault} If a predictor holds labels, put it in C().")
    return None


def _fault(name: str, texts: Sequence[str], odd: Sequence[str]) -> str | None:
    """Why these texts are no factor, if they are not. The `odd` ones are not numbers."""
    if not odd:
        example = next(text for text in texts if "," in text)
        return (
            f"holds numbers as text, and {example!r} has two readings. pd.read_csv takes "
            "thousands=',' or decimal=','."
        )
    shapes, some = (_DATE, _SHORT_DATE) if len(texts) > _MANY else (_DATE,), texts[:1000]
    dates = [text for text in some if any(shape.fullmatch(text) for shape in shapes)]
    if len(dates) > MOSTLY * len(some):
        return f"holds dates as text, such as {dates[0]!r}. Give pd.to_datetime their format."
    if all(map(_TIME.fullmatch, texts)):  # a few distinct times of day are factor levels
        times = f"holds times as text, such as {texts[0]!r}. Convert them with pd.to_timedelta."
        return times if len(texts) > QUARTER_HOURS else None
    if name.strip() in odd and len(texts) >= 2 * len(odd):
        return (
            f"holds numbers and also its own name, {name.strip()!r}: the header row is repeated in "
            "the data. Remove that row, and any title row beside it."
        )
    units = [match["unit"] for match in map(_AMOUNT.fullmatch, texts) if match]
    n_numbers = len(units) if len(set(units)) <= MOST_UNITS else 0
    if max(n_numbers, len(texts) - len(odd)) > max(_MANY, len(texts) / 2):
        return (
            f"holds numbers as text, but {odd[0]!r} is not a plain number. Remove any units or "
            "symbols, and make any words missing."
        )
    return None


def parse_numbers(name: str, labels: Sequence[str], notation: str) -> Array:
    """The numbers that these labels spell. Placeholders such as ? are missing."""
    shape, table = NOTATIONS["plain" if notation == LABELLED else notation]
    numbers = np.full(len(labels), np.nan)
    for i, text in enumerate(map(_tidy, labels)):
        if shape.fullmatch(text):
            numbers[i] = float(text.translate(table))
        elif text in BOOLEANS:  # as Dask writes booleans that were held as objects
            numbers[i] = BOOLEANS[text]
        elif not is_placeholder(text) and notation != LABELLED:
            raise HierLassoError(f"Column {name!r} must hold numbers, but it has {text!r}.")
    return numbers


def warn_of_decimals_as_levels(name: str, labels: Sequence[str]) -> None:
    """Warn if many of a factor's labels differ only in a decimal number that they contain."""
    numbers = (label for label in labels if _DECIMAL.search(label) and not _CODE.match(label))
    forms = Counter(_DECIMAL.sub("", label, count=1) for label in numbers)
    if max(forms.values(), default=0) > max(_MANY, MOSTLY * len(labels)):
        warn(
            f"Column {name!r} seems to hold numbers, such as {labels[0]!r}, but was read as a "
            f"factor of {len(labels):,} levels. Convert it to numbers, or put it in C()."
        )


def whole_numbers(labels: Sequence[str]) -> list[str]:
    """The labels other than placeholders if they all consist of digits, or else an empty list."""
    texts = [_tidy(label) for label in labels if not is_placeholder(label)]
    return texts if all(map(str.isdecimal, texts)) else []


def is_code(digits: str) -> bool:
    """Whether a string of digits is a code rather than a quantity.

    No quantity is written with leading zeros, or with more digits than a float keeps.
    """
    return len(digits) > sys.float_info.dig or (len(digits) > 1 and int(digits[0]) == 0)


def stray_labels(labels: Sequence[str]) -> list[str]:
    """The non-numeric labels if they are a few among many plain numbers, or else an empty list."""
    words = [label for label in labels if not NOTATIONS["plain"][0].fullmatch(_tidy(label))]
    return words if len(words) <= MOST_LABELS and len(labels) - len(words) > _MANY else []
