"""Terms: products of functions of different variables."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.functions import Function, Levels, Linear, Missing
from hierlasso._terms.sample import RowsOf
from hierlasso._terms.variables import UNSEEN, Variable

BLOCK_ROWS = 32_768  # rows built at a time, so that shared factors stay in the cache
KEPT_FACTORS = 64  # factor columns cached for a block of rows, since products share factors

# A term's factors are sorted by variable name. The empty term is the intercept.
Term = tuple[Function, ...]
# Terms that share a ridge penalty, with each coefficient's prior variance up to a common factor.
TermBlock = dict[Term, float]


@dataclass(frozen=True)
class FixedColumn:
    """One column of fixed(...), named as patsy would name it."""

    name: str
    term: Term


def product(*factors: Function) -> Term:
    """The term with these factors. A line on its own is not centred."""
    if len(factors) == 1 and isinstance(factors[0], Linear):
        return (Linear(factors[0].variable),)
    return tuple(sorted(factors, key=lambda factor: factor.variable))


def terms_below(term: Term) -> list[Term]:
    """The terms that are left when one or more factors are taken out, lowest degree first."""
    sizes = range(1, len(term))
    return [product(*part) for size in sizes for part in itertools.combinations(term, size)]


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
    n_levels: Mapping[str, int] | None = None,
) -> Array:
    """Build the terms' columns, of shape (n_rows, terms), each contiguous in memory.

    A variable with no entry in `clamps` (a factor, say) is taken as it is. Given the factors'
    `n_levels`, a level that was never seen counts as the average of the known ones.
    """
    columns = np.empty((n_rows, len(terms)), order="F") if out is None else out
    for start in range(0, n_rows, BLOCK_ROWS):
        rows = slice(start, start + BLOCK_ROWS)
        builder = ColumnBuilder(RowsOf(values, rows), clamps, KEPT_FACTORS, n_levels)
        builder.fill(columns[rows], terms)
    return columns


class ColumnBuilder:
    """Builds terms' columns on fixed rows, and remembers the last `n_kept` factors."""

    def __init__(
        self,
        values: Mapping[str, Array],
        clamps: Mapping[str, Clamp],
        n_kept: int,
        n_levels: Mapping[str, int] | None = None,
    ) -> None:
        @lru_cache(n_kept)
        def ready(name: str) -> Array:
            return clamps[name](values[name]) if name in clamps else values[name]

        @lru_cache(n_kept)
        def factor_column(factor: Function) -> Array:
            name = factor.variable
            column = factor(values[name] if isinstance(factor, Missing) else ready(name))
            if n_levels and isinstance(factor, Levels):
                column[values[name] == UNSEEN] = len(factor.codes) / n_levels[name]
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
