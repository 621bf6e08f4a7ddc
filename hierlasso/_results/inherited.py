"""statsmodels' results classes, made to take raw rows and to stand odd scales."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from patsy import DesignInfo, PatsyError
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.genmod import generalized_linear_model as glm
from statsmodels.regression import linear_model as lm
from statsmodels.regression._prediction import PredictionResults
from statsmodels.stats.contrast import ContrastResults

from hierlasso._data.frame import NewRows
from hierlasso._refit.covariance import estimate
from hierlasso._refit.degrees_of_freedom import joint_df
from hierlasso._refit.record import Refit
from hierlasso._report.text.summary import NOT_VALID
from hierlasso._results import models
from hierlasso._results.results import FitMethods, HierLassoResults
from hierlasso._saving.pickles import pickled_as
from hierlasso._support.arrays import Array
from hierlasso._support.checks import check_alpha
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Untyped

OWN_DF = "df_method"  # a key of cov_kwds, which statsmodels replaces along with the covariance


class _Adjusted(FitMethods):
    """Changes to statsmodels' own methods that every family needs."""

    model: Untyped

    @property
    def _refit(self) -> Refit:
        """The record, with this object's covariance: get_robustcov_results may have changed it."""
        this: Untyped = self
        df = getattr(this, "df_resid_inference", this.df_resid) if this.use_t else np.inf
        record, is_default = self.model.refit_record, OWN_DF in getattr(this, "cov_kwds", {})
        dfs = record.estimate.dfs if is_default and this.use_t else None
        return record.with_covariance(this.cov_params(), this.cov_type, df, dfs)

    def _wrap(self, record: Refit) -> HierLassoResults:
        return make_results(record)

    def _need_all_rows(self, what: str) -> None:
        self._refit.need_data(what).require_all_rows(what)

    @property
    def bse(self) -> Array:
        """Standard errors; NaN for a separated term, which then has no p-value or interval."""
        return self._refit.coefficients()["se"].to_numpy()

    @property
    def pvalues(self) -> Array:
        """Two-sided, on each coefficient's degrees of freedom."""
        return self._refit.coefficients()["pvalue"].to_numpy()

    def conf_int(self, alpha: float = 0.05, cols: ArrayLike | None = None) -> Array:
        """Intervals that cover 1 - alpha, on each coefficient's degrees of freedom."""
        check_alpha(alpha)
        limits = self._refit.coefficients(alpha)[["lower", "upper"]].to_numpy()
        return limits if cols is None else limits[np.asarray(cols)]

    def _constraints(self, r_matrix: object) -> tuple[Array, Array]:
        """The matrix and constants of linear hypotheses, which may touch no separated term."""
        record = self._refit
        try:
            found = DesignInfo(record.predictor.design.names).linear_constraint(r_matrix)
        except (PatsyError, ValueError) as error:
            raise HierLassoError(f"Write constraints with the names in params: {error}") from None
        if (found.coefs[:, record.estimate.solution.separated] != 0).any():
            raise HierLassoError(
                f"Separated terms cannot be tested: {', '.join(record.separated)}."
            )
        return found.coefs, found.constants

    def t_test(self, r_matrix: object, *args: Untyped, **kwargs: Untyped) -> Untyped:
        """Test each linear hypothesis, as statsmodels' `t_test` does."""
        R, q = self._constraints(r_matrix)
        test = super().t_test((R, q), *args, **kwargs)  # type: ignore[misc]
        if test.distribution != "t" or not self._uses_own_dfs(args, kwargs):
            return test
        dfs = self._refit.dfs(R)
        df = float(dfs[0]) if len(dfs) == 1 else dfs
        return ContrastResults(effect=test.effect, t=test.tvalue, sd=test.sd, df_denom=df)

    def wald_test(self, r_matrix: object, *args: Untyped, **kwargs: Untyped) -> Untyped:
        """Test linear hypotheses jointly, as statsmodels' `wald_test` does."""
        R, q = self._constraints(r_matrix)
        if kwargs.get("invcov") is None:  # to unit variance: statsmodels' rank check minds scale
            errors = np.sqrt(np.einsum("ij,jk,ik->i", R, self._refit.estimate.cov, R))[:, None]
            R, q = (part / np.where(errors > 0, errors, 1.0) for part in (R, q))
        test = super().wald_test((R, q), *args, **kwargs)  # type: ignore[misc]
        if test.distribution != "F" or not self._uses_own_dfs(args, kwargs):
            return test
        df = joint_df(self._refit.dfs(R))
        return ContrastResults(F=test.fvalue, df_num=test.df_num, df_denom=df)

    def _uses_own_dfs(self, args: Sequence[object], kwargs: Mapping[str, object]) -> bool:
        """They belong to the fit's covariance, not to one that the caller brings."""
        given = (*args[:1], kwargs.get("cov_p"), kwargs.get("invcov"))
        return self._refit.estimate.dfs is not None and all(cov is None for cov in given)

    def summary2(self, *args: Untyped, **kwargs: Untyped) -> Untyped:
        """statsmodels' other summary, with our warning if the p-values are not valid."""
        self._need_all_rows("summary2()")
        page = super().summary2(*args, **kwargs)  # type: ignore[misc]
        if not self._refit.is_valid:
            page.add_text(NOT_VALID)
        return page

    def remove_data(self) -> None:
        """Drop every row. Prediction on new data, the summary and the tests still work."""
        self.model.refit_record = replace(self.model.refit_record, data=None)
        self._remove_statsmodels_data()
        self.model.data._cache["row_labels"] = None
        self.model.__dict__.pop("offset", None)

    def _remove_statsmodels_data(self) -> None:
        super().remove_data()  # type: ignore[misc]


