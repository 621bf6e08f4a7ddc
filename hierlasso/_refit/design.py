"""The columns of the final model. Nothing here holds a training row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hierlasso._data.encoder import Encoder
from hierlasso._data.frame import as_frame
from hierlasso._data.table import Training
from hierlasso._support.arrays import Array
from hierlasso._support.untyped import Value
from hierlasso._terms.bounds import Bounds, filling, training_range
from hierlasso._terms.functions import Function
from hierlasso._terms.products import FixedColumn, Term, data_columns, term_columns, term_name
from hierlasso._terms.sample import Sample


@dataclass(frozen=True)
class Design:
    """The intercept, then the fixed columns, then the selected terms."""

    encoder: Encoder
    fixed: tuple[FixedColumn, ...]
    terms: tuple[Term, ...]
    fills: Mapping[str, Bounds]  # for the fixed columns, which are never clamped
    bounds: Mapping[str, Bounds]  # for the terms

    @property
    def names(self) -> list[str]:
        taken = ["Intercept", *(column.name for column in self.fixed)]
        own = [term_name(term, self.encoder.variables) for term in self.terms]
        # A term can share a fixed column's name, and differ from it by being clamped.
        return taken + [f"{name} (searched)" if name in taken else name for name in own]

    @property
    def products(self) -> list[Term]:
        """Each column as a product of functions."""
        return [(), *(column.term for column in self.fixed), *self.terms]

    @property
    def variables(self) -> list[tuple[str, ...]]:
        """The data columns that each column reads."""
        return [data_columns(term, self.encoder.variables) for term in self.products]

    def matrix(self, values: Mapping[str, Array], n_rows: int) -> Array:
        first = 1 + len(self.fixed)
        X = term_columns([*[()] * first, *self.terms], values, self.bounds, n_rows)
        if self.fixed:
            X[:, :first] = term_columns(self.products[:first], values, self.fills, n_rows)
        return X

    def read(self, data: object) -> tuple[pd.DataFrame, Array]:
        """The columns and the offset for raw rows. A row that gets no prediction is NaN."""
        frame = as_frame(data)
        encoded = self.encoder.encode(frame)
        X = self.matrix(encoded.values, len(frame))
        X[encoded.blank] = np.nan
        offset = np.zeros(len(frame)) if encoded.offset is None else encoded.offset
        return pd.DataFrame(X, frame.index, self.names, copy=False), offset

    def only(self, columns: Sequence[int]) -> "Design":
        """The design with these of its columns, which include the intercept."""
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
            {name: b for name, b in self.bounds.items() if name in in_terms},
        )


def fixed_design(training: Training, selection: Sample) -> Design:
    """The design before the search. A missing number becomes its median on the selection rows."""
    fills = {}
    for name in {factor.variable for column in training.fixed for factor in column.term}:
        if training.encoder.variables[name].kind != "factor":
            fills[name] = filling(selection.values[name])
    return Design(training.encoder, training.fixed, (), fills, {})


def with_terms(design: Design, terms: Sequence[Term], bounds: Mapping[str, Bounds]) -> Design:
    """Add terms, grouped by variable."""
    order = {name: j for j, name in enumerate(design.encoder.variables)}

    def place(term: Term) -> tuple[Value, ...]:
        factors = sorted(term, key=lambda factor: order[factor.variable])
        return len(term), [order[f.variable] for f in factors], [_shape(f) for f in factors]

    design = replace(design, terms=tuple(sorted(terms, key=place)), bounds=bounds)
    return design.only(range(len(design.products)))


def clamped(design: Design, training: Sample, selection: Sample) -> Design:
    """The design with each searched number held within its training range."""
    narrowed = {
        name: bounds.within(*training_range(training.values[name], selection.values[name]))
        for name, bounds in design.bounds.items()
    }
    return replace(design, bounds=narrowed)


def _shape(function: Function) -> tuple[Value, ...]:
    return type(function).__name__, *vars(function).values()
