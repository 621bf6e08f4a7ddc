"""The regressions that adjust one treatment: of it, and of the response, on the other variables."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hierlasso._data.split import MIN_EVENTS, Split
from hierlasso._data.table import Training
from hierlasso._families.distributions import FAMILIES
from hierlasso._families.family import Family
from hierlasso._inference.cross_fitting import FITTED_ROWS, FoldProblem, FoldTerms, predict_folds
from hierlasso._inference.treatments import Treatment
from hierlasso._refit.design import fixed_design
from hierlasso._search.records import Settings
from hierlasso._search.subsample import sample_rows
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError
from hierlasso._terms.variables import BasisSpec, Variable

OFFSET = Variable("(offset)", ("(offset)",), bases=(BasisSpec("auto"),))


class AdjustmentProblems:
    """For one treatment and one assignment of the rows to folds."""

    def __init__(self, treatment: Treatment, splits: Sequence[Split], settings: Settings) -> None:
        self.treatment, self.settings = treatment, settings
        self._folds = [self._fold(split) for split in splits if self._has_both_sides(split)]
        if len(self._folds) < 2:
            raise HierLassoError(
                f"Cross-fitting needs {treatment.name!r} to be known in at least 2 groups."
            )
        family = settings.family
        if not self._has_events(family, self._folds[0].sample.y):
            raise HierLassoError(
                f"Too few events: to estimate the effect of {treatment.name!r}, each fold's fit "
                f"needs at least {MIN_EVENTS} {family.events}. Use more rows."
            )

    def _has_both_sides(self, split: Split) -> bool:
        held = split.held_out[self.treatment.known]
        return bool(held.any() and not held.all())

    def _fold(self, split: Split) -> FoldProblem:
        training, known = split.training, self.treatment.known
        sample = training.sample if known.all() else training.sample.take(known)
        fixed = fixed_controls(split, self.treatment)
        held, rng = split.held_out[known], np.random.default_rng(self.settings.seed)
        fitted = sample_rows(np.flatnonzero(~held), FITTED_ROWS, rng)
        variables = {v.name: _searchable(training, v) for v in controls(training, self.treatment)}
        return FoldProblem(variables, sample, fixed, self.settings, fitted, np.flatnonzero(held))

    def of_response(self) -> list[FoldProblem]:
        """The treatment's columns come first among the fixed ones."""
        matrix = self.treatment.matrix
        return [replace(fold, fixed=np.column_stack([matrix, fold.fixed])) for fold in self._folds]

    def of_treatment(self) -> list[list[FoldProblem]]:
        """For each of its columns. A reference among three or more levels needs its own too."""
        columns = list(self.treatment.matrix.T)
        columns += [1 - self.treatment.matrix.sum(axis=1)] * (len(columns) > 1)
        return [self._of_column(column) for column in columns]

    def _of_column(self, column: Array) -> list[FoldProblem]:
        family = FAMILIES["gaussian"]
        if len(np.unique(column)) == 2:
            column = (column == column.max()).astype(float)
            if self._has_events(FAMILIES["binomial"], column):
                family = FAMILIES["binomial"]
        settings = replace(self.settings, family=family)
        return [_with_response(replace(fold, settings=settings), column) for fold in self._folds]

    def _has_events(self, family: Family, y: Array) -> bool:
        sides = (y[fold.training] for fold in self._folds)
        return all(family.count_events(side.sum(), len(side)) >= MIN_EVENTS for side in sides)


def _with_response(fold: FoldProblem, y: Array) -> FoldProblem:
    """An exposure may go with the treatment, so an offset is one more variable to adjust for."""
    sample, variables = fold.sample, fold.variables
    if sample.offset is not None:
        variables = {**variables, OFFSET.name: OFFSET}
        sample = replace(sample, values={**sample.values, OFFSET.name: sample.offset})
    return replace(fold, variables=variables, sample=replace(sample, y=y, offset=None))


def predictions(
    treatment: Treatment, problems: Sequence[Sequence[FoldProblem]], found: Iterator[FoldTerms]
) -> Array:
    """Out of fold, from the other variables: the response, then each column of the treatment.

    The response is predicted with the treatment in its model, so that what the treatment does is
    not put down to a confounder, and is then taken at the treatment's predicted value.
    """
    matrix = treatment.matrix
    of_y, *of_columns = (
        predict_folds(folds, [next(found) for _ in folds], matrix.shape[1] * (j == 0))
        for j, folds in enumerate(problems)
    )
    links = [folds[0].settings.family.link for folds in problems]
    means = np.column_stack([k.inverse(o.eta) for k, o in zip(links[1:], of_columns, strict=True)])
    ranges = np.array(
        [(folds[0].sample.y.min(), folds[0].sample.y.max()) for folds in problems[1:]]
    )
    means = means.clip(*ranges.T)
    # A column of two values was predicted as 0 or 1, and goes back to its own units.
    own = slice(matrix.shape[1])
    shares = (means[:, own] - ranges[own, 0]) / np.ptp(ranges[own], axis=1)
    expected = matrix.min(axis=0) + shares * np.ptp(matrix, axis=0)
    eta = of_y.eta + (of_y.slopes * (expected - matrix)).sum(axis=1)
    return np.column_stack([links[0].inverse(eta), means])


def controls(training: Training, treatment: Treatment) -> list[Variable]:
    return [v for v in training.encoder.variables.values() if not treatment.overlaps(v)]


def fixed_controls(split: Split, treatment: Treatment) -> Array:
    """The columns of fixed(...) that do not move with the treatment, on the rows that have it."""
    design, sample = fixed_design(split.training, split.selection), split.training.sample
    own = set(treatment.variable.columns)
    others = [j for j, columns in enumerate(design.variables) if own.isdisjoint(columns)]
    return design.only(others).matrix(sample.values, len(sample))[treatment.known, 1:]


def _searchable(training: Training, variable: Variable) -> Variable:
    """One that only fixed(...) names may confound in a curved way too."""
    if variable.bases:
        return variable
    is_part = training.encoder.sources[variable.name].part is not None
    kind = "levels" if variable.kind == "factor" else "column" if is_part else "auto"
    return replace(variable, bases=(BasisSpec(kind),))
