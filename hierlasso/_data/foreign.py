"""Polars, Arrow and DuckDB data, brought to pandas by Narwhals and Arrow."""

from collections.abc import Collection
from weakref import WeakKeyDictionary

import narwhals.stable.v2 as nw
import pandas as pd
import pyarrow as pa
from narwhals.dependencies import is_duckdb_relation

from hierlasso._data.spellings import sort_labels
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Untyped

# A stream can be read only once, so its rows are kept for as long as the user keeps the stream.
_STREAMED: WeakKeyDictionary[Untyped, Untyped] = WeakKeyDictionary()


def is_foreign_table(data: object) -> bool:
    return (
        isinstance(data, pa.Table | pa.RecordBatch | pa.RecordBatchReader)
        or nw.dependencies.is_polars_dataframe(data)
        or nw.dependencies.is_polars_lazyframe(data)
        or is_duckdb_relation(data)
    )


def is_foreign_column(value: object) -> bool:
    return isinstance(value, pa.Array | pa.ChunkedArray) or nw.dependencies.is_polars_series(value)


def _opened(data: Untyped) -> Untyped:
    """The table as Narwhals' frame, which may be lazy."""
    if isinstance(data, pa.RecordBatchReader):
        if data not in _STREAMED:
            _STREAMED[data] = data.read_all()
        if not len(data := _STREAMED[data]):
            raise HierLassoError(
                "The data has no rows. It is a stream, which may have been read already."
            )
    try:
        return nw.from_native(pa.table(data) if isinstance(data, pa.RecordBatch) else data)
    except nw.exceptions.DuplicateError as error:
        raise HierLassoError(f"The data has duplicate columns. {error}") from None


def column_names(data: Untyped) -> list[str]:
    return _opened(data).collect_schema().names()


def columns_in_memory(data: Untyped) -> dict[str, Untyped]:
    """The unconverted columns of a table, by name. A lazy table has none."""
    table = _opened(data)
    if isinstance(table, nw.LazyFrame):
        return {}
    return {column.name: column.to_native() for column in table.iter_columns()}


def table_to_pandas(data: Untyped, needed: Collection[str] | None = None) -> pd.DataFrame:
    """Convert the `needed` columns of a table to a pandas DataFrame.

    If one of them is absent, every column is converted, so that the error can suggest a name.
    """
    table = _opened(data)
    schema = table.collect_schema()
    names = schema.names()
    if needed is not None and set(needed) <= set(names):
        names = [name for name in names if name in needed] or names[:1]  # one gives the length
    if isinstance(table, nw.LazyFrame):
        table = table.select(nw.nth(*map(schema.names().index, names))).collect()
    columns = {name: column_to_pandas(table.get_column(name).to_native()) for name in names}
    for name in names:
        if schema[name] == nw.Enum:  # DuckDB does not tell Arrow of the order
            columns[name] = columns[name].cat.set_categories(schema[name].categories, ordered=True)
    return pd.DataFrame(columns)


def column_to_pandas(column: Untyped) -> pd.Series:
    """A column of Polars or Arrow, in which long whole numbers stay exact beside nulls."""
    try:
        column = column.to_arrow() if nw.dependencies.is_polars_series(column) else column
    except pa.ArrowException:
        raise HierLassoError(
            f"Column {column.name!r} is of the type {column.dtype}, which Arrow lacks. Cast it."
        ) from None
    if column.type == pa.time64("ns"):  # Python's times have no nanoseconds
        column = column.cast("time64[us]", safe=False)
    series = column.to_pandas(date_as_object=False, integer_object_nulls=True)
    if isinstance(series.dtype, pd.CategoricalDtype) and not series.cat.ordered:
        # Such a dictionary has the order of the rows, which pandas would take as declared.
        labels = {str(category): category for category in series.cat.categories}
        series = series.cat.reorder_categories([labels[text] for text in sort_labels([*labels])])
    return series.reset_index(drop=True)
