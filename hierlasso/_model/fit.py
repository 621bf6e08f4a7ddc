"""`HierLasso.fit`: choose terms on some rows, and estimate them on the others."""

from collections.abc import Mapping

from hierlasso._data.splitters import Splitter
from hierlasso._model.search_inputs import search_inputs
from hierlasso._refit.covariance import COV_TYPES
from hierlasso._refit.record import refit
from hierlasso._refit.selected import selected_model
from hierlasso._results.results import HierLassoResults
from hierlasso._search.records import Settings
from hierlasso._search.select import select


def fit(
    data: Splitter, settings: Settings, cov_type: str, cov_kwds: Mapping[str, object] | None
) -> HierLassoResults:
    """`data` has been read and checked. Split it, search, refit and wrap."""
    from hierlasso._results.inherited import make_results  # late: statsmodels imports slowly

    split = data.split(settings.seed)

    selection = select(*search_inputs(split, settings))
    selected = selected_model(split, settings, selection)

    kept, on_all_rows = split.keep(selected.design.encoder), split.counts.held_out == 0
    del split  # frees the variables that no term uses
    is_ours = cov_type in COV_TYPES  # any other is for statsmodels to compute
    record = refit(selected, kept, cov_type if is_ours else "nonrobust", on_all_rows)

    return make_results(record) if is_ours else make_results(record, cov_type, cov_kwds)
