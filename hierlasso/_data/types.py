"""The one place where a column becomes an array.

What a column holds is judged from its values, not from its dtype, so that frames with the same
data give the same arrays. `infer_type` judges the training column, and `to_array` reads that
column and every later one as that type.
"""

import datetime
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import infer_dtype

from hierlasso._data.foreign import column_to_pandas
from hierlasso._data.spellings import DURATION, ISO_DATE, sort_labels, usual_spelling
from hierlasso._data.text import (
    LABELLED,
    find_notation,
    is_code,
    is_label,
    is_placeholder,
    parse_numbers,
    stray_labels,
    warn_of_decimals_as_levels,
    whole_numbers,
)
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, listed, warn
from hierlasso._support.untyped import Value
from hierlasso._terms.variables import MISSING, UNSEEN, Kind

TO_CHOOSE = "To choose, put it in C() for a factor, or convert it with pd.to_numeric."
EXACT_WHOLE = 2**53
DAYS_IN_MONTH = 30  # of an interval, as DuckDB and PostgreSQL count them
_NUMBERS = {"floating", "integer", "mixed-integer-float", "decimal", "empty"}
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(_NUMBERS, "number"),
    **dict.fromkeys(("datetime64", "datetime", "date", "period"), "date"),
    **dict.fromkeys(("timedelta64", "timedelta", "time"), "duration"),
    "boolean": "flag",
}


@dataclass(frozen=True)
class ColumnType:
    kind: Kind = "number"
    levels: tuple[str, ...] = ()
    ordered: bool = False
    notation: str | None = None  # if the numbers were held as text
    timezone: str | None = None


def infer_type(name: str, series: pd.Series, as_factor: bool = False) -> ColumnType:
    """Infer the type of a training column from its values."""
    series = _plain(series)
    _warn_of_long_numbers(name, series, as_factor)
    is_category = isinstance(series.dtype, pd.CategoricalDtype)
    kind = None if as_factor or is_category else _kind(name, series)
    if kind == "date":
        zone = _dates(name, series).dt.tz
        return ColumnType("date", timezone=None if zone is None else _zone_name(zone))
    if kind:
        return ColumnType(kind)
    labels = factorize(name, series)[1]
    if not as_factor:
        notation = _labelled(name, series, labels) if is_category else _notation(name, labels)
        if notation:
            return ColumnType("number", notation=notation)
        warn_of_decimals_as_levels(name, labels)
    return ColumnType("factor", level_order(name, series), is_category and bool(series.cat.ordered))


def _notation(name: str, labels: list[str]) -> str | None:
    notation, blanks = find_notation(name, labels), [*filter(is_placeholder, labels)]
    if notation and (blanks or notation != "plain"):
        how = f"{blanks[0]!r} as missing" if blanks else f"a {notation}"
        warn(f"Column {name!r} holds numbers as text. They were read as numbers, with {how}.")
    return notation


def as_codes(name: str, series: pd.Series, known: ColumnType) -> ColumnType:
    """The type of a predictor whose text was read as numbers: a factor if they are codes.

    Otherwise the type stays `known`.
    """
    if known.notation != "plain":
        return known
    labels = factorize(name, _plain(series))[1]
    digits = whole_numbers(labels)
    if len(digits) <= 2:  # with two values, a factor and a numeric variable give the same fit
        return known
    code = next(filter(is_code, digits), None)
    if not code and (len({*map(len, digits)}) > 1 or len(digits[0]) <= 2):
        return known  # codes, such as postcodes, are of one length
    warn(
        f"Column {name!r} holds digits as text, such as {code or digits[0]!r}, and was read as "
        f"{'a factor' if code else 'a quantity'}. {TO_CHOOSE}"
    )
    return ColumnType("factor", sort_labels(labels)) if code else known


