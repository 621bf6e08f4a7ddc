"""The results of a GLM refit, for the families that are not fitted by least squares."""

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.discrete.discrete_margins import DiscreteMargins
from statsmodels.genmod import generalized_linear_model as glm

from hierlasso._data.frame import NewRows
from hierlasso._families.likelihood import as_matrix, as_vector
from hierlasso._refit.design import Design
from hierlasso._refit.predictor import of_class
from hierlasso._refit.wald import wald_table
from hierlasso._report.text.page import Page
from hierlasso._report.text.phrases import wald_cells, wald_header
from hierlasso._results.inherited.common import Adjusted, on_all_rows
from hierlasso._results.inherited.influence import glm_influence
from hierlasso._results.inherited.private import remove_glm_data
from hierlasso._results.summary import HierLassoSummary
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Untyped
from hierlasso._terms.functions import Linear
from hierlasso._terms.plain import is_plain


class AdjustedGLM(Adjusted, glm.GLMResults):
    """The results of a GLM refit."""

    def get_prediction(
        self, exog: NewRows | Array | None = None, *, transform: bool = True, **kwargs: Untyped
    ) -> Untyped:
        """Predictions with standard errors and intervals. `exog` is as for `predict`."""
        found, given = (
            self._refit.estimate,
            (kwargs.pop(key, None) for key in ("offset", "exposure")),
        )
        X, offset = self._prediction_rows(exog, transform, *given)
        kwargs.setdefault("row_labels", X.index)
        with np.errstate(invalid="ignore"):
            made = super().get_prediction(X.to_numpy(), transform=False, offset=offset, **kwargs)
        if kwargs.get("which") is None:
            # Recompute the variances, since statsmodels' formula loses precision.
            made.linpred.var_pred = found.variances(X.to_numpy())
            slope = self.family.link.inverse_deriv(made.linpred.predicted)
            made.var_pred = made.linpred.var_pred * slope**2
        for each in (made, getattr(made, "linpred", made)):
            if hasattr(each, "dist") and self.use_t:
                # statsmodels would base the degrees of freedom on the rows, not the clusters.
                each.df, each.dist, each.dist_args = found.df, stats.t, (found.df,)
        return made

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Untyped = None,
        dummy: bool = False,
        count: bool = False,
    ) -> Untyped:
        """statsmodels' marginal effects, for models with only linear terms and factor levels.

        They change one term at a time, which is wrong if a variable is in several terms. For other
        models, use `slopes`.
        """
        if self._refit.predictor.family.classes and (dummy or count):  # statsmodels is wrong there
            raise HierLassoError(
                "dummy and count are not offered for several classes. Use partial_effects()."
            )
        return Margins(self, (at, method, atexog, dummy, count))

    def get_hat_matrix_diag(self, observed: bool = False) -> Array:
        """The leverage of each row, computed accurately however the columns are scaled.

        With `observed=True`, an error is raised if the observed information is negative on any row.
        """
        self._need_all_rows("get_hat_matrix_diag()")
        weights = self.model.hessian_factor(self.params, observed=observed)
        if (weights < 0).any():
            raise HierLassoError(
                "The observed information is negative on some rows: use observed=False."
            )
        return (np.linalg.qr(np.sqrt(weights)[:, None] * self.model.exog)[0] ** 2).sum(axis=1)

    def get_influence(self, observed: bool = False) -> Untyped:
        """statsmodels' influence measures."""
        self._need_all_rows("get_influence()")
        return glm_influence(self, observed)

    def score_test(self, *args: Untyped, **kwargs: Untyped) -> Untyped:
        """statsmodels' score test, for a `cov_type` of "nonrobust" or "HC0"."""
        self._need_all_rows("score_test()")
        cov_type = (*args[3:4], kwargs.get("cov_type"))[0] or self.cov_type
        if cov_type not in ("nonrobust", "HC0"):
            raise HierLassoError(
                f"score_test is not offered with cov_type={cov_type!r}. Pass cov_type='HC0' if the "
                "rows are independent, or put the columns in fixed(...) and use f_test."
            )
        return super().score_test(*args, **kwargs)

    plot_added_variable = on_all_rows(glm.GLMResults.plot_added_variable)
    plot_partial_residuals = on_all_rows(glm.GLMResults.plot_partial_residuals)
    plot_ceres_residuals = on_all_rows(glm.GLMResults.plot_ceres_residuals)

    def get_distribution(self, exog: NewRows | Array | None = None, **kwargs: Untyped) -> Untyped:
        """The fitted distribution of the response at `exog`, as a frozen scipy distribution.

        `exog` holds the untransformed data columns, as for `predict`.
        """
        if not hasattr(self.family, "get_distribution"):
            raise HierLassoError(
                "scipy has no distribution for this family. Use predict_interval()."
            )
        given = (kwargs.pop(key, None) for key in ("offset", "exposure"))
        mean = self._refit.predictor.from_design(*self._prediction_rows(exog, True, *given))
        return self.family.get_distribution(mean.to_numpy(), **({"scale": self.scale} | kwargs))

    def llf_scaled(self, scale: float | None = None) -> float:
        """The log-likelihood, at the estimated scale unless another is given."""
        record = self._refit
        if scale is None or not record.predictor.family.has_dispersion:
            return record.estimate.loglik
        return super().llf_scaled(scale)

    def info_criteria(self, crit: str, scale: float | None = None, dk_params: int = 0) -> float:
        """The AIC, BIC or QAIC.

        An estimated negative binomial alpha counts as a parameter, as in R's glm.nb.
        """
        extra = self._refit.predictor.family.needs_estimate
        return float(super().info_criteria(crit, scale, dk_params + extra))

    def _remove_statsmodels_data(self) -> None:
        remove_glm_data(self)


