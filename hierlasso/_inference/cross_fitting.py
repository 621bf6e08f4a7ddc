"""Predicting each row from a model that was searched and fitted on the other folds.

Each fold has a search of its own, sized by penalties, and its model is shrunk towards ridge
regression. The folds are also each other's validation rows for the amount of shrinkage, which is
all that they share.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hierlasso._refit.regularized import fixed_coefs
from hierlasso._search.plain import plain_terms
from hierlasso._search.records import RefitSize, Settings
from hierlasso._search.regression import Regression
from hierlasso._search.selector import Selector
from hierlasso._search.shrinkage import (
    MOST_POWER,
    Shrinkage,
    TrainingFold,
    shrunken_fit,
    validate_shrinkage,
)
from hierlasso._search.unvalidated import select_small_and_large
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError
from hierlasso._support.tolerances import TINY
from hierlasso._terms.bounds import Bounds
from hierlasso._terms.products import Term, term_columns
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable

N_FOLDS = 5
# Penalties are lower than for prediction. A shape that both models miss biases the effect, while
# the noise that each picks up does not.
LENIENT = 0.6
MOST_DESIGN_EFFECT = 4.0  # past this, shapes within the groups would go unseen
FITTED_ROWS = 50_000  # of a fold's training rows, at most
VALIDATION_ROWS = 10_000  # of its own rows


@dataclass(frozen=True)
class FoldProblem:
    """One response on one fold. The arrays have every row, and `training` picks those to fit."""

    variables: Mapping[str, Variable]
    sample: Sample
    fixed: Array
    settings: Settings
    training: Array  # positions
    held: Array


class FoldTerms(NamedTuple):
    selected: tuple[Term, ...]
    plain: list[Term]
    bounds: Mapping[str, Bounds]


class OutOfFold(NamedTuple):
    eta: Array  # the linear predictor, with any offset
    slopes: Array  # of shape (rows, n_slopes): each row's model's first fixed coefficients


def draw_folds(n_rows: int, groups: Array | None, rng: np.random.Generator) -> list[Array]:
    """Masks of whole groups, with about as many rows in each. The response plays no part."""
    groups = np.arange(n_rows) if groups is None else groups
    sizes = np.bincount(groups)
    if len(sizes) < 2:
        raise HierLassoError("groups has only one group, so the rows cannot be split.")
    order = rng.permutation(len(sizes))
    order = order[np.argsort(-sizes[order], kind="stable")]
    # The largest groups are dealt first, each round in a new order.
    n_rounds = -(-len(sizes) // N_FOLDS)
    dealt = rng.permuted(np.tile(np.arange(N_FOLDS), (n_rounds, 1)), axis=1).ravel()
    fold = np.empty(len(sizes), dtype=int)
    fold[order] = dealt[: len(sizes)]
    return [fold[groups] == k for k in np.unique(fold)]


def search_fold(problem: FoldProblem) -> FoldTerms:
    sample, fixed = problem.sample.take(problem.training), problem.fixed[problem.training]
    own_rows = RefitSize(len(sample), None, is_held_out=False)
    multiplier = LENIENT * _design_effect(sample)
    selector = Selector(
        problem.variables, sample, fixed, problem.settings, own_rows, penalty_multiplier=multiplier
    )
    plain = plain_terms(selector.candidates)
    if np.ptp(selector.regression.y) == 0:
        return FoldTerms((), plain, selector.candidates.bounds)
    large = select_small_and_large(selector)[1]
    return FoldTerms(large.terms, plain, large.bounds or selector.candidates.bounds)


def _design_effect(sample: Sample) -> float:
    """How much more a term gains by chance when the rows of a group are alike."""
    if sample.groups is None:
        return 1.0
    centred = sample.y - sample.y.mean()
    ratio = (np.bincount(sample.groups, centred) ** 2).sum() / (centred @ centred + TINY)
    return float(np.clip(ratio, 1.0, MOST_DESIGN_EFFECT))


def predict_folds(
    problems: Sequence[FoldProblem], found: Sequence[FoldTerms], n_slopes: int
) -> OutOfFold:
    """For the folds of one response, which between them hold out every row once."""
    folds = [_training_fold(*each) for each in zip(problems, found, strict=True)]
    # The penalties take rows to be independent, so with groups the search gets no benefit of doubt.
    shrinkage = validate_shrinkage(folds, MOST_POWER if problems[0].sample.groups is None else 1.0)
    n_rows = len(problems[0].sample)
    eta, slopes = np.empty(n_rows), np.empty((n_rows, n_slopes))
    for problem, fold in zip(problems, folds, strict=True):
        eta[problem.held], coefs = _predict(problem, fold, shrinkage)
        slopes[problem.held] = coefs[:n_slopes]
    return OutOfFold(eta, slopes)


def _training_fold(problem: FoldProblem, found: FoldTerms) -> TrainingFold:
    whole = Regression.build(problem.sample, problem.fixed, found.bounds, problem.settings.family)
    held = problem.held[:: -(-len(problem.held) // VALIDATION_ROWS)]
    return TrainingFold(whole.take(problem.training), whole.take(held), found.selected, found.plain)


def _predict(problem: FoldProblem, fold: TrainingFold, shrinkage: Shrinkage) -> tuple[Array, Array]:
    """The linear predictor on the fold's own rows, and the fixed columns' coefficients."""
    coefs, base = shrunken_fit(fold.fitted, fold.plain, fold.terms, shrinkage)
    columns, base_coefs = fixed_coefs(problem.fixed[problem.training], base)
    slopes = np.zeros(problem.fixed.shape[1])
    slopes[columns] = base_coefs[1:]
    held = problem.sample.take(problem.held)
    X = term_columns(list(coefs), held.values, fold.fitted.bounds, len(held))
    eta = base_coefs[0] + problem.fixed[problem.held] @ slopes + X @ np.array([*coefs.values()])
    return eta + (0.0 if held.offset is None else held.offset), slopes
