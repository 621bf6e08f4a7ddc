"""What `fit_regularized` returns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hierlasso._data.frame import NewRows
from hierlasso._inference.contributions import contributions
from hierlasso._inference.curves.answers import RegularizedAnswers, pair_of
from hierlasso._inference.curves.importance import importance, leading_panels
from hierlasso._inference.curves.means import partial_effects
from hierlasso._inference.curves.slopes import slopes
from hierlasso._inference.terms import regularized_terms_table
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.privacy import naming_no_row
from hierlasso._refit.regularized import Regularized
from hierlasso._report.text.escape import abridged
from hierlasso._report.text.regularized import no_inference, summarize_regularized
from hierlasso._results.saving import SavingMethods
from hierlasso._results.shared import OneEquation, PredictsRawRows
from hierlasso._saving.pickles import pickled_as
from hierlasso._support.checks import whole_number
from hierlasso._support.errors import NotOffered
from hierlasso._support.untyped import Value

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hierlasso._results.summary import HierLassoSummary

_INFERENCE = (
    "pvalues",
    "bse",
    "tvalues",
    "conf_int",
    "cov_params",
    "anova",
    "t_test",
    "f_test",
    "get_prediction",
)


@pickled_as("regularized results")
class RegularizedResults(PredictsRawRows, OneEquation, SavingMethods):
    """One equation to predict with: selected terms, shrunk towards a smoother, on all rows.

    It has no standard errors or p-values. `HierLasso.fit` gives those by term, and
    `HierLasso.fit_effects` by variable.

    Examples
    --------
    >>> import hierlasso as hl
    >>> abalone = hl.datasets.load("abalone")
    >>> reg = hl.HierLasso("rings ~ sex + shell_weight", abalone).fit_regularized()
    >>> hasattr(reg, "pvalues")
    False
    """

    def __init__(self, record: Regularized) -> None:
        self._record = record

    @property
    def _predictor(self) -> LinearPredictor:  # type: ignore[override]
        return self._record.predictor

    @property
    def params(self) -> pd.Series:
        """The coefficients, by term. For several classes, a column for each but the reference.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> reg = hl.HierLasso("rings ~ sex + shell_weight", abalone).fit_regularized()
        >>> reg.params.index[0]
        'Intercept'
        """
        predictor = self._record.predictor
        return predictor.by_term(predictor.coefs)

    @property
    def terms(self) -> pd.DataFrame:
        """One row for each term that is not fixed, indexed by its name.

        The columns are `variables` (a tuple of data columns), `degree`, `searched` (False for a
        term that the search on all the rows did not select) and `effect`. That is the coefficient
        times the term's standard deviation; for several classes, it is the largest such difference
        between two classes.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> reg = hl.HierLasso("rings ~ sex + shell_weight", abalone).fit_regularized()
        >>> reg.terms.loc["sex[I]", "variables"]
        ('sex',)
        """
        return regularized_terms_table(self._record)

    def contributions(self, data: NewRows) -> pd.DataFrame:
        """Exact Shapley values by variable, against all the rows fitted.

        Parameters
        ----------
        data : DataFrame, Series or dict

        Returns
        -------
        DataFrame
            As from `HierLassoResults.contributions`. A row sums to its linear predictor.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> reg = hl.HierLasso("rings ~ sex + shell_weight", abalone).fit_regularized()
        >>> reg.contributions(abalone.head()).columns.tolist()
        ['sex', 'shell_weight', 'baseline']
        """
        return contributions([(self._record.predictor, self._record.background)], data)

    def importance(self) -> pd.Series:
        """Each variable's share of the fit, largest first.

        All the terms that use a variable are dropped and the others refitted. The rises in the
        penalized sum of squares are scaled to add up to one.

        Returns
        -------
        Series

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> reg = hl.HierLasso("rings ~ sex + shell_weight", abalone).fit_regularized()
        >>> reg.importance().index[0]
        'shell_weight'
        """
        return importance(self._record)

    def partial_effects(
        self, variable: str, by: str | None = None, kind: str = "partial", *, which: str = "mean"
    ) -> pd.DataFrame:
        """The mean prediction over a grid of one or two variables.

        Parameters
        ----------
        variable, by : str
            Data columns that the model uses.
        kind : {"partial", "local"}
            As for `HierLassoResults.partial_effects`.
        which : {"mean", "original"}
            For a response ``log(y)``, "original" gives the mean of y itself.

        Returns
        -------
        DataFrame
            Indexed by the grid, with the one column `effect`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> reg = hl.HierLasso("rings ~ sex + shell_weight", abalone).fit_regularized()
        >>> reg.partial_effects("sex").index.tolist()
        ['F', 'I', 'M']
        """
        return partial_effects(
            RegularizedAnswers(self._record), pair_of(variable, by), kind, which=which
        )

    def slopes(
        self,
        variable: str,
        *,
        at: Sequence[Value] | None = None,
        by: str | None = None,
        ratios: bool = False,
    ) -> pd.DataFrame:
        """A variable's slope on each stretch between its knots, and its jumps, without intervals.

        Parameters
        ----------
        variable, at, by
            As for `HierLassoResults.slopes`.
        ratios : bool, default False
            For a response ``log(y)``, add ratios of geometric means, as a log or logit link does.

        Returns
        -------
        DataFrame
            With `kind`, `start`, `end`, `estimate` and `rows`; and `ratio`, if the link has one.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> reg = hl.HierLasso("rings ~ sex + shell_weight", abalone).fit_regularized()
        >>> reg.slopes("shell_weight", at=[0.1, 0.2, 0.4]).index.tolist()
        ['0.1 to 0.2', '0.2 to 0.4']
        """
        return slopes(RegularizedAnswers(self._record), variable, at=at, by=by, ratios=ratios)

    def plot_effects(
        self,
        variables: str | Sequence[str | tuple[str, str]] | None = None,
        kind: str = "local",
        *,
        which: str = "mean",
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Each variable's fitted shape over the data, and the strongest pairs. There are no bands.

        Parameters
        ----------
        variables : str or list, optional
            Column names, and tuples of two for pairs. By default, the most important.
        kind : {"local", "partial"}
            As for `HierLassoResults.plot_effects`.
        which : {"mean", "original"}
            For a response ``log(y)``, "original" gives the mean of y itself.
        ax : matplotlib.axes.Axes, optional
            The axes to draw in, if the plot has only one panel.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> reg = hl.HierLasso("rings ~ sex + shell_weight", abalone).fit_regularized()
        >>> figure = reg.plot_effects()
        """
        from hierlasso._report.plots.effects import plot_effects

        panels = leading_panels(self._record) if variables is None else variables
        return plot_effects(
            RegularizedAnswers(self._record), panels, kind, "of the regularized fit", ax, which
        )

    def summary(self, max_terms: int = 25) -> "HierLassoSummary":
        """The fit on one page, with its largest terms.

        Parameters
        ----------
        max_terms : int, default 25
            How many terms to show. The rest are counted.

        Returns
        -------
        statsmodels' Summary

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> reg = hl.HierLasso("rings ~ sex + shell_weight", abalone).fit_regularized()
        >>> "no p-values" in str(reg.summary())
        True
        """
        from hierlasso._results.summary import HierLassoSummary

        most = whole_number("max_terms", max_terms, 1)
        return HierLassoSummary(summarize_regularized(self._record, most))

    def remove_data(self) -> None:
        cautions = naming_no_row(self._record.cautions)
        self._record = replace(
            self._record, examples=None, observed=None, y_range=(-np.inf, np.inf), cautions=cautions
        )

    if not TYPE_CHECKING:  # which would take every misspelt name for an attribute

        def __getattr__(self, name: str) -> object:
            if name == "predict_interval":
                raise NotOffered(
                    "A regularized fit has no prediction intervals. Use fit().predict_interval(), "
                    "whose intervals are about the predictions of fit()."
                )
            if name in _INFERENCE:
                raise NotOffered(
                    f"{name} is not offered. {no_inference(self._record.predictor.family)}"
                )
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __repr__(self) -> str:
        predictor = self._record.predictor
        return (
            f"<HierLasso regularized fit: {abridged(predictor.formula)!r}, "
            f"{len(predictor.params) - 1} terms on {self._record.counts.selection:,} rows>"
        )