@pickled_as("OLS results")
class OLSResults(_Adjusted, lm.OLSResults):
    """A least-squares refit."""

    @property
    def fittedvalues(self) -> Array | None:
        """The fitted values on the refit's rows, with any offset."""
        return None if self._refit.data is None else self.predict().to_numpy()

    def get_prediction(
        self,
        exog: NewRows | Array | None = None,
        transform: bool = True,
        weights: ArrayLike | None = None,
        row_labels: ArrayLike | None = None,
    ) -> PredictionResults:
        """Predictions with standard errors and intervals, from raw rows.

        Parameters
        ----------
        exog, transform
            As for `predict`.
        weights : array_like, optional
            Of the new rows, for intervals on single observations.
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
        X, offset = self._prediction_rows(exog, transform)
        if weights is None:
            weights = self.model.weights if exog is None else 1.0
        return PredictionResults(
            record.predictor.from_design(X, offset).to_numpy(),
            record.estimate.variances(X.to_numpy()),
            self.scale / np.asarray(weights),
            df=record.estimate.df,
            dist="t" if self.use_t else "norm",
            row_labels=X.index if row_labels is None else row_labels,
        )

    def get_influence(self) -> Untyped:
        """statsmodels' influence measures; under weights, those of the weighted rows."""
        self._need_all_rows("get_influence()")
        if isinstance(self.model, models.OLS):
            return super().get_influence()
        model, labels = self.model, self.model.data.row_labels
        X = pd.DataFrame(model.wexog, labels, model.exog_names)
        return lm.OLS(pd.Series(model.wendog, labels), X).fit(method="qr").get_influence()

    def get_robustcov_results(self, *args: Untyped, **kwargs: Untyped) -> Untyped:
        """The same fit with another covariance, as in statsmodels."""
        self._need_all_rows("Another covariance")
        return super().get_robustcov_results(*args, **kwargs)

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


