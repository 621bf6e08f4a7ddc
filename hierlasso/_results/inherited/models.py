"""statsmodels' own models and results, filled with the numbers of a refit.

The models are built on a named frame of floats, never on a formula, which statsmodels would
evaluate again on loading. They put off the decompositions that statsmodels makes up front, since
the coefficients are already known.
"""

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM as _GLM
from statsmodels.regression import linear_model

from hierlasso._families.distributions import statsmodels_name
from hierlasso._families.family import Family
from hierlasso._refit.record import Refit
from hierlasso._results.inherited.private import OlderGlmState
from hierlasso._saving.pickles import pickled_as
from hierlasso._support.errors import NotOffered
from hierlasso._support.untyped import Untyped


class _LazyPseudoInverse:
    """A mixin that computes the pseudo-inverse of the design only when it is first used.

    It is as large as the design, and only influence measures need it.
    """

    wexog: Untyped
    normalized_cov_params: Untyped
    _pinv: Untyped = None

    @property
    def pinv_wexog(self) -> Untyped:
        if self._pinv is None and self.wexog is not None and hasattr(self, "normalized_cov_params"):
            Q, R = np.linalg.qr(self.wexog)
            self._pinv = np.linalg.solve(R, Q.T)
        return self._pinv

    @pinv_wexog.setter
    def pinv_wexog(self, value: Untyped) -> None:
        self._pinv = value


@pickled_as("OLS")
class OLS(_LazyPseudoInverse, linear_model.OLS):
    pass


@pickled_as("WLS")
class WLS(_LazyPseudoInverse, linear_model.WLS):
    pass


@pickled_as("GLM")
class GLM(OlderGlmState, _GLM):
    def initialize(self) -> None:
        self.wnobs = len(self.exog)
        self.df_model = self.exog.shape[1] - 1  # the design has full rank
        self.df_resid = self.wnobs - self.exog.shape[1]


@pickled_as("model data")
class _Data(PandasData):
    @property
    def design_info(self) -> Untyped:
        raise NotOffered(
            "This needs a statsmodels formula, which a search does not have. For a test of each "
            "variable, use res.anova()."
        )

    model_spec = design_info  # its name from statsmodels 0.15 on


def build_model(refit: Refit) -> Untyped:
    """The statsmodels OLS, WLS or GLM model on the rows of the refit."""
    design, estimate, family = refit.predictor.design, refit.estimate, refit.predictor.family
    sample, index = refit.need_data("The model").memory(refit.on_all_rows)
    X = pd.DataFrame(design.matrix(sample.values, len(sample)), index, design.names, copy=False)
    y = pd.Series(sample.y, index, name=refit.predictor.response)
    if family.is_least_squares:
        rest = y if sample.offset is None else y - sample.offset
        model = OLS(rest, X) if sample.weights is None else WLS(rest, X, weights=sample.weights)
        model.endog = y.to_numpy()  # with the offset, as in the fitted values; `wendog` lacks it
        model.normalized_cov_params, model.rank = estimate.bread, X.shape[1]
        model.df_model = float(X.shape[1] - 1)
        model.wexog_singular_values = np.linalg.svd(
            estimate.solution.qr.R[:-1, :-1], compute_uv=False
        )
    else:
        model = GLM(
            y,
            X,
            family=_statsmodels_family(family),
            offset=sample.offset,
            var_weights=sample.weights,
        )
        model.scale, model.wnobs = estimate.scale, estimate.n_rows
    model.df_resid = float(estimate.df_resid)
    named(model, design.names, refit.predictor.response)
    return model


def named(model: Untyped, columns: list[str], response: str) -> None:
    """Name a model's columns and response now, so that the names survive remove_data()."""
    model.data.__class__ = _Data
    model.data.xnames, model.data.ynames = columns, response


def _statsmodels_family(family: Family) -> Untyped:
    link = getattr(families.links, type(family.link).__name__)()
    return getattr(families, statsmodels_name(family))(link, **family.parameters)


def known_statistics(refit: Refit) -> dict[str, float]:
    """Statistics of the fit that statsmodels would otherwise compute from the data.

    Once cached, they are still available after remove_data().
    """
    found, null = refit.estimate, refit.estimate.solution.null_deviance
    known = {"llf": found.loglik}
    if not refit.predictor.family.is_glm:
        return {} if refit.predictor.family.has_dispersion else known  # a loss is no likelihood
    if refit.predictor.family.is_least_squares:
        R = found.solution.qr.R
        known |= {"nobs": float(found.n_rows), "ssr": found.deviance, "scale": found.scale}
        return known | {"centered_tss": null, "uncentered_tss": float(R[:, -1] @ R[:, -1])}
    known |= {"deviance": found.deviance, "pearson_chi2": found.pearson, "null_deviance": null}
    return known | {"llnull": found.loglik - (null - found.deviance) / (2 * found.scale)}
