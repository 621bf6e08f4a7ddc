"""The cross-fitted regressions of one treatment, and of the response, on the other variables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hierlasso._data.split import MIN_EVENTS
from hierlasso._families.distributions import FAMILIES
from hierlasso._families.family import Family
from hierlasso._inference.effects.cross_fitting import (
    N_FOLDS,
    N_PARTS,
    SMALL_STUDY,
    FoldTerms,
    Problem,
    predict_folds,
    search_fold,
)
from hierlasso._inference.effects.study import Study
from hierlasso._search.records import Settings
from hierlasso._search.shrinkage.folds import draw_folds
from hierlasso._support.arrays import Array, sample_rows
from hierlasso._support.errors import HierLassoError
from hierlasso._support.progress import as_they_come, progress_bar
from hierlasso._support.tolerances import TINY

FITTED_ROWS = 50_000  # the models are searched and fitted on at most this many rows


class Predictions(NamedTuple):
    """Out-of-fold predictions of the treatment and the response, from the other variables.

    The arrays have a row for each row of the study.
    """

    treatment: Array  # the predicted mean of each of the treatment's columns
    baseline: Array  # the response's linear predictor where all those columns are zero
    slopes: Array  # what one more unit of each column adds to the linear predictor
    parts: Array  # the rows with one value of this are left out together
    for_treatment: list[FoldTerms]  # what the searches found
    for_response: list[FoldTerms]

    def eta(self, matrix: Array) -> Array:
        """The response's linear predictor, with the treatment's columns set to `matrix`."""
        return self.baseline + (self.slopes * matrix).sum(axis=1)

    def of_pair(self, rows: Array, column: int) -> "Predictions":
        """The predictions for comparing one level of a factor with the reference.

        `rows` marks the rows that have either level. The propensity becomes conditional on having
        one of the two.
        """
        chances = self.treatment[rows]
        of_level, reference = chances[:, [column]], 1 - chances.sum(axis=1, keepdims=True)
        return self._replace(
            treatment=of_level / (of_level + reference.clip(TINY)),
            baseline=self.baseline[rows],
            slopes=self.slopes[rows][:, [column]],
            parts=self.parts[rows],
        )


def cross_fit(study: Study, settings: Settings) -> Predictions:
    """Predict the treatment and the response out of fold, from the other variables.

    The response is predicted with the treatment in its model, so that the treatment's effect is not
    put down to a confounder.

    Workers only choose terms. The arithmetic is done here, so n_jobs changes no digit.
    """
    from joblib import delayed

    problem, matrix, crossed = _problem(study, settings), study.matrix, study.crossed(study.matrix)
    # A reference among three or more levels needs a model of its own too.
    columns = [*matrix.T, *[1 - matrix.sum(axis=1)] * (matrix.shape[1] > 1)]
    problems = [replace(problem, fixed=np.hstack([crossed, study.fixed]))]
    problems += [_of_column(problem, column) for column in columns]
    jobs = (delayed(search_fold)(task, fold) for task in problems for fold in problem.folds)
    searches, n_folds = as_they_come(jobs, settings.n_jobs), len(problem.folds)
    searched = [
        *progress_bar(
            settings.progress,
            f"Cross-fitting {study.name}",
            " searches",
            len(problems) * n_folds,
            searches,
        )
    ]
    found = [searched[start : start + n_folds] for start in range(0, len(searched), n_folds)]

    eta, slopes = predict_folds(problems[0], found[0], crossed.shape[1])
    slopes = (slopes * study.crossed(np.ones_like(matrix))).reshape(*matrix.shape, -1).sum(axis=2)
    means = np.column_stack([_mean(*each) for each in zip(problems[1:], found[1:], strict=True)])
    if len(columns) > 1:
        expected = means[:, :-1] / (means.sum(axis=1, keepdims=True) + TINY)
    else:
        expected = matrix.min() + np.ptp(matrix) * means
    baseline = eta - (slopes * matrix).sum(axis=1)
    for_treatment = [fold for folds in found[1:] for fold in folds]
    parts = problem.parts if problem.is_cross_fitted else np.arange(len(study))
    return Predictions(expected, baseline, slopes, parts, for_treatment, found[0])


def _problem(study: Study, settings: Settings) -> Problem:
    """The problem of predicting the response, before the treatment's columns are added."""
    sample, rng = study.sample, np.random.default_rng(settings.seed)
    if sample.groups is not None and np.ptp(sample.groups) == 0:
        raise HierLassoError(
            f"groups has only one group where {study.name!r} is known, so the rows cannot be split."
        )
    n_parts = N_FOLDS * N_PARTS if len(study) > SMALL_STUDY else 1
    parts = np.argmax(draw_folds(len(study), sample.groups, rng, n_parts), axis=0)
    fitted = sample_rows(np.arange(len(study)), FITTED_ROWS, rng)
    # A clamp in a long tail would leave the rows of most leverage unadjusted.
    nuisance_settings = replace(
        settings, family=study.family, extrapolate="linear", n_jobs=1, progress=False
    )
    variables = {name: v for name, v in study.controls.items() if name != study.absorbed}
    problem = Problem(variables, sample, study.fixed, nuisance_settings, parts, fitted)
    if not _has_events(problem, study.family, sample.y):
        raise HierLassoError(
            f"Too few events: to estimate the effect of {study.name!r}, each fit needs at "
            f"least {MIN_EVENTS} {study.family.events}. Use more rows."
        )
    return problem


def _of_column(problem: Problem, column: Array) -> Problem:
    """The problem of predicting one of the treatment's columns, scaled to run from 0 to 1."""
    y, binomial = (column - column.min()) / (np.ptp(column) or 1.0), FAMILIES["binomial"]
    is_binary = binomial.is_valid(y).all() and _has_events(problem, binomial, y)
    settings = replace(problem.settings, family=binomial if is_binary else FAMILIES["gaussian"])
    return replace(problem, settings=settings, sample=replace(problem.sample, y=y, offset=None))


def _has_events(problem: Problem, family: Family, y: Array) -> bool:
    weights = problem.sample.weights
    tallies = (
        family.tally_events(y[rows], None if weights is None else weights[rows])
        for rows in map(problem.training, problem.folds)
    )
    return all(tally.min() >= MIN_EVENTS for tally in tallies)


def _mean(problem: Problem, found: Sequence[FoldTerms]) -> Array:
    return problem.settings.family.link.inverse(predict_folds(problem, found, 0)[0]).clip(0, 1)


def predicted_means(study: Study, predictions: Predictions, matrix: Array) -> Array:
    """The mean response with the treatment set to `matrix`, clipped to the observed range."""
    y = study.sample.y
    return study.family.link.inverse(predictions.eta(matrix)).clip(y.min(), y.max())
