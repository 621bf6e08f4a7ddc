"""Tests and intervals for estimates with standard errors."""

import numpy as np
import pandas as pd
from scipy import special

from hierlasso._fit.degrees_of_freedom import NORMAL_DF, t_quantile
from hierlasso._support.arrays import Array


def wald_table(coefs: Array, errors: Array, dfs: Array, alpha: float) -> pd.DataFrame:
    """A table of estimates with their standard errors, t tests and 1 - alpha intervals.

    An estimate whose degrees of freedom are NaN has no valid standard error, and gets NaN.
    """
    errors = np.where(np.isnan(dfs), np.nan, errors)
    with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit has errors of zero
        statistics = coefs / errors
    reach = t_quantile(dfs, alpha) * errors
    columns = {
        "coef": coefs,
        "se": errors,
        "statistic": statistics,
        "pvalue": 2 * special.stdtr(np.minimum(dfs, NORMAL_DF), -np.abs(statistics)),
        "lower": coefs - reach,
        "upper": coefs + reach,
        "df": dfs,
    }
    return pd.DataFrame(columns)


def as_ratios(table: pd.DataFrame, unit: float = 1.0) -> pd.DataFrame:
    """A `wald_table` with its estimates and confidence limits exponentiated."""
    with np.errstate(over="ignore"):
        return table.assign(
            **{name: np.exp(unit * table[name]) for name in {"coef", "lower", "upper"} & {*table}}
        )
