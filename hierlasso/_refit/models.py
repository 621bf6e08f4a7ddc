"""statsmodels' own models and results, filled with the numbers of a refit.

The models are built on a named frame of floats, never on a formula, which statsmodels would
evaluate again on loading. They put off the decompositions that statsmodels makes up front, since
the coefficients are already known.
"""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM as _GLM
from statsmodels.regression import linear_model

from hierlasso._refit.record import Refit


class _LazyPseudoInverse:
    """Only influence measures need this copy of the design."""

    wexog: Any
    normalized_cov_params: Any
    _pinv: Any = None

    @property
    def pinv_wexog(self) -> Any:
        if self._pinv is None and self.wexog is not None and hasattr(self, "normalized_cov_params"):
            Q, R = np.linalg.qr(self.wexog)
            self._pinv = np.linalg.solve(R, Q.T)
        return self._pinv

    @pinv_wexog.setter
    def pinv_wexog(self, value: Any) -> None:
        self._pinv = value


class OLS(_LazyPseudoInverse, linear_model.OLS):
    pass


class WLS(_LazyPseudoInverse, linear_model.WLS):
    pass


class GLM(_GLM):
    def initialize(self) -> None:
        self.wnobs = len(self.exog)
        self.df_model = self.exog.shape[1] - 1  # the design has full rank
        self.df_resid = self.wnobs - self.exog.shape[1]


def build_model(refit: Refit) -> Any:
    """The model on the refit's rows."""
    design, estimate, family = refit.predictor.design, refit.estimate, refit.predictor.family
    sample, index = refit.need_data("The model").memory(refit.on_all_rows)
    X = pd.DataFrame(design.matrix(sample.values, len(sample)), index, design.names, copy=False)
    y = pd.Series(sample.y, index, name=refit.predictor.response)
    if family == "gaussian":
        y = y if sample.offset is None else y - sample.offset
        model = OLS(y, X) if sample.weights is None else WLS(y, X, weights=sample.weights)
        model.normalized_cov_params, model.rank = estimate.bread, X.shape[1]
        model.df_model = float(X.shape[1] - 1)
        model.wexog_singular_values = np.linalg.svd(
            estimate.solution.triangle.R[:-1, :-1], compute_uv=False
        )
    else:
        kind = families.Binomial() if family == "binomial" else families.Poisson()
        model = GLM(y, X, family=kind, offset=sample.offset, var_weights=sample.weights)
        model.scale, model.wnobs = 1.0, estimate.n_rows
    model.df_resid = float(estimate.df_resid)
    # Read now, so that they are still known after remove_data().
    model.data.xnames, model.data.ynames = design.names, refit.predictor.response
    return model


def known_statistics(refit: Refit) -> dict[str, float]:
    """What statsmodels would compute from the rows. They then outlive the rows."""
    found, null = refit.estimate, refit.estimate.solution.null_deviance
    known = {"llf": found.loglik}
    if refit.predictor.family == "gaussian":
        R = found.solution.triangle.R
        known |= {"nobs": float(found.n_rows), "ssr": found.deviance, "scale": found.scale}
        return known | {"centered_tss": null, "uncentered_tss": float(R[:, -1] @ R[:, -1])}
    known |= {"deviance": found.deviance, "pearson_chi2": found.pearson, "null_deviance": null}
    return known | {"llnull": found.loglik - (null - found.deviance) / 2}
