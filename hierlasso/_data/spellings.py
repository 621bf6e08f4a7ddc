"""Labels that are one value, spelt in more than one way."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from hierlasso._support.errors import warn

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?")
DURATION = re.compile(r"(-?\d+ days?,? )?\+?\d+:\d\d:\d\d(\.\d+)?")
_WHOLE = re.compile(r"(-?\d+)\.0+")
_INVISIBLE = "\xad\u200b-\u200f\u2060\ufeff"  # a soft hyphen, and marks of no width
_UNSEEN = re.compile(rf"[\s{_INVISIBLE}]")
SPELLING = "case, spaces or Unicode form"
_TRUTHS = {"False": "0", "True": "1"}


def sort_labels(labels: list[str]) -> tuple[str, ...]:
    """Distinct labels, by value if all are numbers and else alphabetically."""
    distinct = sorted(set(labels))
    try:
        return tuple(sorted(distinct, key=float))
    except ValueError:
        return tuple(distinct)


def usual_spelling(label: str) -> str:
    """A standard spelling of a number, boolean or date held as text: '1.0' and 'True' give '1'."""
    if label in _TRUTHS:
        return _TRUTHS[label]
    if whole := _WHOLE.fullmatch(label):
        return whole[1]
    return label.replace(" ", "T").removesuffix("T00:00:00") if ISO_DATE.fullmatch(label) else label


def folded(label: str) -> str:
    """The label in one case and one Unicode form, without spaces or invisible characters."""
    return _UNSEEN.sub("", unicodedata.normalize("NFKC", label)).casefold()


def near_twins(name: str, labels: Iterable[str]) -> str:
    """A message about two labels that differ only in spelling, or "" if there are none."""
    spellings = defaultdict(list)
    for label in dict.fromkeys(labels):
        spellings[folded(label)].append(label)
    twins = [same for same in spellings.values() if len(same) > 1]
    if not twins:
        return ""
    return (
        f"Column {name!r} has levels that differ only by {SPELLING}, such as {twins[0][0]!r} and "
        f"{twins[0][1]!r}. They are kept apart unless you spell them alike."
    )


def warn_of_near_twins(name: str, labels: Iterable[str]) -> None:
    if finding := near_twins(name, labels):
        warn(finding)