@pickled_as("GLM results")
class GLMResults(_Adjusted, glm.GLMResults):
    """A refit of any other family."""

    def get_prediction(
        self, exog: NewRows | Array | None = None, *, transform: bool = True, **kwargs: Untyped
    ) -> Untyped:
        """Predictions with standard errors and intervals, from rows as `predict` takes them."""
        X, offset = self._prediction_rows(exog, transform)
        kwargs["offset"] = offset + kwargs.get("offset", 0.0)
        kwargs.setdefault("row_labels", X.index)
        with np.errstate(invalid="ignore"):
            found = super().get_prediction(X.to_numpy(), transform=False, **kwargs)
        if kwargs.get("which") is None:  # the same variances, without the loss of digits
            found.linpred.var_pred = self._refit.estimate.variances(X.to_numpy())
            slope = self.family.link.inverse_deriv(found.linpred.predicted)
            found.var_pred = found.linpred.var_pred * slope**2
        return found

    def get_margeff(self, *args: Untyped, **kwargs: Untyped) -> Untyped:
        """statsmodels' marginal effects, by term. For a variable, see `partial_effects`."""
        self._constraints(np.eye(len(self.params)))  # refuses separated terms
        self._need_all_rows("get_margeff()")
        return super().get_margeff(*args, **kwargs)

    def get_distribution(self, exog: NewRows | Array | None = None, **kwargs: Untyped) -> Untyped:
        """The frozen scipy distribution of the response, for raw rows."""
        return self.family.get_distribution(self.predict(exog).to_numpy(), **kwargs)

    def llf_scaled(self, scale: float | None = None) -> float:
        """The log-likelihood, at the estimated scale unless another is given."""
        record = self._refit
        if scale is None or not record.predictor.family.has_dispersion:
            return record.estimate.loglik
        return super().llf_scaled(scale)

    def _remove_statsmodels_data(self) -> None:
        """As GLMResults.remove_data, which in statsmodels 0.14 recurses for ever in a subclass."""
        self._data_attr.extend(name for name in self.model._data_attr if "_data." not in name)
        LikelihoodModelResults.remove_data(self)
        self._endog = self._freq_weights = self._var_weights = None
        self._iweights = self._n_trials = None


class _Wrapper(HierLassoResults):
    """statsmodels' wrappers label the arrays of the results inside them."""

    _results: _Adjusted

    @property
    def _refit(self) -> Refit:
        return self._results._refit

    def conf_int(self, alpha: float = 0.05, cols: ArrayLike | None = None) -> pd.DataFrame:
        """Intervals that cover 1 - alpha, on each coefficient's degrees of freedom."""
        limits = pd.DataFrame(self._results.conf_int(alpha), self._refit.predictor.design.names)
        return limits if cols is None else limits.iloc[np.asarray(cols)]

    def _wrap(self, record: Refit) -> HierLassoResults:
        return make_results(record)


@pickled_as("OLS wrapper")
class HierLassoResultsWrapper(_Wrapper, lm.RegressionResultsWrapper):
    pass


@pickled_as("GLM wrapper")
class HierLassoGLMResultsWrapper(_Wrapper, glm.GLMResultsWrapper):
    pass


def make_results(
    record: Refit, cov_type: str | None = None, cov_kwds: Mapping[str, object] | None = None
) -> HierLassoResults:
    """Wrap a refit. A `cov_type` here is one for statsmodels to compute, such as HAC."""
    model, found, params = models.build_model(record), record.estimate, record.predictor.params
    model.refit_record = record
    results: Untyped
    if record.predictor.family.is_least_squares:
        results = OLSResults(model, params, found.bread)
    else:
        results = GLMResults(model, params, found.bread, found.scale)
        results.method, results.converged, results.fit_history = "IRLS", True, {"iteration": 0}
        results.nobs = found.n_rows
    results._cache.update(models.known_statistics(record))
    results.use_t, results.cov_type = bool(found.df < np.inf), found.cov_type
    if cov_type is not None:
        _use_statsmodels_covariance(results, cov_type, cov_kwds or {})
    elif found.cov_type != "nonrobust":
        results.cov_params_default = found.cov
        results.cov_kwds = {"use_t": results.use_t, "description": f"{found.cov_type} errors"}
        if found.dfs is not None:
            results.cov_kwds[OWN_DF] = "Bell-McCaffrey"
        if found.n_clusters:
            results.n_groups, results.df_resid_inference = found.n_clusters, found.df
    if isinstance(results, OLSResults):
        return HierLassoResultsWrapper(results)
    return HierLassoGLMResultsWrapper(results)


def _use_statsmodels_covariance(
    results: Untyped, cov_type: str, cov_kwds: Mapping[str, object]
) -> None:
    from statsmodels.base.covtype import get_robustcov_results

    results._refit.data.require_all_rows(f"cov_type={cov_type!r}")
    method = type(results).get_robustcov_results if isinstance(results, OLSResults) else None
    try:
        options = {"use_t": results.use_t, **cov_kwds}
        (method or get_robustcov_results)(results, cov_type=cov_type, use_self=True, **options)
    except (KeyError, ValueError, TypeError) as error:
        raise HierLassoError(
            f"cov_type={cov_type!r} needs other cov_kwds ({type(error).__name__}: {error}). Arrays "
            "in cov_kwds must have one value for each row of the refit."
        ) from error
