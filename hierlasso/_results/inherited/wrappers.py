"""The results objects that users hold, and `make_results`, which builds one from a refit."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.discrete.discrete_model import MultinomialResultsWrapper
from statsmodels.genmod import generalized_linear_model as glm
from statsmodels.regression import linear_model as lm

from hierlasso._inference.curves.answers import EquationAnswers
from hierlasso._refit.record import Refit
from hierlasso._results.inherited import models
from hierlasso._results.inherited.covariances import with_covariance
from hierlasso._results.inherited.cox import AdjustedCox, PHReg
from hierlasso._results.inherited.glm import AdjustedGLM
from hierlasso._results.inherited.least_squares import AdjustedOLS
from hierlasso._results.inherited.likelihood import LabelledResults
from hierlasso._results.inherited.multinomial import AdjustedMultinomial, MNLogit
from hierlasso._results.inherited.ordinal import AdjustedOrdinal, OrderedModel
from hierlasso._results.inherited.private import cache_of, unwrapped
from hierlasso._results.inherited.quantile import AdjustedQuantile, QuantReg
from hierlasso._results.results import HierLassoResults
from hierlasso._saving.pickles import pickled_as
from hierlasso._support.errors import NotOffered
from hierlasso._support.untyped import Untyped

_BY_ROW = re.compile(r"w?resid.*|fittedvalues|mu|null")


class _Rewrapping:
    """A mixin that lets methods such as `refit` return results of the same kind."""

    def _wrap(
        self, record: Refit, cov_type: str | None, cov_kwds: Mapping[str, object]
    ) -> HierLassoResults:
        return make_results(record, cov_type, cov_kwds)


@pickled_as("OLS results")
class OLSResults(_Rewrapping, AdjustedOLS):
    """The results of a least-squares refit."""


@pickled_as("GLM results")
class GLMResults(_Rewrapping, AdjustedGLM):
    """The results of a GLM refit."""


@pickled_as("Cox results")
class CoxResults(_Rewrapping, AdjustedCox, HierLassoResults):
    """The results of a Cox refit, for a time to an event."""


@pickled_as("ordinal results")
class OrdinalResults(_Rewrapping, AdjustedOrdinal, HierLassoResults):
    """The results of a proportional odds refit, for ordered classes."""


@pickled_as("quantile results")
class QuantileResults(_Rewrapping, AdjustedQuantile, HierLassoResults):
    """The results of a quantile regression refit."""


@pickled_as("multinomial results")
class MultinomialResults(_Rewrapping, AdjustedMultinomial):
    """The results of a multinomial refit, for a response with several classes."""


class _Wrapper(_Rewrapping, HierLassoResults):
    """The base of our statsmodels wrappers, which label the arrays of the results inside them."""

    if not TYPE_CHECKING:  # a type checker would otherwise accept any misspelt attribute

        def __getattribute__(self, name: str) -> object:
            if _BY_ROW.fullmatch(name) and unwrapped(self).model.refit_record.data is None:
                raise NotOffered(f"{name} needs the data, which remove_data() has removed.")
            return super().__getattribute__(name)

    @property
    def _refit(self) -> Refit:
        return unwrapped(self)._refit

    @property
    def _answers(self) -> EquationAnswers:
        return unwrapped(self)._answers

    def conf_int(self, alpha: float = 0.05, cols: ArrayLike | None = None) -> pd.DataFrame:
        """Confidence intervals of level 1 - alpha, on each coefficient's degrees of freedom."""
        limits = pd.DataFrame(unwrapped(self).conf_int(alpha), self._refit.predictor.design.names)
        return limits if cols is None else limits.iloc[np.asarray(cols)]

    def save(self, fname: Untyped, remove_data: bool = False) -> None:
        """Pickle the results to a path or an open file, as in statsmodels."""
        if not remove_data and (X := unwrapped(self).model.exog) is not None:
            self._refit.predictor.design.require_memory(len(X), "Pass remove_data=True.")
        super().save(fname, remove_data)  # type: ignore[misc]


