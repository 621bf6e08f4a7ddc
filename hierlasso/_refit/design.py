"""The columns of the final model. Nothing here holds a training row."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from hierlasso._data.encoder import Encoded, Encoder
from hierlasso._data.frame import Frame
from hierlasso._data.table import Training
from hierlasso._support.arrays import Array
from hierlasso._support.memory import require_memory
from hierlasso._support.untyped import Value
from hierlasso._terms.clamps import Clamp, filling
from hierlasso._terms.functions import Function, Levels, Linear
from hierlasso._terms.products import FixedColumn, Term, data_columns, term_columns, term_name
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

    @property
    def averaged(self) -> dict[str, int]:
        """The number of levels of each factor whose unseen levels count as their average.

        An unseen level usually counts as none of the levels, which makes it the reference level.
        But in g[a] + g[b]:year there is no reference. Being neither a nor b would join b's
        intercept, which is its value in the year zero, to a's slope. So where a factor multiplies
        a line and every level is in some term, the prediction is averaged over the levels. Ramps
        and steps need no such care, since they are zero somewhere within the data.
        """
        variables = self.encoder.variables
        used, with_lines = defaultdict[tuple[str, ...], set[str]](set), set()
        for term in self.products:
            lines = (variables[f.variable] for f in term if isinstance(f, Linear))
            has_line = any(line.kind != "flag" for line in lines)
            for function in (f for f in term if isinstance(f, Levels)):
                own = variables[function.variable]  # counted by column, so that C(g) goes with g
                used[own.columns].update(own.levels[code] for code in function.codes)
                if has_line:
                    with_lines.add(own.columns)
        return {
            name: len(own.levels)
            for name, own in variables.items()
            if own.columns in with_lines and own.levels and used[own.columns] >= set(own.levels)
        }

    def encode(self, frame: Frame) -> Encoded:
        return self.encoder.encode(frame, self.averaged)

    def matrix(self, values: Mapping[str, Array], n_rows: int) -> Array:
        first, averaged = 1 + len(self.fixed), self.averaged
        X = term_columns([*[()] * first, *self.terms], values, self.clamps, n_rows, None, averaged)
        if self.fixed:
            term_columns(self.products[:first], values, self.fills, n_rows, X[:, :first], averaged)
        return X

    def require_memory(self, n_rows: int, remedy: str = FEWER_ROWS, copies: float = COPIES) -> None:
        """Raise an error if `copies` of the whole design matrix would not fit in memory."""
        require_memory("The design", (n_rows, len(self.products)), copies, remedy)

    def far_outside_clamps(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """For each clamped variable with values far outside the training range, a mask of them."""
        masks = {name: clamp.is_unusual(values[name]) for name, clamp in self.clamps.items()}
        return {name: mask for name, mask in masks.items() if mask.any()}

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
    return type(function).__name__, *vars(function).values()
