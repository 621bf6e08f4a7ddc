"""What the search is given of a split."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hierlasso._data.split import Split
from hierlasso._refit.design import fixed_design
from hierlasso._search.records import RefitRows, Settings
from hierlasso._search.subsample import SCAN_ROWS
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable


def search_inputs(
    split: Split, settings: Settings
) -> tuple[Mapping[str, Variable], Sample, Array, Settings, RefitRows]:
    """The arguments of the search. It is told nothing of the held-out responses."""
    training, sample = split.training, split.selection
    _check_rows(split, settings)
    split.check_response()
    design = fixed_design(training, sample)
    refit = RefitRows(split.n_refit, split.n_refit_groups)
    # All or none, since a sample of them would differ between a frame in memory and one on Dask.
    if 0 < split.counts.held_out <= SCAN_ROWS:
        held = split.held_out_predictors()
        refit = replace(refit, predictors=held, fixed=design.matrix(held.values, len(held))[:, 1:])
    unshared = unshared_factors(split)
    variables = {n: v for n, v in training.encoder.variables.items() if n not in unshared}
    return variables, sample, design.matrix(sample.values, len(sample))[:, 1:], settings, refit


def unshared_factors(split: Split) -> list[str]:
    """The searched factors that have no level on both sides of the split, as one of groups has.

    No term of theirs could be estimated.
    """
    variables = split.training.encoder.variables.values()
    return [
        variable.name
        for variable in variables
        if variable.kind == "factor"
        and variable.bases
        and len(held := split.held_out_values(variable.name))
        and not (np.intersect1d(split.selection.values[variable.name], held) >= 0).any()
    ]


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
                + " For a saturated table, give one row for each trial."
                * settings.family.has_trials
            )
