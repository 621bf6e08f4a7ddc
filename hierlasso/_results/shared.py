"""The methods that every kind of fit has, since they need only its linear predictors."""

from os import PathLike
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from hierlasso._data.frame import NewRows
from hierlasso._inference.survival import predict_survival
from hierlasso._refit.predictor import LinearPredictor, average_prediction, new_frame
from hierlasso._refit.record import Refit
from hierlasso._report.export.equation import equation
from hierlasso._saving.json_writer import write_json

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Predicts:
    @property
    def _predictors(self) -> list[LinearPredictor]:
        """The models whose predictions are averaged."""
        raise NotImplementedError

    @property
    def _with_bands(self) -> Refit | None:
        """The refit that gives survival curves their bands, if there is one."""
        return None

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
        """The curve from `predict_survival` for each of a few rows, named by how they differ.

        The results of `fit` also draw 95% bands, from `survival_interval`.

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

        return plot_survival(self._predictors, data, ax, self._with_bands)


class PredictsRawRows(Predicts):
    """For the fits that need not take the other arguments of statsmodels' `predict`."""

    def predict(self, data: NewRows, which: str = "mean") -> pd.Series:
        """Predict from raw rows. Columns match by name, and levels by label.

        Parameters
        ----------
        data : DataFrame, Series or dict
        which : {"mean", "linear", "original"}
            The mean of the response; the linear predictor; or for a response ``log(y)``, the mean
            of y itself, by smearing. An ensemble averages its members' on that scale.

        Returns
        -------
        Series
            For several classes, a DataFrame with a column for each. For a time to an event, the
            mean is the relative hazard.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> reg = hl.HierLasso("rings ~ sex + shell_weight", abalone).fit_regularized()
        >>> reg.predict(abalone.head(3)).shape
        (3,)
        """
        return average_prediction(self._predictors, data, which)


class OneEquation(Predicts):
    _predictor: LinearPredictor

    @property
    def _predictors(self) -> list[LinearPredictor]:
        return [self._predictor]

    def design(self, data: NewRows) -> pd.DataFrame:
        """The design matrix for any rows, with its columns named as in `params`.

        A Cox model has no intercept, and its linear predictor is centred on the rows fitted.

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
        predictor = self._predictor
        frame = new_frame([predictor], data)
        X = predictor.matrix(predictor.design.encoder.encode(frame), frame.index)[0]
        return X.iloc[:, predictor.reported]

    def equation(self, format: str = "text", dialect: str | None = None) -> str:
        """The fitted model as one formula.

        Parameters
        ----------
        format : {"text", "latex", "python", "sql"}
            "python" is the source of a function `predict(data)` that needs only NumPy and pandas.
            "sql" is an expression to select from a table with the same column names. Both give the
            values of `predict`, whereas "text" and "latex" are rounded for reading. For several
            classes, "sql" is a list of expressions, each named as its class.
        dialect : {"sqlite", "duckdb", "postgresql"}, optional
            The database that the SQL is for. By default the SQL runs on all three, and is longer.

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
        return equation(self._predictor, format, dialect)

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
        write_json(self._predictor, path)
