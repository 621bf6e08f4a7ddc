"""`HierLasso.fit_ensemble`: the same search on many splits.

Each split gives two models from one search. A small one is tested on the held-out rows. A large one
is shrunk towards the smoother and fitted on all rows, and the average evens out its errors.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._data.split import REDRAWN
from hierlasso._data.splitters import TableSplitter, usable_split
from hierlasso._fit.clusters import FEW_CLUSTERS, warn_of_few_clusters
from hierlasso._inference.many_splits import Member, pvalue_table, variable_pvalues
from hierlasso._model.kept import kept_data
from hierlasso._model.search_inputs import search_inputs
from hierlasso._refit.background import background_of
from hierlasso._refit.regularized import AllRows
from hierlasso._refit.selected import selected_model
from hierlasso._results.ensemble import Ensemble
from hierlasso._search.records import Selection, Settings
from hierlasso._search.select import select_small_and_large
from hierlasso._search.selector import Selector
from hierlasso._search.shrinkage.average import fit_pair, validate_shrinkage
from hierlasso._support.arrays import sample_rows
from hierlasso._support.errors import quietly, warn
from hierlasso._support.progress import as_they_come, progress_bar
from hierlasso._terms.products import TermBlock

VALIDATION_ROWS = 50_000  # on each side of a split, for the amount of shrinkage
# The smoother's share is raised to this power, since a searched model gains more than the smoother
# from being averaged.
MEMBER_POWER = 3.0


class _Found(NamedTuple):
    small: Selection
    large: Selection
    blocks: list[TermBlock]


def fit_ensemble(data: TableSplitter, settings: Settings, n_splits: int) -> Ensemble:
    """Split the rows, search and refit, once for each of `n_splits` seeds."""
    from joblib import delayed

    seeds = np.random.SeedSequence(settings.seed).generate_state(n_splits).tolist()
    each = [replace(settings, seed=seed, n_jobs=1, progress=False) for seed in seeds]
    searches = as_they_come(
        (delayed(_search)(data, member_settings) for member_settings in each), settings.n_jobs
    )

    members, small, n_groups, n_redrawn = [], [], FEW_CLUSTERS, 0
    with progress_bar(settings.progress, "Splits", " splits", n_splits) as bar:
        # Workers only choose terms. The arithmetic is done here, so n_jobs changes no digit.
        for member_settings, found in zip(each, searches, strict=True):
            split = usable_split(data, member_settings.seed)
            n_groups = min(n_groups, split.n_refit_groups or n_groups)
            n_redrawn += split.counts.redrawn
            rows = AllRows(split, member_settings, found.large, found.blocks)
            with quietly():
                members.append(_member(rows, member_settings, found))
            small.append((member_settings, found.small))
            bar.update()
    warn_of_few_clusters(n_groups)
    for caution in [REDRAWN] * bool(n_redrawn) + list(rows.cautions(members[-1].predictor)):
        warn(caution)

    counts = replace(split.counts, redrawn=n_redrawn)
    return Ensemble(
        members, data.table.predictor_columns, counts, partial(_tests, data, small, settings)
    )


def _tests(
    data: TableSplitter, small: Sequence[tuple[Settings, Selection]], settings: Settings
) -> pd.Series:
    """The variables' combined p-values, from each split's small model on its held-out rows."""
    tests = []
    with quietly():
        for each, selection in progress_bar(settings.progress, "Testing", " splits", items=small):
            split = usable_split(data, each.seed)
            tested = selected_model(split, each, selection)
            tests.append(
                variable_pvalues(tested, kept_data(split, tested, search_inputs(split, each)))
            )
    return pvalue_table(tests, data.table.predictor_columns)


def _search(data: TableSplitter, settings: Settings) -> _Found:
    inputs = search_inputs(usable_split(data, settings.seed), settings, is_shrunk=True)
    selector = Selector(*inputs)
    return _Found(*select_small_and_large(selector), selector.smoother_blocks())


def _member(rows: AllRows, settings: Settings, found: _Found) -> Member:
    split, terms = rows.split, found.large.terms

    # The held-out rows set only the shrinkage of the model that predicts, which nothing tests.
    held, rng = split.held_out[rows.kept], np.random.default_rng(settings.seed)
    sides = (sample_rows(np.flatnonzero(side), VALIDATION_ROWS, rng) for side in (~held, held))
    fitted, validating = map(rows.regression.take, sides)
    fold = fit_pair(fitted, found.blocks, terms), validating
    predictor = rows.predictor(validate_shrinkage([fold], MEMBER_POWER).share)
    background = background_of(predictor.design, split.training.sample)
    small = selected_model(split, settings, found.small).design
    return Member(predictor, tuple(small.variables[1:]), background)
