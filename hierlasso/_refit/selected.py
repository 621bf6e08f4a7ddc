"""The selected model: what the search hands to the refit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from hierlasso._data.response import logged
from hierlasso._data.split import RowCounts, Split
from hierlasso._data.table import Training
from hierlasso._families.family import Family
from hierlasso._families.links import Logged
from hierlasso._refit.design import Design, fixed_design, with_terms
from hierlasso._search.records import Selection, Settings
from hierlasso._terms.clamps import Clamp, with_all_rows
from hierlasso._terms.products import Term


@dataclass(frozen=True)
class SelectedModel:
    """All that is settled before the refit."""

    formula: str
    response: str
    event: str | None
    settings: Settings
    selection: Selection
    design: Design  # with every selected term, estimable or not
    counts: RowCounts
    left_out: Mapping[str, str]  # the predictors that were left out, each with its reason
    weighted: bool
    weights_column: str | None
    logged: Logged | None
    clipped: tuple[str, ...]  # the variables whose clamps lie within their values
    has_effects: bool  # whether `fit_effects` would take this model


def design_of(
    split: Split, settings: Settings, terms: Sequence[Term], clamps: Mapping[str, Clamp]
) -> Design:
    """The design of these terms, with the selection rows' clamps carried over to all the rows."""
    design = with_terms(fixed_design(split.training, split.selection), terms, clamps)
    selection, everywhere = split.selection.values, split.training.sample.values
    # The published search has products of many ramps, which would explode beyond the data.
    goes_on = settings.extrapolate == "auto" and settings.search != "pairs"
    clamps = {
        n: with_all_rows(c, selection[n], everywhere[n], goes_on) for n, c in design.clamps.items()
    }
    return replace(design, clamps=clamps)


def event_of(training: Training, family: Family) -> str | None:
    """The class whose probability a binary model gives."""
    is_binary = family.is_glm and family.is_categorical
    return (training.response.type.levels or ("False", "True"))[1] if is_binary else None


def selected_model(split: Split, settings: Settings, selection: Selection) -> SelectedModel:
    training = split.training
    design = design_of(split, settings, selection.terms, selection.clamps)
    is_monotone = any(request.direction for request in split.table.formula.requests)
    return SelectedModel(
        formula=split.table.formula.text,
        response=training.response.text,
        event=event_of(training, settings.family),
        settings=settings,
        selection=selection,
        design=design,
        counts=split.counts,
        left_out=dict(split.table.left_out),
        weighted=training.sample.weights is not None,
        weights_column=split.table.weights_column,
        logged=logged(training.response, settings.family),
        clipped=tuple(
            name
            for name, c in design.clamps.items()
            if c.is_beyond(split.selection.values[name]).any()
        ),
        has_effects=settings.family.has_effects and split.is_in_memory and not is_monotone,
    )
