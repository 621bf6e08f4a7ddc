"""The smoother's standard errors for a joint family.

The meat sums the outer products of the scores of the G rows or clusters, times G / (G − 1). As for
a yes/no response, a variance is never taken to be less than the model's own, since rows without
events have residuals near zero. With clusters, the degrees of freedom are the effective number of
clusters that carry an estimate (see `joint_covariance`).
"""

import numpy as np

from hierlasso._families.joint import as_matrix
from hierlasso._inference.curves.errors import Dependence, Errors
from hierlasso._inference.curves.smoother import PenalizedFit
from hierlasso._refit.joint_covariance import carrying_units
from hierlasso._support.arrays import Array, by_cluster


def errors_of(fit: PenalizedFit, dependence: Dependence) -> Errors:
    return (Errors if fit.family.is_glm else JointErrors)(fit, dependence)


class JointErrors(Errors):
    def _measure_noise(self, dependence: Dependence) -> None:
        fit, (block, likelihood) = self._fit, self._fit.rows.whole
        self._eta = block.X @ as_matrix(fit.coefs, block.X.shape[1]) + block.offset[:, None]
        self._groups = block.groups if dependence.kind == "clusters" else None
        scores = likelihood.scores(block.X, self._eta)
        scores = scores if self._groups is None else by_cluster(self._groups) @ scores
        self.dispersion, self._least, self._df = 1.0, 1.0, max(len(scores) - 1.0, 1.0)
        self._meat = scores.T @ scores * len(scores) / self._df
        if dependence.kind == "nonrobust":
            self._meat = fit.model.gram

    def _dfs(self, K: Array, ridge: Array) -> Array:
        if self._groups is None:
            return np.full(K.shape[1], self._df)
        block, likelihood = self._fit.rows.whole
        dfs = carrying_units(likelihood, block.X, self._eta, K, block.weights, self._groups)
        return dfs.clip(1.0, self._df)
