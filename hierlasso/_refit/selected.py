"""The selected model: what the search hands to the refit."""

from collections.abc import Mapping
from dataclasses import dataclass

from hierlasso._data.split import RowCounts, Split
from hierlasso._refit.design import Design, fixed_design, with_terms
from hierlasso._refit.rows import sum_over_blocks
from hierlasso._refit.solve import IRLSStep
from hierlasso._refit.weak import PredictionRisk
from hierlasso._search.records import Selection, Settings

AMPLE_ROWS = 100  # held-out rows for each term, with which none is determined too weakly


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
    risk: PredictionRisk | None


def selected_model(split: Split, settings: Settings, selection: Selection) -> SelectedModel:
    training = split.training
    ranges = training.sample if settings.extrapolate == "clamp" else None
    design = with_terms(
        fixed_design(training, split.selection), selection.terms, selection.bounds, ranges
    )
    classes = training.response.type.levels or ("False", "True")
    return SelectedModel(
        formula=split.table.formula.text,
        response=training.response.text,
        event=classes[1] if settings.family.is_binary else None,
        settings=settings,
        selection=selection,
        design=design,
        counts=split.counts,
        left_out=dict(split.table.left_out),
        weighted=training.sample.weights is not None,
        risk=_prediction_risk(split, design, settings, selection),
    )


def _prediction_risk(
    split: Split, design: Design, settings: Settings, selection: Selection
) -> PredictionRisk | None:
    """Only where we chose the size, and the held-out rows are few enough for it to matter."""
    curve, few = selection.validation, 0 < split.counts.held_out < AMPLE_ROWS * len(design.terms)
    if curve is None or not few or not settings.family.is_least_squares:
        return None
    found = sum_over_blocks(IRLSStep(settings.family), design, split.selection)
    noise = curve.loss[curve.sizes == curve.size].item() * found.weight / found.n_rows
    return PredictionRisk(found.R / found.n_rows**0.5, noise, 1 + len(design.fixed))
