"""The inputs of the search, taken from a split."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._data.split import Split
from hierlasso._refit.design import fixed_design
from hierlasso._search.records import MOST_ROWS, SCAN_ROWS, RefitRows, Settings
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError
from hierlasso._support.memory import require_memory
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable

SEARCH_COPIES, SHRUNK_COPIES = 5, 7.5  # of the fixed columns, that each holds at its peak
FEWER_FIXED = (
    "Put fewer terms in fixed(...), or use fewer rows. To adjust for a factor of many levels, "
    "leave it out of fixed(...) and use fit_effects()."
)


class SearchInputs(NamedTuple):
    variables: Mapping[str, Variable]  # all but the factors of which no term could be estimated
    sample: Sample
    fixed: Array
    settings: Settings
    refit: RefitRows


def search_inputs(split: Split, settings: Settings, is_shrunk: bool = False) -> SearchInputs:
    """The arguments of the search. It is told nothing of the held-out responses.

    A fit that `is_shrunk` is then made on all the rows, and holds their fixed columns too.
    """
    training, sample = split.training, split.selection
    _check_rows(split, settings)
    split.check_response()
    design = fixed_design(training, sample)
    if not is_shrunk and not any(v.bases for v in training.encoder.variables.values()):
        design = design.only([0])  # there is no search to hold them
    _check_memory(split, len(design.fixed), is_shrunk)
    refit = RefitRows(split.n_refit, split.n_refit_groups, fixed_terms=tuple(design.products[1:]))
    # All or none, since a sample of them would differ between a frame in memory and one on Dask.
    if 0 < split.counts.held_out <= SCAN_ROWS:
        held = split.held_out_predictors()
        refit = replace(refit, predictors=held, fixed=design.matrix(held.values, len(held))[:, 1:])
    variables = {
        name: variable
        for name, variable in training.encoder.variables.items()
        if not _is_unshared(variable, split, refit.predictors)
    }
    fixed = design.matrix(sample.values, len(sample))[:, 1:]
    if settings.family.equations:  # numbered as they come, so that the reference breaks no tie
        sample = replace(sample, y=pd.factorize(sample.y)[0].astype(float))
    return SearchInputs(variables, sample, fixed, settings, refit)


def _is_unshared(variable: Variable, split: Split, held_out: Sample | None) -> bool:
    """Whether a searched factor has no level on both sides of the split, as with `groups`."""
    if variable.kind != "factor" or not variable.bases:
        return False
    name = variable.name
    held = split.held_out_values(name) if held_out is None else held_out.values[name]
    return len(held) > 0 and not (np.intersect1d(split.selection.values[name], held) >= 0).any()


def _check_memory(split: Split, n_fixed: int, is_shrunk: bool) -> None:
    n_rows, n_selection = len(split.training.sample), len(split.selection)
    copies = (n_selection + SEARCH_COPIES * min(n_selection, MOST_ROWS)) / n_rows
    copies = SHRUNK_COPIES if is_shrunk else copies
    require_memory("fixed(...)", (n_rows, n_fixed), copies, FEWER_FIXED)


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
                f"are needed. Use more rows or fewer terms, or change holdout.{split.counts.note}"
                + " For a saturated table, give one row for each trial."
                * settings.family.has_trials
            )
