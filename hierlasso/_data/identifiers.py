"""Columns that only number the rows. In a file sorted by the response, one would predict it."""

import re

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._support.errors import warn

_SAVED_INDEX = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|\.\.\.1|rownames")
_IDENTIFIER = re.compile(
    r"(?i:index|level_0|obs|case|record|serial|no\.?|nr|#|row[ _.]?(n|no|nr|num|number|index|id)?s?"
    r"|(.*[ _.])?id)|.*[a-z]I[dD]"
)
# R and other programs give these names to a column that has none.
_MAYBE_INDEX = re.compile(r"X(\.\d+)?|V1|_c0|column_?[01]|n")
_TIME = re.compile(r"x\d*|(?i:t|.*(time|day|week|month|quarter|year|period|trend|step|hour).*)")
LEAST_ROWS = 20  # on fewer rows, a real measurement often has distinct whole values
# The range of a counter on n rows is at most MOST_SPAN * n. It is also so narrow that a measurement
# would be expected to have at least EXPECTED_TIES tied pairs, which number n² / (2 * range).
MOST_SPAN, EXPECTED_TIES = 10, 6


def is_identifier(name: str, x: Array, originals: Array) -> bool:
    """Whether a numeric column is a row identifier, judged by its name and its values.

    `originals` marks the rows that are known not to be copies of other rows.
    """
    if _SAVED_INDEX.fullmatch(name):
        return not (x % 1).any()
    is_named = _IDENTIFIER.fullmatch(name) or (_MAYBE_INDEX.fullmatch(name) and _counts_rows(x))
    x = x[originals] if is_named else x
    return bool(is_named) and not (x % 1).any() and len(np.unique(x)) == len(x) >= LEAST_ROWS


def warn_of_counter(name: str, x: Array) -> None:
    if (_counts_rows(x) or _was_counter(x)) and not _TIME.fullmatch(name):
        warn(
            f"{name!r} counts the rows, so it predicts whatever they are sorted by. Leave it out "
            "of the formula, or name it there to keep it without this warning."
        )


def _counts_rows(x: Array) -> bool:
    """Whether `x` counts up from 0 or 1 in steps of one, apart from gaps left by dropped rows."""
    if len(x) < LEAST_ROWS or x[0] not in (0, 1) or x[-1] > 2 * len(x):
        return False
    steps = np.diff(x)
    return bool((steps >= 1).all() and not (steps % 1).any() and np.median(steps) == 1)


def _was_counter(x: Array) -> bool:
    """Whether `x` looks like a row counter after rows were dropped or shuffled.

    Its values must be distinct whole numbers, too dense to be distinct by chance.
    """
    if len(x) < LEAST_ROWS or (x % 1).any():
        return False
    is_dense = np.ptp(x) <= min(MOST_SPAN * len(x), len(x) ** 2 / (2 * EXPECTED_TIES))
    return bool(is_dense) and len(np.unique(x)) == len(x)
