"""Predicting each row from a model that was searched and fitted on the other folds.

Each fold has a search of its own, sized by penalties, and its model is shrunk towards the
smoother. The folds are also each other's validation rows for the amount of shrinkage, which is
all that they share.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hierlasso._refit.regularized import fixed_coefs
from hierlasso._search.choice.folds import design_effect
from hierlasso._search.choice.shrinkage import Pair, averaged, fit_pair, validate_shrinkage
from hierlasso._search.records import RefitRows, Settings
from hierlasso._search.regression import Regression
from hierlasso._search.select import MEMBER_POWER, MEMBER_STRICTNESS, select_small_and_large
from hierlasso._search.selector import Selector
from hierlasso._support.arrays import Array
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.products import Block, Term, term_columns
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable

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
    blocks: list[Block]
    clamps: Mapping[str, Clamp]


class _FoldFit(NamedTuple):
    fitted: Regression
    pair: Pair
    held: Regression  # some of the fold's own rows


class OutOfFold(NamedTuple):
    eta: Array  # the linear predictor, with any offset
    slopes: Array  # of shape (rows, n_slopes): each row's model's first fixed coefficients


def search_fold(problem: FoldProblem) -> FoldTerms:
    sample, fixed = problem.sample.take(problem.training), problem.fixed[problem.training]
    # Penalties are lower than for `fit`: a shape that both models miss biases the effect, while the
    # noise that each picks up does not. But a term gains more by chance on rows that are alike.
    alike = min(design_effect(sample.y - sample.y.mean(), sample.groups), MOST_DESIGN_EFFECT)
    inputs = problem.variables, sample, fixed, problem.settings, RefitRows(len(sample), None)
    selector = Selector(*inputs, strictness=MEMBER_STRICTNESS * alike)
    blocks = selector.smoother_blocks()
    if np.ptp(selector.regression.y) == 0:
        return FoldTerms((), blocks, selector.candidates.clamps)
    large = select_small_and_large(selector)[1]
    return FoldTerms(large.terms, blocks, large.clamps)


def predict_folds(
    problems: Sequence[FoldProblem], found: Sequence[FoldTerms], n_slopes: int
) -> OutOfFold:
    """For the folds of one response, which between them hold out every row once."""
    folds = [_fitted(*each) for each in zip(problems, found, strict=True)]
    # The penalties take rows to be independent, so with groups the search gets no benefit of doubt.
    power = MEMBER_POWER if problems[0].sample.groups is None else 1.0
    share = validate_shrinkage([(fold.pair, fold.held) for fold in folds], power).share
    n_rows = len(problems[0].sample)
    eta, slopes = np.empty(n_rows), np.empty((n_rows, n_slopes))
    for problem, fold in zip(problems, folds, strict=True):
        eta[problem.held], coefs = _predict(problem, fold, share)
        slopes[problem.held] = coefs[:n_slopes]
    return OutOfFold(eta, slopes)


def _fitted(problem: FoldProblem, found: FoldTerms) -> _FoldFit:
    whole = Regression.build(problem.sample, problem.fixed, found.clamps, problem.settings.family)
    fitted = whole.take(problem.training)
    held = problem.held[:: -(-len(problem.held) // VALIDATION_ROWS)]
    return _FoldFit(fitted, fit_pair(fitted, found.blocks, found.selected), whole.take(held))


def _predict(problem: FoldProblem, fold: _FoldFit, share: float) -> tuple[Array, Array]:
    """The linear predictor on the fold's own rows, and the fixed columns' coefficients."""
    coefs, base = averaged(fold.fitted, fold.pair, share)
    columns, base_coefs = fixed_coefs(problem.fixed[problem.training], base)
    slopes = np.zeros(problem.fixed.shape[1])
    slopes[columns] = base_coefs[1:]
    held = problem.sample.take(problem.held)
    X = term_columns(list(coefs), held.values, fold.fitted.clamps, len(held))
    eta = base_coefs[0] + problem.fixed[problem.held] @ slopes + X @ np.array([*coefs.values()])
    return eta + (0.0 if held.offset is None else held.offset), slopes
