"""The model: a formula, its data and the options."""

from typing import TYPE_CHECKING, Any

from patsy import EvalEnvironment

from hierlasso._checks import one_of, whole_number
from hierlasso._columns.frame import as_frame, by_row, is_dask
from hierlasso._columns.response import read_mask
from hierlasso._columns.table import Table, option_label
from hierlasso._errors import HierLassoError
from hierlasso._fitting import make_study, search_inputs
from hierlasso._formula.parse import parse_formula
from hierlasso._options import checked_settings, holdout_share
from hierlasso._refit.covariance import CLUSTERED, COV_TYPES
from hierlasso._refit.record import refit
from hierlasso._refit.split import Split, check_holdout, draw_holdout
from hierlasso._search.select import select

if TYPE_CHECKING:
    from hierlasso._ensemble.results import Ensemble

_STATSMODELS_COV_TYPES = ("HAC", "hac-panel", "hac-groupsum", "fixed scale")


class HierLasso:
    """A regression whose terms are found by hierarchical LASSO search.

    The search picks products of steps, ramps and other functions on one part of the rows. `fit`
    estimates them on the other part, so that p-values and intervals hold.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ ."`` or ``"log(y) ~ fixed(treatment) + steps(age) + region"``. List the
        variables; the search finds their shapes and interactions.
    data : DataFrame
        From pandas or Dask. It is never changed.
    n_terms : int or "auto", default "auto"
        How many terms to keep. "auto" validates the number inside the selection rows.
    max_terms : int, default 30
        The most that "auto" may choose.
    n_lasso : int, optional
        How many terms the LASSO hands to the pruning. By default, twice the number kept.
    max_degree : int or None, default 3
        The most factors in a term.
    interactions : list of lists of str, optional
        The variables of a product must all be in one of these lists. By default, any may meet.
    search : {"scan", "pairs"}, default "scan"
        "scan" tries each kept term times every basis function. "pairs" is the published search,
        which tries products of two kept terms.
    prune : {"backward", "randomized", "maurey"}, default "backward"
    holdout : float, boolean mask or column name, default 0.3
        The share of rows for the refit, or the rows themselves. With 0, all rows serve both stages
        and the p-values are not valid.
    family : {"gaussian", "binomial", "poisson"}, default "gaussian"
    weights : column name or array, optional
        Inverse-variance or sampling weights. A zero leaves the row out.
    groups : column name or array, optional
        Clusters. Every split keeps them whole, and errors are clustered.
    missing : {"indicator", "drop", "raise"}, default "indicator"
        For predictors. "indicator" keeps the row, puts in the median, and lets the search use
        ``missing(x)``. Rows with no response are always dropped.
    extrapolate : {"clamp", "linear"}, default "clamp"
        Whether searched terms hold their inputs within the training range.
    seed : int, default 0
    n_jobs : int, default 1
        Cores to use; -1 for all. It never changes the result.
    progress : bool or "auto", default "auto"
        "auto" shows a bar once a fit has taken two seconds, and only on a terminal or notebook.
    max_selection_rows : int, optional
        For a Dask frame: the size of the sample that the search holds in memory. By default,
        200,000 when `holdout` is a share, and every row it marks False when it is a column.

    Examples
    --------
    >>> import hierlasso as hl
    >>> abalone = hl.datasets.load("abalone")
    >>> res = hl.HierLasso("rings ~ .", abalone).fit()
    >>> bool(res.rsquared > 0.5)
    True
    """

    __module__ = "hierlasso"

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        n_terms: int | str = "auto",
        max_terms: int = 30,
        n_lasso: int | None = None,
        max_degree: int | None = 3,
        interactions: Any = None,
        search: str = "scan",
        prune: str = "backward",
        holdout: Any = 0.3,
        family: str = "gaussian",
        weights: Any = None,
        groups: Any = None,
        missing: str = "indicator",
        extrapolate: str = "clamp",
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | str = "auto",
        max_selection_rows: int | None = None,
    ) -> None:
        if isinstance(data, str):
            raise HierLassoError(
                "Give the formula first and a data frame second: HierLasso('y ~ .', data)."
            )
        lazy = is_dask(data)
        frame = as_frame(data._meta if lazy else data).detached()
        frame.require(frame.columns)
        reserved = [value for value in (weights, groups, holdout) if isinstance(value, str)]
        scope = EvalEnvironment.capture(1)
        self._formula = parse_formula(formula, frame.columns, reserved, scope, len(frame))
        self._settings = checked_settings(
            frame.columns,
            n_terms=n_terms,
            max_terms=max_terms,
            n_lasso=n_lasso,
            max_degree=max_degree,
            interactions=interactions,
            search=search,
            prune=prune,
            family=family,
            extrapolate=extrapolate,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
        )
        missing = one_of("missing", missing, ("indicator", "drop", "raise"))
        self._share, self._clustered = holdout_share(holdout), groups is not None
        self._large = None
        if lazy:
            from hierlasso._dask.split import LargeTable

            options = family, missing, weights, groups, holdout, max_selection_rows
            self._large = LargeTable(self._formula, data, *options)
            return
        if max_selection_rows is not None:
            raise HierLassoError("max_selection_rows is for Dask frames. Use holdout instead.")
        if not len(frame):
            raise HierLassoError("The data has no rows.")
        self._table = Table(self._formula, frame, family, missing, weights, groups)
        if self._share is None:
            marks = by_row("holdout", holdout, frame).iloc[self._table.usable]
            self._held_out = read_mask(marks, option_label("holdout", holdout))
            check_holdout(self._held_out, self._table.groups)

    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._formula.text

    def fit(self, cov_type: str | None = None, cov_kwds: dict[str, Any] | None = None) -> Any:
        """Search on the selection rows, and fit the terms found on the held-out rows.

        Parameters
        ----------
        cov_type : str, optional
            By default "HC3", or "cluster" when there are `groups`. Also "nonrobust", "HC0" to
            "HC2", "CR1" (clustered with no allowance for leverage), and statsmodels'
            others, such as "HAC".
        cov_kwds : dict, optional
            For those others, as in statsmodels: ``{"maxlags": 4}``.

        Returns
        -------
        RegressionResultsWrapper or GLMResultsWrapper
            statsmodels' results, whose `predict` and `get_prediction` take raw data frames. They
            add `terms`, `history`, `holdout_mask`, `design`, `refit`, `anova`, `importance`,
            `partial_effects`, five plots, `equation`, `to_html` and `to_json`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> hl.HierLasso("rings ~ sex + height", abalone).fit(cov_type="nonrobust").cov_type
        'nonrobust'
        """
        from hierlasso._results.classes import make_results  # late: statsmodels imports slowly

        cov_type = self._cov_type(cov_type, cov_kwds)
        split = self._split(self._settings.seed)
        study = make_study(split, self._settings, select(*search_inputs(split, self._settings)))
        data, on_all_rows = split.keep(study.design), split.counts.held_out == 0
        del split
        if cov_type in COV_TYPES:
            return make_results(refit(study, data, cov_type, on_all_rows))
        return make_results(refit(study, data, "nonrobust", on_all_rows), cov_type, cov_kwds)

    def fit_ensemble(self, n_splits: int = 20) -> "Ensemble":
        """Repeat the search on many random splits.

        Parameters
        ----------
        n_splits : int, default 20

        Returns
        -------
        Ensemble
            With `predict` (an average of large models), `stability`, `pvalues`, `summary()` and
            `plot_stability()`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> ensemble = hl.HierLasso("rings ~ sex + height", abalone).fit_ensemble(n_splits=3)
        >>> bool(ensemble.pvalues["height"] < 0.001)
        True
        """
        from hierlasso._ensemble.members import fit_ensemble

        n_splits = whole_number("n_splits", n_splits, 2)
        if self._large is not None:
            raise HierLassoError("fit_ensemble needs a pandas frame. Give it a sample of the rows.")
        if not self._share:
            raise HierLassoError(
                "fit_ensemble draws its own splits: give holdout as a share above 0."
            )
        cov_type = self._cov_type(None, None)
        return fit_ensemble(self._table, self._settings, self._share, cov_type, n_splits)

    def _split(self, seed: int) -> Split:
        if self._large is not None:
            return self._large.split(seed)
        table = self._table
        if self._share is None:
            return Split(table, self._held_out)
        return Split(table, draw_holdout(len(table.frame), table.groups, self._share, seed))

    def _cov_type(self, cov_type: Any, cov_kwds: Any) -> str:
        choices = (*COV_TYPES, *_STATSMODELS_COV_TYPES)
        if cov_type is None:
            cov_type = "cluster" if self._clustered else "HC3"
        spellings = {choice.lower(): choice for choice in choices}
        cov_type = one_of("cov_type", spellings.get(str(cov_type).lower(), cov_type), choices)
        if cov_type in CLUSTERED and not self._clustered:
            raise HierLassoError(
                f"cov_type={cov_type!r} needs groups=, so that the split keeps them whole."
            )
        if cov_kwds and cov_type in COV_TYPES:
            raise HierLassoError(f"cov_type={cov_type!r} takes no cov_kwds.")
        return cov_type

    def __repr__(self) -> str:
        formula = self.formula if len(self.formula) <= 40 else self.formula[:37] + "..."
        rows = "a Dask frame" if self._large else f"{len(self._table.frame):,} rows"
        settings = self._settings
        return f"<HierLasso: {formula!r} on {rows}, {settings.family}, search={settings.search!r}>"