def _warn_of_long_numbers(name: str, series: pd.Series, as_factor: bool) -> None:
    """Warn of whole numbers past 2⁵³, where one float stands for several of them."""
    if (series.dtype.kind == "f" and not as_factor) or _kind(name, series) != "number":
        return
    if not (np.abs(_floats(series)) >= EXACT_WHOLE).any():
        return
    values = series.dropna()
    if as_factor and infer_dtype(values) == "floating":
        warn(
            f"Column {name!r} holds codes as floats, with more digits than a float keeps, so some "
            "levels may have merged. Read it as text, or as the type Int64."
        )
    elif not as_factor and values.nunique() > len(np.unique(_floats(values))):
        warn(
            f"Column {name!r} holds whole numbers too long for a float to tell apart, so some "
            "count as equal. If they are codes, put it in C(), or make it text."
        )


def _labelled(name: str, series: pd.Series, labels: list[str]) -> str | None:
    """`LABELLED` if a category is really a numeric variable with a few labelled values.

    SPSS and Stata files give a category if any one value of a numeric variable has a label.
    """
    # Unused labels count, so that the column is still numeric once their rows are dropped.
    texts = [value for value in series.cat.categories if isinstance(value, str)]
    labels = list(dict.fromkeys([*labels, *filter(is_label, texts)]))
    if not (words := stray_labels(labels)):
        return None
    is_text = len(texts) == len(series.cat.categories)  # they may well be codes
    how = "a factor" if is_text else "a number, with the labelled values as missing"
    warn(
        f"Column {name!r} is a category of {len(labels) - len(words):,} numbers and "
        f"{listed(map(repr, words))}. It was read as {how}. {TO_CHOOSE}"
    )
    return None if is_text else LABELLED


def to_array(name: str, series: pd.Series, known: ColumnType) -> Array:
    """Read a column as a known type: codes for a factor, or else floats. It may return a view."""
    series = _plain(series)
    if known.kind == "factor":
        codes, labels = factorize(name, series)
        position = {level: code for code, level in enumerate(known.levels)}
        if not position.keys() >= set(labels):
            position = _other_spellings(labels, known.levels) | position
        recode = [position[label] for label in labels]
        return np.array([*recode, MISSING], dtype=np.int32)[codes]
    if known.kind in ("date", "duration"):
        times = to_series(name, series, known)
        if known.kind == "date":
            times = times - pd.Timestamp("1970-01-01", tz=known.timezone and "UTC").as_unit("s")
        return times.to_numpy(dtype="timedelta64[us]") / np.timedelta64(1, "D")
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    kind = _kind(name, series)
    if kind in ("number", "flag"):
        numbers = _floats(series)
    else:
        numbers = _from_text(name, series, known.notation or "plain")
    if np.isinf(numbers).any():
        raise HierLassoError(
            f"{name!r} has infinite values, on {np.isinf(numbers).sum():,} of {len(numbers):,} "
            "rows. Drop those rows or make the values missing."
        )
    return numbers


def _other_spellings(labels: list[str], levels: Sequence[str]) -> dict[str, int]:
    """The level code of each label, allowing for other spellings, or `UNSEEN` if none matches.

    For example, a file or Dask may have turned the level 1 into '1.0'.
    """
    alike = {usual_spelling(level): code for code, level in enumerate(levels)}
    found = {label: alike.get(usual_spelling(label), UNSEEN) for label in labels}
    if are_numbers(levels):
        for text, value in zip(labels, parse_numbers("", labels, LABELLED), strict=True):
            if is_placeholder(text):
                found[text] = MISSING
            elif abs(value) < EXACT_WHOLE:
                found[text] = alike.get(label_of(value), UNSEEN)
    return found


def are_numbers(levels: Sequence[str]) -> bool:
    """Whether every level is the label of a finite float, so that floats distinguish the levels."""
    try:
        values = [value for value in map(float, levels) if math.isfinite(value)]
    except ValueError:
        return False
    return bool(values) and [*map(label_of, values)] == [*levels]


def _from_text(name: str, series: pd.Series, notation: str) -> Array:
    """Parse a column of text as numbers in the given notation.

    A float among the text keeps its value: with decimal commas, 1.125 does not become 1125.
    """
    if series.dtype == object and notation == "decimal comma":
        series = series.map(
            lambda v: label_of(v).replace(".", ",") if isinstance(v, Real) else v, "ignore"
        )
    codes, labels = factorize(name, series)
    return np.append(parse_numbers(name, labels, notation), np.nan)[codes]