@pickled_as("OLS wrapper")
class HierLassoResultsWrapper(_Wrapper, lm.RegressionResultsWrapper):
    pass


@pickled_as("GLM wrapper")
class HierLassoGLMResultsWrapper(_Wrapper, glm.GLMResultsWrapper):
    pass


@pickled_as("multinomial wrapper")
class HierLassoMultinomialResultsWrapper(_Wrapper, MultinomialResultsWrapper):
    """The results of a multinomial refit.

    Tables such as `params` have a column for each class but the reference, named after the class.
    """

    params = property(lambda self: self._refit.predictor.by_term(self._refit.predictor.coefs))
    bse = property(lambda self: unwrapped(self)._column("se"))
    tvalues = property(lambda self: unwrapped(self)._column("statistic"))
    pvalues = property(lambda self: unwrapped(self)._column("pvalue"))

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each row's log odds of each class against the reference class, as in statsmodels."""
        model = unwrapped(self).model
        return pd.DataFrame(model.exog, model.data.row_labels, self.params.index) @ self.params

    def conf_int(self, alpha: float = 0.05, cols: ArrayLike | None = None) -> pd.DataFrame:
        """Confidence intervals of level 1 - alpha for the coefficients.

        The table is indexed by class and term, and has the columns `lower` and `upper`.
        """
        limits, record = unwrapped(self).conf_int(alpha).reshape(-1, 2), self._refit
        index = record.predictor.by_pair(record.estimate.cov).index
        table = pd.DataFrame(limits, index, ["lower", "upper"])
        return table if cols is None else table.iloc[record.predictor.places(list(np.ravel(cols)))]


def _least_squares(record: Refit) -> Untyped:
    results = OLSResults(models.build_model(record), record.predictor.params, record.estimate.bread)
    return HierLassoResultsWrapper(results)


def _glm(record: Refit) -> Untyped:
    found = record.estimate
    results = GLMResults(
        models.build_model(record), record.predictor.params, found.bread, found.scale
    )
    results.method, results.converged, results.fit_history = "IRLS", True, {"iteration": 0}
    results.nobs = found.n_rows
    return HierLassoGLMResultsWrapper(results)


def _cox(record: Refit) -> Untyped:
    found, predictor = record.estimate, record.predictor
    params, cov = predictor.by_term(predictor.coefs), predictor.by_pair(found.cov)
    results = CoxResults(PHReg(record), params, cov, covariance_type=found.cov_type)
    results.nobs = found.n_rows
    return results


def _multinomial(record: Refit) -> Untyped:
    return HierLassoMultinomialResultsWrapper(MultinomialResults(MNLogit(record), record))


_BUILDERS = {
    "OLS": _least_squares,
    "GLM": _glm,
    "PHReg": _cox,
    "MNLogit": _multinomial,
    "OrderedModel": lambda record: OrdinalResults(OrderedModel(record), record),
    "QuantReg": lambda record: QuantileResults(QuantReg(record), record),
}


def make_results(
    record: Refit, cov_type: str | None = None, cov_kwds: Mapping[str, object] | None = None
) -> HierLassoResults:
    """Build the results object for a refit. `cov_type`, if given, replaces its covariance."""
    described: dict[str, object] = {}
    if cov_type is not None:
        record, described = with_covariance(record, cov_type, cov_kwds or {})
    wrapped, found = _BUILDERS[record.predictor.family.model](record), record.estimate
    results = unwrapped(wrapped)
    results.model.refit_record = record
    cache_of(results).update(models.known_statistics(record))
    results.use_t = bool(found.df < np.inf)
    results.cov_type = "cluster" if "groups" in described and found.n_clusters else found.cov_type
    if found.cov_type != "nonrobust":
        results.cov_params_default = (
            results.normalized_cov_params if isinstance(results, LabelledResults) else found.cov
        )
        results.cov_kwds = {
            "description": f"{found.estimator} errors",
            **described,
            "use_t": results.use_t,
        }
        if found.df not in (found.df_resid, np.inf) or found.n_clusters:
            results.df_resid_inference = found.df
        if found.n_clusters:
            results.n_groups = found.n_clusters
    return wrapped
