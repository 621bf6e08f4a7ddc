"""`HierLasso.fit`: choose terms on some rows, and estimate them on the others."""

from collections.abc import Mapping
from dataclasses import replace

from hierlasso._data.split import REDRAWN
from hierlasso._data.splitters import Splitter
from hierlasso._fit.covariance import COV_TYPES
from hierlasso._model.complete import complete_split
from hierlasso._model.kept import kept_data
from hierlasso._model.search_inputs import search_inputs
from hierlasso._refit.cautions import with_cautions
from hierlasso._refit.comparison import compare_with_linear
from hierlasso._refit.record import refit
from hierlasso._refit.selected import selected_model
from hierlasso._results.results import HierLassoResults
from hierlasso._search.records import Settings
from hierlasso._search.select import select
from hierlasso._support.errors import listed, warn


def fit(
    data: Splitter, settings: Settings, cov_type: str | None, cov_kwds: Mapping[str, object] | None
) -> HierLassoResults:
    """Split the rows, search on one part, and refit on the other."""
    # Late, since statsmodels is slow to import.
    from hierlasso._results.inherited.wrappers import make_results

    split = complete_split(data, settings.seed)
    settings = replace(settings, family=split.table.family)  # on Dask, it is only now known
    if split.counts.redrawn:
        warn(REDRAWN)
    inputs = search_inputs(split, settings)
    if unshared := [n for n in split.training.encoder.variables if n not in inputs.variables]:
        warn(
            f"Left out of the search: {listed(unshared)}. The held-out rows share no level with "
            "the selection rows, as happens to the factor that gives the groups, so no effect of "
            "a level could be estimated. To adjust for it, use fit_effects()."
        )

    selection = select(*inputs)
    selected = selected_model(split, settings, selection)

    kept, on_all_rows = kept_data(split, selected, inputs), split.counts.held_out == 0
    is_ours = cov_type in (None, *COV_TYPES)  # any other is for statsmodels to compute
    record = refit(selected, kept, cov_type if is_ours else "nonrobust", on_all_rows)
    if selection.rounds and not on_all_rows:
        null_deviance = record.estimate.solution.null_deviance
        record = replace(
            record, comparison=compare_with_linear(split, record.predictor.family, null_deviance)
        )
    record = with_cautions(record)

    return make_results(record) if is_ours else make_results(record, cov_type, cov_kwds)
