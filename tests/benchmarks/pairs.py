"""Tests of pairs of variables: python -m tests.benchmarks.pairs DATA

It gives the share of fits with a false pair after Holm's adjustment, the power for a product of
lines beside that of OLS with the true terms, and the time beside that of `anova()`.
"""

import time
import warnings

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from joblib import Parallel, delayed
from scipy import special

import hierlasso as hl
from hierlasso._model.effects import additive_model
from tests.benchmarks.common import arguments

N_GROUPS = 40


def additive(family, noise, seed, n_rows=600):
    """Curves in two variables that are correlated 0.9, beside two lines and a factor."""
    rng = np.random.default_rng(seed)
    groups = rng.integers(N_GROUPS, size=n_rows)
    a, e, c, d = rng.normal(size=(4, n_rows))
    if noise == "clusters":
        a, c = ((x + rng.normal(size=N_GROUPS)[groups]) / np.sqrt(2) for x in (a, c))
    b, g = 0.9 * a + np.sqrt(1 - 0.9**2) * e, rng.integers(3, size=n_rows)
    eta = np.sin(1.5 * a) + 0.3 * b**2 + 0.3 * c + 0.3 * (g == 1) - 0.5
    shared = rng.normal(0, 0.6, N_GROUPS)[groups] * (noise == "clusters")
    spread = np.exp(0.5 * a) if noise == "uneven" else 1.0
    if family == "gaussian":
        y = eta + shared + spread * rng.normal(size=n_rows)
    elif family == "poisson":
        size = 3 / spread
        y = rng.poisson(np.exp(0.7 * eta + shared) * rng.gamma(size, 1 / size, n_rows))
    else:  # the noise is shared through a copula, so that the marginal model is still additive
        latent = (shared + rng.normal(size=n_rows)) / np.sqrt(1 + 0.36 * (noise == "clusters"))
        y = special.ndtr(latent) < special.expit(eta)
    columns = {"a": a, "b": b, "c": c, "d": d, "g": pd.Categorical(g), "y": y}
    return pd.DataFrame(columns), {"groups": groups} if noise == "clusters" else {}


def pair_tests(data, **options):
    """The table of `interactions()`, without the time that the average effects take."""
    warnings.simplefilter("ignore", hl.HierLassoWarning)
    model = hl.HierLasso("y ~ .", data, **options)
    names = [name for name in data if name != "y"]
    return additive_model(model._data.whole(), model._settings, names)


def has_false_pair(family, noise, seed):
    data, options = additive(family, noise, seed)
    return pair_tests(data, family=family, **options).interactions().pvalue_holm.min() < 0.05


def finds_product(n_rows, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n_rows, 5)), columns=[*"abcde"])
    data["y"] = data.a + data.b + 2.5 / np.sqrt(n_rows) * data.a * data.b + rng.normal(size=n_rows)
    ours = pair_tests(data).interactions().pvalue["a:b"]
    return ours < 0.05, smf.ols("y ~ a * b", data).fit().pvalues["a:b"] < 0.05


def seconds(method):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(10_000, 30))).add_prefix("x")
    data["y"] = np.sin(data.x0) + data.x1 * data.x2 + data.x3 + rng.normal(size=len(data))
    model, start = pair_tests(data), time.process_time()
    getattr(model, method)()
    return time.process_time() - start


def main(options):
    def repeated(function, *given):
        seeds = range(options.first, options.first + options.repeats)
        return np.mean(Parallel(options.jobs)(delayed(function)(*given, s) for s in seeds), axis=0)

    if "false" in options.only:
        for family in ("gaussian", "binomial", "poisson"):
            for noise in ("uneven", "clusters"):
                print(family, noise, repeated(has_false_pair, family, noise), flush=True)
    if "power" in options.only:
        for n_rows in (200, 1000):
            print(f"Power on {n_rows} rows, ours and OLS's:", repeated(finds_product, n_rows))
    if "time" in options.only:
        print({method: round(seconds(method), 1) for method in ("anova", "interactions")})


if __name__ == "__main__":
    main(arguments(__doc__, ["false", "power", "time"], repeats=200, first=0, jobs=1))
