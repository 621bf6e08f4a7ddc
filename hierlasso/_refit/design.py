"""The columns of the final model. Nothing here holds a training row."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from hierlasso._data.encoder import Encoder
from hierlasso._data.table import Training
from hierlasso._support.arrays import Array
from hierlasso._support.memory import require_memory
from hierlasso._support.untyped import Value
from hierlasso._terms.clamps import Clamp, filling
from hierlasso._terms.functions import Function
from hierlasso._terms.products import (
    FixedColumn,
    Term,
    data_columns,
    term_columns,
    term_name,
    terms_below,
)
from hierlasso._terms.sample import Sample

COPIES = 4.5  # copies of the whole design that intervals or influence measures hold at their peak
FEWER_ROWS = "Give it the rows in parts."


@dataclass(frozen=True)
class Design:
    """The columns of a model: the intercept, then the fixed columns, then the selected terms."""

    encoder: Encoder
    fixed: tuple[FixedColumn, ...]
    terms: tuple[Term, ...]
    fills: Mapping[str, Clamp]  # for the fixed columns, which are never clamped
    clamps: Mapping[str, Clamp]  # for the terms

    @property
    def names(self) -> list[str]:
        taken = ["Intercept", *(column.name for column in self.fixed)]
        searched = [term_name(term, self.encoder.variables) for term in self.terms]
        # A term can share a fixed column's name, and differ from it by being clamped.
        return taken + [f"{name} (searched)" if name in taken else name for name in searched]

    @property
    def products(self) -> list[Term]:
        """Each column as a product of functions."""
        return [(), *(column.term for column in self.fixed), *self.terms]

    @property
    def variables(self) -> list[tuple[str, ...]]:
        """The data columns that each column reads."""
        return [data_columns(term, self.encoder.variables) for term in self.products]

    @property
    def n_levels(self) -> dict[str, int]:
        return {name: len(variable.levels) for name, variable in self.encoder.variables.items()}

    def matrix(self, values: Mapping[str, Array], n_rows: int) -> Array:
        first, n_levels = 1 + len(self.fixed), self.n_levels
        X = term_columns([*[()] * first, *self.terms], values, self.clamps, n_rows, None, n_levels)
        if self.fixed:
            term_columns(self.products[:first], values, self.fills, n_rows, X[:, :first], n_levels)
        return X

    def require_memory(self, n_rows: int, remedy: str = FEWER_ROWS, copies: float = COPIES) -> None:
        """Raise an error if `copies` of the whole design matrix would not fit in memory."""
        require_memory("The design", (n_rows, len(self.products)), copies, remedy)

    def reading(self, names: Collection[str]) -> list[int]:
        """The columns that read all of these data columns."""
        return [j for j, read in enumerate(self.variables) if set(names) <= set(read)]

    def above(self, columns: Collection[int]) -> list[int]:
        """The columns of the searched products that have any of these columns below them."""
        lower, first = {self.products[j] for j in columns}, 1 + len(self.fixed)
        return [j for j, t in enumerate(self.terms, first) if lower.intersection(terms_below(t))]

    def only(self, columns: Sequence[int]) -> "Design":
        """The design restricted to these columns, which must include the intercept."""
        first = 1 + len(self.fixed)
        fixed = tuple(self.fixed[j - 1] for j in columns if 0 < j < first)
        terms = tuple(self.terms[j - first] for j in columns if j >= first)
        in_fixed = {factor.variable for column in fixed for factor in column.term}
        in_terms = {factor.variable for term in terms for factor in term}
        return Design(
            self.encoder.only(in_fixed | in_terms),
            fixed,
            terms,
            {name: b for name, b in self.fills.items() if name in in_fixed},
            {name: b for name, b in self.clamps.items() if name in in_terms},
        )


def fixed_design(training: Training, selection: Sample) -> Design:
    """The design before the search: the intercept and the fixed columns.

    A missing value of a numeric variable is replaced by its median on the selection rows.
    """
    fills = {}
    for name in {factor.variable for column in training.fixed for factor in column.term}:
        if training.encoder.variables[name].kind != "factor":
            fills[name] = filling(selection.values[name])
    return Design(training.encoder, training.fixed, (), fills, {})


def with_terms(design: Design, terms: Sequence[Term], clamps: Mapping[str, Clamp]) -> Design:
    """The design with these terms and clamps. Terms are sorted by degree, and then by variable."""
    order = {name: j for j, name in enumerate(design.encoder.variables)}

    def place(term: Term) -> tuple[Value, ...]:
        factors = sorted(term, key=lambda factor: order[factor.variable])
        return len(term), [order[f.variable] for f in factors], [_shape(f) for f in factors]

    design = replace(design, terms=tuple(sorted(terms, key=place)), clamps=clamps)
    return design.only(range(len(design.products)))


def _shape(function: Function) -> tuple[Value, ...]:
    # A line comes before its ramps, and those before its steps.
    return type(function).__name__, *vars(function).values()
