"""The objects that users hold, and how a refit becomes one."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.genmod import generalized_linear_model as glm
from statsmodels.regression import linear_model as lm

from hierlasso._inference.curves.answers import EquationAnswers
from hierlasso._refit.record import Refit
from hierlasso._results.inherited import models
from hierlasso._results.inherited.covariances import with_covariance
from hierlasso._results.inherited.glm import AdjustedGLM
from hierlasso._results.inherited.least_squares import AdjustedOLS
from hierlasso._results.inherited.private import cache_of, unwrapped
from hierlasso._results.results import HierLassoResults
from hierlasso._saving.pickles import pickled_as
from hierlasso._support.errors import NotOffered
from hierlasso._support.untyped import Untyped

_BY_ROW = re.compile(r"w?resid.*|fittedvalues|mu|null")


class _Rewrapping:
    """Lets `refit` and the like return results of the same kind."""

    def _wrap(
        self, record: Refit, cov_type: str | None, cov_kwds: Mapping[str, object]
    ) -> HierLassoResults:
        return make_results(record, cov_type, cov_kwds)


@pickled_as("OLS results")
class OLSResults(_Rewrapping, AdjustedOLS):
    """A least-squares refit."""


@pickled_as("GLM results")
class GLMResults(_Rewrapping, AdjustedGLM):
    """A refit of any other family."""


class _Wrapper(_Rewrapping, HierLassoResults):
    """statsmodels' wrappers label the arrays of the results inside them."""

    if not TYPE_CHECKING:  # which would take every misspelt name for an attribute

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
        """Intervals that cover 1 - alpha, on each coefficient's degrees of freedom."""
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


def make_results(
    record: Refit, cov_type: str | None = None, cov_kwds: Mapping[str, object] | None = None
) -> HierLassoResults:
    """Wrap a refit. A `cov_type` here replaces the record's own."""
    described: dict[str, object] = {}
    if cov_type is not None:
        record, described = with_covariance(record, cov_type, cov_kwds or {})
    model, found, params = models.build_model(record), record.estimate, record.predictor.params
    model.refit_record = record
    results: Untyped
    if record.predictor.family.is_least_squares:
        results = OLSResults(model, params, found.bread)
    else:
        results = GLMResults(model, params, found.bread, found.scale)
        results.method, results.converged, results.fit_history = "IRLS", True, {"iteration": 0}
        results.nobs = found.n_rows
    cache_of(results).update(models.known_statistics(record))
    results.use_t = bool(found.df < np.inf)
    results.cov_type = "cluster" if "groups" in described and found.n_clusters else found.cov_type
    if found.cov_type != "nonrobust":
        results.cov_params_default = found.cov
        results.cov_kwds = {
            "description": f"{found.estimator} errors",
            **described,
            "use_t": results.use_t,
        }
        if found.df not in (found.df_resid, np.inf) or found.n_clusters:
            results.df_resid_inference = found.df
        if found.n_clusters:
            results.n_groups = found.n_clusters
    if isinstance(results, OLSResults):
        return HierLassoResultsWrapper(results)
    return HierLassoGLMResultsWrapper(results)
