"""Polars and Arrow tables and columns as pandas', with neither library imported unless used."""

from collections.abc import Collection

import pandas as pd

from hierlasso._support.untyped import Untyped


def _library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def is_foreign_table(data: object) -> bool:
    kinds = {"polars": ("DataFrame", "LazyFrame"), "pyarrow": ("Table", "RecordBatch")}
    return type(data).__name__ in kinds.get(_library(data), ())


def is_foreign_column(value: object) -> bool:
    kind = type(value).__name__
    return _library(value) in ("polars", "pyarrow") and kind.endswith(("Series", "Array"))


def table_to_pandas(data: Untyped, needed: Collection[str] | None = None) -> pd.DataFrame:
    """With the columns `needed` alone. If one is absent it has all, for the hint in the error."""
    names = _column_names(data)
    if needed is not None and set(needed) <= set(names) and names:
        # A table of no columns would have no rows.
        data = _columns_at(data, [j for j, name in enumerate(names) if name in needed] or [0])
    data = data.collect() if hasattr(data, "collect") else data
    names = _column_names(data)
    columns = data.get_columns() if _library(data) == "polars" else data.columns
    if not names:
        return pd.DataFrame(index=range(len(data)))
    return pd.concat(map(column_to_pandas, columns), axis=1, keys=names)


def _columns_at(data: Untyped, places: list[int]) -> Untyped:
    """By place, since Polars would take a name such as ^a$ for a pattern."""
    if _library(data) != "polars":
        return data.select(places)
    import polars as pl

    return data.select(pl.nth(places))


def _column_names(data: Untyped) -> list[str]:
    return data.collect_schema().names() if _library(data) == "polars" else data.column_names


def column_to_pandas(column: Untyped) -> pd.Series:
    return _from_polars(column) if _library(column) == "polars" else _from_arrow(column)


def _from_arrow(column: Untyped) -> pd.Series:
    """Whole numbers with nulls stay whole, since a float cannot tell long identifiers apart."""
    values = column.to_pandas(date_as_object=False, integer_object_nulls=True)
    return values.reset_index(drop=True)


def _from_polars(column: Untyped) -> pd.Series:
    """Without pyarrow, which Polars' own conversion needs."""
    import polars as pl

    dtype = column.dtype
    if isinstance(dtype, pl.Enum):
        return pd.Series(pd.Categorical(column.to_list(), dtype.categories.to_list(), ordered=True))
    if isinstance(dtype, pl.Categorical):  # its own order is only that in which labels were met
        return pd.Series(column.to_list(), dtype=object).astype("category")
    if isinstance(dtype, pl.Datetime) and dtype.time_zone:
        return pd.Series(column.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    fits = dtype == pl.Boolean or (dtype.is_integer() and not str(dtype).endswith("128"))
    is_whole = fits and not column.null_count()
    if is_whole or dtype.is_float() or isinstance(dtype, pl.Date | pl.Datetime | pl.Duration):
        return pd.Series(column.to_numpy())
    return pd.Series(column.to_list(), dtype=object)
