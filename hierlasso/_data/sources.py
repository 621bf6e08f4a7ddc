"""Sources: how each variable's array is computed from the columns of a frame."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import pandas as pd

from hierlasso._data.frame import Frame
from hierlasso._data.types import (
    ColumnType,
    infer_type,
    is_unordered_category,
    label_of,
    to_array,
    to_series,
)
from hierlasso._formula import expressions
from hierlasso._formula.expressions import Column, Expression, Operation, Python, columns_of, walk
from hierlasso._formula.operations import COMPARISONS, LOGIC
from hierlasso._formula.specification import Predictor
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, quietly
from hierlasso._support.limits import MAX_KNOTS
from hierlasso._support.memory import require_memory

ON_LABELS, ORDERINGS = ("==", "!=", ".isin", ".eq", ".ne"), ("<", "<=", ">", ">=")
# Two evaluations of one row must agree to these relative and absolute tolerances.
SAME_VALUE, NEGLIGIBLE = 1e-9, 1e-14
FIRST_ROWS = 100
MATRIX_COPIES = 3  # a matrix is held as it is computed, as it is read, and as it is checked


@dataclass(frozen=True)
class Source:
    """A learned expression, the types of the columns it reads, and the type of its result."""

    text: str
    expression: Expression
    type: ColumnType
    inputs: Mapping[str, ColumnType] = field(default_factory=dict)  # empty for a bare column
    part: int | None = None  # which column, if the expression gives a matrix

    @property
    def columns(self) -> tuple[str, ...]:
        return columns_of(self.expression)

    def series(self, frame: Frame, cache: dict[str, pd.Series | Array] | None = None) -> pd.Series:
        """The values as computed, before they are read as `type`."""
        if isinstance(self.expression, Column):
            return frame[self.expression.name]
        cache = {} if cache is None else cache
        if self.text not in cache:
            cache[self.text] = _evaluate(self, frame)
        value = cache[self.text]
        return value if isinstance(value, pd.Series) else pd.Series(value[:, self.part])

    def read(self, frame: Frame, cache: dict[str, pd.Series | Array] | None = None) -> Array:
        """The variable's array. The parts of a matrix share one evaluation through `cache`."""
        return to_array(self.text, self.series(frame, cache), self.type)


def learn_sources(predictor: Predictor, frame: Frame, selection: Array | None) -> list[Source]:
    """The sources of a predictor: one, or one for each column if it gives a matrix.

    Types are inferred from the whole frame, but transforms learn from the `selection` rows alone.
    """
    text, expression = predictor.text, predictor.expression
    if isinstance(expression, Column):
        return [Source(text, expression, infer_type(text, frame[text], predictor.as_factor))]
    inputs = {name: _input_type(name, frame, expression) for name in columns_of(expression)}
    source = Source(text, expression, ColumnType(), inputs)
    teaching = frame if selection is None else frame.take(selection)
    with _explaining(source, frame):
        learned = expressions.learn(expression, _lookup(source, teaching), len(teaching))
    source = replace(source, expression=learned)
    _check_width(predictor, shape := _shape_on_first_rows(source, frame))
    if len(shape) == 2:
        require_memory(text, (len(frame), shape[1]), MATRIX_COPIES, "Use fewer columns or rows.")
    value = _evaluate(source, frame)
    _check_width(predictor, value.shape)
    _check_row_by_row(source, frame, value)
    if not isinstance(value, pd.Series):
        return [replace(source, part=j) for j in range(value.shape[1])]
    if isinstance(learned, Operation) and learned.name in COMPARISONS | LOGIC:
        return [replace(source, type=ColumnType("flag"))]
    return [replace(source, type=infer_type(text, value, predictor.as_factor))]


def _shape_on_first_rows(source: Source, frame: Frame) -> tuple[int, ...]:
    """The shape of the expression's value on the first rows, or () if it fails there.

    This lets a matrix that is too large be refused before all of it is built.
    """
    first = frame.take(np.arange(len(frame)) < FIRST_ROWS)
    try:
        with quietly():
            return np.shape(expressions.evaluate(source.expression, _lookup(source, first)))
    except Exception:  # the error is reported when all the rows are evaluated
        return ()


def _check_width(predictor: Predictor, shape: tuple[int, ...]) -> None:
    if len(shape) == 2 and (predictor.as_factor or shape[1] > MAX_KNOTS):
        most = "one" if predictor.as_factor else f"at most {MAX_KNOTS:,}"
        raise HierLassoError(f"{predictor.text} gives {shape[1]:,} columns; it must give {most}.")


def _input_type(name: str, frame: Frame, expression: Expression) -> ColumnType:
    """The type of a column that an expression reads.

    Ambiguous text stays text, since the expression may be what converts it.
    """
    if _is_compared_with_text(name, expression, ORDERINGS) and is_unordered_category(frame[name]):
        raise HierLassoError(
            f"Column {name!r} is a category with no order, so < and > would compare it "
            "alphabetically. Make it an ordered category, or list the levels with %in%."
        )
    try:
        known = infer_type(name, frame[name])
    except HierLassoError:
        known = ColumnType("factor")
    if known.notation and is_used_as_text(name, expression):  # as in zip == "01234"
        return ColumnType("factor")
    return known if known.ordered else replace(known, levels=())


def is_used_as_text(name: str, expression: Expression) -> bool:
    """Whether the expression compares column `name` with text, or calls a string method on it."""
    return _is_compared_with_text(name, expression, ON_LABELS) or any(
        isinstance(node, Python) and ".str" in node.code and name in columns_of(node)
        for node in walk(expression)
    )


