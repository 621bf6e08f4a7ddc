"""The choice of estimator: a GLM is fitted by blocks of rows, and a joint family all at once."""

from collections.abc import Mapping

from hierlasso._families.family import Family
from hierlasso._families.joint import JointFamily
from hierlasso._refit import covariance, joint, joint_covariance
from hierlasso._refit import solve as glm
from hierlasso._refit.covariance import Estimate
from hierlasso._refit.rows import Rows
from hierlasso._refit.solve import Solution
from hierlasso._support.arrays import Array


def solve(rows: Rows, family: Family, barred: Mapping[int, str] | None = None) -> Solution:
    if isinstance(family, JointFamily):
        return joint.solve(rows.whole(), family, barred)
    return glm.solve(rows, family, barred)


def estimate(rows: Rows, solution: Solution, family: Family, cov_type: str | None) -> Estimate:
    if isinstance(family, JointFamily):
        return joint_covariance.estimate(rows.whole(), solution, family, cov_type)
    return covariance.estimate(rows, solution, family, cov_type)


def contrast_dfs(rows: Rows, found: Estimate, family: Family, contrasts: Array) -> Array:
    if isinstance(family, JointFamily):
        return joint_covariance.contrast_dfs(rows.whole(), found, family, contrasts)
    return covariance.contrast_dfs(rows, found, family, contrasts)
