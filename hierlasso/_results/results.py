"""The type of a fit. It needs no statsmodels, which is slow to import; `inherited` adds that."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from hierlasso._fit.covariance import COV_TYPES
from hierlasso._refit.cautions import with_cautions
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.record import Refit, refit
from hierlasso._report.text.escape import abridged
from hierlasso._results.plots import PlotMethods
from hierlasso._results.prediction import PredictionMethods
from hierlasso._results.reports import ReportMethods
from hierlasso._results.shared import OneEquation
from hierlasso._results.tables import TableMethods
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Untyped

TO_REFIT = ("maxlags", "weights_func", "use_correction", "scale", "use_t")  # of cov_kwds


class FitMethods(TableMethods, PredictionMethods, ReportMethods, PlotMethods, OneEquation):
    """What a fit offers beyond statsmodels' methods."""

    @property
    def _predictor(self) -> LinearPredictor:  # type: ignore[override]
        return self._refit.predictor

    @property
    def _with_bands(self) -> Refit | None:
        return self._refit if self._refit.is_valid and self._refit.data is not None else None

    def _wrap(
        self, record: Refit, cov_type: str | None, cov_kwds: Mapping[str, object]
    ) -> "HierLassoResults":
        """Results of this kind for another refit."""
        raise NotImplementedError

    def refit(self) -> "HierLassoResults":
        """Fit the same terms on all rows, unshrunk. Its p-values are not valid.

        To predict, `HierLasso.fit_regularized` is usually better.

        Returns
        -------
        HierLassoResults

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> int(res.refit().nobs)
        4177
        """
        record = self._refit
        data = record.need_data("refit()")
        found, options = record.estimate, getattr(self, "cov_kwds", {})
        if "groups" in options or "time" in options or found.cov_type.startswith("hac-"):
            raise HierLassoError(
                "refit() cannot carry this covariance to all the rows, since its groups or times "
                "were given for the held-out ones. Call get_robustcov_results after refit()."
            )
        is_ours = found.cov_type in COV_TYPES
        cov_type = None if found.dfs is not None else found.cov_type if is_ours else "nonrobust"
        again = with_cautions(refit(record.selected, data, cov_type, True)).bounded(
            record.predictor.bound
        )
        again = replace(again, effect=record.effect and record.effect.on_all_rows())
        kept = {name: options[name] for name in options.keys() & TO_REFIT}
        return self._wrap(again, None if is_ours else found.cov_type, kept)


class HierLassoResults(FitMethods):
    """What `HierLasso.fit` returns: a statsmodels fit of the selected terms.

    It is also an instance of statsmodels' own results, with all their attributes and methods. Those
    are the results of `OLS` or `GLM`, of `MNLogit` for several classes, or of `PHReg` for a time to
    an event. A Cox model also has `concordance` and `test_proportional_hazards`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Indexed by term. For several classes, they are DataFrames with a column for each class but
        the reference.

    Examples
    --------
    >>> import hierlasso as hl
    >>> abalone = hl.datasets.load("abalone")
    >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
    >>> isinstance(res, hl.HierLassoResults)
    True
    """

    if TYPE_CHECKING:  # statsmodels supplies these, but without types
        params: pd.Series
        bse: pd.Series
        tvalues: pd.Series
        pvalues: pd.Series
        fittedvalues: pd.Series
        nobs: float
        df_model: float
        df_resid: float
        llf: float
        aic: float
        scale: float
        cov_type: str

        def conf_int(self, alpha: float = 0.05) -> pd.DataFrame: ...

        def remove_data(self) -> None: ...

        def __getattr__(self, name: str) -> Untyped: ...

    def __repr__(self) -> str:
        record = self._refit
        measure = "R²" if record.predictor.family.is_least_squares else "deviance explained"
        rows = f"{record.estimate.n_rows:,} {'' if record.on_all_rows else 'held-out '}rows"
        n_terms = len(record.predictor.design.terms)
        fit = f"{measure} {record.estimate.r2:.3f}"
        if record.concordance is not None:
            fit = f"concordance {record.concordance:.3f}"
        elif record.effect:
            fit = f"for the {record.predictor.response}"
        return (
            f"<HierLasso results: {abridged(record.selected.formula)!r}, "
            f"{n_terms} term{'s' * (n_terms != 1)}, {fit} on {rows}>"
        )