def _is_compared_with_text(name: str, expression: Expression, by: tuple[str, ...]) -> bool:
    """Whether the expression compares column `name` with text, `by` one of some operations."""

    def is_text(side: Expression) -> bool:
        value = getattr(side, "value", None)
        values = value if isinstance(value, list | tuple | set) else [value]
        return any(isinstance(each, str) for each in values)

    return any(
        isinstance(node, Operation | Python)
        and Column(name) in node.arguments
        and node.name.endswith(by)
        and any(map(is_text, node.arguments))
        for node in walk(expression)
    )


def _is_missing(node: Expression, column: expressions.Lookup) -> Array:
    """A mask of the rows where an input of `node` is missing, or where it gives an explicit NaN."""
    if not isinstance(node, Operation):
        value = expressions.evaluate(node, column)
        return np.asarray(pd.isna(value) if np.ndim(value) == 0 or columns_of(node) else False)
    gaps = [_is_missing(argument, column) for argument in node.arguments]
    if node.name == "where":
        test = expressions.evaluate(node.arguments[0], column)
        return gaps[0] | np.where(test, gaps[1], gaps[2])
    return reduce(np.logical_or, gaps)


def _lookup(source: Source, frame: Frame) -> expressions.Lookup:
    return lambda name: to_series(name, frame[name], source.inputs[name])


@contextmanager
def _explaining(source: Source, frame: Frame) -> Iterator[None]:
    """Turn whatever an expression raises into an error that names it."""
    try:
        yield
    except HierLassoError as error:
        raise HierLassoError(f"In {source.text}: {error}") from None
    except Exception as error:
        for name in source.inputs:
            infer_type(name, frame[name])  # raises if doubtful text is the likely cause
        raise HierLassoError(f"{source.text} failed: {type(error).__name__}: {error}") from error


def _evaluate(source: Source, frame: Frame) -> pd.Series | Array:
    """The value of the source's expression on the frame: a Series, or a matrix of floats."""
    with _explaining(source, frame):
        value = expressions.evaluate(source.expression, _lookup(source, frame))
        shape = np.shape(value)
        if shape[:1] != (len(frame),) or len(shape) > 2 or 0 in shape[1:]:
            raise HierLassoError(f"it must give a value for each row, but its shape is {shape}.")
        value = pd.Series(value) if len(shape) == 1 else np.asarray(value, dtype=float)
    if value.dtype.kind == "f" and all(not isinstance(n, Python) for n in walk(source.expression)):
        _refuse_undefined(source, frame, np.asarray(value))
    return value


def _refuse_undefined(source: Source, frame: Frame, value: Array) -> None:
    """Raise an error if the expression is NaN on a row where no input is missing.

    The log of a negative number is a mistake, and must not pass for a missing value.
    """
    undefined = np.isnan(value).any(axis=tuple(range(1, value.ndim)))
    if undefined.any():
        undefined &= ~_is_missing(source.expression, _lookup(source, frame))
        for name in source.inputs:
            undefined &= _lookup(source, frame)(name).notna().to_numpy()
    if undefined.any():
        row = int(undefined.argmax())
        where = ", ".join(f"{name} = {frame[name].iloc[row]}" for name in source.inputs)
        raise HierLassoError(
            f"{source.text} is undefined on {undefined.sum():,} of {len(frame):,} rows, for "
            f"example where {where}. Drop those rows or change the expression."
        )


def _check_row_by_row(source: Source, frame: Frame, value: pd.Series | Array) -> None:
    """Refuse code whose value on a row depends on other rows, such as a rank or a lag.

    It would mean something else on new data, and could carry held-out rows into the search.
    """
    calls = [node.name for node in walk(source.expression) if isinstance(node, Python)]
    if not calls:
        return
    for rows in _probes(source, frame):
        some = np.isin(np.arange(len(frame)), rows)
        try:
            alone = _evaluate(source, frame.take(some))
        except HierLassoError:
            continue  # the expression fails on so few rows, and would raise at prediction too
        if not _same(pd.DataFrame(value)[some].to_numpy(), pd.DataFrame(alone).to_numpy()):
            raise HierLassoError(
                f"The value of {source.text} on a row depends on the other rows, through "
                f"{calls[0]}, so it would change at prediction. Compute it as a column first, or "
                "use center(), standardize() or bs(), which remember what they learn."
            )


def _probes(source: Source, frame: Frame) -> Iterator[Array]:
    """Subsets of rows on which to test that an expression works row by row.

    They are chosen to be unlike the whole: evenly spaced rows, single rows, and the rows at each
    input's extremes.
    """
    yield np.arange(1, 200, 3)
    yield from np.linspace(0, len(frame) - 1, 3, dtype=int)[:, None]
    for name in source.inputs:
        codes = pd.factorize(_lookup(source, frame)(name), sort=True)[0]
        yield from (np.flatnonzero(codes == code)[:2] for code in {0, codes.max()})


def _same(a: Array, b: Array) -> bool:
    if pd.isna(b).all():
        return bool(pd.isna(a).all())
    if a.shape != b.shape or not a.dtype.kind == b.dtype.kind == "f":
        labels = [[label_of(v) if pd.notna(v) else None for v in x.ravel()] for x in (a, b)]
        return labels[0] == labels[1]
    scale = np.abs(a[np.isfinite(a)]).max(initial=0.0)
    return np.allclose(a, b, rtol=0, atol=SAME_VALUE * scale + NEGLIGIBLE, equal_nan=True)
