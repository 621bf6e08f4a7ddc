"""The methods for a time to an event that every kind of fit has."""

from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from hierlasso._data.frame import NewRows
from hierlasso._inference.survival import predict_survival
from hierlasso._refit.predictor import LinearPredictor

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class SurvivalMethods:
    @property
    def _predictors(self) -> list[LinearPredictor]:
        """The models whose predictions are averaged."""
        raise NotImplementedError

    def predict_survival(self, data: NewRows, times: ArrayLike | None = None) -> pd.DataFrame:
        """Each row's probability of no event by each time, for a response ``Surv(...)``.

        It is exp(−Λ(t)·r), where r is the row's relative hazard and Λ is the baseline cumulative
        hazard of its stratum, on the rows fitted. A row's predictors are taken to be constant from
        time zero.

        Parameters
        ----------
        data : DataFrame, Series or dict
            The rows to predict, which must also have the columns in any ``strata(...)``.
        times : number or list, optional
            In the units of the response. If that is a duration, give durations, or numbers of days.
            By default, every time at which a curve steps.

        Returns
        -------
        DataFrame
            With the index of `data`, and a column for each time.

        Examples
        --------
        >>> import hierlasso as hl
        >>> people = hl.datasets.load("mortality")
        >>> res = hl.HierLasso("Surv(years, died) ~ age + sex", people).fit()
        >>> res.predict_survival(people.head(3), [5, 10]).shape
        (3, 2)
        """
        return predict_survival(self._predictors, data, times)

    def plot_survival(self, data: NewRows, *, ax: "Axes | None" = None) -> "Figure":
        """The curve from `predict_survival` for each of a few rows, named by their index.

        Parameters
        ----------
        data : DataFrame, Series or dict
            If there are more than seven rows, only those at seven quantiles of the risk are drawn.
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hierlasso as hl
        >>> people = hl.datasets.load("mortality")
        >>> res = hl.HierLasso("Surv(years, died) ~ age + sex", people).fit()
        >>> figure = res.plot_survival(people.head(3))
        """
        from hierlasso._report.plots.survival import plot_survival

        return plot_survival(self._predictors, data, ax)
