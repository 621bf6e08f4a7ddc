"""What `fit_effects` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING

import pandas as pd

from hierlasso._inference.curves.additive import AdditiveModel
from hierlasso._inference.curves.answers import pair_of
from hierlasso._inference.curves.means import partial_effects
from hierlasso._inference.curves.slopes import slopes
from hierlasso._inference.effects.records import AverageEffects
from hierlasso._inference.paper_table import effects_table
from hierlasso._refit.privacy import naming_no_row
from hierlasso._report.text.effects import summarize_effects
from hierlasso._results.saving import SavingMethods
from hierlasso._saving.pickles import pickled_as
from hierlasso._support.errors import data_removed, listed
from hierlasso._support.untyped import Value

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hierlasso._results.summary import HierLassoSummary


@pickled_as("effects results")
class EffectsResults(SavingMethods):
    """What each variable does, adjusted for the formula's other variables, on all the rows.

    `params` are average effects per unit. `anova` says whether a variable has any effect, and
    `plot_effects`, `partial_effects` and `slopes` give its shape. `plot_overlap` and `sensitivity`
    show how far an effect can be trusted.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        A numeric or boolean variable has one entry, named as the column. A factor has one for each
        level but the first, named as ``g[T.b]``. With `by`, each has one for every subgroup, named
        as ``d[g=a]``. On a ratio scale, `params` are ratios, and `bse` are the standard errors of
        their logarithms.

    Examples
    --------
    >>> import hierlasso as hl
    >>> pension = hl.datasets.load("pension").iloc[::10]
    >>> eff = hl.HierLasso("net_tfa ~ fixed(e401) + inc", pension).fit_effects()
    >>> eff.params.index.tolist()
    ['e401']
    """

    def __init__(self, record: AverageEffects) -> None:
        self._record, table = record, record.table()
        self.params: pd.Series = table["coef"].rename(None)
        self.bse: pd.Series = table["se"].rename(None)
        self.tvalues: pd.Series = table["statistic"].rename(None)
        self.pvalues: pd.Series = table["pvalue"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals, laid out as statsmodels does.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence level is 1 - alpha.

        Returns
        -------
        DataFrame
            The lower limits are in column 0, and the upper limits in column 1.

        Examples
        --------
        >>> import hierlasso as hl
        >>> pension = hl.datasets.load("pension").iloc[::10]
        >>> eff = hl.HierLasso("net_tfa ~ fixed(e401) + inc", pension).fit_effects()
        >>> eff.conf_int().shape
        (1, 2)
        """
        return self._record.table(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def summary(self, alpha: float = 0.05, *, ratios: bool = False) -> "HierLassoSummary":
        """The effects on one page, with what they mean and when they are causal.

        Parameters
        ----------
        alpha : float, default 0.05
        ratios : bool, default False
            Show a Cox or ordinal model's ratios; or for ``log(y)``, ratios of geometric means.

        Returns
        -------
        statsmodels' Summary

        Examples
        --------
        >>> import hierlasso as hl
        >>> pension = hl.datasets.load("pension").iloc[::10]
        >>> eff = hl.HierLasso("net_tfa ~ fixed(e401) + inc", pension).fit_effects()
        >>> "confounder" in str(eff.summary())
        True
        """
        from hierlasso._results.summary import HierLassoSummary

        return HierLassoSummary(summarize_effects(self._scaled(ratios), alpha))

    def plot(self, alpha: float = 0.05, *, ax: "Axes | None" = None) -> "Figure":
        """A forest plot of the effects, with their confidence intervals.

        If there are several variables, the effect of a numeric one is drawn for a round step near
        its standard deviation, so that all can share an axis.

        Parameters
        ----------
        alpha : float, default 0.05
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hierlasso as hl
        >>> pension = hl.datasets.load("pension").iloc[::10]
        >>> eff = hl.HierLasso("net_tfa ~ fixed(e401) + inc", pension).fit_effects()
        >>> figure = eff.plot()
        """
        from hierlasso._report.plots.forest import plot_forest

        return plot_forest(self._record, alpha, ax)

    def plot_overlap(self, *, ax: "Axes | None" = None) -> "Figure":
        """Histograms of the propensity score, for a yes/no treatment or each level of a factor.

        The propensity score is a row's estimated probability of the treatment. Treated rows are
        drawn upwards, and the others downwards. Where one side has no rows, nothing in the data
        shows the effect.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw in, if the plot has only one panel.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hierlasso as hl
        >>> pension = hl.datasets.load("pension").iloc[::10]
        >>> eff = hl.HierLasso("net_tfa ~ fixed(e401) + inc", pension).fit_effects()
        >>> figure = eff.plot_overlap()
        """
        from hierlasso._report.plots.overlap import plot_overlap

        return plot_overlap(self._record, ax)

    def sensitivity(self, alpha: float = 0.05) -> pd.DataFrame:
        """How strong an unmeasured confounder must be to explain each effect away.

        Strength is a partial R². Of the variance that the formula's variables leave unexplained, it
        is the share that the confounder would explain (Cinelli and Hazlett 2020).

        Parameters
        ----------
        alpha : float, default 0.05
            The level of the test for `r2_to_doubt`.

        Returns
        -------
        DataFrame
            With a row for each of `params`, and these columns.

            - `effect`: the estimate.
            - `r2_to_explain`: the robustness value. A confounder that has this partial R² with both
              the treatment and the response could account for the whole effect.
            - `r2_to_doubt`: the partial R² at which the effect would no longer be significant.
            - `strongest`: the measured variable that would cause most bias if it were left out.
            - `r2_treatment`, `r2_response`: that variable's partial R² with the treatment, and with
              the response.
            - `effect_if_as_strong`: the estimate, at worst, if a confounder as strong as that
              variable is missing. Such a confounder's partial R² would exceed the two above, so
              this estimate can cross zero even when they are below `r2_to_explain`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> pension = hl.datasets.load("pension").iloc[::10]
        >>> eff = hl.HierLasso("net_tfa ~ fixed(e401) + inc + age", pension).fit_effects()
        >>> eff.sensitivity().loc["e401", "strongest"]
        'inc'
        """
        return self._record.sensitivity(alpha)

    def anova(self) -> pd.DataFrame:
        """For each variable, test whether it has any effect, with the others held fixed.

        Unlike `pvalues`, which are for average slopes, these also find a U shape.

        Returns
        -------
        DataFrame
            Indexed by variable, with `pvalue` (any effect), `pvalue_curved` (that the effect is
            not a straight line; NaN for a factor) and `pvalue_holm` (`pvalue`, adjusted for the
            number of variables tested). With `by`, `pvalue` tests that the average effect is
            zero in every subgroup, and `pvalue_differs` that it is the same in all, on the scale
            of `params`. Both leave out a subgroup that has no standard error.

        Examples
        --------
        >>> import hierlasso as hl
        >>> pension = hl.datasets.load("pension").iloc[::10]
        >>> eff = hl.HierLasso("net_tfa ~ fixed(e401) + inc + age", pension).fit_effects()
        >>> list(eff.anova().columns)
        ['pvalue', 'pvalue_curved', 'pvalue_holm']
        """
        return self._record.anova(self._additive.anova())

    def interactions(self) -> pd.DataFrame:
        """Test each pair of the variables asked about, on all the rows, beside every smooth curve.

        If only one variable was asked about, it is paired with each of the others. The interaction
        is on the scale of the linear predictor. ``plot_effects([("a", "b")])`` draws one.

        Returns
        -------
        DataFrame
            Indexed by ``"a:b"``, with `df`, `F`, `pvalue`, and `pvalue_holm`, which allows for the
            number of pairs. There may be at most 50 variables.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> eff = hl.HierLasso("rings ~ sex + shell_weight", abalone).fit_effects()
        >>> eff.interactions().index.tolist()
        ['sex:shell_weight']
        """
        return self._additive.interactions()

    def table(
        self, alpha: float = 0.05, ratios: bool = False, per: Mapping[str, float] | None = None
    ) -> pd.DataFrame:
        """The bare table for a paper, which pandas can write as LaTeX, Markdown or Excel.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence level is 1 - alpha.
        ratios : bool, default False
            Give a Cox or ordinal model's ratios; or for ``log(y)``, ratios of geometric means. A
            ratio `scale` always gives ratios.
        per : dict, optional
            Units for numeric variables. With ``{"income": 1000}``, its effect is per 1,000.

        Returns
        -------
        DataFrame
            By term: `estimate`, `lower`, `upper` and `pvalue`, with a row for each reference level.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> eff = hl.HierLasso("rings ~ sex + height", abalone).fit_effects("height")
        >>> eff.table(per={"height": 0.1}).index.tolist()
        ['height (per 0.1)']
        """
        return effects_table(self._scaled(ratios), alpha, per)

    def _scaled(self, ratios: bool) -> AverageEffects:
        return self._record.as_ratios() if ratios else self._record

    @property
    def model(self) -> SimpleNamespace:
        """The names of the response and of the effects, where statsmodels' `summary_col` looks.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> hl.HierLasso("rings ~ height", abalone).fit_effects().model.endog_names
        'rings'
        """
        return SimpleNamespace(endog_names=self._record.response, exog_names=[*self.params.index])

    def partial_effects(
        self,
        variable: str,
        by: str | None = None,
        alpha: float = 0.05,
        kind: str = "local",
        *,
        which: str = "mean",
    ) -> pd.DataFrame:
        """The mean response over a grid of one or two variables, from a smoother on all the rows.

        Parameters
        ----------
        variable, by : str
            Any data columns that the formula uses.
        alpha : float, default 0.05
            The band is pointwise. Its coverage is 1 - alpha on average along the curve.
        kind : {"local", "partial"}
            As for `HierLassoResults.partial_effects`.
        which : {"mean", "original"}
            For a response ``log(y)``, "original" gives the mean of y itself.

        Returns
        -------
        DataFrame
            Indexed by the grid, with `effect`, `lower` and `upper`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> pension = hl.datasets.load("pension").iloc[::10]
        >>> eff = hl.HierLasso("net_tfa ~ fixed(e401) + inc + age", pension).fit_effects()
        >>> list(eff.partial_effects("age").columns)
        ['effect', 'lower', 'upper']
        """
        return partial_effects(self._additive, pair_of(variable, by), kind, alpha, which=which)

    def slopes(
        self,
        variable: str,
        alpha: float = 0.05,
        *,
        at: Sequence[Value] | None = None,
        by: str | None = None,
        ratios: bool = False,
    ) -> pd.DataFrame:
        """A variable's mean slopes between its quartiles, and any jumps; for a factor, differences.

        The slopes come from a penalized additive model, and so can differ from `params`, above all
        where overlap is poor. For a GLM, they are in the linear predictor.

        Parameters
        ----------
        variable, alpha, at, by
            As for `HierLassoResults.slopes`.
        ratios : bool, default False
            For a response ``log(y)``, add ratios of geometric means, as a log or logit link does.

        Returns
        -------
        DataFrame
            As from `HierLassoResults.slopes`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> pension = hl.datasets.load("pension").iloc[::10]
        >>> eff = hl.HierLasso("net_tfa ~ fixed(e401) + inc + age", pension).fit_effects()
        >>> eff.slopes("age", at=[30, 45, 60]).index.tolist()
        ['30 to 45', '45 to 60']
        """
        return slopes(self._additive, variable, alpha, at, by, ratios=ratios)

    def plot_effects(
        self,
        variables: str | Sequence[str | tuple[str, str]] | None = None,
        kind: str = "local",
        *,
        which: str = "mean",
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Each variable's curve with a 95% band and the data, from a smoother on all the rows.

        Parameters
        ----------
        variables : str or list, optional
            Column names, and tuples of two for pairs. By default, up to nine of the variables in
            `anova`, clearest first, and up to three pairs in which one of those interacts.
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
        >>> pension = hl.datasets.load("pension").iloc[::10]
        >>> eff = hl.HierLasso("net_tfa ~ fixed(e401) + inc + age", pension).fit_effects()
        >>> figure = eff.plot_effects(["inc", "age"])
        """
        from hierlasso._report.plots.effects import plot_effects

        panels = self._additive.leading_panels() if variables is None else variables
        return plot_effects(self._additive, panels, kind, "with 95% bands, all the rows", ax, which)

    def remove_data(self) -> None:
        cautions = naming_no_row(self._record.cautions)
        self._record = replace(self._record, additive=None, cautions=cautions)

    @property
    def _additive(self) -> AdditiveModel:
        if self._record.additive is None:
            raise data_removed("This")
        return self._record.additive

    def __repr__(self) -> str:
        record = self._record
        names, n_rows = listed(effect.name for effect in record.effects), record.counts.selection
        return f"<HierLasso effects on {record.response!r} of {names}: {n_rows:,} rows>"
