"""`HierLasso.fit_regularized`: the selected terms, shrunk towards a smoother, on all the rows."""

from hierlasso._data.splitters import TableSplitter
from hierlasso._model.search_inputs import search_inputs
from hierlasso._refit.regularized import AllRows, regularize
from hierlasso._results.regularized import RegularizedResults
from hierlasso._search.records import Settings
from hierlasso._search.select import select_and_shrink
from hierlasso._search.selector import Selector
from hierlasso._support.progress import progress_bar


def fit_regularized(data: TableSplitter, settings: Settings) -> RegularizedResults:
    """Search on all the rows, choose the shrinkage by validation, and fit the average."""
    split = data.whole()

    with progress_bar(settings.progress, "Searching", " rounds") as bar:
        selector = Selector(*search_inputs(split, settings, is_shrunk=True), bar.update)
        selection, shrinkage, fold_terms = select_and_shrink(selector)

    rows = AllRows(split, settings, selection, selector.smoother_blocks(), fold_terms)
    record = regularize(rows, shrinkage)

    return RegularizedResults(record)
