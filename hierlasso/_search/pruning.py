"""Backward elimination by the objective, which never leaves a product without a term below it."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from hierlasso._search.objective import Objective
from hierlasso._search.pool import Pool, largest, lr_minus_wald
from hierlasso._search.refit_error import RefitError
from hierlasso._search.regression import Fit, Regression
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import TIED
from hierlasso._terms.products import Term, terms_below

BY_CHANCE = 2.0  # what even a term that was not chosen gains from noise, as in AIC
N_SPARE = 4  # the runners-up that are noted beside the best model
FAR_WORSE = 30  # no smaller model is looked at once the objective is this far above its least

Key = TypeVar("Key", bound=Hashable)


class Model(NamedTuple):
    terms: tuple[Term, ...]
    parts: tuple[float, float, float]  # D, E and P
    objective: float


class Pruner:
    """Backward elimination, in the quadratic approximation about one fit."""

    def __init__(self, regression: Regression, fit: Fit, objective: Objective) -> None:
        self.regression, self.fit, self.objective = regression, fit, objective
        self._missed = lr_minus_wald(regression, fit)

    def path(self, terms: Sequence[Term], pool: Pool | None = None) -> Iterator[Model]:
        """Yield the models from all these terms down to none, by the best deletion each time."""
        regression, fit, objective = self.regression, self.fit, self.objective
        pool = pool or Pool.of(regression, fit, terms)
        refit_error = RefitError(regression, fit, terms, objective.refit)
        uses, costs = _choices(terms, objective, refit_error.variance_ratios)
        places, below = pool.places(terms), is_below(terms)
        missed = np.array([self._missed.get(term, 0.0) for term in terms])
        null = (
            fit.deviance
            + pool.wald_statistics(pool.places(fit.terms))[0]
            + sum(self._missed.values())
        )
        kept: Array = np.arange(len(terms))
        while True:
            # Each array is for the whole model, and then for the model without each term.
            explained, rises = pool.wald_statistics(places[kept])
            deviances = null - explained - missed[kept].sum() + np.append(0.0, rises + missed[kept])
            n_users, errors = uses[kept].sum(axis=0), refit_error(kept)
            left = costs @ (n_users > 0) - np.append(0.0, uses[kept] @ (costs * (n_users == 1)))
            sizes = len(kept) - np.sign(np.arange(len(kept) + 1))
            scores = objective(regression, fit, sizes, deviances, errors, left)
            yield Model(
                tuple(terms[j] for j in kept), (deviances[0], errors[0], left[0]), scores[0]
            )
            if not len(kept):
                return
            ties = below[kept][:, kept] * objective.candidates.is_hierarchical
            kept = np.delete(kept, _next_to_go(scores[0] - scores[1:], ties))


def best_on(
    path: Iterable[Model], size: int, is_size_set: bool
) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    """The terms of the best model of at most this size on a path; and those with the runners-up."""
    models, best, least = list[Model](), 0, np.inf
    for j, model in enumerate(path):
        models.append(model)
        if len(model.terms) <= size:
            if model.objective < least + TIED:
                best, least = j, model.objective
            if is_size_set or model.objective > least + FAR_WORSE:
                break
    return models[best].terms, models[max(best - N_SPARE, 0)].terms


def _next_to_go(gains: Array, below: Array) -> int:
    """The term to drop, among those below no other, given the fall in C from dropping each alone.

    A product is judged by its mean with the weaker terms that only it holds in the model.
    """
    n_above = below.sum(axis=0)
    follows = below * (n_above == 1) * (gains > gains[:, None])
    gains = np.where(n_above, -np.inf, (gains + follows @ gains) / (1 + follows.sum(axis=1)))
    return len(gains) - 1 - int(largest(gains[::-1], 1)[0])  # the last of equals


def is_below(terms: Sequence[Term]) -> Array:
    """A matrix with a row for each term, which marks the terms below it."""
    return _marks(map(terms_below, terms), {term: j for j, term in enumerate(terms)}, len(terms))


def _choices(
    terms: Sequence[Term], objective: Objective, variance_ratios: Array
) -> tuple[Array, Array]:
    """A matrix with a row for each term, which marks the choices that it pays for, and their costs.

    A term that gains more than others by chance has a cost of its own, in that proportion.
    """
    choices = [objective.choices(term) for term in terms]
    costs = {choice: cost for paid in choices for choice, cost in paid.items()}
    marks = _marks(choices, {choice: j for j, choice in enumerate(costs)}, len(terms))
    last_costs = np.array([costs[term if len(term) > 1 else term[0]] for term in terms])
    extra = (variance_ratios - 1) * (last_costs + BY_CHANCE)
    return np.hstack([marks, np.eye(len(terms))]), np.append(list(costs.values()), extra)


def _marks(rows: Iterable[Iterable[Key]], place: Mapping[Key, int], n_rows: int) -> Array:
    marks = np.zeros((n_rows, len(place)))
    for row, keys in zip(marks, rows, strict=True):
        row[[place[key] for key in keys if key in place]] = 1
    return marks
