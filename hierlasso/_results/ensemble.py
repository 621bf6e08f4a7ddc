"""What `fit_ensemble` returns."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from hierlasso._data.frame import NewRows
from hierlasso._data.split import RowCounts
from hierlasso._inference.contributions import contributions
from hierlasso._inference.many_splits import Member, stability_table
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

    Examples
    --------
    >>> import hierlasso as hl
    >>> abalone = hl.datasets.load("abalone")
    >>> ensemble = hl.HierLasso("rings ~ sex + height", abalone).fit_ensemble(n_splits=3)
    >>> float(ensemble.stability["height"])
    1.0
    """

    def __init__(
        self,
        members: Sequence[Member],
        variables: Sequence[str],
        counts: RowCounts,
        tests: Callable[[], pd.Series],
    ) -> None:
        self._members, self._counts, self._n_variables = members, counts, len(variables)
        self._pvalues: pd.Series | Callable[[], pd.Series] = tests
        self.stability: pd.Series = stability_table(members, variables)

    @property
    def pvalues(self) -> pd.Series:
        """Each variable's held-out p-values, combined over the splits when they are first read.

        The rule is that of Meinshausen, Meier and Bühlmann (2009), which adjusts for the number of
        variables. A split that did not select a variable counts as p = 1, so these are very
        cautious: ``fit_effects().anova()`` has far more power.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> ensemble = hl.HierLasso("rings ~ sex + height", abalone).fit_ensemble(n_splits=3)
        >>> bool(ensemble.pvalues["height"] < 0.001)
        True
        """
        if callable(self._pvalues):
            self._pvalues = self._pvalues()
        return self._pvalues

    def remove_data(self) -> None:
        """Work out `pvalues`, and drop the rows that they needed.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> hl.HierLasso("rings ~ sex + height", abalone).fit_ensemble(n_splits=3).remove_data()
        """
        self._pvalues = self.pvalues

    _before_pickling = remove_data  # a pickle of an ensemble holds no rows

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
        """The most stable variables and interactions.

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

        page = summarize_ensemble(self._members, self._counts, *self._most_stable())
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

        return plot_stability(*self._most_stable(), len(self._members), ax)

    def _most_stable(self) -> tuple[pd.Series, pd.Series]:
        return most_stable(self.stability, self._n_variables)

    def __repr__(self) -> str:
        response = self._members[0].predictor.response
        return f"<HierLasso ensemble for {response!r}: {len(self._members)} splits>"
