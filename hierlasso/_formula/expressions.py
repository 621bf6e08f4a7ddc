"""Expressions as frozen trees, which can be pickled, saved and written in other languages.

A tree from the formula may still have things to learn: the mean in `center(x)` or in
`x - x.mean()`, the knots of `bs(x)`. `learn` evaluates it on the selection rows and returns a tree
with those numbers written in, whose value on a row then depends on that row alone.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from hierlasso._formula.operations import OPERATIONS
from hierlasso._support.untyped import Value

Lookup = Callable[[str], pd.Series]


@dataclass(frozen=True)
class Column:
    name: str


@dataclass(frozen=True, eq=False)
class Constant:
    value: Value


@dataclass(frozen=True)
class Operation:
    """A call of one of `OPERATIONS` on its arguments."""

    name: str
    arguments: tuple["Expression", ...]


@dataclass(frozen=True)
class Python:
    """Python code that is not one of `OPERATIONS`. In `code`, _0, _1, ... are the arguments."""

    name: str  # for messages
    code: str
    arguments: tuple["Expression", ...]


@dataclass(frozen=True)
class Transform:
    """A call of a transform that has yet to learn from the data, such as center(x).

    `learner` takes the trees of the positional arguments, and then the values of all the arguments.
    """

    learner: Callable[..., "Expression"]
    arguments: tuple["Expression", ...]
    keywords: tuple[str, ...]  # names of the last arguments


Expression = Column | Constant | Operation | Python | Transform


def walk(expression: Expression) -> Iterator[Expression]:
    """Every node of the tree, parents first."""
    yield expression
    for argument in getattr(expression, "arguments", ()):
        yield from walk(argument)


def columns_of(expression: Expression) -> tuple[str, ...]:
    """The data columns that an expression reads."""
    return tuple(dict.fromkeys(node.name for node in walk(expression) if isinstance(node, Column)))


def evaluate(expression: Expression, column: Lookup) -> Value:
    """The value of a learned tree."""
    if isinstance(expression, Column):
        return column(expression.name)
    if isinstance(expression, Constant):
        return expression.value
    assert not isinstance(expression, Transform), "transforms must be learned first"
    values = [evaluate(argument, column) for argument in expression.arguments]
    with np.errstate(all="ignore"):  # the reader of the result reports what is not finite
        if isinstance(expression, Operation):
            return OPERATIONS[expression.name](*values)
        names = {f"_{i}": value for i, value in enumerate(values)}
        return EvalEnvironment([names]).eval(expression.code)


def learn(expression: Expression, column: Lookup, n_rows: int) -> Expression:
    """The tree with every transform's state, and every summary of a column, made constant."""
    if isinstance(expression, Column | Constant):
        return expression
    arguments = tuple(learn(argument, column, n_rows) for argument in expression.arguments)
    if isinstance(expression, Transform):
        values = [evaluate(argument, column) for argument in arguments]
        n_plain = len(values) - len(expression.keywords)
        keywords = dict(zip(expression.keywords, values[n_plain:], strict=True))
        return expression.learner(arguments[:n_plain], *values[:n_plain], **keywords)
    learned = replace(expression, arguments=arguments)
    if isinstance(learned, Python) or not columns_of(learned):
        value = evaluate(learned, column)
        if not _has_rows(value, n_rows):
            return Constant(value)
    return learned


def _has_rows(value: Value, n_rows: int) -> bool:
    """Whether `value` has an entry for each row, unlike a summary such as a mean or quantiles."""
    if np.isscalar(value) or isinstance(value, pd.Timestamp | pd.Timedelta):
        return False
    if isinstance(value, list | tuple):
        return not all(map(np.isscalar, value)) or len(value) == n_rows
    return getattr(value, "shape", (n_rows,))[:1] == (n_rows,)
