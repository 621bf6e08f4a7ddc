"""Access to the user's data by column name and row position. The data is never written to."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hierlasso._data.foreign import (
    column_names,
    column_to_pandas,
    columns_in_memory,
    is_foreign_column,
    is_foreign_table,
    table_to_pandas,
)
from hierlasso._support.arrays import Array
from hierlasso._support.checks import nearest
from hierlasso._support.errors import HierLassoError, listed, warn
from hierlasso._support.untyped import Untyped, Value

if TYPE_CHECKING:
    import dask.dataframe as dd


class ArrowTable(Protocol):
    """A table of Polars, Arrow or DuckDB."""

    def __arrow_c_stream__(self, requested_schema: None = None) -> object: ...


NewRows: TypeAlias = (
    pd.DataFrame | ArrowTable | pd.Series | Mapping[str, Value] | Sequence[Mapping[str, Value]]
)
ByRow: TypeAlias = str | ArrayLike  # a column's name, or one value for each row


class Frame:
    """A subset of a data frame's rows, whose column names are read as strings."""

    has_labels = True  # a table of Polars or Arrow has none of its own

    def __init__(
        self, data: pd.DataFrame, rows: Array | None = None, has_labels: bool = True
    ) -> None:
        self._data, self._rows, self.has_labels = data, rows, has_labels
        self.columns = {str(name): j for j, name in enumerate(data.columns)}

    @cached_property
    def unread(self) -> dict[str, Untyped]:
        """Columns of Polars or Arrow that are converted only if asked for, and are not pickled."""
        return {}

    def __len__(self) -> int:
        return len(self._data if self._rows is None else self._rows)

    def __getitem__(self, name: str) -> pd.Series:
        if name in self.columns:
            series = self._data.iloc[:, self.columns[name]]
        else:
            series = column_to_pandas(self.unread[name]).rename(name)
        return series if self._rows is None else series.iloc[self._rows]

    @property
    def index(self) -> pd.Index:
        return self._data.index if self._rows is None else self._data.index[self._rows]

    def rows(self, positions: Array) -> pd.DataFrame:
        return self._data.iloc[positions if self._rows is None else self._rows[positions]]

    def detached(self) -> "Frame":
        """A shallow copy, unaffected if the user later adds, removes or replaces columns."""
        return self._like(self._data.copy(deep=False), self._rows)

    def _like(self, data: pd.DataFrame, rows: Array | None) -> "Frame":
        other = Frame(data, rows, self.has_labels)
        other.unread.update(self.unread)
        return other

    def blanked(self, name: str, rows: Array) -> "Frame":
        """A frame in which this column is missing on these rows."""
        data = self.rows(np.arange(len(self))).copy(deep=False)
        data.isetitem(self.columns[name], self[name].astype(object).mask(rows).to_numpy())
        return Frame(data)

    def take(self, mask: Array) -> "Frame":
        if mask.all():
            return self
        rows = np.flatnonzero(mask)
        return self._like(self._data, rows if self._rows is None else self._rows[rows])

    def require(self, names: Collection[str]) -> None:
        """Refuse the data unless it has each of these columns exactly once."""
        absent = [name for name in names if name not in self.columns]
        if absent:
            hint = nearest(absent[0], [c for c in self.columns if c not in names])
            shown = listed(map(repr, absent))
            raise HierLassoError(f"The data has no column {shown}, which the model needs.{hint}")
        if len(self.columns) < self._data.shape[1]:
            counts = Counter(map(str, self._data.columns))
            for name in names:
                if counts[name] > 1:
                    raise HierLassoError(
                        f"The data has duplicate columns named {name!r}. Rename or drop one."
                    )


def is_dask(data: object) -> TypeGuard["dd.DataFrame"]:
    """Whether this is a Dask data frame, found without importing Dask."""
    return (
        type(data).__module__.startswith("dask")
        and getattr(data, "ndim", 0) == 2
        and hasattr(data, "_meta")
        and hasattr(data, "columns")
    )


