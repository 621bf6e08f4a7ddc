"""A fit's methods that take new rows."""

from typing import TYPE_CHECKING, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hierlasso._data.frame import ByRow, NewRows
from hierlasso._inference.contributions import contributions, refit_background
from hierlasso._inference.intervals import predict_interval
from hierlasso._results.base import HasRefit
from hierlasso._support.arrays import Array
from hierlasso._support.checks import one_of
from hierlasso._support.errors import HierLassoError

if TYPE_CHECKING:
    import dask.dataframe as dd


class PredictionMethods(HasRefit):
    def design(self, data: NewRows) -> pd.DataFrame:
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

    @overload
    def predict(
        self,
        exog: NewRows | Array | None = ...,
        transform: bool = ...,
        *,
        which: str = ...,
        offset: ArrayLike = ...,
    ) -> pd.Series: ...

    @overload
    def predict(self, exog: "dd.DataFrame", *, which: str = ...) -> "dd.Series": ...

    def predict(
        self,
        exog: object = None,
        transform: bool = True,
        *,
        which: str = "mean",
        offset: ArrayLike = 0.0,
    ) -> "pd.Series | dd.Series":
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

    def predict_interval(
        self, data: NewRows, alpha: float = 0.05, *, weights: ByRow | None = None
    ) -> pd.DataFrame:
        """Intervals for new observations, by the jackknife+ on the held-out rows.

        They assume no distribution: they widen where the noise does, and follow its skew. They
        stay above zero if every response did, and for counts they are whole numbers.

        Parameters
        ----------
        data : DataFrame, Series or dict
        alpha : float, default 0.05
            The intervals cover 1 - alpha of new rows like those of the data, with as many misses
            above as below.
        weights : column name, number or array, optional
            For a fit with inverse-variance weights: those of the new rows. By default, a new row
            has a weight like any in the data.

        Returns
        -------
        DataFrame
            With `mean`, `lower` and `upper`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> band = res.predict_interval(abalone, alpha=0.1)
        >>> round(float(abalone["rings"].between(band["lower"], band["upper"]).mean()), 1)
        0.9
        """
        return predict_interval(self._refit, data, alpha, weights)

    def contributions(self, data: NewRows) -> pd.DataFrame:
        """Why each row's prediction is what it is: exact Shapley values, by variable.

        The background is all the usable rows of the model's data, each counting once.

        Parameters
        ----------
        data : DataFrame, Series or dict

        Returns
        -------
        DataFrame
            A column for each variable of the model, one for any offset, and `baseline`, the mean
            over the background. A row sums to its linear predictor.

        Examples
        --------
        >>> import numpy as np
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> parts = res.contributions(abalone.head())
        >>> parts.columns.tolist()
        ['sex', 'shell_weight', 'baseline']
        >>> bool(np.allclose(parts.sum(axis=1), res.predict(abalone.head())))
        True
        """
        return contributions([(self._refit.predictor, refit_background(self._refit))], data)

    def _prediction_rows(self, exog: object, transform: bool) -> tuple[pd.DataFrame, Array]:
        record = self._refit
        design = record.predictor.design
        if exog is None:
            sample, index = record.need_data("Prediction without new rows").memory(
                record.on_all_rows
            )
            offset = np.zeros(len(sample)) if sample.offset is None else sample.offset
            return pd.DataFrame(
                design.matrix(sample.values, len(sample)), index, design.names
            ), offset
        if transform:
            return record.predictor.read(exog)
        X = (
            exog
            if isinstance(exog, pd.DataFrame)
            else pd.DataFrame(np.atleast_2d(np.asarray(exog)))
        )
        if set(X.columns) == set(design.names):
            X = X[design.names]
        elif not X.columns.equals(pd.RangeIndex(len(design.names))):
            raise HierLassoError(
                "With transform=False, give the columns of design(), as in params."
            )
        return X, np.zeros(len(X))
