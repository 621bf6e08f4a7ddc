"""The regressions that adjust one treatment: of it, and of the response, on the other variables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hierlasso._data.split import MIN_EVENTS, Split
from hierlasso._data.table import Training
from hierlasso._families.distributions import FAMILIES
from hierlasso._families.family import Family
from hierlasso._inference.effects.cross_fitting import (
    FITTED_ROWS,
    FoldProblem,
    FoldTerms,
    predict_folds,
)
from hierlasso._inference.effects.treatments import Treatment
from hierlasso._refit.design import fixed_design
from hierlasso._search.records import Settings
from hierlasso._support.arrays import Array, sample_rows
from hierlasso._support.errors import HierLassoError
from hierlasso._support.tolerances import TINY
from hierlasso._terms.sample import Sample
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
        others = (
            v for v in controls(training, self.treatment) if v.name != self.treatment.absorbed
        )
        variables = {v.name: _searchable(training, v) for v in others}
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
        """Scaled to run from 0 to 1."""
        y, binomial = (column - column.min()) / (np.ptp(column) or 1.0), FAMILIES["binomial"]
        is_binary = binomial.is_valid(y).all() and self._has_events(binomial, y)
        settings = replace(self.settings, family=binomial if is_binary else FAMILIES["gaussian"])
        return [_with_response(replace(fold, settings=settings), y) for fold in self._folds]

    def _has_events(self, family: Family, y: Array) -> bool:
        weights = self._folds[0].sample.weights
        tallies = (
            family.tally_events(y[rows], None if weights is None else weights[rows])
            for rows in (fold.training for fold in self._folds)
        )
        return all(tally.min() >= MIN_EVENTS for tally in tallies)


def _with_response(fold: FoldProblem, y: Array) -> FoldProblem:
    variables = {**fold.variables, **({} if fold.sample.offset is None else {OFFSET.name: OFFSET})}
    return replace(fold, variables=variables, sample=replace(offset_as_variable(fold.sample), y=y))


def offset_as_variable(sample: Sample) -> Sample:
    """An exposure may go with the treatment, so an offset is one more variable to adjust for."""
    if sample.offset is None:
        return sample
    return replace(sample, values={**sample.values, OFFSET.name: sample.offset}, offset=None)


class Predictions(NamedTuple):
    """Out of fold, from the other variables."""

    treatment: Array  # each of its columns
    rest: Array  # the response, less the treatment's part
    found: list[FoldTerms]  # by the searches for the treatment


def predictions(
    treatment: Treatment,
    problems: Sequence[Sequence[FoldProblem]],
    found: Sequence[Sequence[FoldTerms]],
) -> Predictions:
    """The first of the problems is the response's, and the others are the treatment's.

    The response is predicted with the treatment in its model, so that what the treatment does is
    not put down to a confounder.
    """
    matrix, first = treatment.matrix, problems[0][0]
    means = np.column_stack([_mean(*each) for each in zip(problems[1:], found[1:], strict=True)])
    if means.shape[1] > 1:  # a factor's probabilities
        expected = means[:, :-1] / (means.sum(axis=1, keepdims=True) + TINY)
    else:
        expected = matrix.min() + np.ptp(matrix) * means
    (eta, slopes), mean = (
        predict_folds(problems[0], found[0], matrix.shape[1]),
        first.settings.family.link.inverse,
    )
    at_expected = mean(eta + (slopes * (expected - matrix)).sum(axis=1))
    # The model's average slopes on the scale of the response, which a link makes differ by row.
    average = np.linalg.lstsq(matrix - expected, mean(eta) - at_expected, rcond=None)[0]
    rest = at_expected.clip(first.sample.y.min(), first.sample.y.max()) - expected @ average
    return Predictions(expected, rest, [fold for folds in found[1:] for fold in folds])


def _mean(folds: Sequence[FoldProblem], found: Sequence[FoldTerms]) -> Array:
    return folds[0].settings.family.link.inverse(predict_folds(folds, found, 0).eta).clip(0, 1)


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
