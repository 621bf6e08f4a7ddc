"""Tests of each variable in an equation, and of each set of variables that share a product.

The equation's terms were chosen on other rows, so they are fair to test, and have the best chance
of showing an effect. Each test adjusts for all the columns of the wider refit that do not read the
tested variables together. So a variable cannot take credit for another's effect, nor a product for
the curvature of its variables.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from hierlasso._fit.degrees_of_freedom import joint_df
from hierlasso._inference.curves.answers import EquationAnswers
from hierlasso._inference.curves.errors import Test
from hierlasso._inference.curves.wider import TooIncomplete
from hierlasso._refit.design import Design
from hierlasso._refit.record import Refit
from hierlasso._support.arrays import Array
from hierlasso._terms.functions import Missing
from hierlasso._terms.products import data_columns

# An eigenvalue of a correlation matrix is rounding error if it is under this times the dimension.
SINGULAR = 1e-14
LEVEL = 0.05  # the summary marks a product that is not significant at this level

Names = tuple[str, ...]  # of data columns


def columns_by_variable(design: Design) -> dict[str, list[int]]:
    """For each data column, the coefficients whose terms read it."""
    found: dict[str, list[int]] = {}
    for j, variables in enumerate(design.variables):
        for variable in variables:
            found.setdefault(variable, []).append(j)
    return found


def product_sets(design: Design) -> list[Names]:
    """The sets of data columns whose values share a product, each once."""
    products = ([f for f in term if not isinstance(f, Missing)] for term in design.products)
    pairs = ((term, data_columns(term, design.encoder.variables)) for term in products)
    shared = (tuple(sorted(names)) for term, names in pairs if len(term) > 1 and len(names) > 1)
    return list(dict.fromkeys(shared))


def wald(coefs: Array, cov: Array) -> float:
    """The Wald statistic, computed free of scale; NaN if the covariance is singular."""
    errors = np.sqrt(np.diag(cov))
    if not len(coefs) or not (errors > 0).all():
        return np.nan
    values, vectors = np.linalg.eigh(cov / errors / errors[:, None])
    if values[0] < SINGULAR * len(values):
        return np.nan
    return float(((coefs / errors @ vectors) ** 2 / values).sum())


def joint_test(refit: Refit, columns: list[int]) -> Test:
    """The Wald test of these columns within the equation alone, leaving out untestable ones."""
    found, dfs = refit.estimate, refit.coefficient_dfs
    columns = [
        j
        for j in refit.predictor.places(columns)
        if not (found.solution.separated[j] or np.isnan(dfs[j]))
    ]
    if not 0 < len(columns) < (found.n_clusters or np.inf):
        return Test(len(columns), np.nan, np.nan)
    chi2 = wald(refit.predictor.coefs[columns], refit.estimate.cov[np.ix_(columns, columns)])
    size, F, df = len(columns), chi2 / len(columns), joint_df(dfs[columns])
    pvalue = special.chdtrc(size, chi2) if df == np.inf else special.fdtrc(size, df, F)
    return Test(size, F, float(pvalue))


def term_tests(refit: Refit) -> pd.DataFrame:
    """A joint test of each term's coefficients across the classes."""
    predictor, dfs = refit.predictor, refit.coefficient_dfs
    columns = range(len(predictor.params))
    table = pd.DataFrame(
        [joint_test(refit, [j]) for j in columns], predictor.design.names, Test._fields
    )
    is_tested = ~(refit.estimate.solution.separated | np.isnan(dfs))
    tested_places = ([k for k in predictor.places([j]) if is_tested[k]] for j in columns)
    table["df_denom"] = [joint_df(dfs[places]) if places else np.nan for places in tested_places]
    return table.iloc[predictor.reported]


def tested(answers: EquationAnswers, names: Names) -> tuple[Test, int]:
    """The test of the equation's terms that read all of these data columns, and its rows."""
    refit, design = answers.refit, answers.refit.predictor.design
    if refit.data is None:
        *test, n_rows = refit.tests[names]
        return Test(*test), n_rows
    columns = design.reading(names)
    if (wider := answers.wider) is None:
        return joint_test(refit, columns), refit.estimate.n_rows
    try:
        wider = wider.on_rows_for(names)
    except TooIncomplete:
        return Test(0, np.nan, np.nan), 0
    terms = [design.products[j] for j in columns]
    if len(names) > 1:  # that a value is missing is no interaction with it
        terms = [term for term in terms if not any(isinstance(f, Missing) for f in term)] or terms
    return wider.main.test(terms, names), wider.main.n_rows if wider.lack else refit.estimate.n_rows


def with_rows(table: pd.DataFrame, rows: Sequence[int], n_rows: int) -> pd.DataFrame:
    """The table with the number of rows behind each test, if missing values cost any of them."""
    return table.assign(rows=np.array(rows, int)) if min(rows, default=n_rows) < n_rows else table


def tested_sets(design: Design) -> list[Names]:
    """Every variable, and every set of variables that share a product."""
    return [*((name,) for name in columns_by_variable(design)), *product_sets(design)]


def kept_tests(answers: EquationAnswers) -> dict[Names, tuple]:
    """The tests of every variable and interaction, to be stored before the data is removed."""
    found = {names: tested(answers, names) for names in tested_sets(answers.refit.predictor.design)}
    return {names: (*test, n_rows) for names, (test, n_rows) in found.items()}


def anova_table(answers: EquationAnswers) -> pd.DataFrame:
    names = columns_by_variable(answers.refit.predictor.design)
    return _table(answers, {name: (name,) for name in names}, "variable")


def interactions_table(answers: EquationAnswers) -> pd.DataFrame:
    sets = {":".join(names): names for names in product_sets(answers.refit.predictor.design)}
    table = _table(answers, sets, "interaction")
    table.insert(0, "variables", pd.Series(sets, dtype=object))
    return table


def failed_products(answers: EquationAnswers) -> list[Names]:
    """The sets of variables whose searched products are not significant on the held-out rows."""
    refit = answers.refit
    if not refit.is_valid:
        return []
    searched = product_sets(replace(refit.predictor.design, fixed=()))
    return [names for names in searched if not tested(answers, names)[0].pvalue < LEVEL]


def _table(answers: EquationAnswers, sets: Mapping[str, Names], title: str) -> pd.DataFrame:
    index = pd.Index(list(sets), name=title, dtype=object)
    found = [tested(answers, names) for names in sets.values()]
    table = pd.DataFrame([test for test, _ in found], index, Test._fields)
    table = table.astype({"df": int, "F": float, "pvalue": float})
    return with_rows(table, [n_rows for _, n_rows in found], answers.refit.estimate.n_rows)
