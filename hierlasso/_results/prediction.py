"""A fit's methods that take new rows."""

from numbers import Real
from typing import TYPE_CHECKING, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hierlasso._data.foreign import is_foreign_table, table_to_pandas
from hierlasso._data.frame import ByRow, NewRows, for_rows, header
from hierlasso._data.types import ColumnType, to_array
from hierlasso._families.links import Log
from hierlasso._inference.contributions import contributions, refit_background
from hierlasso._inference.intervals.jackknife import predict_interval
from hierlasso._inference.survival_bands import survival_interval
from hierlasso._refit.predictor import (
    SCALES,
    LinearPredictor,
    average_prediction,
    evaluated,
    new_frame,
)
from hierlasso._results.base import HasRefit
from hierlasso._support.arrays import Array
from hierlasso._support.checks import one_of
from hierlasso._support.errors import HierLassoError, warn
from hierlasso._support.untyped import Value

if TYPE_CHECKING:
    import dask.dataframe as dd


class PredictionMethods(HasRefit):
    @overload
    def predict(
        self,
        exog: NewRows | Array | None = ...,
        transform: bool = ...,
        *,
        which: str = ...,
        offset: ArrayLike | None = ...,
        exposure: ArrayLike | None = ...,
    ) -> pd.Series: ...

    @overload
    def predict(self, exog: "dd.DataFrame", *, which: str = ...) -> "dd.Series": ...

    def predict(
        self,
        exog: object = None,
        transform: bool = True,
        *,
        which: str = "mean",
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> "pd.Series | dd.Series":
        """Predict from raw rows. Columns match by name, and levels by label.

        Parameters
        ----------
        exog : DataFrame, Series, dict or Dask DataFrame, optional
            By default, the rows of the refit. A Dask frame gives a lazy result.
        transform : bool, default True
            If False, `exog` is already a design matrix.
        which : {"mean", "linear", "original"}
            The mean of the response; the linear predictor; or for a response ``log(y)``, the mean
            of y itself, by smearing.
        offset, exposure : float or array_like
            Added to the linear predictor, in place of any offset in the formula. An exposure needs
            a log link, and its log is added.

        Returns
        -------
        Series
            The predictions, with the index of the rows. For several classes, a DataFrame with a
            column for each. For a time to an event, the mean is the relative hazard: the row's
            hazard divided by that of a row with the mean linear predictor.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> res.predict(abalone.head(3)).shape
        (3,)
        """
        predictor = self._refit.predictor
        one_of("which", which, SCALES)
        if predictor.family.equations and not (offset is exposure is None):
            raise HierLassoError("A model of several classes takes no offset or exposure.")
        if transform and exog is not None and offset is None and exposure is None:
            return average_prediction([predictor], exog, which)
        return predictor.from_design(
            *self._prediction_rows(exog, transform, offset, exposure), which
        )

    def predict_interval(
        self, data: NewRows, alpha: float = 0.05, *, weights: ByRow | None = None
    ) -> pd.DataFrame:
        """Intervals for new observations, by the jackknife+ on the held-out rows.

        They assume no distribution: they widen where the noise does, and follow its skew. They
        are never negative if no response was, and for counts they are whole numbers.

        Parameters
        ----------
        data : DataFrame, Series or dict
        alpha : float, default 0.05
            The intervals hold the response for a share 1 - alpha of new rows from the same
            population, and miss as often above as below.
        weights : column name, number or array, optional
            The weights of the new rows. By default they are read from the column that the fit
            had its weights from. Where they are unknown, the intervals hold on average.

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
        if self._refit.effect is not None:
            raise HierLassoError(
                "One row's own effect is never seen, so it has no prediction interval. For the "
                "mean effect of rows like it, use get_prediction(data).conf_int()."
            )
        if not (family := self._refit.predictor.family).is_glm:
            raise HierLassoError(
                f"predict_interval is not offered for a {family.name} model. Use predict(); for a "
                "time to an event, predict_survival(); or for an interval, fit two quantiles."
            )
        return predict_interval(self._refit, data, alpha, weights)

    def survival_interval(
        self, data: NewRows, times: ArrayLike | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """`predict_survival` with pointwise confidence intervals, as from R's ``survfit``.

        Parameters
        ----------
        data : DataFrame, Series or dict
        times : array_like, optional
            By default, every time at which a curve steps.
        alpha : float, default 0.05
            The confidence level is 1 - alpha.

        Returns
        -------
        DataFrame
            Indexed by row and time, with `survival`, `lower` and `upper`.

        Examples
        --------
        >>> import hierlasso as hl
        >>> data = hl.datasets.load("mortality")
        >>> res = hl.HierLasso("Surv(years, died) ~ age + sex", data).fit()
        >>> res.survival_interval(data.head(3), [5, 10]).shape
        (6, 3)
        """
        if not self._refit.is_valid:
            warn("These intervals are not valid: the same rows chose the terms and estimate them.")
        return survival_interval(self._refit, data, times, alpha)

    def contributions(self, data: NewRows) -> pd.DataFrame:
        """Why each row's prediction is what it is: exact Shapley values, by variable.

        Each prediction is compared with the mean over all the usable rows of the model's data,
        unweighted. Those rows are called the background.

        Parameters
        ----------
        data : DataFrame, Series or dict

        Returns
        -------
        DataFrame
            A column for each variable of the model, one for any offset, and `baseline`, the mean
            over the background. A row sums to its linear predictor. For several classes, those
            columns stand under each class but the reference.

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

    def _prediction_rows(
        self, exog: object, transform: bool, offset: Value = None, exposure: Value = None
    ) -> tuple[pd.DataFrame, Array]:
        """The design and the offset. One that is given replaces the formula's."""
        predictor = self._refit.predictor
        if offset is None and exposure is None:
            return self._design_rows(predictor, exog, transform)
        sources = predictor.design.encoder.offsets
        is_raw = transform and exog is not None
        has_own = not is_raw or all(c in header(exog).columns for s in sources for c in s.columns)
        X, from_formula = self._design_rows(
            predictor if has_own else predictor.without_offset(), exog, transform
        )
        given = _given_offset(predictor, X.index, offset, exposure)
        if (
            sources
            and has_own
            and transform
            and not np.allclose(given, from_formula, equal_nan=True)
        ):
            warn(
                "The offset given replaces that of the formula, and differs from it. To avoid this "
                f"warning, leave {sources[0].columns[0]!r} out of the rows, or change it there."
            )
        return X, given

    def _design_rows(
        self, predictor: LinearPredictor, exog: object, transform: bool
    ) -> tuple[pd.DataFrame, Array]:
        record, design = self._refit, predictor.design
        if exog is None:
            data = record.need_data("Prediction without new rows")
            return predictor.matrix(*data.memory(record.on_all_rows))
        if transform:
            frame = new_frame([predictor], exog)
            ((sample, _),) = evaluated([predictor], frame)
            return predictor.matrix(sample, frame.index)
        exog = table_to_pandas(exog) if is_foreign_table(exog) else exog
        X = (
            exog
            if isinstance(exog, pd.DataFrame)
            else pd.DataFrame(np.atleast_2d(np.asarray(exog)))
        )
        names = design.names[predictor.reported]
        if set(X.columns) == set(names):
            X = X[names]
        elif not X.columns.equals(pd.RangeIndex(len(names))):
            raise HierLassoError(
                "With transform=False, give the columns of design(), as in params."
            )
        if not predictor.family.has_intercept:
            X = pd.DataFrame(np.insert(X.to_numpy(float), 0, 1.0, axis=1), X.index)
        return X, np.zeros(len(X))


def _given_offset(
    predictor: LinearPredictor, index: pd.Index, offset: Value, exposure: Value
) -> Array:
    def numbers(option: str, value: Value) -> Array:
        value = np.full(len(index), value) if isinstance(value, Real) else value
        if np.shape(value) != (len(index),) and not isinstance(value, pd.Series):
            raise HierLassoError(
                f"{option} must be one number, or one for each of the {len(index):,} rows."
            )
        return to_array(option, for_rows(option, value, index), ColumnType())

    total = np.zeros(len(index)) if offset is None else numbers("offset", offset)
    if exposure is None:
        return total
    if not isinstance(predictor.family.link, Log):
        raise HierLassoError("exposure needs a log link. Give offset= instead.")
    if ((amounts := numbers("exposure", exposure)) <= 0).any():
        raise HierLassoError(f"exposure must be above zero; got {np.nanmin(amounts):g}.")
    return total + np.log(amounts)