def as_frame(data: object, needed: Collection[str] | None = None) -> Frame:
    """The `Frame` of a pandas, Polars or Arrow table, a dict of columns, or one row.

    Columns that are not `needed` may be left out.
    """
    if is_foreign_table(data):
        return Frame(table_to_pandas(data, needed), has_labels=False)
    if isinstance(data, pd.Series):
        data = data.to_frame().T
    elif isinstance(data, Mapping):
        data = _from_mapping(data)
    elif isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        kind = f"{type(data).__module__.partition('.')[0]} {type(data).__name__}".removeprefix(
            "builtins "
        )
        raise HierLassoError(
            f"data must be a pandas DataFrame, or Polars' or Arrow's; got a {kind}."
        )
    return Frame(data)


def header(data: Untyped) -> Frame:
    """A frame with the data's column names. No rows are read from a table that is not pandas'."""
    if is_foreign_table(data):
        return Frame(pd.DataFrame(columns=column_names(data)))
    return as_frame(data._meta if is_dask(data) else data)


def training_frame(data: object, needed: Collection[str]) -> Frame:
    """A detached frame of the training data, with at least the `needed` columns.

    Any other column can still be asked for by name, unless the table is lazy.
    """
    frame = as_frame(data, needed).detached()
    if is_foreign_table(data):
        frame.unread.update(columns_in_memory(data))
    return frame


def _from_mapping(data: Mapping[str, Value]) -> pd.DataFrame:
    if all(np.ndim(value) == 0 for value in data.values()):
        return pd.DataFrame([dict(data)])
    try:
        columns = {n: column_to_pandas(v) if is_foreign_column(v) else v for n, v in data.items()}
        return pd.DataFrame(columns)
    except ValueError as error:
        raise HierLassoError(f"This dict does not make a data frame: {error}.") from None


def option_label(option: str, value: ByRow) -> str:
    """How to name an option's values in a message."""
    return value if isinstance(value, str) else option


def by_row(option: str, value: Value, frame: Frame) -> pd.Series:
    """The values of an option that is a column name or has one entry for each row."""
    if isinstance(value, str):
        if value not in frame.columns:
            hint = nearest(value, frame.columns)
            raise HierLassoError(f"{option}={value!r} is not a column of the data.{hint}")
        return frame[value]
    if isinstance(value, pd.Series) and not frame.has_labels:
        value = _by_position(option, value, frame.index)
    return for_rows(option, value, frame.index)


def for_rows(option: str, value: Value, index: pd.Index) -> pd.Series:
    """An option's values as a Series, with one value for each row of `index`.

    A Series that has the rows' labels is matched by label, and anything else by position.
    """
    if is_foreign_column(value):
        value = column_to_pandas(value).array
    if isinstance(value, pd.Series) and not value.index.equals(index):
        value = _aligned(option, value, index)
    if np.shape(value) != (len(index),):
        raise HierLassoError(
            f"{option} must be a column name or have one value for each of the {len(index):,} "
            f"rows; its shape is {np.shape(value)}."
        )
    return value if isinstance(value, pd.Series) else pd.Series(value)


def _by_position(option: str, series: pd.Series, index: pd.Index) -> pd.Series:
    if len(series) == len(index) and not series.index.equals(index):
        warn(
            f"{option} has an index and the data has none, so its rows were matched by position. "
            "If that is right, pass an array."
        )
    return series.reset_index(drop=True)


def _aligned(option: str, series: pd.Series, index: pd.Index) -> pd.Series:
    is_default = series.index.equals(pd.RangeIndex(len(index)))
    is_comparable = series.index.nlevels == index.nlevels
    if not (is_comparable and index.isin(series.index).all()):
        if not is_default and len(series) == len(index):
            warn(
                f"{option} has another index than the data, so its rows were matched by position. "
                "If that is right, pass an array."
            )
        return series
    if not series.index.is_unique:
        raise HierLassoError(
            f"{option} has the data's index in another order, and labels that repeat, so its rows "
            "cannot be matched. Make it a column of the data, or pass an array in the data's order."
        )
    if is_default:  # it may have been made from an array, or have been left behind by a sort
        warn(
            f"{option} has the data's index in another order, so its rows were matched by label. "
            "To match them by position, pass an array."
        )
    return series.reindex(index)
