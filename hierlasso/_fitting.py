"""Between the split and the refit: what the search is given, and what is made of its answer."""

from collections.abc import Mapping

from hierlasso._errors import HierLassoError
from hierlasso._refit.design import Design, fixed_design, with_terms
from hierlasso._refit.record import Study
from hierlasso._refit.rows import SampleRows
from hierlasso._refit.solve import Step
from hierlasso._refit.split import Split
from hierlasso._refit.weak import Yardstick
from hierlasso._responses import RESPONSES
from hierlasso._search.records import RefitSize, Selection, Settings
from hierlasso._variables import Array, Sample, Variable


def search_inputs(
    split: Split, settings: Settings
) -> tuple[Mapping[str, Variable], Sample, Array, Settings, RefitSize]:
    """The arguments of the search. Of the held-out rows, it is told only how many there are."""
    training, sample = split.training, split.selection
    _check_rows(split, settings)
    split.check_response()
    fixed = fixed_design(training, sample).matrix(sample.values, len(sample))[:, 1:]
    refit_size = RefitSize(split.n_refit, split.n_refit_groups, split.counts.held_out > 0)
    return training.encoder.variables, sample, fixed, settings, refit_size


def make_study(split: Split, settings: Settings, selection: Selection) -> Study:
    training = split.training
    ranges = training.sample if settings.extrapolate == "clamp" else None
    design = with_terms(
        fixed_design(training, split.selection), selection.terms, selection.bounds, ranges
    )
    classes = training.response.type.levels or ("False", "True")
    return Study(
        formula=split.table.formula.text,
        response=training.response.text,
        event=classes[1] if settings.family == "binomial" else None,
        settings=settings,
        selection=selection,
        design=design,
        counts=split.counts,
        left_out=dict(split.table.left_out),
        weighted=training.sample.weights is not None,
        yardstick=_yardstick(split, design, settings, selection),
    )


def _yardstick(
    split: Split, design: Design, settings: Settings, selection: Selection
) -> Yardstick | None:
    """Only where we chose the size, and the held-out rows are few enough for it to matter."""
    curve, few = selection.validation, 0 < split.counts.held_out < 100 * len(design.terms)
    if curve is None or not few or settings.family != "gaussian":
        return None
    found = SampleRows(design, split.selection).total(Step(RESPONSES["gaussian"]))
    noise = curve.loss[curve.sizes == curve.size].item() * found.weight / found.n_rows
    return Yardstick(found.R / found.n_rows**0.5, noise, 1 + len(design.fixed))


def _check_rows(split: Split, settings: Settings) -> None:
    n_fixed = len(split.training.fixed)
    searched = any(variable.bases for variable in split.training.encoder.variables.values())
    needed = ((settings.n_terms or 1) if searched else 0) + n_fixed + 2
    sides = [
        ("selection", split.counts.selection, max(needed, 5) if searched else 2),
        ("held-out" if split.counts.held_out else "usable", split.n_refit, needed),
    ]
    for side, count, least in sides:
        if count < least:
            asked = f"n_terms={settings.n_terms}" if settings.n_terms else "a fit"
            asked += f" with {n_fixed} fixed columns" if n_fixed else ""
            raise HierLassoError(
                f"Too few rows for {asked}: there are {count:,} {side} rows, and at least {least} "
                "are needed. Use more rows or fewer terms, or change holdout."
            )
