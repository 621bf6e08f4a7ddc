"""Choosing between the searched model and the linear one, and the size of each.

Validation alone is too noisy to choose among many models on a few hundred rows, and a penalized
deviance alone does not know how many terms were looked at, or that rows come in groups. So the
penalized deviance names one model of each kind, and validation judges between them:

- the sparse linear model, which has only the terms that clearly help;
- if ridge regression validates better than that, many effects are weak. The linear model then
  takes terms in the order that brings it nearest to the ridge fit, up to the full model;
- the searched model, which must beat the linear one on evidence.

Validation also cuts a model down where a smaller one is clearly better.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hierlasso._search.folds import Fold, standard_errors, validation_record
from hierlasso._search.loop import Search
from hierlasso._search.plain import plain_terms
from hierlasso._search.records import Validation
from hierlasso._search.regression import LEAST_NOISE, Regression
from hierlasso._search.ridge import RidgePath, ValidationRows, validate_penalty
from hierlasso._search.scan.parents import HELD_OUT_ROWS
from hierlasso._search.schedule import LEAST_GROWTH, growth
from hierlasso._search.selector import Selector
from hierlasso._search.size import SizeCriterion, trust_in_search
from hierlasso._search.stepwise import Stepwise, towards_response, towards_ridge
from hierlasso._support.arrays import Array
from hierlasso._support.progress import in_threads
from hierlasso._terms.products import Term

CLEARLY_SMALLER = 0.75  # standard errors by which a smaller model must validate better
PATIENCE = 3  # terms past the best so far, at which forward selection stops
PER_WEAK_TERM = 1.0  # noise variances; keeps out terms that make next to no difference
# The searched model needs a validation gain of one standard error, less one for each EVIDENCE_UNIT
# by which it wins on penalized deviance. But it may never lose by more than one.
EVIDENCE_UNIT = 7.0
LEAST_GAIN = 3.0  # in penalized deviance, without which it is not worth validating


class Candidate(NamedTuple):
    terms: tuple[Term, ...]
    criterion: float
    losses: dict[int, Array]  # of each validation row, by size, up to this model's

    @property
    def own_losses(self) -> Array:
        return self.losses[len(self.terms)]


def choose(
    selector: Selector, pilot: Search, folds: Sequence[Fold]
) -> tuple[Validation, tuple[Term, ...] | None]:
    """The validation, and the terms of the linear model if that is the choice."""
    criterion = SizeCriterion(pilot.fit, pilot.regression, selector.refit)
    sparse, linear = _linear_candidates(selector, pilot.regression, folds, criterion)
    searched = _searched_candidate(selector, pilot, folds, criterion, sparse.criterion)
    chosen = searched if searched and _has_evidence(searched, linear, sparse, folds) else linear
    unit = pilot.regression.loss_unit
    validation = replace(
        validation_record(chosen.losses, folds, len(chosen.terms)),
        linear_loss=unit * linear.own_losses.mean(),
        searched_loss=None if searched is None else unit * searched.own_losses.mean(),
        is_linear=chosen is linear,
    )
    return validation, linear.terms if chosen is linear else None


def _linear_candidates(
    selector: Selector, regression: Regression, folds: Sequence[Fold], criterion: SizeCriterion
) -> tuple[Candidate, Candidate]:
    """The sparse linear model, and the best one: the same, unless many effects are weak."""
    plain, most, refit = plain_terms(selector.candidates), selector.most_terms, selector.refit
    least_share = refit.is_held_out * HELD_OUT_ROWS / 2 / refit.n_rows  # as for any main effect
    whole = RidgePath(regression, plain)
    paths = [RidgePath(fold.fitted.within(regression.bounds), plain) for fold in folds]
    rows = ValidationRows([fold.held.within(regression.bounds) for fold in folds])
    designs = [held.design(p.terms, p)[0] for p, held in zip(paths, rows.parts, strict=True)]

    def candidate(
        forward: Callable[[RidgePath], Stepwise], size_of: Callable[[Stepwise], int]
    ) -> Candidate:
        stepwise, parts = (
            forward(whole),
            list(zip(map(forward, paths), rows.parts, designs, strict=True)),
        )
        losses = {
            k: np.concatenate([part.losses(k, held, X) for part, held, X in parts])
            for k in _sizes_up_to(size_of(stepwise))
        }
        size = _cut_down(losses, folds)
        return Candidate(stepwise.terms(size), criterion(stepwise.fit(size)[1], size), losses)

    sparse = candidate(
        partial(towards_response, most=most, least_share=least_share),
        partial(_penalized_size, criterion=criterion, n_plain=len(plain)),
    )
    ridge = validate_penalty(paths, rows) if plain else None
    if ridge is None or sparse.own_losses.mean() <= rows.losses(ridge.eta).mean():
        return sparse, sparse
    is_refit_here = not refit.is_held_out
    return sparse, candidate(
        lambda path: towards_ridge(path, ridge.weights, most, least_share, is_refit_here),
        partial(_nearest_size, criterion=criterion)
        if is_refit_here
        else partial(_penalized_size, criterion=criterion, n_plain=1),
    )


def _nearest_size(stepwise: Stepwise, criterion: SizeCriterion) -> int:
    """The size whose unshrunk fit is nearest to the ridge fit, on new rows as well as on these."""
    gains = np.cumsum([0.0, *stepwise.gains])
    return int(
        np.argmax([gain - PER_WEAK_TERM * criterion.estimation(k) for k, gain in enumerate(gains)])
    )


def _sizes_up_to(size: int) -> list[int]:
    return [0, *growth(size)]


def _penalized_size(stepwise: Stepwise, criterion: SizeCriterion, n_plain: int) -> int:
    """Each term also pays for being the best of `n_plain`."""
    costs: list[float] = []
    for size in range(len(stepwise.order) + 1):
        costs.append(criterion(stepwise.fit(size)[1], size) + size * math.log(max(n_plain, 1)))
        if size >= np.argmin(costs) + PATIENCE:
            break
    return int(np.argmin(costs))


def _searched_candidate(
    selector: Selector,
    pilot: Search,
    folds: Sequence[Fold],
    criterion: SizeCriterion,
    to_beat: float,
) -> Candidate | None:
    """None if the search found nothing that could beat the linear model."""
    costs = {k: criterion(m.deviance, k, m.penalty) for k, m in sorted(pilot.best.items())}
    size = criterion.best_size(pilot)
    if costs[size] > to_beat - LEAST_GAIN:
        return None

    # A product needs a round for each of its factors.
    reaches = list(growth(size))
    reaches += [size + LEAST_GROWTH] * (
        max(map(len, pilot.best[size].terms), default=0) - len(reaches)
    )

    def losses_of(fold: Fold) -> dict[int, Array]:
        if not fold.search.rounds:
            for reach in reaches:
                fold.search.advance(reach)
                selector.on_round()
        sizes = [k for k in _sizes_up_to(size) if k in costs]
        return {k: fold.losses(fold.search.best_up_to(k).terms) for k in sizes}

    found = in_threads(losses_of, folds, selector.settings.n_jobs)
    losses = {k: np.concatenate([own[k] for own in found]) for k in found[0]}
    size = _cut_down(losses, folds)
    return Candidate(pilot.best[size].terms, costs[size], losses) if size else None


def _cut_down(losses: dict[int, Array], folds: Sequence[Fold]) -> int:
    """The largest size, unless the one of least loss is clearly better."""
    largest, best = max(losses), min(losses, key=lambda size: losses[size].mean())
    return best if _z(losses[largest] - losses[best], folds) > CLEARLY_SMALLER else largest


def _has_evidence(
    searched: Candidate, linear: Candidate, sparse: Candidate, folds: Sequence[Fold]
) -> bool:
    trust = trust_in_search(len(folds[0].fitted))
    gain = min(sparse.criterion, linear.criterion) - searched.criterion
    needed = max(1 - trust * gain / EVIDENCE_UNIT, -1)
    if len(searched.terms) < len(sparse.terms):  # it is the simpler model, with levels grouped, say
        needed = min(needed, 1 - 2 * trust)
    return _z(linear.own_losses - searched.own_losses, folds) > needed


def _z(gains: Array, folds: Sequence[Fold]) -> float:
    """The mean gain on the validation rows, in standard errors."""
    return float(gains.mean() / (standard_errors(gains[None], folds)[0] + LEAST_NOISE))
