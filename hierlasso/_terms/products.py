"""Terms: products of functions of different variables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.functions import Function, Levels, Missing
from hierlasso._terms.sample import RowsOf
from hierlasso._terms.variables import UNSEEN, Variable

BLOCK_ROWS = 32_768  # rows built at a time, so that shared factors stay in the cache
KEPT_FACTORS = 64  # factor columns cached for a block of rows, since products share factors

# A term's factors are sorted by variable name. The empty term is the intercept.
Term = tuple[Function, ...]
# Terms that share a ridge penalty, with each coefficient's prior variance up to a common factor.
Block = dict[Term, float]


@dataclass(frozen=True)
class FixedColumn:
    """One column of fixed(...), named as patsy would name it."""

    name: str
    term: Term


def product(*factors: Function) -> Term:
    """The term with these factors."""
    return tuple(sorted(factors, key=lambda factor: factor.variable))


def term_name(term: Term, variables: Mapping[str, Variable]) -> str:
    """The printed name of a term, such as ``sex[I]:h(weight-0.8)``."""
    return ":".join(factor.label(variables[factor.variable]) for factor in term) or "Intercept"


def data_columns(term: Iterable[Function], variables: Mapping[str, Variable]) -> tuple[str, ...]:
    """The data columns that a term reads, each once."""
    return tuple(dict.fromkeys(c for factor in term for c in variables[factor.variable].columns))


def term_columns(
    terms: Sequence[Term],
    values: Mapping[str, Array],
    clamps: Mapping[str, Clamp],
    n_rows: int,
    out: Array | None = None,
    averaged: Mapping[str, int] | None = None,
) -> Array:
    """Build the terms' columns, of shape (n_rows, terms), each contiguous in memory.

    A variable with no entry in `clamps` (a factor, say) is taken as it is. `averaged` has the
    number of levels of each factor whose unseen levels count as the average of its levels.
    """
    columns = np.empty((n_rows, len(terms)), order="F") if out is None else out
    for start in range(0, n_rows, BLOCK_ROWS):
        rows = slice(start, start + BLOCK_ROWS)
        builder = ColumnBuilder(RowsOf(values, rows), clamps, KEPT_FACTORS, averaged)
        builder.fill(columns[rows], terms)
    return columns


class ColumnBuilder:
    """Builds terms' columns on fixed rows, and remembers the last `n_kept` factors."""

    def __init__(
        self,
        values: Mapping[str, Array],
        clamps: Mapping[str, Clamp],
        n_kept: int,
        averaged: Mapping[str, int] | None = None,
    ) -> None:
        @lru_cache(n_kept)
        def ready(name: str) -> Array:
            return clamps[name](values[name]) if name in clamps else values[name]

        @lru_cache(n_kept)
        def factor_column(factor: Function) -> Array:
            name = factor.variable
            column = factor(values[name] if isinstance(factor, Missing) else ready(name))
            if averaged and name in averaged and isinstance(factor, Levels):
                column[values[name] == UNSEEN] = len(factor.codes) / averaged[name]
            return column

        self.factor_column = factor_column

    def fill(self, columns: Array, terms: Sequence[Term]) -> Array:
        for column, term in zip(columns.T, terms, strict=True):
            if len(term) < 2:
                column[:] = self.factor_column(term[0]) if term else 1.0
                continue
            np.multiply(self.factor_column(term[0]), self.factor_column(term[1]), out=column)
            for factor in term[2:]:
                column *= self.factor_column(factor)
        return columns
