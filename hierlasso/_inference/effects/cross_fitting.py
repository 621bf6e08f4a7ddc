"""Predicting each row from a model that was searched and fitted on other rows.

A fold's terms come from a search of the other folds. Searches are slow and refits are not, so each
fold is cut into parts, and a part's coefficients come from all the other parts. The model is shrunk
towards the smoother, which is fitted in the same way. The amount of shrinkage and the penalties are
a few numbers that all the rows choose together.

On a small study, the noise from the choice of folds would cost more than they save. There is then
one fold, whose model is searched at the full costs and fitted on all the rows. If it finds nothing
but plain terms, the effect is that of the analysis of covariance.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hierlasso._search.records import SCAN_ROWS, RefitRows, Settings
from hierlasso._search.regression import Regression
from hierlasso._search.selector import Selector
from hierlasso._search.shrinkage.average import searched_fit, shrinkage_from
from hierlasso._search.shrinkage.folds import design_effect
from hierlasso._search.shrinkage.penalized import PenalizedFit, fit_penalized
from hierlasso._support.arrays import Array, sample_rows
from hierlasso._support.limits import MAX_PLAIN
from hierlasso._support.tolerances import PERFECT
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.products import Term, TermBlock
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable

SMALL_STUDY = 300  # rows
N_FOLDS, N_PARTS = 3, 4  # each fold is cut into N_PARTS parts
# A shape that both models miss biases the effect, while the noise that each picks up does not. So a
# search pays this share of each penalty, and keeps 2·∛n terms even if they do not repay it.
STRICTNESS, TERMS_FACTOR = 0.15, 2
ROUNDS = (1 / 8, 1 / 4, 1 / 2, 1)  # each round's size, as a share of that number of terms
# A shape that gains g dispersions in both models on m rows, and is left out, biases the effect on n
# rows by g·√n / m standard errors. The rounds end once that is under this, for a round's mean g.
HARMLESS = 0.1
MOST_DESIGN_EFFECT = 4.0  # past this, shapes within the groups would go unseen


@dataclass(frozen=True)
class Problem:
    """One response to predict by cross-fitting. The arrays cover the rows of all the folds."""

    variables: Mapping[str, Variable]
    sample: Sample
    fixed: Array
    settings: Settings
    parts: Array  # each row's part; the row's fold is its part modulo `N_FOLDS`
    fitted: Array  # the indices of the rows to learn from: all, unless they are very many

    @property
    def folds(self) -> list[int]:
        return np.unique(self.parts % N_FOLDS).tolist()

    @property
    def is_cross_fitted(self) -> bool:
        return bool(self.parts.any())

    def training(self, fold: int) -> Array:
        if not self.is_cross_fitted:
            return self.fitted
        return self.fitted[self.parts[self.fitted] % N_FOLDS != fold]


class FoldTerms(NamedTuple):
    selected: tuple[Term, ...]
    blocks: list[TermBlock]
    clamps: Mapping[str, Clamp]


def search_fold(problem: Problem, fold: int) -> FoldTerms:
    rows = problem.training(fold)
    sample, fixed = problem.sample.take(rows), problem.fixed[rows]
    # A term gains more by chance when the rows of a cluster are correlated.
    alike = min(design_effect(sample.y - sample.y.mean(), sample.groups), MOST_DESIGN_EFFECT)
    inputs = problem.variables, sample, fixed, problem.settings, RefitRows(len(sample), None)
    selector = Selector(*inputs)
    blocks = selector.smoother_blocks()
    if selector.candidates.is_empty or np.ptp(selector.regression.y) == 0:
        return FoldTerms((), blocks, selector.candidates.clamps)
    if not problem.is_cross_fitted:
        search = selector.search(selector.objective, selector.most_terms)
        return FoldTerms(search.fit.terms, blocks, search.regression.clamps)
    most = min(TERMS_FACTOR * np.cbrt(len(sample) / alike), selector.most_terms)
    rows = sample_rows(np.arange(len(selector.regression)), SCAN_ROWS, selector.rng)
    search = selector.start(replace(selector.objective, strictness=STRICTNESS * alike), rows)
    for share in ROUNDS:
        before = search.fit
        search.advance(size := math.ceil(share * most), is_size_set=True)
        gain = (before.deviance - search.fit.deviance) / search.fit.noise
        bias = gain / max(size - len(before.terms), 1) * math.sqrt(len(problem.parts)) / len(rows)
        if search.fit.unexplained <= PERFECT or bias < HARMLESS:
            break
    return FoldTerms(search.fit.terms, blocks, search.regression.clamps)


def predict_folds(
    problem: Problem, found: Sequence[FoldTerms], n_slopes: int
) -> tuple[Array, Array]:
    """Each row's out-of-fold linear predictor, with any offset, and its slopes.

    The slopes are with respect to the first `n_slopes` fixed columns.
    """
    sample, parts = problem.sample, np.unique(problem.parts)
    whole = Regression.build(sample, problem.fixed, found[0].clamps, problem.settings.family)
    fitted = whole.take(problem.fitted)
    searched = np.zeros((len(sample), 1 + n_slopes))
    for fold, result in zip(problem.folds, found, strict=True):
        fit = searched_fit(fitted.within(result.clamps), result.blocks[0], result.selected)
        its_parts = parts[parts % N_FOLDS == fold]
        searched += _left_out(problem, whole.within(result.clamps), fit, its_parts, n_slopes)
    # On very wide data the smoother is skipped, since rows that it would predict chose its terms.
    if problem.is_cross_fitted and len(found[0].blocks[0]) < MAX_PLAIN:
        smooth = _left_out(
            problem,
            whole,
            fit_penalized(fitted, found[0].blocks, eta=fit.predict(fitted)),
            parts,
            n_slopes,
        )
        etas = [each[problem.fitted, 0] + fitted.offset for each in (smooth, searched)]
        searched = smooth + shrinkage_from([(etas, fitted)]).share * (searched - smooth)
    offset = 0.0 if sample.offset is None else sample.offset
    searched *= whole.y_scale
    return searched[:, 0] + whole.y_centre + offset, searched[:, 1:]


def _left_out(
    problem: Problem, whole: Regression, fit: PenalizedFit, parts: Array, n_slopes: int
) -> Array:
    """The linear predictor and slopes on the rows of each part, from a refit without that part.

    Rows outside `parts` get zeros.
    """
    X, found = whole.large_design(fit.terms, fit.scaling)[0], np.zeros((len(whole), 1 + n_slopes))
    # The slopes come from the change in the base columns when each fixed column rises by one.
    at = whole.base_of(problem.fixed[:1] + np.eye(1 + n_slopes, problem.fixed.shape[1], -1))
    fitted_parts = problem.parts[problem.fitted]
    left_out = [np.flatnonzero((fitted_parts == part) & problem.is_cross_fitted) for part in parts]
    for part, coefs in zip(
        parts, fit.without_each(whole.take(problem.fitted), left_out), strict=True
    ):
        rows = np.flatnonzero(problem.parts == part)
        found[rows, 0], found[rows, 1:] = X[rows] @ coefs, (at[1:] - at[0]) @ coefs[: at.shape[1]]
    return found
