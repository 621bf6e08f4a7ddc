"""`HierLasso.fit_modifiers`: choose what changes an effect on some rows; test it on others."""

from dataclasses import replace

import numpy as np

from hierlasso._data.split import REDRAWN, Split
from hierlasso._data.splitters import TableSplitter
from hierlasso._families.distributions import FAMILIES
from hierlasso._inference.effects.adjustment import cross_fit
from hierlasso._inference.effects.cautions import modifier_cautions
from hierlasso._inference.effects.modifiers import RowEffects, row_effects, with_effect
from hierlasso._inference.effects.questions import Question
from hierlasso._inference.effects.study import Study, has_exposure
from hierlasso._inference.effects.treatments import Treatment, read_treatments
from hierlasso._model.complete import complete_split
from hierlasso._model.kept import kept_data
from hierlasso._model.search_inputs import search_inputs
from hierlasso._refit.cautions import with_cautions
from hierlasso._refit.modifiers import ModifiedEffect, sorted_effects
from hierlasso._refit.record import refit
from hierlasso._refit.selected import event_of, selected_model
from hierlasso._results.results import HierLassoResults
from hierlasso._search.records import Settings
from hierlasso._search.select import select
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, warn
from hierlasso._support.untyped import Value

# Few variables change a treatment's effect, and those often mark out a subgroup.
OF_AN_EFFECT: dict[str, Value] = {"knots_per_step": 0.8, "n_variables": 5}


def fit_modifiers(data: TableSplitter, settings: Settings, name: object) -> HierLassoResults:
    """Split the rows, search for terms that predict each row's effect, and refit on the others."""
    # Late, since statsmodels is slow to import.
    from hierlasso._results.inherited.wrappers import make_results

    asked = _treatment(data.whole(), name)
    data = data.only(asked.known, f"no value of {name}")
    split = complete_split(data, settings.seed, asked.variable.columns)
    split.check_response()
    if split.counts.redrawn:
        warn(REDRAWN)
    treatment, held = _treatment(split, name), split.held_out
    of_effect = replace(settings, family=FAMILIES["gaussian"])

    # The search comes before any model has seen a held-out response or treatment.
    of_selection = _row_effects(Question().study(split, replace(treatment, known=~held)), settings)
    y, weights = np.zeros(len(held)), np.ones(len(held))
    y[~held], weights[~held] = of_selection.y, of_selection.weights * of_selection.precisions
    inputs = search_inputs(with_effect(split, treatment, y, weights), of_effect)
    selection = select(*inputs, **OF_AN_EFFECT)

    study = Question().study(split, treatment)
    every = _row_effects(study, settings) if held.any() else of_selection
    y[held], weights[held], weights[~held] = (
        every.y[held],
        every.weights[held],
        of_selection.weights,
    )
    modified = with_effect(split, treatment, y, weights)
    selected = replace(selected_model(modified, of_effect, selection), logged=None)
    kept = kept_data(modified, selected, inputs)
    record = with_cautions(refit(selected, kept, None, not held.any()))

    cautions = modifier_cautions(split, treatment, every.checks)
    for caution in cautions:
        warn(caution)
    effect = _described(split, treatment, sorted_effects(record.predictor.design, kept))
    record = replace(record, effect=effect, cautions=(*cautions, *record.cautions))
    return make_results(record.bounded(_bound(study, treatment)))


def _bound(study: Study, treatment: Treatment) -> float:
    """The largest effect that is possible: a change in a risk from nothing to certainty."""
    is_risk = study.family.largest == 1 or np.isin(study.sample.y, (0, 1)).all()
    is_bounded = is_risk and treatment.values and not study.family.is_count
    return 1 / float(np.ptp(study.matrix)) if is_bounded else np.inf


def _described(split: Split, treatment: Treatment, effects: Array) -> ModifiedEffect:
    training, family = split.training, split.table.family
    return ModifiedEffect(
        treatment=treatment.name,
        contrast=treatment.values if np.ptp(treatment.matrix) == 1 else (),
        response=training.response.text,
        event=event_of(training, family),
        is_rate=has_exposure(training, family),
        sorted_effects=effects,
    )


def _treatment(split: Split, name: object) -> Treatment:
    if not isinstance(name, str):
        raise HierLassoError(f"treatment must be the name of one column; got {name!r}.")
    (treatment,), _ = read_treatments(split, name)
    if len(treatment.labels) > 1:
        raise HierLassoError(
            f"fit_modifiers takes a yes/no treatment or a dose, and {name!r} has "
            f"{len(treatment.values)} levels. Keep the rows of two of them."
        )
    return treatment


def _row_effects(study: Study, settings: Settings) -> RowEffects:
    return row_effects(study, cross_fit(study, settings))
