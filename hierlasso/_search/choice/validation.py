"""The validation rule, by which a fit chooses between its best model and some simpler ones.

The criterion C names the best searched model and the best linear one. It is steady, but it trusts
the penalties and takes the rows to be independent. Validation is honest, since each fold repeats
the search, but noisy. So the two estimates of the deviance on new rows are averaged, and the model
with the least

    (1 − w)·C / d² + w·V

is chosen from those two models and from smaller ones of each kind. V is L(n × the mean validation
loss), plus the rough E for the refit less the rough E for the folds (see `criterion` for L and E).
The weight w is in `COSTS`, and d is the design effect of the clusters: one, if there are none.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hierlasso._search.choice import criterion
from hierlasso._search.choice.folds import N_FOLDS, Fold, design_effect, standard_errors
from hierlasso._search.choice.linear import linear_models
from hierlasso._search.loop import Search
from hierlasso._search.records import Validation
from hierlasso._search.schedule import growth, repeat
from hierlasso._search.selector import Selector
from hierlasso._support.arrays import Array
from hierlasso._support.progress import in_threads
from hierlasso._support.tolerances import TIED
from hierlasso._terms.plain import is_plain
from hierlasso._terms.products import Term


class Candidate(NamedTuple):
    is_linear: bool
    size: int


def choose(
    selector: Selector, pilot: Search, folds: Sequence[Fold]
) -> tuple[tuple[Term, ...], Validation]:
    """The chosen terms, and the record of their validation."""
    judge, most = selector.criterion(pilot), selector.most_terms
    path = linear_models(pilot.regression, selector.supported_plain_terms, most)
    spare = path[-1][0]
    linear = judge.stepwise(min(path, key=lambda model: judge(*model))[0], spare, most)
    searched = judge.stepwise(pilot.best[judge.best_size(most)].terms, spare, most)
    is_linear = linear.criterion <= searched.criterion + TIED or all(map(is_plain, searched.terms))
    linear = min(linear, searched, key=lambda model: model.criterion) if is_linear else linear
    models = {Candidate(True, k): path[: k + 1][-1][0] for k in [0, *growth(len(linear.terms))]}
    models[Candidate(True, len(linear.terms))] = linear.terms
    if not is_linear:  # otherwise the folds need not search
        sizes = [0, *growth(len(searched.terms))]
        models |= {Candidate(False, k): pilot.best_up_to(k).terms for k in sizes}
        models[Candidate(False, len(searched.terms))] = searched.terms

    losses = _losses(selector, folds, models)
    criteria = judge.exactly(list(models.values()))
    scores = dict(zip(models, _averaged(selector, pilot, folds, criteria, losses), strict=True))
    ranked = sorted(scores, key=lambda each: round(scores[each] / TIED))
    return models[ranked[0]], _record(losses, folds, ranked)


def _averaged(
    selector: Selector,
    pilot: Search,
    folds: Sequence[Fold],
    criteria: Array,
    losses: dict[Candidate, Array],
) -> Array:
    """Each candidate's weighted average of the criterion C and the validation estimate V."""
    regression, means = pilot.regression, np.array([own.mean() for own in losses.values()])
    n_rows, sizes = len(regression), np.array([each.size for each in losses])
    sizes = sizes * regression.family.n_predictors
    more_error = sizes * (1 / selector.refit.n_rows - 1 / len(folds[0].search.regression))
    misfits = [selector.criterion(pilot).misfit(n_rows * mean) for mean in means]
    validated = misfits + n_rows * more_error
    weight = criterion.COSTS.validation_weight
    trust = (1 - weight) / design_effect(pilot.fit.residual, regression.sample.groups) ** 2
    return trust * criteria + weight * validated


def _losses(
    selector: Selector, folds: Sequence[Fold], models: dict[Candidate, tuple[Term, ...]]
) -> dict[Candidate, Array]:
    """Each validation row's deviance, under the model of each kind and size that its fold finds."""
    n_linear = max(each.size for each in models if each.is_linear)
    searched = [terms for each, terms in models.items() if not each.is_linear]

    def losses_of(fold: Fold) -> list[Array]:
        search = fold.search
        repeat(search, searched, selector.on_round)
        path = linear_models(search.regression, selector.supported_plain_terms, n_linear)
        own = (
            path[: size + 1][-1][0] if is_linear else search.best_up_to(size).terms
            for is_linear, size in models
        )
        return [fold.held.deviances(fold.held.predict(search.fit_of(terms))) for terms in own]

    found = in_threads(losses_of, folds, selector.settings.n_jobs)
    return dict(zip(models, map(np.concatenate, zip(*found, strict=True)), strict=True))


def _record(
    losses: dict[Candidate, Array], folds: Sequence[Fold], ranked: list[Candidate]
) -> Validation:
    """The record of the validation: the loss by size for the chosen kind of model.

    The losses are in the data's units. The chosen model comes first in `ranked`.
    """
    chosen = ranked[0]
    own = [each for each in losses if each.is_linear == chosen.is_linear]
    table = folds[0].held.loss_unit * np.array([losses[each] for each in own])
    means = {each: folds[0].held.loss_unit * loss.mean() for each, loss in losses.items()}
    method = f"{len(folds)}-fold validation"
    if len(folds) < N_FOLDS:
        method = f"validation on {table.shape[1]:,} of the selection rows"
    return Validation(
        sizes=np.array([each.size for each in own]),
        loss=table.mean(axis=1),
        error=standard_errors(table - table[table.mean(axis=1).argmin()], folds),
        method=method,
        size=chosen.size,
        linear_loss=next(means[each] for each in ranked if each.is_linear),
        searched_loss=next((means[each] for each in ranked if not each.is_linear), None),
        is_linear=chosen.is_linear,
    )
