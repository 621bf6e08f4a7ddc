"""`HierLasso.fit_ensemble`: the same search on many splits.

Each split gives two models from one search: a small one, tested on the held-out rows, and a large
one, fitted on all rows, whose errors the average evens out.
"""

from dataclasses import replace

import numpy as np

from hierlasso._data.split import Split
from hierlasso._data.splitters import TableSplitter
from hierlasso._inference.many_splits import Member, variable_pvalues
from hierlasso._model.search_inputs import search_inputs
from hierlasso._refit.covariance import FEW_CLUSTERS, warn_of_few_clusters
from hierlasso._refit.record import refit
from hierlasso._refit.selected import selected_model
from hierlasso._results.ensemble import Ensemble
from hierlasso._search.records import Selection, Settings
from hierlasso._search.select import Selector
from hierlasso._search.unvalidated import select_small_and_large
from hierlasso._support.errors import quietly
from hierlasso._support.progress import progress_bar


def fit_ensemble(data: TableSplitter, settings: Settings, cov_type: str, n_splits: int) -> Ensemble:
    """`data` has been read and checked. Split it, search and refit, many times; then wrap."""
    from joblib import Parallel, delayed

    seeds = np.random.SeedSequence(settings.seed).generate_state(n_splits).tolist()
    each = [replace(settings, seed=seed, n_jobs=1, progress=False) for seed in seeds]
    searches = Parallel(settings.n_jobs, return_as="generator")(
        delayed(_search)(data, own) for own in each
    )

    members, n_groups = [], FEW_CLUSTERS
    with progress_bar(settings.progress, "Splits", " splits", n_splits) as bar:
        # Workers only choose terms. The arithmetic is done here, so n_jobs changes no digit.
        for own, (small, large) in zip(each, searches, strict=True):
            split = data.split(own.seed)
            n_groups = min(n_groups, split.n_refit_groups or n_groups)
            with quietly():
                members.append(_refit_both(split, own, small, large, cov_type))
            bar.update()
    warn_of_few_clusters(n_groups)

    return Ensemble(members, data.table.predictor_columns, split.counts)


def _search(data: TableSplitter, settings: Settings) -> tuple[Selection, Selection]:
    return select_small_and_large(Selector(*search_inputs(data.split(settings.seed), settings)))


def _refit_both(
    split: Split, settings: Settings, small: Selection, large: Selection, cov_type: str
) -> Member:
    averaged, tested = (selected_model(split, settings, found) for found in (large, small))
    on_all = refit(averaged, split.keep(averaged.design.encoder), "nonrobust", on_all_rows=True)
    pvalues = variable_pvalues(tested, split.keep(tested.design.encoder), cov_type)
    return Member(on_all.predictor, tuple(tested.design.variables[1:]), pvalues)
