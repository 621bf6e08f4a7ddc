"""One fit from end to end: split, search, refit."""

from dataclasses import replace

from hierlasso._errors import HierLassoError
from hierlasso._refit.design import fixed_design, with_terms
from hierlasso._refit.record import Study
from hierlasso._refit.split import Split
from hierlasso._search.records import RefitSize, Settings
from hierlasso._search.select import select


def run_search(split: Split, settings: Settings) -> Study:
    """Choose the terms. Of the held-out rows, the search is told only how many there are."""
    training, sample = split.training, split.selection
    design = fixed_design(training, sample)
    _check_rows(split, settings, len(design.fixed))
    split.check_response()
    fixed = design.matrix(sample.values, len(sample))[:, 1:]
    refit_size = RefitSize(split.n_refit, split.n_refit_groups)
    selection = select(training.encoder.variables, sample, fixed, settings, refit_size)
    ranges = training.sample if settings.extrapolate == "clamp" else None
    design = with_terms(design, selection.terms, selection.bounds, ranges)
    known = training.response.type
    return Study(
        formula=split.table.formula.text,
        response=training.response.text,
        event=(known.levels or ("False", "True"))[1] if settings.family == "binomial" else None,
        settings=settings,
        selection=replace(selection, bounds={}),
        design=design,
        counts=split.counts,
        left_out=dict(split.table.left_out),
        weighted=sample.weights is not None,
    )


def _check_rows(split: Split, settings: Settings, n_fixed: int) -> None:
    searched = any(variable.bases for variable in split.training.encoder.variables.values())
    n_terms = (settings.n_terms or 1) if searched else 0
    needed = n_terms + n_fixed + 2
    sides = {"selection": max(needed, 5) if searched else 2, "held-out": needed}
    for (side, least), count in zip(sides.items(), (split.counts.selection, split.n_refit), strict=True):
        if count < least:
            asked = f"n_terms={settings.n_terms}" if settings.n_terms else "any term"
            asked += f" and {n_fixed} fixed columns" if n_fixed else ""
            raise HierLassoError(
                f"Too few rows for {asked}: there are {count:,} {side} rows, and at least {least} "
                "are needed. Use more rows or fewer terms, or change holdout."
            )
