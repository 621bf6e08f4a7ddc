"""Wald tests of all the terms that use a variable."""

import numpy as np
import pandas as pd
from scipy import special

from hierlasso._refit.degrees_of_freedom import joint_df
from hierlasso._refit.design import Design
from hierlasso._refit.record import Refit
from hierlasso._support.arrays import Array

SINGULAR = 1e-14  # an eigenvalue of a correlation matrix, for each row, that is rounding error


def columns_by_variable(design: Design) -> dict[str, list[int]]:
    """For each data column, the coefficients whose terms read it."""
    found: dict[str, list[int]] = {}
    for j, variables in enumerate(design.variables):
        for variable in variables:
            found.setdefault(variable, []).append(j)
    return found


def wald(coefs: Array, cov: Array) -> float:
    """The Wald statistic, whatever the scales; NaN if the covariance is singular."""
    errors = np.sqrt(np.diag(cov))
    if not len(coefs) or not (errors > 0).all():
        return np.nan
    values, vectors = np.linalg.eigh(cov / errors / errors[:, None])
    if values[0] < SINGULAR * len(values):
        return np.nan
    return float(((coefs / errors @ vectors) ** 2 / values).sum())


def joint_test(refit: Refit, columns: list[int]) -> tuple[int, float, float]:
    """The number of coefficients tested, F, and its p-value. Untestable terms take no part."""
    found, dfs = refit.estimate, refit.coefficient_dfs
    columns = [j for j in columns if not (found.solution.separated[j] or np.isnan(dfs[j]))]
    if not 0 < len(columns) < (found.n_clusters or np.inf):
        return len(columns), np.nan, np.nan
    chi2 = wald(refit.predictor.params[columns], refit.estimate.cov[np.ix_(columns, columns)])
    size, F, df = len(columns), chi2 / len(columns), joint_df(dfs[columns])
    pvalue = special.chdtrc(size, chi2) if df == np.inf else special.fdtrc(size, df, F)
    return size, F, float(pvalue)


def anova_table(refit: Refit) -> pd.DataFrame:
    tests = {
        name: joint_test(refit, own)
        for name, own in columns_by_variable(refit.predictor.design).items()
    }
    index = pd.Index(list(tests), name="variable", dtype=object)
    table = pd.DataFrame(list(tests.values()), index, ["df", "F", "pvalue"])
    return table.astype({"df": int, "F": float, "pvalue": float})
