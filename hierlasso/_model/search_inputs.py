"""What the search is given of a split."""

from collections.abc import Mapping

from hierlasso._data.split import Split
from hierlasso._refit.design import fixed_design
from hierlasso._search.records import RefitSize, Settings
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable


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
