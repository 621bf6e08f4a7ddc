"""The selected model: what the search hands to the refit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hierlasso._data.split import RowCounts, Split
from hierlasso._data.table import Training
from hierlasso._families.family import Family
from hierlasso._refit.design import Design, clamped, fixed_design, with_terms
from hierlasso._search.records import Selection, Settings
from hierlasso._terms.bounds import Bounds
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
    left_out: Mapping[str, str]  # predictors, with the reason
    weighted: bool
    weak: tuple[int, ...] = ()  # columns that the held-out rows determine too weakly to be of use


def design_of(
    split: Split, settings: Settings, terms: Sequence[Term], bounds: Mapping[str, Bounds]
) -> Design:
    design = with_terms(fixed_design(split.training, split.selection), terms, bounds)
    if settings.extrapolate == "clamp":
        return clamped(design, split.training.sample, split.selection)
    return design


def event_of(training: Training, family: Family) -> str | None:
    """The class whose probability a binary model gives."""
    return (training.response.type.levels or ("False", "True"))[1] if family.is_binary else None


def selected_model(split: Split, settings: Settings, selection: Selection) -> SelectedModel:
    training = split.training
    design = design_of(split, settings, selection.terms, selection.bounds)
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
    )
