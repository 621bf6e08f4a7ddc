"""`HierLasso.fit_effects`: each variable's average effect, adjusted for the others."""

from collections.abc import Sequence
from dataclasses import replace

from hierlasso._data.response import logged
from hierlasso._data.split import Split
from hierlasso._data.splitters import TableSplitter
from hierlasso._fit.clusters import FEW_CLUSTERS, warn_of_few_clusters
from hierlasso._inference.curves.additive import AdditiveModel
from hierlasso._inference.effects import cautions
from hierlasso._inference.effects.adjustment import cross_fit
from hierlasso._inference.effects.average import estimate_effect
from hierlasso._inference.effects.cross_fitting import N_FOLDS, SMALL_STUDY
from hierlasso._inference.effects.modelled import modelled_effect
from hierlasso._inference.effects.questions import SCALES, Question, read_question
from hierlasso._inference.effects.records import AverageEffects, Effect
from hierlasso._inference.effects.study import has_exposure
from hierlasso._inference.effects.treatments import (
    Treatment,
    read_treatments,
    with_commonest_reference,
)
from hierlasso._inference.missing import Confounders
from hierlasso._refit.design import fixed_design
from hierlasso._refit.selected import event_of
from hierlasso._results.effects import EffectsResults
from hierlasso._search.records import Settings
from hierlasso._support.checks import one_of
from hierlasso._support.errors import HierLassoError, listed, warn
from hierlasso._support.progress import progress_bar


def fit_effects(
    data: TableSplitter, settings: Settings, names: object, by: object, estimand: str, scale: str
) -> EffectsResults:
    """Predict out of fold, and estimate each effect from the residuals."""
    whole = data.whole()
    question = read_question(whole, estimand, scale, by)
    by = question.subgroups.name if question.subgroups else None
    treatments, refused = read_treatments(whole, names, by)
    found = _estimate(whole, treatments, question, settings)
    refused += [outcome for outcome in found if isinstance(outcome, HierLassoError)]
    treatments = [
        t for t, outcome in zip(treatments, found, strict=True) if isinstance(outcome, Effect)
    ]
    if not (effects := [outcome for outcome in found if isinstance(outcome, Effect)]):
        raise refused[0]
    warn_of_few_clusters(min(effect.n_clusters or FEW_CLUSTERS for effect in effects), "")
    warned = [
        *(f"One effect is left out. {error}" for error in refused),
        *cautions.reference_cautions(treatments, effects),
        *cautions.effect_cautions(whole, treatments, effects),
        *cautions.subgroup_cautions(effects, by),
    ]
    noted = cautions.overlap_cautions(effects, estimand)
    # In a survey of many variables, the default estimand is sound whatever the overlap.
    for caution in warned + noted * (len(effects) == 1 or estimand != "overlap"):
        warn(caution)
    additive = additive_model(whole, settings, [t.name for t in treatments])
    record = replace(
        _record(whole, additive, effects, (*warned, *noted)),
        n_folds=N_FOLDS if max(effect.n_rows for effect in effects) > SMALL_STUDY else 1,
        estimand=estimand,
        scale="geometric_ratio" if question.log_unit else scale,
        by=by,
    )
    return EffectsResults(record)


def fit_model_effects(
    data: TableSplitter, settings: Settings, names: object, by: object, estimand: str, scale: str
) -> EffectsResults:
    """For a family that is no GLM, read each effect from the smoother on all the rows."""
    if by is not None or estimand != "overlap":
        raise HierLassoError(
            f"by and estimand are not offered for a {settings.family.name} model, whose effects "
            "are conditional ratios. For subgroups, use fit_effects().slopes(d, by=g)."
        )
    whole = data.whole()
    whole.check_response()
    treatments, refused = read_treatments(whole, names)
    if names is None and (follow_up := whole.training.encoder.follow_up):
        treatments = [t for t in treatments if t.name not in follow_up.columns] or treatments
    additive = additive_model(whole, settings, [treatment.name for treatment in treatments])
    effects = [modelled_effect(additive, treatment) for treatment in treatments]
    warn_of_few_clusters(effects[0].n_clusters or FEW_CLUSTERS, "")
    warned = [f"One effect is left out. {error}" for error in refused]
    if untested := [label for effect in effects for label in effect.untested]:
        warned.append(f"These rows cannot determine the effect of {listed(untested)}.")
    for caution in warned:
        warn(caution)
    record = replace(_record(whole, additive, effects, warned), model_ratio=settings.family.ratio)
    is_ratio = one_of("scale", scale, SCALES) != "difference"
    return EffectsResults(record.as_ratios() if is_ratio else record)


def _record(
    whole: Split, additive: AdditiveModel, effects: Sequence[Effect], warned: Sequence[str]
) -> AverageEffects:
    """The record of some effects, if they are differences on all the rows, with no folds."""
    table, training, family = whole.table, whole.training, additive.settings.family
    return AverageEffects(
        formula=table.formula.text,
        response=additive.response,
        event=additive.event,
        effects=tuple(effects),
        counts=whole.counts,
        left_out=dict(table.left_out),
        n_folds=1,
        seed=additive.settings.seed,
        weighted=table.weights is not None,
        cautions=tuple(warned),
        has_trials=family.has_trials,
        additive=additive,
        estimand="overlap",
        scale="difference",
        by=None,
        offset=" + ".join(source.text for source in training.encoder.offsets) or None,
        is_rate=family.is_glm and has_exposure(training, family),
        logged=additive.logged,
        model_ratio=None,
    )


def additive_model(whole: Split, settings: Settings, names: Sequence[str]) -> AdditiveModel:
    design, data = fixed_design(whole.training, whole.selection), whole.keep(whole.training.encoder)
    response = whole.training.response.text, event_of(whole.training, settings.family)
    return AdditiveModel(
        design,
        data,
        settings,
        tuple(names),
        *response,
        logged(whole.training.response, settings.family),
    )


def _estimate(
    whole: Split, treatments: Sequence[Treatment], question: Question, settings: Settings
) -> list[Effect | HierLassoError]:
    """Each treatment's effects, or the reason why it has none."""
    training, asked = whole.training, [t.name for t in treatments]
    sample = training.sample
    confounders = Confounders(training.encoder, sample, settings.family, asked, len(sample))

    def effect_of(treatment: Treatment) -> Effect | HierLassoError:
        known = treatment.known
        if required := confounders.must_be_known(treatment.variable.columns):
            known = known & required.is_known(sample.values)
        try:
            study = question.study(whole, replace(treatment, known=known))
            predictions = cross_fit(study, settings)
        except HierLassoError as error:
            return error
        found = estimate_effect(study, treatment, predictions, question)
        other = with_commonest_reference(whole, treatment)
        if cautions.is_blank(found) and other.reference != treatment.reference:
            return effect_of(other)
        return found

    return [
        *map(effect_of, progress_bar(settings.progress, "Effects", " variables", items=treatments))
    ]
