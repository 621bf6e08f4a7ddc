"""Text that is really something else: numbers in some notation, dates, or a stray header row."""

import re
import sys
from collections import Counter
from collections.abc import Sequence

import numpy as np

from hierlasso._data import advice
from hierlasso._data.advice import DoubtfulText, Remedy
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
MOST_LABELS = 10
_AMOUNT = re.compile(
    r"""(?P<lead>[-+(<>]?)\s*(?P<currency>[A-Z]{0,2}[$€£¥₹₩]|[A-Z]{3}\s|)\s*\(?[-+]?
      (?P<digits>\.?\d[\d.,'\u2019\s]*)\)?\s*(?P<unit>[^\d\s)]{0,6})\)?""",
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
_THOUSANDS = re.compile(r"['\u2019\s](?=\d{3}(?!\d))")
_LATE_SIGN = re.compile(r"-$|^(CR|DR)$")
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
    fitting = [key for key, (shape, _) in NOTATIONS.items() if all(map(shape.fullmatch, texts))]
    if "plain" in fitting or len(fitting) == 1:
        return fitting[0]
    if fitting:
        example = next(text for text in texts if "," in text)
        finding = (
            f"holds numbers as text, and {example!r} has two readings. pd.read_csv takes "
            "thousands=',' or decimal=','."
        )
        raise DoubtfulText(name, finding, advice.for_either_comma())
    _refuse_dates(name, texts, len(labels))
    if all(map(_TIME.fullmatch, texts)):  # a few distinct times of day are factor levels
        if len(texts) <= QUARTER_HOURS:
            return None
        finding = f"holds times as text, such as {texts[0]!r}."
        raise DoubtfulText(name, finding, [advice.for_times()])
    _refuse_spoilt_numbers(name, texts)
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


def _refuse_dates(name: str, texts: Sequence[str], n_labels: int) -> None:
    shapes = (_DATE, _SHORT_DATE) if len(texts) > _MANY else (_DATE,)

    def dates_in(some: Sequence[str]) -> list[str]:
        return [text for text in some if any(shape.fullmatch(text) for shape in shapes)]

    if len(dates_in(texts[:1000])) > MOSTLY * len(texts[:1000]):
        dates = dates_in(texts)
        remedy = advice.for_dates(dates, has_others=len(dates) < n_labels)
        raise DoubtfulText(name, f"holds dates as text, such as {dates[0]!r}.", [remedy])


def warn_of_decimals_as_levels(name: str, labels: Sequence[str]) -> None:
    """Warn if many of a factor's labels differ only in a decimal number that they contain."""
    numbers = (label for label in labels if _DECIMAL.search(label) and not _CODE.match(label))
    forms = Counter(_DECIMAL.sub("", label, count=1) for label in numbers)
    if max(forms.values(), default=0) > max(_MANY, MOSTLY * len(labels)):
        warn(
            f"Column {name!r} seems to hold numbers, such as {labels[0]!r}, but was read as a "
            f"factor of {len(labels):,} levels. Convert it to numbers, or put it in C()."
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
        finding = f"holds numbers as text, but {odd[0]!r} is not a plain number."
        raise DoubtfulText(name, finding, _remedies(texts, amounts))


def _remedies(texts: Sequence[str], amounts: Sequence[re.Match[str]]) -> list[Remedy]:
    """Advice for converting the texts: code that keeps every number, or why no code can."""
    n_plain = {
        key: sum(1 for t in texts if shape.fullmatch(t)) for key, (shape, _) in NOTATIONS.items()
    }
    notation = max(n_plain, key=n_plain.__getitem__)
    words = [text for text in texts if not NOTATIONS[notation][0].fullmatch(text)]
    has_two_readings = (
        notation != "plain" and len({n_plain[key] for key in n_plain if key != "plain"}) == 1
    )
    if not has_two_readings and not any(map(_AMOUNT.fullmatch, words)):
        return [advice.for_stray_words(notation)]
    units = sorted({m["currency"].strip() + m["unit"] for m in amounts} - {""})
    is_bare = [not (m["currency"] or m["unit"]) and m["digits"].strip("0., ") for m in amounts]
    limits = sorted({m["lead"] for m in amounts} & {"<", ">"})
    limits += ["the sign at the end"] * any(_LATE_SIGN.search(m["unit"]) for m in amounts)
    has_other_digits = any(re.search(r"\d", t) and not _AMOUNT.fullmatch(t) for t in texts)
    if len(units) > 1 or (units and any(is_bare)) or limits or has_other_digits:
        marks = ", ".join(units + limits) or "the words"
        reason = f"since dropping {marks} could change their meaning"
        return [Remedy(f"make them numbers in one unit, {reason}")]
    digits = [_THOUSANDS.sub("", match["digits"]).strip() for match in amounts]
    fitting = [key for key, (shape, _) in NOTATIONS.items() if all(map(shape.fullmatch, digits))]
    if not fitting:
        return [
            Remedy("correct them, since their decimal and thousands separators are inconsistent")
        ]
    has_brackets = any("(" in match[0] for match in amounts)
    is_marked = any(not each.isdigit() for each in digits)
    if is_marked and "decimal comma" in fitting and len(fitting) > 1:  # as 1,234 and 1.234 are
        return advice.for_either_comma(has_brackets)
    decimal = "," if fitting[0] == "decimal comma" else "."
    return [advice.for_numbers(decimal, has_brackets)]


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
