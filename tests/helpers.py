"""Small data sets and short-cuts that many tests share."""

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

import hierlasso as hl
from hierlasso._data.frame import Frame
from hierlasso._data.table import Table
from hierlasso._families.distributions import FAMILIES
from hierlasso._formula.parse import parse_formula
from hierlasso._model.search_inputs import search_inputs
from hierlasso._search.selector import Selector


def mixed_frame(n_rows=400, seed=0):
    """A ramp in x, a line in z, a level of g that changes x's slope, and a flag. u is noise."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.uniform(0.5, 10, n_rows).round(2),
            "z": rng.normal(size=n_rows),
            "g": rng.choice(["a", "b", "c"], n_rows),
            "flag": rng.random(n_rows) < 0.4,
            "u": rng.integers(0, 40, n_rows),
        }
    )
    mean = np.maximum(data.x - 4, 0) * (1 + (data.g == "b")) + 2 * data.z + 3 * data.flag
    return data.assign(y=mean + rng.normal(size=n_rows))


def with_family(data, family, seed=0):
    """The same frame, with a response of this family."""
    rng, score = np.random.default_rng(seed), (data.y - data.y.mean()) / data.y.std()
    mean = np.exp(1 + 0.5 * score)
    draws = {
        "binomial": lambda: (rng.random(len(data)) < 1 / (1 + np.exp(-1.2 * score))).astype(int),
        "poisson": lambda: rng.poisson(mean),
        "negative_binomial": lambda: rng.poisson(rng.gamma(8, mean / 8)),
        "gamma": lambda: rng.gamma(4, mean / 4),
        "tweedie": lambda: rng.gamma(rng.poisson(2 * np.sqrt(mean)), np.sqrt(mean) / 2),
    }
    return data.assign(y=draws[family]()) if family in draws else data


def with_outcomes(n_rows=400, seed=0):
    """The same predictors, with a time `t` to the event `e`, and one of three classes `k`."""
    data, rng = mixed_frame(n_rows, seed), np.random.default_rng(seed + 1)
    score = (data.y - data.pop("y").mean()).to_numpy() / 4
    event, end = rng.exponential(np.exp(-score)), rng.exponential(2, n_rows)
    utilities = np.outer(score, [-1.2, 0, 1.2]) + rng.gumbel(size=(n_rows, 3))
    classes = np.array(["low", "mid", "top"])[utilities.argmax(axis=1)]
    data = data.assign(t=np.minimum(event, end), e=(event < end).astype(int), k=classes)
    return data.assign(w=rng.uniform(0.5, 2, n_rows), id=np.arange(n_rows) // 4)


def fit(formula, data, n_terms=5, **options):
    return hl.HierLasso(formula, data, n_terms=n_terms, **options).fit()


def selector(formula, data, holdout=0, **options):
    """The search's state before its first round."""
    model = hl.HierLasso(formula, data, holdout=holdout, **options)
    return Selector(*search_inputs(model._data.split(0), model._settings))


def training(formula, data, family="gaussian"):
    """The arrays and variables that the search would get from all the rows."""
    frame = Frame(data)
    parsed = parse_formula(formula, frame.columns, (), EvalEnvironment.capture(1))
    table = Table(parsed, frame, FAMILIES[family], "indicator", None, None)
    return table.learn(np.ones(len(table.frame), dtype=bool))


def assert_same_fit(first, second, rtol=1e-9):
    assert list(first.params.index) == list(second.params.index)
    np.testing.assert_allclose(first.params, second.params, rtol=rtol)
    np.testing.assert_allclose(first.bse, second.bse, rtol=rtol)
