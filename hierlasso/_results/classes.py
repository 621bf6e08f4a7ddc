"""statsmodels' results classes, made to take raw rows and to stand odd scales."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError
from statsmodels.genmod import generalized_linear_model as glm
from statsmodels.regression import linear_model as lm
from statsmodels.regression._prediction import PredictionResults

from hierlasso._errors import HierLassoError
from hierlasso._refit import models
from hierlasso._refit.covariance import estimate
from hierlasso._refit.record import Refit
from hierlasso._report.summary import NOT_VALID
from hierlasso._responses import RESPONSES
from hierlasso._results.additions import Additions


class _Adjusted(Additions):
    """Changes to statsmodels' own methods that every family needs."""

    def _wrap(self, record: Refit) -> Any:
        return make_results(record)

    @property
    def bse(self) -> Any:
        """Standard errors; NaN for a separated term, which then has no p-value or interval."""
        return self._refit.coefficients()["se"].to_numpy()

    def _constraints(self, r_matrix: Any) -> tuple[Any, Any]:
        """Constraints scaled to unit variance, as statsmodels' rank checks depend on scale."""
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

    def t_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        """Test each linear hypothesis, as statsmodels' `t_test` does."""
        return super().t_test(self._constraints(r_matrix), *args, **kwargs)  # type: ignore[misc]

    def wald_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        """Test linear hypotheses jointly, as statsmodels' `wald_test` does."""
        R, q = self._constraints(r_matrix)
        if kwargs.get("invcov") is None:
            errors = np.sqrt(np.einsum("ij,jk,ik->i", R, self._refit.predictor.cov, R))[:, None]
            R, q = (part / np.where(errors > 0, errors, 1.0) for part in (R, q))
        return super().wald_test((R, q), *args, **kwargs)  # type: ignore[misc]

    def summary2(self, *args: Any, **kwargs: Any) -> Any:
        """statsmodels' other summary, with our warning if the p-values are not valid."""
        self._refit.need_data("summary2()").require_all_rows("summary2()")
        page = super().summary2(*args, **kwargs)  # type: ignore[misc]
        if not self._refit.is_valid:
            page.add_text(NOT_VALID)
        return page

    def remove_data(self) -> None:
        """Drop every row. Prediction on new data, the summary and the tests still work."""
        self.model.refit_record = replace(self.model.refit_record, data=None)
        super().remove_data()  # type: ignore[misc]
        self.model.data._cache["row_labels"] = None
        vars(self.model).pop("offset", None)


class HierLassoResults(_Adjusted, lm.OLSResults):
    """A least-squares refit."""

    @property
    def fittedvalues(self) -> Any:
        """The fitted values on the refit's rows, with any offset."""
        return None if self._refit.data is None else self.predict().to_numpy()

    def get_prediction(
        self, exog: Any = None, transform: bool = True, weights: Any = None, row_labels: Any = None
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
            record.variances(X.to_numpy()),
            self.scale / np.asarray(weights),
            df=record.estimate.df,
            dist="t" if self.use_t else "norm",
            row_labels=X.index if row_labels is None else row_labels,
        )

    def get_influence(self) -> Any:
        """statsmodels' influence measures; under weights, those of the weighted rows."""
        self._refit.need_data("get_influence()").require_all_rows("get_influence()")
        if isinstance(self.model, models.OLS):
            return super().get_influence()
        model, labels = self.model, self.model.data.row_labels
        X = pd.DataFrame(model.wexog, labels, model.exog_names)
        return lm.OLS(pd.Series(model.wendog, labels), X).fit(method="qr").get_influence()

    def get_robustcov_results(self, *args: Any, **kwargs: Any) -> Any:
        """The same fit with another covariance, as in statsmodels."""
        self._refit.need_data("Another covariance").require_all_rows("Another covariance")
        return super().get_robustcov_results(*args, **kwargs)

    def _sandwich(self, cov_type: str) -> Any:
        record = self._refit
        rows = record.need_data(f"{cov_type} errors").rows(record.study.design, record.on_all_rows)
        return estimate(rows, record.estimate.solution, RESPONSES["gaussian"], cov_type).cov

    # statsmodels' HC0_se to HC3_se, and get_robustcov_results, read these.
    cov_HC0 = property(lambda self: self._sandwich("HC0"))
    cov_HC1 = property(lambda self: self._sandwich("HC1"))
    cov_HC2 = property(lambda self: self._sandwich("HC2"))
    cov_HC3 = property(lambda self: self._sandwich("HC3"))


