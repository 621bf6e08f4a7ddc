"""Data frames about a fit: its terms, its rounds, and tests and shares by variable."""

import numpy as np
import pandas as pd
from scipy import special

from hierlasso._lasso.arrays import triangular
from hierlasso._refit.record import Refit
from hierlasso._search.records import Selection
from hierlasso._terms import Term
from hierlasso._variables import Array


def entry_round(term: Term, selection: Selection) -> int:
    """The first round that kept this term, counting from 1."""
    return next(i for i, done in enumerate(selection.rounds, 1) if term in done.terms)


def terms_table(refit: Refit) -> pd.DataFrame:
    design, solution = refit.study.design, refit.estimate.solution
    first = 1 + len(design.fixed)
    index = pd.Index(design.names[first:], name="term", dtype=object)
    columns = {
        "variables": pd.Series(design.variables[first:], index, dtype=object),
        "degree": np.array([len(term) for term in design.terms], dtype=int),
        "round": np.array([entry_round(t, refit.study.selection) for t in design.terms], dtype=int),
        "nonzero": solution.nonzero[first:],
        "estimable": np.isin(np.arange(first, len(solution.nonzero)), solution.columns),
    }
    return pd.DataFrame(columns, index)


def history_table(selection: Selection) -> pd.DataFrame:
    rounds = selection.rounds
    columns = {
        "candidates": np.array([done.candidates for done in rounds], dtype=int),
        "terms": np.array([len(done.terms) for done in rounds], dtype=int),
        "r2": np.array([done.r2 for done in rounds], dtype=float),
        "chosen": np.arange(len(rounds)) == selection.chosen,
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(rounds) + 1, name="round"))


def columns_by_variable(refit: Refit) -> dict[str, list[int]]:
    """For each data column, the coefficients whose terms read it."""
    found: dict[str, list[int]] = {}
    for j, variables in enumerate(refit.predictor.design.variables):
        for variable in variables:
            found.setdefault(variable, []).append(j)
    return found


def wald(coefs: Array, cov: Array) -> float:
    """The Wald statistic, whatever the scales; NaN if the covariance is singular."""
    errors = np.sqrt(np.diag(cov))
    if not len(coefs) or not (errors > 0).all():
        return np.nan
    values, vectors = np.linalg.eigh(cov / errors / errors[:, None])
    if values[0] < 1e-14 * len(values):
        return np.nan
    return float(((coefs / errors @ vectors) ** 2 / values).sum())


def joint_test(refit: Refit, columns: list[int]) -> tuple[int, float, float]:
    """The number of coefficients tested, F, and its p-value. Separated terms take no part."""
    found = refit.estimate
    columns = [j for j in columns if not found.solution.separated[j]]
    if not 0 < len(columns) < (found.n_clusters or np.inf):
        return len(columns), np.nan, np.nan
    chi2 = wald(refit.predictor.params[columns], refit.predictor.cov[np.ix_(columns, columns)])
    size, F = len(columns), chi2 / len(columns)
    pvalue = special.chdtrc(size, chi2) if found.df == np.inf else special.fdtrc(size, found.df, F)
    return size, F, float(pvalue)


def anova_table(refit: Refit) -> pd.DataFrame:
    tests = {name: joint_test(refit, own) for name, own in columns_by_variable(refit).items()}
    index = pd.Index(list(tests), name="variable", dtype=object)
    table = pd.DataFrame(list(tests.values()), index, ["df", "F", "pvalue"])
    return table.astype({"df": int, "F": float, "pvalue": float})


def extra_squares(refit: Refit, columns: list[int]) -> float:
    """The rise in the residual sum of squares when the rest are refitted without these."""
    R, size = refit.estimate.solution.triangle.R[:-1, :-1], len(columns)
    order = [j for j in range(len(R)) if j not in columns] + columns
    last = triangular(R[:, order])[-size:, -size:]
    return float(((last @ refit.predictor.params[columns]) ** 2).sum())


def importance(refit: Refit) -> pd.Series:
    rises = {name: extra_squares(refit, own) for name, own in columns_by_variable(refit).items()}
    shares = pd.Series(rises, dtype=float, name="share").rename_axis("variable")
    return (shares / (shares.sum() or 1.0)).sort_values(ascending=False, kind="stable")
