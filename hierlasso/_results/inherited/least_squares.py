"""The results of a least-squares refit."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.regression import linear_model as lm

from hierlasso._data.frame import Frame, NewRows, as_frame
from hierlasso._data.response import weights_of_new_rows
from hierlasso._fit.covariance import estimate
from hierlasso._inference.intervals.spread import weight_power
from hierlasso._results.inherited.common import Adjusted
from hierlasso._results.inherited.influence import least_squares_influence
from hierlasso._results.inherited.private import PredictionResults, cache_of
from hierlasso._support.arrays import Array, column_lengths
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Untyped

NESTED = 1e-6  # a column of unit length that is this close to a span counts as lying in it


class AdjustedOLS(Adjusted, lm.OLSResults):
    """The results of a least-squares refit."""

    @property
    def fittedvalues(self) -> Array | None:
        """The fitted values on the rows of the refit, including any offset."""
        return None if self._refit.data is None else self.predict(which="linear").to_numpy()

    @property
    def resid(self) -> Array | None:
        """The residuals: the responses minus the fitted values."""
        return None if self._refit.data is None else self.wresid / np.sqrt(self.model.weights)

    @property
    def f_pvalue(self) -> float:
        """The p-value of the F test that all coefficients but the intercept are zero.

        The test uses the fit's covariance. For the results of `fit_modifiers`, this is instead the
        p-value of the test that the effect varies as the selection rows predict.
        """
        if effect := self._refit.effect:
            if not self.df_model:
                return 1.0  # nothing suggests that it varies
            if effect.pvalue_varies is not None:
                return effect.pvalue_varies
        if not self._refit.has_tests:
            return np.nan
        if self.cov_type == "nonrobust" or not self.df_model:
            return float(stats.f.sf(self.fvalue, self.df_model, self.df_resid))
        return float(self.f_test(np.eye(len(self.params))[1:]).pvalue)

    def get_prediction(
        self,
        exog: NewRows | Array | None = None,
        transform: bool = True,
        weights: ArrayLike | None = None,
        row_labels: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> PredictionResults:
        """Predictions with standard errors and intervals, from the untransformed data columns.

        Parameters
        ----------
        exog, transform, offset
            As for `predict`.
        weights : column name, number or array, optional
            Inverse-variance weights of the new rows, for intervals on single observations. By
            default, the variance follows the fit's column of weights as it does in the data.
        row_labels : array_like, optional

        Returns
        -------
        statsmodels' PredictionResults

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
        >>> res.get_prediction(abalone.head(3)).summary_frame().shape
        (3, 6)
        """
        record = self._refit
        X, offset = self._prediction_rows(exog, transform, offset)
        has_weights = record.selected.weighted or isinstance(weights, str)
        rows = as_frame(exog) if transform and exog is not None and has_weights else None
        noise = self.cov_kwds.get("scale", self.scale)
        if weights is not None:
            noise /= weights_of_new_rows(weights, None, Frame(X) if rows is None else rows)
        elif exog is None:
            noise /= self.model.weights
        elif rows is None or (model := self._variance_model()) is None:
            noise *= record.estimate.n_rows / record.estimate.solution.qr.weight
        else:
            new_weights = weights_of_new_rows(None, record.selected.weights_column, rows)
            noise = np.nan_to_num(
                model["at one"] / new_weights ** model["power"], nan=model["unknown"]
            )
        if record.effect:  # a single row's effect is never observed
            noise = np.nan
        return PredictionResults(
            record.predictor.from_design(X, offset).to_numpy(),
            record.estimate.variances(X.to_numpy()),
            np.asarray(noise),
            df=record.estimate.df,
            dist="t" if self.use_t else "norm",
            row_labels=X.index if row_labels is None else row_labels,
        )

    def _variance_model(self) -> Untyped:
        """How the variance of a response follows its weight. It is cached, to outlast the data."""
        if self._refit.data is not None and self._refit.selected.weighted:
            residuals, weights = np.asarray(self.resid), self.model.weights
            power, squares = (
                weight_power(residuals, weights),
                residuals**2 * self.nobs / self.df_resid,
            )
            cache_of(self)["variance model"] = {
                "power": power,
                "at one": np.mean(squares * weights**power),
                "unknown": max(squares.mean(), np.average(squares, weights=weights)),
            }
        return cache_of(self).get("variance model")

    def remove_data(self) -> None:
        """Remove the stored data. Prediction on new data, the summary and the tests still work."""
        self._variance_model()
        super().remove_data()

    def get_influence(self) -> Untyped:
        """statsmodels' influence measures. With weights w, each row is first scaled by sqrt(w)."""
        self._need_all_rows("get_influence()")
        return least_squares_influence(self)

    def compare_f_test(self, restricted: Untyped) -> Untyped:
        """statsmodels' F test against a model that is nested in this one, on the same rows."""
        self._check_nested(restricted)
        self._need_model_variance("compare_f_test")
        return super().compare_f_test(restricted)

    def compare_lr_test(self, restricted: Untyped, large_sample: bool = False) -> Untyped:
        """statsmodels' likelihood ratio test against a nested model on the same rows."""
        self._check_nested(restricted)
        self._need_model_variance("compare_lr_test")
        return super().compare_lr_test(restricted, large_sample)

    def compare_lm_test(
        self, restricted: Untyped, demean: bool = True, use_lr: bool = False
    ) -> Untyped:
        """statsmodels' Lagrange multiplier test against a nested model on the same rows."""
        self._need_all_rows("compare_lm_test()")
        self._check_nested(restricted)
        if self.cov_type not in ("nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC"):
            raise HierLassoError(
                f"compare_lm_test is not offered with cov_type={self.cov_type!r}. Use f_test or "
                "anova(), which allow for it."
            )
        return super().compare_lm_test(restricted, demean, use_lr)

    def _check_nested(self, restricted: Untyped) -> None:
        """Raise an error unless `restricted` is nested in this model and has the same rows.

        Two searches need not give nested models, nor two splits the same rows.
        """
        ours, theirs, data = self.model, restricted.model, self._refit.data
        is_nested = restricted.nobs == self.nobs and restricted.df_resid > self.df_resid
        has_rows = data is not None and all(
            np.shape(m.wendog) == (self.nobs,) for m in (ours, theirs)
        )
        if is_nested and has_rows:
            Q, columns = (
                np.linalg.qr(ours.wexog)[0],
                np.column_stack([theirs.wexog, theirs.wendog - ours.wendog]),
            )
            scales = np.append(column_lengths(theirs.wexog), np.linalg.norm(ours.wendog))
            is_nested = (column_lengths(columns - Q @ (Q.T @ columns)) <= NESTED * scales).all()
        if not is_nested:
            raise HierLassoError(
                "The restricted model must be nested in this one, with the same response and rows "
                "(see holdout_mask). To test some terms, use f_test or anova()."
            )

    def el_test(self, *args: Untyped, **kwargs: Untyped) -> Untyped:
        """statsmodels' empirical likelihood test, for independent rows of equal weight."""
        self._need_plain_rows("el_test")
        return super().el_test(*args, **kwargs)

    def conf_int_el(self, *args: Untyped, **kwargs: Untyped) -> Untyped:
        """statsmodels' empirical likelihood interval, for independent rows of equal weight."""
        self._need_plain_rows("conf_int_el")
        return super().conf_int_el(*args, **kwargs)

    def _need_plain_rows(self, what: str) -> None:
        self._need_all_rows(f"{what}()")
        sample = self._refit.need_data(what).sample
        if any(part is not None for part in (sample.weights, sample.groups, sample.offset)):
            raise HierLassoError(
                f"{what} takes no account of weights, groups or an offset. Use t_test or conf_int."
            )

    def _sandwich(self, cov_type: str) -> Array:
        record = self._refit
        record.need_data(f"{cov_type} errors")
        return estimate(
            record.rows, record.estimate.solution, record.predictor.family, cov_type
        ).cov

    # statsmodels' HC0_se to HC3_se, and get_robustcov_results, read these.
    cov_HC0 = property(lambda self: self._sandwich("HC0"))
    cov_HC1 = property(lambda self: self._sandwich("HC1"))
    cov_HC2 = property(lambda self: self._sandwich("HC2"))
    cov_HC3 = property(lambda self: self._sandwich("HC3"))
