"""statsmodels' influence measures, by QR, since a pseudo-inverse loses columns of small scale."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from statsmodels.regression import linear_model as lm
from statsmodels.stats.outliers_influence import GLMInfluence, OLSInfluence

from hierlasso._results.inherited.models import OLS
from hierlasso._results.inherited.private import OwnLeaveOneOut
from hierlasso._support.arrays import Array
from hierlasso._support.untyped import Untyped


def _pulls(X: Array) -> Array:
    """X(XᵀX)⁻¹: the change in the coefficients per unit change in each row's response."""
    Q, R = np.linalg.qr(X)
    return solve_triangular(R, Q.T).T


class _LeastSquares(OwnLeaveOneOut):
    def leave_one_out(self) -> dict[str, Array]:
        """The estimates with each row left out in turn, computed in closed form."""
        results, free = self.results, 1 - self.hat_matrix_diag
        left_out = np.asarray(self.resid) / free
        params = results.params - _pulls(self.exog) * left_out[:, None]
        variances = (results.ssr - left_out**2 * free) / (results.df_resid - 1)
        determinants = variances**self.k_vars * np.linalg.det(results.normalized_cov_params) / free
        return {"params": params, "mse_resid": variances, "det_cov_params": determinants}

    @property
    def cov_ratio(self) -> Array:
        return (self.sigma2_not_obsi / self.scale) ** self.k_vars / (1 - self.hat_matrix_diag)


def least_squares_influence(results: Untyped) -> OLSInfluence:
    """Influence measures for least squares, on the weighted rows with any offset subtracted."""
    model, labels = results.model, results.model.data.row_labels
    X = pd.DataFrame(model.wexog, labels, model.exog_names)
    plain = OLS(pd.Series(model.wendog, labels, name=model.endog_names), X)
    plain.normalized_cov_params, plain.rank = results.normalized_cov_params, X.shape[1]
    plain.df_model, plain.df_resid = model.df_model, model.df_resid
    fitted = lm.OLSResults(plain, results.params, results.normalized_cov_params)
    return _LeastSquares(lm.RegressionResultsWrapper(fitted))


class _Glm(GLMInfluence):
    @cached_property
    def d_params(self) -> Array:
        steps = self.resid_studentized * np.sqrt(self.scale / (1 - self.hat_matrix_diag))
        return _pulls(self.exog) * steps[:, None]


def glm_influence(results: Untyped, observed: bool) -> GLMInfluence:
    model, leverages = results.model, results.get_hat_matrix_diag(observed)
    root = np.sqrt(model.hessian_factor(results.params, scale=1.0, observed=observed))
    return _Glm(
        results,
        endog=root * model.endog,
        exog=root[:, None] * model.exog,
        resid=results.resid_pearson / np.sqrt(results.scale),
        hat_matrix_diag=leverages,
    )