def _check_margins(results: Untyped) -> None:
    record = results._refit
    results._constraints(np.eye(record.predictor.params.size))  # refuses separated terms
    results._need_all_rows("get_margeff()")
    if record.selected.weighted or not _is_plain(record.predictor.design):
        raise HierLassoError(
            "get_margeff would move each term as if it were a variable of its own, and would "
            "ignore any weights or offset. Use slopes(), partial_effects() or the model's "
            "fit_effects()."
        )


def _is_plain(design: Design) -> bool:
    """Whether each variable enters only as one untransformed column or as a factor's levels."""
    encoder, terms = design.encoder, design.products[1:]
    if encoder.offsets or any(source.inputs for source in encoder.sources.values()):
        return False
    numbers = [term[0].variable for term in terms if isinstance(term[0], Linear)]
    return all(map(is_plain, terms)) and len(set(numbers)) == len(numbers)


class Margins(DiscreteMargins):
    """Marginal effects, each tested on the degrees of freedom of its term's coefficients."""

    def __init__(self, results: Untyped, args: tuple) -> None:
        _check_margins(results)
        super().__init__(results, args)

    def _table(self, alpha: float) -> pd.DataFrame:
        """The tests, with a row for each term, or for each term within each class."""
        record = self.results._refit
        dfs = as_matrix(record.coefficient_dfs, len(record.predictor.params))[1:].min(axis=1)
        effects, errors = as_vector(self.margeff), as_vector(self.margeff_se)
        return wald_table(effects, errors, np.resize(dfs, len(effects)), alpha)

    @property
    def pvalues(self) -> Array:
        return self._table(0.05)["pvalue"].to_numpy().reshape(self.margeff.shape, order="F")

    def conf_int(self, alpha: float = 0.05) -> Array:
        limits = self._table(alpha)[["lower", "upper"]].to_numpy()
        return (
            limits
            if self.margeff.ndim == 1
            else limits.reshape(-1, len(self.margeff), 2).transpose(1, 2, 0)
        )

    def summary(self, alpha: float = 0.05) -> HierLassoSummary:
        """The marginal effects on one page."""
        predictor, options = self.results._refit.predictor, self.margeff_options
        terms, classes = predictor.design.names[1:], predictor.family.classes
        names = [of_class(term, label) for label in classes for term in terms] or terms
        table = self._table(alpha).set_axis(names)
        rows = [[str(name), *wald_cells(row)] for name, row in table.iterrows()]
        header = wald_header([options["method"], "std err"], alpha)
        title, facts = f"Marginal effects on {predictor.response}", [("At", options["at"])]
        return HierLassoSummary(Page(title, facts, header, [rows], []))
