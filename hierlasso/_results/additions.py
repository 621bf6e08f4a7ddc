"""The methods that a fit has beyond statsmodels'. Each hands the work to a report."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hierlasso._checks import one_of
from hierlasso._errors import HierLassoError, warn
from hierlasso._refit.covariance import COV_TYPES
from hierlasso._refit.record import Refit, refit
from hierlasso._report import effects, tables
from hierlasso._report.equation import equation
from hierlasso._report.summary import summarize
from hierlasso._saving.write import write_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Additions:
    """What a fit offers beyond statsmodels' methods."""

    model: Any
    params: Any
    cov_type: str
    use_t: bool
    _cache: dict[str, Any]

    def _wrap(self, record: Refit) -> Any:
        """Results of this kind for another refit."""
        raise NotImplementedError

    @property
    def _refit(self) -> Refit:
        """The record, with this object's covariance: get_robustcov_results may have changed it."""
        this: Any = self
        df = getattr(this, "df_resid_inference", this.df_resid) if self.use_t else np.inf
        return self.model.refit_record.with_covariance(this.cov_params(), self.cov_type, df)

    @property
    def terms(self) -> pd.DataFrame:
        """One row for each selected term, indexed by its name.

        The columns are `variables` (a tuple of data columns), `degree`, `round` (the first that
        kept it), `nonzero` (rows of the refit) and `estimable`. A term that is not estimable is
        absent from `params`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex", abalone, n_terms=1).fit()
        >>> res.terms["variables"].to_dict()
        {'sex[I]': ('sex',)}
        """
        return tables.terms_table(self._refit)

    @property
    def history(self) -> pd.DataFrame:
        """One row for each round: `candidates`, `terms`, `r2` on the selection rows, `chosen`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> int(res.history["chosen"].sum())
        1
        """
        return tables.history_table(self._refit.study.selection)

    @property
    def holdout_mask(self) -> Any:
        """A boolean array over the input rows: those in the refit.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> int(res.holdout_mask.sum()) == res.nobs
        True
        """
        return self._refit.need_data("holdout_mask").mask(self._refit.on_all_rows)

    def design(self, data: Any) -> pd.DataFrame:
        """The model's columns for any rows, intercept included, named as `params`.

        Parameters
        ----------
        data : DataFrame, Series or dict

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import numpy as np
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> bool(np.allclose(res.design(abalone) @ res.params, res.predict(abalone)))
        True
        """
        return self._refit.predictor.design.read(data)[0]

    def predict(
        self, exog: Any = None, transform: bool = True, *, which: str = "mean", offset: Any = 0.0
    ) -> Any:
        """Predict from raw rows. Columns match by name, and levels by label.

        Parameters
        ----------
        exog : DataFrame, Series, dict or Dask DataFrame, optional
            By default, the rows of the refit. A Dask frame gives a lazy result.
        transform : bool, default True
            If False, `exog` is already a design matrix.
        which : {"mean", "linear"}
            The mean of the response, or the linear predictor.
        offset : float or array_like
            Added to the linear predictor, on top of any offset in the formula.

        Returns
        -------
        Series
            In the order of the rows, with their index.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> res.predict(abalone.head(3)).shape
        (3,)
        """
        predictor = self._refit.predictor
        one_of("which", which, ("mean", "linear"))
        if transform and exog is not None and np.isscalar(offset) and offset == 0:
            return predictor.predict(exog, which)
        X, own_offset = self._prediction_rows(exog, transform)
        if np.shape(offset) not in ((), (len(X),)):
            raise HierLassoError(
                f"offset must be one number, or one for each of the {len(X):,} rows."
            )
        return predictor.from_design(X, own_offset + np.asarray(offset), which)

    def _prediction_rows(self, exog: Any, transform: bool) -> tuple[pd.DataFrame, Any]:
        record = self._refit
        design = record.predictor.design
        if exog is None:
            sample, index = record.need_data("Prediction without new rows").memory(
                record.on_all_rows
            )
            offset = np.zeros(len(sample)) if sample.offset is None else sample.offset
            return pd.DataFrame(self.model.exog, index, design.names), offset
        if transform:
            return design.read(exog)
        X = exog if isinstance(exog, pd.DataFrame) else pd.DataFrame(np.atleast_2d(exog))
        if set(X.columns) == set(design.names):
            X = X[design.names]
        elif not X.columns.equals(pd.RangeIndex(len(design.names))):
            raise HierLassoError(
                "With transform=False, give the columns of design(), as in params."
            )
        return X, np.zeros(len(X))

    def refit(self) -> Any:
        """Fit the same terms on all rows: better predictions, but no valid p-values.

        Returns
        -------
        Results of the same kind.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> int(res.refit().nobs)
        4177
        """
        record = self._refit
        cov_type = self.cov_type if self.cov_type in COV_TYPES else "HC3"
        return self._wrap(refit(record.study, record.need_data("refit()"), cov_type, True))

    def anova(self) -> pd.DataFrame:
        """For each variable, a joint Wald test of all its terms, with the fit's own covariance.

        Returns
        -------
        DataFrame
            Indexed by data column, with `df` (terms tested), `F` and `pvalue`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> list(res.anova().columns)
        ['df', 'F', 'pvalue']
        """
        if not self._refit.is_valid:
            warn("These p-values are not valid: the same rows chose the terms and test them.")
        return tables.anova_table(self._refit)

    def importance(self) -> pd.Series:
        """Each variable's share of the fit on the held-out rows, largest first.

        All the terms that use a variable are dropped and the others refitted. The rises in the
        residual sum of squares (for a GLM, that of its last weighted step) are scaled to add up to
        one. So an interaction counts for each of its variables, and what two variables both
        explain counts for neither.

        Returns
        -------
        Series

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> round(float(res.importance().sum()), 6)
        1.0
        """
        return tables.importance(self._refit)

    def partial_effects(
        self, variable: str, by: str | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The numbers behind `plot_effects`: the fitted mean over a grid of one or two variables.

        The linear predictor is averaged over up to 1,000 rows of the refit, with the variable set
        to each grid value in turn, and then put on the scale of the response.

        Parameters
        ----------
        variable, by : str
            Data columns that the model uses.
        alpha : float, default 0.05
            The band is a pointwise 1 - alpha confidence interval.

        Returns
        -------
        DataFrame
            Indexed by the grid, with `effect`, `lower` and `upper`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> res.partial_effects("sex").index.tolist()
        ['F', 'I', 'M']
        """
        return effects.partial_effects(
            self._refit, [variable] if by is None else [variable, by], alpha
        )

    def summary(
        self, yname: str | None = None, *, title: str | None = None, alpha: float = 0.05
    ) -> Any:
        """The fit on one page, as a statsmodels `Summary`.

        Parameters
        ----------
        yname, title : str, optional
            Replace the response's name, or the whole title.
        alpha : float, default 0.05
            The intervals cover 1 - alpha.

        Returns
        -------
        Summary
            Print it, or use `as_html()`, `as_latex()` or `as_csv()`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> "held-out rows" in str(res.summary())
        True
        """
        return summarize(self._refit, yname, title, alpha)

    def equation(self, format: str = "text") -> str:
        """The fitted model as one formula.

        Parameters
        ----------
        format : {"text", "latex", "python", "sql"}
            "python" is the source of a function `predict(data)` that needs only NumPy and pandas.
            "sql" is an expression to select from a table with the same column names. Both equal
            `predict`; the other two are rounded for reading.

        Returns
        -------
        str

        Examples
        --------
        >>> import numpy as np
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> scope = {}
        >>> exec(res.equation("python"), scope)
        >>> bool(np.allclose(scope["predict"](abalone), res.predict(abalone)))
        True
        """
        return equation(self._refit.predictor, format)

    def to_json(self, path: str | PathLike[str]) -> None:
        """Save the model, without its data, for `hierlasso.read_json`.

        Parameters
        ----------
        path : str or path
            An existing file is replaced only once the new one is whole.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> folder = pathlib.Path(tempfile.mkdtemp())
        >>> res.to_json(folder / "abalone.json")
        """
        write_json(self._refit.predictor, path)

    def to_html(self, path: str | PathLike[str]) -> None:
        """Write a report in one self-contained file: summary, importance, tests and plots.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> folder = pathlib.Path(tempfile.mkdtemp())
        >>> res.to_html(folder / "abalone.html")
        """
        from hierlasso._report.page import write_report

        write_report(self._refit, path)

    def plot_path(self, round: int | None = None) -> "Figure":
        """The LASSO path of one round, with the kept terms named in order of size.

        Parameters
        ----------
        round : int, optional
            A round of `history`. By default, the chosen one.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> folder = pathlib.Path(tempfile.mkdtemp())
        >>> res.plot_path().savefig(folder / "path.png")
        """
        from hierlasso._report.plot_search import plot_path

        return plot_path(self._refit, round)

    def plot_history(self) -> "Figure":
        """Fit and candidates by round, and the validation curve that chose the size.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> figure = res.plot_history()
        """
        from hierlasso._report.plot_search import plot_history

        return plot_history(self._refit)

    def plot_terms(self) -> "Figure":
        """Each term's effect for one standard deviation, and which term it extends.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> figure = res.plot_terms()
        """
        from hierlasso._report.plot_terms import plot_terms

        return plot_terms(self._refit)

    def plot_effects(
        self, variables: str | Sequence[str | tuple[str, str]] | None = None
    ) -> "Figure":
        """Each variable's fitted shape with a 95% band and a rug, and the strongest pairs.

        Parameters
        ----------
        variables : str or list, optional
            Column names, and tuples of two for pairs. By default, the nine most important
            variables and the three strongest pairs. `partial_effects` gives the numbers.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> figure = res.plot_effects(["shell_weight", ("shell_weight", "sex")])
        """
        from hierlasso._report.plot_effects import plot_effects

        return plot_effects(self._refit, variables)

    def plot_diagnostics(self) -> "Figure":
        """R's four residual plots, on the held-out rows, or on 5,000 of them if there are more.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> figure = res.plot_diagnostics()
        """
        from hierlasso._report.plot_diagnostics import plot_diagnostics

        return plot_diagnostics(self._refit)