def to_series(name: str, series: pd.Series, known: ColumnType) -> pd.Series:
    """Read a column as a known type, for an expression to work on."""
    series = _plain(series).reset_index(drop=True)
    if known.kind == "date":
        return _in_zone(name, _dates(name, series), known.timezone)
    if known.kind == "duration":
        return _durations(name, series)
    if known.kind == "factor":
        values = series.astype(object).where(series.notna(), np.nan)
        if not known.ordered:
            return values
        codes = np.maximum(to_array(name, series, known), MISSING)
        numbers = pd.to_numeric(pd.Index(known.levels), errors="coerce")  # so that g > 2 works
        levels = numbers if numbers.is_unique and not numbers.hasnans else known.levels
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=True))
    return pd.Series(to_array(name, series, known), copy=True)


def factorize(name: str, series: pd.Series) -> tuple[Array, list[str]]:
    """Codes (-1 for missing) and the label of each; two values may share a label."""
    try:
        codes, values = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise _not_values(name, series) from None
    return codes, [label_of(value) for value in values.tolist()]


def label_of(value: Value) -> str:
    """A level's label, which is the same for 1, 1.0 and '1'."""
    if isinstance(value, str | bool | np.bool_):
        return str(value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, Real | Decimal):
        is_whole = isinstance(value, int) or (math.isfinite(value) and value == math.floor(value))
        return f"{math.floor(value)}" if is_whole else repr(float(value))
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)


def level_order(name: str, series: pd.Series) -> tuple[str, ...]:
    """The labels that occur: in the order that a category declares, or else sorted."""
    series = _plain(series)
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return sort_labels(factorize(name, series)[1])
    return tuple(dict.fromkeys(map(label_of, series.cat.remove_unused_categories().cat.categories)))


def is_unordered_category(series: pd.Series) -> bool:
    dtype = _plain(series).dtype
    return isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered


def with_unused_levels(series: pd.Series, known: ColumnType) -> ColumnType:
    """The type of an ordered category with all its declared levels, even any that no row has."""
    return replace(known, levels=tuple(dict.fromkeys(map(label_of, _plain(series).cat.categories))))


