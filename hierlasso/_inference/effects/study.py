"""The rows on which one treatment's effect is estimated, and what it is adjusted for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hierlasso._data.split import Split
from hierlasso._data.table import Training
from hierlasso._families.distributions import FAMILIES
from hierlasso._families.family import Family
from hierlasso._families.links import Log
from hierlasso._inference.effects.treatments import Subgroups, Treatment
from hierlasso._inference.effects.within import Within
from hierlasso._refit.design import fixed_design
from hierlasso._support.arrays import Array
from hierlasso._support.memory import require_memory
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.plain import plain_terms
from hierlasso._terms.products import Term, term_columns
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import BasisSpec, Variable, is_missing

OFFSET = Variable("(offset)", ("(offset)",), bases=(BasisSpec("auto"),))
COPIES = 15  # the regressions hold up to this many copies of the treatment's and the fixed columns
FEWER_COLUMNS = (
    "Use fewer rows, subgroups or levels of the treatment. A factor of many levels is adjusted for "
    "with less memory outside fixed(...)."
)

Names = tuple[str, ...]  # the variables in one column


@dataclass(frozen=True)
class Study:
    """The data for estimating one treatment's effect.

    The arrays have a row for each usable row whose treatment and subgroup are known.
    """

    name: str
    matrix: Array  # the treatment's columns
    sample: Sample
    family: Family  # of the model that predicts the response
    controls: Mapping[str, Variable]
    fixed: Array  # columns in every regression: the subgroups' indicators, and fixed(...)
    fixed_names: tuple[Names, ...]
    members: Array  # for each subgroup, a column that is true on its rows
    by: str | None  # the variable that defines the subgroups
    absorbed: str | None = None  # a factor that is adjusted for by its levels' means

    def __len__(self) -> int:
        return len(self.matrix)

    def take(self, rows: Array) -> "Study":
        arrays = {name: getattr(self, name)[rows] for name in ("matrix", "fixed", "members")}
        return replace(self, sample=self.sample.take(rows), **arrays)

    @property
    def weights(self) -> Array:
        return self.sample.row_weights

    @property
    def arms(self) -> Array:
        """An indicator column for each value of the treatment, with the reference first.

        The treatment must be a factor, or have two values.
        """
        is_high = self.matrix > self.matrix.min()
        return np.column_stack([~is_high.any(axis=1), is_high])

    @property
    def within(self) -> Within | None:
        return Within.of(self.sample, self.absorbed) if self.absorbed else None

    @property
    def plain(self) -> list[Term]:
        """The terms of the linear model of the other variables, apart from an absorbed factor."""
        values = self.sample.values
        others = [variable for name, variable in self.controls.items() if name != self.absorbed]
        incomplete = [v.name for v in others if is_missing(values[v.name]).any()]
        levels = {v.name: np.unique(values[v.name]) for v in others if v.levels}
        return plain_terms(
            others, incomplete, {n: c[c >= 0][1:].tolist() for n, c in levels.items()}
        )

    def crossed(self, columns: Array) -> Array:
        """The product of each column with each subgroup's indicator. Subgroups vary fastest."""
        return (columns[:, :, None] * self.members[:, None, :]).reshape(len(self), -1)

    def columns(self, terms: Sequence[Term], clamps: Mapping[str, Clamp]) -> Array:
        """The fixed columns, followed by the columns of `terms`."""
        return np.hstack([self.fixed, term_columns(terms, self.sample.values, clamps, len(self))])

    def names(self, terms: Sequence[Term]) -> list[Names]:
        """The names of the variables in each column of `self.columns(terms, ...)`."""
        return [*self.fixed_names, *(tuple(f.variable for f in term) for term in terms)]

    def deviations(self, X: Array) -> Array:
        """X less its mean in each level of the absorbed factor, or X itself if there is none."""
        return within(X) if (within := self.within) else X


def study_of(split: Split, treatment: Treatment, subgroups: Subgroups | None = None) -> Study:
    training, design = split.training, fixed_design(split.training, split.selection)
    treated_columns = set(treatment.variable.columns)
    held = [j for j, columns in enumerate(design.variables) if treated_columns.isdisjoint(columns)]
    design, sample, family = design.only(held), training.sample, split.table.family
    n_effects = treatment.matrix.shape[1] * (len(subgroups[1]) if subgroups else 1)
    shape = len(sample), len(design.fixed) + n_effects
    require_memory("The regression", shape, COPIES, FEWER_COLUMNS)
    fixed = design.matrix(sample.values, len(sample))[:, 1:]
    names = [tuple(f.variable for f in column.term) for column in design.fixed]
    by, _, members = subgroups or (None, (), np.ones((len(sample), 1), dtype=bool))
    if by is not None:
        fixed, names = np.hstack([members[:, 1:], fixed]), [(by,)] * (members.shape[1] - 1) + names
    others = {v.name: searchable(training, v) for v in controls(training, treatment)}
    if has_exposure(training, family):
        sample, family = _as_rates(sample), FAMILIES["poisson"] if family.is_count else family
    elif sample.offset is not None:  # an offset may be a confounder, like any other variable
        sample = replace(sample, values={**sample.values, OFFSET.name: sample.offset})
        others[OFFSET.name] = OFFSET
    whole = Study(
        treatment.name, treatment.matrix, sample, family, others, fixed, tuple(names), members, by
    )
    return whole.take(treatment.known & members.any(axis=1))


def has_exposure(training: Training, family: Family) -> bool:
    return training.sample.offset is not None and isinstance(family.link, Log)


def _as_rates(sample: Sample) -> Sample:
    """The sample with rates as its response, weighted so that each unit of exposure counts once.

    The exposure is not adjusted for as a confounder, since a treatment can change it.
    """
    assert sample.offset is not None
    exposures = np.exp(sample.offset)
    weights = exposures if sample.weights is None else exposures * sample.weights
    return replace(sample, y=sample.y / exposures, weights=weights, offset=None)


def controls(training: Training, treatment: Treatment) -> list[Variable]:
    return [v for v in training.encoder.variables.values() if not treatment.overlaps(v)]


def searchable(training: Training, variable: Variable) -> Variable:
    """The variable, with default bases for the search if it has none.

    A variable that only fixed(...) names has no bases, but it may act in a curved way too.
    """
    if variable.bases:
        return variable
    is_part = training.encoder.sources[variable.name].part is not None
    kind = "levels" if variable.kind == "factor" else "column" if is_part else "auto"
    return replace(variable, bases=(BasisSpec(kind),))
