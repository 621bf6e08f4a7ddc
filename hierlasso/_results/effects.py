"""What `fit_effects` returns."""

from typing import TYPE_CHECKING

import pandas as pd

from hierlasso._inference.effects.average import AverageEffects
from hierlasso._report.text.effects import summarize_effects
from hierlasso._saving.pickles import pickled_as
from hierlasso._support.errors import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hierlasso._results.summary import HierLassoSummary


@pickled_as("effects results")
class EffectsResults:
    """Each variable's average effect per unit, adjusted for the formula's other variables.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        A number or a boolean has one entry, named as the column. A factor has one for each level
        but the first, named as ``g[T.b]``.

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
            Each covers 1 - alpha.

        Returns
        -------
        DataFrame
            With the lower limits in column 0, and the upper in column 1.

        Examples
        --------
        >>> import hierlasso as hl
        >>> pension = hl.datasets.load("pension").iloc[::10]
        >>> eff = hl.HierLasso("net_tfa ~ fixed(e401) + inc", pension).fit_effects()
        >>> eff.conf_int().shape
        (1, 2)
        """
        return self._record.table(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def summary(self, alpha: float = 0.05) -> "HierLassoSummary":
        """The effects on one page, with what they mean and when they are causal.

        Parameters
        ----------
        alpha : float, default 0.05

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

        return HierLassoSummary(summarize_effects(self._record, alpha))

    def plot(self, alpha: float = 0.05) -> "Figure":
        """A forest plot. Among several effects, a number's is for a round step near its spread.

        Parameters
        ----------
        alpha : float, default 0.05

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

        return plot_forest(self._record, alpha)

    def __repr__(self) -> str:
        record = self._record
        names, n_rows = listed(effect.name for effect in record.effects), record.counts.selection
        return f"<HierLasso effects on {record.response!r} of {names}: {n_rows:,} rows>"