def _plain(series: pd.Series) -> pd.Series:
    """The column without sparse or Arrow storage, and with Arrow's intervals as durations."""
    if isinstance(series.dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    if isinstance(series.dtype, pd.ArrowDtype):
        series = column_to_pandas(pa.array(series)).set_axis(series.index).rename(series.name)
    values = (value for value in series if pd.isna(value) is not True)
    if series.dtype == object and type(next(values, None)) is pd.DateOffset:
        return pd.to_timedelta(series.map(_span, na_action="ignore"))
    return series


def _span(interval: pd.DateOffset) -> pd.Timedelta:
    """The length of one of Arrow's intervals, which is in months, days and nanoseconds."""
    parts = dict(interval.kwds) or {"days": 1}
    months = parts.pop("months", 0) + 12 * parts.pop("years", 0)
    return interval.n * (
        pd.Timedelta(days=DAYS_IN_MONTH * months) + pd.Timedelta(**{"days": 0} | parts)
    )


def _kind(name: str, series: pd.Series) -> Kind | None:
    """The kind of a column's values, or None for labels."""
    if series.dtype == object:
        series = series.dropna()
    inferred = infer_dtype(series, skipna=True)
    if inferred == "complex":
        raise _not_values(name, series)
    return _KINDS.get(inferred)


def _floats(series: pd.Series) -> Array:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return np.ascontiguousarray(series.to_numpy(), dtype=float)
    return series.to_numpy(
        dtype=object if series.dtype == object else float, na_value=np.nan
    ).astype(float)


def _dates(name: str, series: pd.Series) -> pd.Series:
    if isinstance(series.dtype, pd.PeriodDtype):
        return series.dt.to_timestamp()
    if is_text_like(series, ISO_DATE):
        series = series.astype(object).map(pd.Timestamp, na_action="ignore")
    _require(name, series, "date", "pd.to_datetime")
    if infer_dtype(series.dropna()) == "period":
        return _dates(name, series.infer_objects())
    if series.dtype.kind == "M":
        return series
    zones = {repr(getattr(value, "tzinfo", None)) for value in series.dropna()}
    if "None" in zones and len(zones) > 1:
        raise HierLassoError(f"Column {name!r} mixes dates with and without a time zone.")
    return pd.to_datetime(series.astype(object).where(series.notna(), None), utc=len(zones) > 1)


def _zone_name(zone: datetime.tzinfo) -> str:
    """A name that pandas reads back as this zone."""
    if (offset := zone.utcoffset(None)) is not None:
        return str(datetime.timezone(offset))
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return name or getattr(zone, "_filename", "UTC").rpartition("zoneinfo/")[2]


def _in_zone(name: str, dates: pd.Series, timezone: str | None) -> pd.Series:
    if dates.isna().all():
        return dates.dt.tz_localize(None).dt.tz_localize(timezone)
    if (dates.dt.tz is None) != (timezone is None):
        raise HierLassoError(
            f"Column {name!r} had {'a' if timezone else 'no'} time zone in training, unlike now. "
            f"Use .dt.tz_localize({timezone!r})."
        )
    return dates.dt.tz_convert(timezone) if timezone else dates


def _durations(name: str, series: pd.Series) -> pd.Series:
    if is_text_like(series, DURATION):
        series = series.astype(object).map(pd.Timedelta, na_action="ignore")
    _require(name, series, "duration", "pd.to_timedelta")
    if series.dtype.kind == "m":
        return series
    if infer_dtype(series.dropna()) == "time":  # a time of day counts from midnight
        series = series.map(str, na_action="ignore")
    return pd.to_timedelta(series.astype(object).where(series.notna(), None))


def is_text_like(series: pd.Series, shape: re.Pattern[str]) -> bool:
    """Whether every value is text of this shape, as when Dask has turned objects into strings."""
    if infer_dtype(series, skipna=True) != "string":
        return False
    values = series.dropna().unique()
    return len(values) > 0 and all(map(shape.fullmatch, values))


def _require(name: str, series: pd.Series, kind: Kind, converter: str) -> None:
    if series.notna().any() and _kind(name, series) != kind:
        raise HierLassoError(
            f"Column {name!r} held {kind}s in training, but now has {series.dropna().iloc[0]!r}. "
            f"Convert it with {converter}."
        )


def _not_values(name: str, series: pd.Series) -> HierLassoError:
    return HierLassoError(
        f"Column {name!r} holds values such as {series.dropna().iloc[0]!r}, which are not real "
        "numbers, labels or dates. Convert it or leave it out."
    )


def reference_place(reference: str | None, levels: Iterable[object], name: str) -> int:
    """The position of `reference` among a factor's levels, or 0 if no reference is given."""
    labels = [*map(label_of, levels)]
    if reference is not None and reference not in labels:
        raise HierLassoError(f"The reference {reference!r} is not a level of {name!r}.")
    return 0 if reference is None else labels.index(reference)


def in_array_units(points: Iterable[Value], known: ColumnType) -> Array:
    """The user's values of a variable, in the units of its array; [NaN] if any cannot be read."""
    known = replace(known, notation=None)
    try:
        series = pd.Series(list(points))
        if known.kind == "date":
            series = pd.Series([_timestamp(point, known) for point in series.tolist()])
        elif known.kind == "duration":
            series = pd.to_timedelta(series, unit="D" if series.dtype.kind in "if" else None)
        return to_array("points", series, known)
    except (ValueError, TypeError):
        return np.array([np.nan])


def _timestamp(knot: Value, known: ColumnType) -> pd.Timestamp:
    if isinstance(knot, int | float):
        raise TypeError("a number is not a date")
    stamp = pd.Timestamp(knot)
    return stamp if stamp.tz else stamp.tz_localize(known.timezone)
