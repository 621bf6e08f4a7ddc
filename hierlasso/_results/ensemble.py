"""What `fit_ensemble` returns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from hierlasso._data.frame import NewRows
from hierlasso._data.split import RowCounts
from hierlasso._inference.contributions import contributions
from hierlasso._inference.many_splits import Member, pvalue_table, stability_table
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._report.text.ensemble import most_stable, summarize_ensemble
from hierlasso._results.saving import SavingMethods
from hierlasso._results.shared import PredictsRawRows
from hierlasso._saving.pickles import pickled_as

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hierlasso._results.summary import HierLassoSummary


@pickled_as("ensemble")
class Ensemble(PredictsRawRows, SavingMethods):
    """The search repeated on many splits.

    Attributes
    ----------
    stability : Series
        The share of splits whose model uses each variable, then each interaction (named ``a:b``).
        An interaction counts when any term holds all its variables.
    pvalues : Series
        Each variable's held-out p-values, combined over the splits by the rule of Meinshausen,
        Meier and Bühlmann (2009). They are already adjusted for the number of variables. A split
        that did not select a variable counts as p = 1.

    Examples
    --------
    >>> import hierlasso as hl
    >>> abalone = hl.datasets.load("abalone")
    >>> ensemble = hl.HierLasso("rings ~ sex + height", abalone).fit_ensemble(n_splits=3)
    >>> float(ensemble.stability["height"])
    1.0
    """

    def __init__(
        self, members: Sequence[Member], variables: Sequence[str], counts: RowCounts
    ) -> None:
        self._members, self._counts = members, counts
        self.stability: pd.Series = stability_table(members, variables)
        self.pvalues: pd.Series = pvalue_table(members, variables)

    @property
    def _predictors(self) -> list[LinearPredictor]:
        return [member.predictor for member in self._members]

    def contributions(self, data: NewRows) -> pd.DataFrame:
        """Exact Shapley values by variable, of the mean of the members' linear predictors.

        For least squares, a row sums to its prediction. For a GLM it sums only roughly to the link
        of its prediction, since `predict` averages on the scale of the response.

        Parameters
        ----------
        data : DataFrame, Series or dict

        Returns
        -------
        DataFrame
            As from `HierLassoResults.contributions`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> ensemble = hl.HierLasso("rings ~ sex + height", abalone).fit_ensemble(n_splits=3)
        >>> ensemble.contributions(abalone.head()).columns.tolist()
        ['sex', 'height', 'baseline']
        """
        return contributions([(m.predictor, m.background) for m in self._members], data)

    def summary(self) -> "HierLassoSummary":
        """The most stable variables and interactions, with the variables' p-values.

        Returns
        -------
        statsmodels' Summary

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> ensemble = hl.HierLasso("rings ~ sex + height", abalone).fit_ensemble(n_splits=3)
        >>> "3 splits" in str(ensemble.summary())
        True
        """
        from hierlasso._results.summary import HierLassoSummary

        page = summarize_ensemble(self._members, self._counts, self.stability, self.pvalues)
        return HierLassoSummary(page)

    def plot_stability(self, *, ax: "Axes | None" = None) -> "Figure":
        """How often the most stable variables and interactions were selected.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> ensemble = hl.HierLasso("rings ~ sex + height", abalone).fit_ensemble(n_splits=3)
        >>> figure = ensemble.plot_stability()
        """
        from hierlasso._report.plots.stability import plot_stability

        shown = most_stable(self.stability, len(self.pvalues))
        return plot_stability(*shown, self.pvalues, len(self._members), ax)

    def __repr__(self) -> str:
        response = self._members[0].predictor.response
        return f"<HierLasso ensemble for {response!r}: {len(self._members)} splits>"
