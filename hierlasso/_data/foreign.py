"""Conversion of Polars, Arrow and DuckDB data to pandas. Each library is imported only if used.

Each library's own conversion turns whole numbers with nulls into floats, which cannot tell long
codes apart. So does the conversion in Narwhals, which calls theirs.
"""

from collections.abc import Collection
from weakref import WeakKeyDictionary

import pandas as pd

from hierlasso._data.advice import STREAM
from hierlasso._data.spellings import sort_labels
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Untyped

# For each kind of table, the code that converts it to pandas.
TO_PANDAS = {
    ("polars", "DataFrame"): "data.to_pandas()",
    ("polars", "LazyFrame"): "data.collect().to_pandas()",
    ("pyarrow", "Table"): "data.to_pandas()",
    ("pyarrow", "RecordBatch"): "data.to_pandas()",
    ("pyarrow", "RecordBatchReader"): STREAM,
    ("duckdb", "DuckDBPyRelation"): "data.df()",
}
# A stream can be read only once, so its rows are kept for as long as the user keeps the stream.
_STREAMED: WeakKeyDictionary[Untyped, Untyped] = WeakKeyDictionary()


def kind_of(value: object) -> tuple[str, str]:
    """The names of the value's library and class."""
    return type(value).__module__.partition(".")[0].lstrip("_"), type(value).__name__


def is_foreign_table(data: object) -> bool:
    return kind_of(data) in TO_PANDAS


def is_foreign_column(value: object) -> bool:
    library, kind = kind_of(value)
    return library in ("polars", "pyarrow") and kind.endswith(("Series", "Array"))


def is_stream(data: object) -> bool:
    return kind_of(data)[1] == "RecordBatchReader"


def is_lazy(data: object) -> bool:
    """Whether a table's rows are computed anew on each read, and so may come in another order."""
    return kind_of(data)[1] in ("LazyFrame", "DuckDBPyRelation")


def column_names(data: Untyped) -> list[str]:
    library = kind_of(data)[0]
    if library == "polars":
        return data.collect_schema().names()
    return data.schema.names if library == "pyarrow" else data.columns


def columns_by_name(data: Untyped) -> dict[str, Untyped]:
    """The unconverted columns of a table, by name. The table must not be lazy."""
    return dict(zip(column_names(data), _columns(data), strict=True))


def table_to_pandas(data: Untyped, needed: Collection[str] | None = None) -> pd.DataFrame:
    """Convert the `needed` columns of a table to a pandas DataFrame.

    If one of them is absent, every column is converted, so that the error can suggest a name.
    """
    names = column_names(data)
    places = list(range(len(names)))
    if needed is not None and set(needed) <= set(names):
        places = [j for j in places if names[j] in needed]
    if not places:
        return pd.DataFrame(index=range(_length(data)))
    columns = map(column_to_pandas, _columns(data, places))
    return pd.concat(columns, axis=1, keys=[names[j] for j in places])


def _length(data: Untyped) -> int:
    if is_stream(data):
        return len(_streamed(data))
    if kind_of(data)[1] != "LazyFrame":
        return len(data)
    import polars as pl

    return data.select(pl.len()).collect().item()


def _columns(data: Untyped, places: list[int] | None = None) -> list[Untyped]:
    """The unconverted columns at the positions `places`, or all of them by default."""
    library = kind_of(data)[0]
    places = list(range(len(column_names(data)))) if places is None else places
    if library == "polars":
        return _polars_columns(data.lazy(), places)
    if library == "duckdb":
        import pyarrow as pa

        columns = pa.table(data.project(", ".join(f"#{j + 1}" for j in places))).columns
        return [_as_ordered(own) if pa.types.is_dictionary(own.type) else own for own in columns]
    return (_streamed(data) if is_stream(data) else data).select(places).columns


def _as_ordered(enum: Untyped) -> Untyped:
    """A DuckDB ENUM, whose order Arrow is not told of."""
    import pyarrow as pa

    return enum.cast(pa.dictionary(enum.type.index_type, enum.type.value_type, ordered=True))


def _polars_columns(data: Untyped, places: list[int]) -> list[Untyped]:
    every = column_names(data)
    names = [every[j] for j in places]
    # Polars takes a name such as ^a$ for a pattern. Older releases do so even in nth().
    if any(name.startswith(("^", "*")) for name in names):
        columns = data.collect().get_columns()
        return [columns[j] for j in places]
    return data.select(names).collect().get_columns()


def _streamed(reader: Untyped) -> Untyped:
    if reader not in _STREAMED:
        table = reader.read_all()
        if not len(table):
            raise HierLassoError(
                "The data has no rows. It is a stream, which may have been read already."
            )
        _STREAMED[reader] = table
    return _STREAMED[reader]


def column_to_pandas(column: Untyped) -> pd.Series:
    if kind_of(column)[0] == "polars":
        return _from_polars(column)
    series = from_arrow(column)
    if isinstance(series.dtype, pd.CategoricalDtype) and not series.cat.ordered:
        # The column stays in Arrow, since a pandas category's order would be taken as declared.
        import pyarrow as pa

        return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(series)))
    return series


def from_arrow(column: Untyped) -> pd.Series:
    if str(column.type) == "time64[ns]":  # Python's times have no nanoseconds
        column = column.cast("time64[us]", safe=False)
    values = column.to_pandas(date_as_object=False, integer_object_nulls=True)
    return values.reset_index(drop=True)


def _from_polars(column: Untyped) -> pd.Series:
    """Convert a Polars column to pandas without pyarrow, which Polars' own conversion needs."""
    import polars as pl

    dtype = column.dtype
    if isinstance(dtype, pl.Enum):
        return pd.Series(pd.Categorical(column.to_list(), dtype.categories.to_list(), ordered=True))
    if isinstance(dtype, pl.Categorical):  # its own order is only that in which labels were met
        labels = pd.Series(column.to_list(), dtype=object)
        return labels.astype(pd.CategoricalDtype(sort_labels(labels.dropna().unique().tolist())))
    if isinstance(dtype, pl.Datetime) and dtype.time_zone:
        return pd.Series(column.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    fits = dtype == pl.Boolean or (dtype.is_integer() and not str(dtype).endswith("128"))
    is_whole = fits and not column.null_count()
    if is_whole or dtype.is_float() or isinstance(dtype, pl.Date | pl.Datetime | pl.Duration):
        return pd.Series(column.to_numpy())
    return pd.Series(column.to_list(), dtype=object)