class HierLassoGLMResults(_Adjusted, glm.GLMResults):
    """A binomial or Poisson refit."""

    def get_prediction(self, exog: Any = None, *, transform: bool = True, **kwargs: Any) -> Any:
        """Predictions with standard errors and intervals, from rows as `predict` takes them."""
        X, offset = self._prediction_rows(exog, transform)
        kwargs["offset"] = offset + kwargs.get("offset", 0.0)
        kwargs.setdefault("row_labels", X.index)
        with np.errstate(invalid="ignore"):
            found = super().get_prediction(X.to_numpy(), transform=False, **kwargs)
        if kwargs.get("which") is None:  # the same variances, without the loss of digits
            found.linpred.var_pred = self._refit.variances(X.to_numpy())
            found.var_pred = found.linpred.var_pred * self.family.variance(found.predicted) ** 2
        return found

    def get_margeff(self, *args: Any, **kwargs: Any) -> Any:
        """statsmodels' marginal effects, by term. For a variable, see `partial_effects`."""
        self._constraints(np.eye(len(self.params)))  # refuses separated terms
        self._refit.need_data("get_margeff()").require_all_rows("get_margeff()")
        return super().get_margeff(*args, **kwargs)

    def get_distribution(self, exog: Any = None, **kwargs: Any) -> Any:
        """The frozen scipy distribution of the response, for raw rows."""
        return self.family.get_distribution(self.predict(exog).to_numpy(), **kwargs)

    def llf_scaled(self, scale: float | None = None) -> float:
        """The log-likelihood. These families have no scale."""
        return self._refit.estimate.loglik


class _Described:
    def __repr__(self) -> str:
        record: Refit = self._refit  # type: ignore[attr-defined]
        formula = record.study.formula
        formula = formula if len(formula) <= 40 else formula[:37] + "..."
        measure = "R²" if record.predictor.family == "gaussian" else "deviance explained"
        rows = f"{record.estimate.n_rows:,} {'' if record.on_all_rows else 'held-out '}rows"
        n_terms = len(record.predictor.design.terms)
        return (
            f"<HierLasso results: {formula!r}, {n_terms} term{'s' * (n_terms != 1)}, "
            f"{measure} {record.estimate.r2:.3f} on {rows}>"
        )


class HierLassoResultsWrapper(_Described, lm.RegressionResultsWrapper):
    pass


class HierLassoGLMResultsWrapper(_Described, glm.GLMResultsWrapper):
    pass


def make_results(record: Refit, cov_type: str | None = None, cov_kwds: Any = None) -> Any:
    """Wrap a refit. A `cov_type` here is one for statsmodels to compute, such as HAC."""
    model, found, params = models.build_model(record), record.estimate, record.predictor.params
    model.refit_record = record
    results: Any
    if record.predictor.family == "gaussian":
        results = HierLassoResults(model, params, found.bread)
        wrapper: Any = HierLassoResultsWrapper
    else:
        results = HierLassoGLMResults(model, params, found.bread, 1.0)
        results.method, results.converged, results.fit_history = "IRLS", True, {"iteration": 0}
        results.nobs = found.n_rows
        wrapper = HierLassoGLMResultsWrapper
    results._cache.update(models.known_statistics(record))
    results.use_t, results.cov_type = bool(found.df < np.inf), found.cov_type
    if cov_type is not None:
        _use_statsmodels_covariance(results, cov_type, cov_kwds or {})
    elif found.cov_type != "nonrobust":
        results.cov_params_default = found.cov
        results.cov_kwds = {"use_t": results.use_t, "description": f"{found.cov_type} errors"}
        if found.n_clusters:
            results.n_groups, results.df_resid_inference = found.n_clusters, found.df
    return wrapper(results)


def _use_statsmodels_covariance(results: Any, cov_type: str, cov_kwds: dict[str, Any]) -> None:
    from statsmodels.base.covtype import get_robustcov_results

    results._refit.data.require_all_rows(f"cov_type={cov_type!r}")
    method = type(results).get_robustcov_results if isinstance(results, HierLassoResults) else None
    try:
        options = {"use_t": results.use_t, **cov_kwds}
        (method or get_robustcov_results)(results, cov_type=cov_type, use_self=True, **options)
    except (KeyError, ValueError, TypeError) as error:
        raise HierLassoError(
            f"cov_type={cov_type!r} needs other cov_kwds ({type(error).__name__}: {error}). Arrays "
            "in cov_kwds must have one value for each row of the refit."
        ) from error
