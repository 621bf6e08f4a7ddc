"""`HierLasso.fit_effects`: each variable's average effect, adjusted for the others."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from hierlasso._data.split import Split
from hierlasso._data.splitters import TableSplitter
from hierlasso._inference.curves.additive import AdditiveModel
from hierlasso._inference.effects.adjustment import AdjustmentProblems, Predictions, predictions
from hierlasso._inference.effects.average import AverageEffects, Effect, check_rows, estimate_effect
from hierlasso._inference.effects.cautions import effect_cautions
from hierlasso._inference.effects.confounders import with_absorbed
from hierlasso._inference.effects.cross_fitting import search_fold
from hierlasso._inference.effects.treatments import Treatment, in_pairs, read_treatments
from hierlasso._refit.clusters import FEW_CLUSTERS, warn_of_few_clusters
from hierlasso._refit.design import fixed_design
from hierlasso._refit.selected import event_of
from hierlasso._results.effects import EffectsResults
from hierlasso._search.choice.folds import draw_folds
from hierlasso._search.records import Settings
from hierlasso._support.errors import HierLassoError, warn
from hierlasso._support.progress import progress_bar
from hierlasso._support.untyped import Untyped

N_REPEATS = 2  # assignments to folds
AMPLE_ROWS = 50_000  # with which one assignment is as good


def fit_effects(data: TableSplitter, settings: Settings, names: object) -> EffectsResults:
    """`data` has been read and checked. Predict out of fold, regress on what is left, and wrap."""
    whole = data.whole()
    treatments = read_treatments(whole, names)
    for treatment in treatments:
        check_rows(whole, treatment)
    n_rows, rng = len(whole.selection), np.random.default_rng(settings.seed)
    if data.table.groups is not None and np.ptp(data.table.groups) == 0:
        raise HierLassoError("groups has only one group, so the rows cannot be split.")
    repeats = [
        [Split(data.table, held) for held in draw_folds(n_rows, data.table.groups, rng)]
        for _ in range(N_REPEATS if n_rows < AMPLE_ROWS else 1)
    ]

    effects = _estimate(whole, treatments, repeats, settings)

    warn_of_few_clusters(min(effect.n_clusters or FEW_CLUSTERS for effect in effects), "")
    cautions = effect_cautions(whole, treatments, effects)
    for caution in cautions:
        warn(caution)
    return EffectsResults(
        AverageEffects(
            formula=data.table.formula.text,
            response=whole.training.response.text,
            event=event_of(whole.training, settings.family),
            effects=tuple(effects),
            counts=whole.counts,
            left_out=dict(data.table.left_out),
            n_folds=len(repeats[0]),
            n_repeats=len(repeats),
            seed=settings.seed,
            weighted=data.table.weights is not None,
            cautions=tuple(cautions),
            has_trials=settings.family.has_trials,
            additive=additive_model(whole, settings, [t.name for t in treatments]),
        )
    )


def additive_model(whole: Split, settings: Settings, names: Sequence[str]) -> AdditiveModel:
    design, data = fixed_design(whole.training, whole.selection), whole.keep(whole.training.encoder)
    response = whole.training.response.text, event_of(whole.training, settings.family)
    return AdditiveModel(design, data, replace(settings, progress=False), tuple(names), *response)


def _estimate(
    whole: Split, treatments: Sequence[Treatment], repeats: list[list[Split]], settings: Settings
) -> list[Effect]:
    from joblib import Parallel

    # A clamp in a long tail would leave the rows of most leverage unadjusted.
    own = replace(settings, extrapolate="linear", n_jobs=1, progress=False)
    parts = [in_pairs(whole, treatment) for treatment in treatments]
    total = sum(map(len, parts)) * len(repeats)
    with (
        Parallel(settings.n_jobs) as parallel,
        progress_bar(settings.progress, "Cross-fitting", " fits", total) as bar,
    ):

        def effect_of(part: Treatment) -> Effect:
            part, predicted = with_absorbed(whole, part), []
            for splits in repeats:
                predicted.append(_cross_fit(AdjustmentProblems(part, splits, own), parallel))
                bar.update()
            return estimate_effect(whole, part, predicted)

        return [
            replace(reduce(operator.add, map(effect_of, pairs)), n_rows=len(treatment.matrix))
            for treatment, pairs in zip(treatments, parts, strict=True)
        ]


def _cross_fit(adjustment: AdjustmentProblems, parallel: Untyped) -> Predictions:
    """Workers only choose terms. The arithmetic is done here, so n_jobs changes no digit."""
    from joblib import delayed

    problems = [adjustment.of_response(), *adjustment.of_treatment()]
    found = iter(parallel(delayed(search_fold)(fold) for folds in problems for fold in folds))
    return predictions(adjustment.treatment, problems, [[next(found) for _ in p] for p in problems])
