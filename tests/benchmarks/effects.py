"""Effects under confounding: python -m tests.benchmarks.effects DATA --jobs 2

The peer is DoubleML's partially linear model with LightGBM, on five folds.
"""

import itertools
import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats

import hierlasso as hl
from tests.benchmarks.common import arguments, repeat, show, timed

EFFECT = 0.5
# Slow, small trees do better on these few rows than LightGBM's defaults.
TREES = {"n_estimators": 100, "learning_rate": 0.05, "num_leaves": 6, "n_jobs": 1, "verbose": -1}
# For ten uniforms: the mean of the treatment, and their own part in the response.
SETTINGS = {
    "linear": lambda x: (x[0] + x[1], x[0] + 2 * x[1] - x[2] + 0.5 * x[3]),
    "weak": lambda x: (3 * x[:5].sum(axis=0), 0.35 * x[:5].sum(axis=0) + 2 * np.sin(4 * x[5])),
    "bent": lambda x: (
        4 * abs(x[0] - 0.5) + 2 * x[1] * x[2],
        8 * (x[0] - 0.5) ** 2 + 2 * x[1] * x[2] + x[3],
    ),
}


def confounded(setting, is_binary, seed, n_rows=600):
    """A yes/no treatment is whether the dose would have been above its mean."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(10, n_rows))
    mean, own = SETTINGS[setting](x)
    d = mean + rng.normal(size=n_rows)
    d = d > mean.mean() if is_binary else d
    y = EFFECT * d + own + rng.normal(size=n_rows)
    return pd.DataFrame(x.T).add_prefix("x").assign(d=d, y=y)


def many_weak(rng, n_rows=400):
    """Fifty correlated confounders, whose parts fall off slowly."""
    x = rng.normal(size=(n_rows, 50)) + rng.normal(size=(n_rows, 1))
    parts = 1 / np.arange(1, 51)
    d = x @ parts + rng.normal(size=n_rows)
    y = EFFECT * d + 0.5 * x @ parts + rng.normal(size=n_rows)
    return pd.DataFrame(x).add_prefix("x").assign(d=d, y=y), {}


def levels_and_gaps(rng, n_rows=600):
    """A factor of twelve levels, a step, a missing value that tells, and uneven skewed noise."""
    g, x, z = rng.integers(12, size=n_rows), rng.uniform(size=n_rows), rng.normal(size=n_rows)
    gap = rng.random(n_rows) < 0.2
    common = np.sin(g) + 1.5 * (x > 0.6) * (g % 2) + np.where(gap, 1.0, 0.5 * z)
    d = common + rng.normal(size=n_rows)
    y = EFFECT * d + common + (0.5 + x) * (rng.exponential(size=n_rows) - 1)
    columns = {"g": [f"g{j}" for j in g], "x": x, "z": np.where(gap, np.nan, z), "d": d, "y": y}
    return pd.DataFrame(columns), {}


def faint_products(rng, n_rows=600):
    """Three products that move the dose and the response alike, each too faint to find surely."""
    x = rng.uniform(size=(10, n_rows))
    common = 1.5 * np.sin(6 * x[0]) * x[1] + np.cos(3 * x[2] * x[3]) + (x[4] > 0.5) * (x[5] > 0.5)
    d = common + rng.normal(size=n_rows)
    y = EFFECT * d + common + rng.normal(size=n_rows)
    return pd.DataFrame(x.T).add_prefix("x").assign(d=d, y=y), {}


def long_tails(rng, n_rows=600):
    """Straight lines in lognormal confounders."""
    x = rng.lognormal(size=(4, n_rows))
    d = x[0] + 0.5 * x[1] + rng.normal(size=n_rows)
    y = EFFECT * d + x[0] + x[1] - x[2] + rng.normal(size=n_rows)
    return pd.DataFrame(x.T).add_prefix("x").assign(d=d, y=y), {}


def clusters(rng, n_rows=600):
    """Forty clusters, each with one dose and half the noise."""
    group, a, x = np.arange(n_rows) % 40, rng.uniform(size=40), rng.uniform(size=n_rows)
    d = (2 * a + rng.normal(size=40))[group]
    y = EFFECT * d + (2 * a + rng.normal(size=40))[group] + np.sin(4 * x) + rng.normal(size=n_rows)
    return pd.DataFrame({"a": a[group], "x": x, "d": d, "y": y}), {"groups": group}


def short_panel(rng, n_rows=600, spread=1.0):
    """A factor with three rows in a level, each of which has a dose and a response of its own."""
    g, x = rng.integers(n_rows // 3, size=n_rows), rng.normal(size=n_rows)
    common = spread * rng.normal(size=n_rows)[g] + abs(x)
    d = common + rng.normal(size=n_rows)
    y = EFFECT * d + common + rng.normal(size=n_rows)
    return pd.DataFrame({"g": [f"g{j}" for j in g], "x": x, "d": d, "y": y}), {}


def risks(rng, n_rows=800):
    """A yes/no response, whose risk the treatment raises by the effect."""
    x = rng.uniform(size=(5, n_rows))
    bend = 2 * abs(x[0] - 0.5)
    d = rng.random(n_rows) < 0.1 + 0.6 * bend + 0.2 * x[1]
    y = rng.random(n_rows) < 0.02 + EFFECT * d + 0.3 * bend + 0.15 * x[1] * x[2]
    return pd.DataFrame(x.T).add_prefix("x").assign(d=d, y=y), {"family": "binomial"}


OTHERS = {
    draw.__name__.replace("_", " "): draw
    for draw in (
        many_weak,
        levels_and_gaps,
        faint_products,
        long_tails,
        clusters,
        short_panel,
        risks,
    )
}


def ours(data, seed, **options):
    """The estimate, its error and its interval."""
    warnings.simplefilter("ignore", hl.HierLassoWarning)
    found = hl.HierLasso("y ~ fixed(d) + .", data, seed=seed, **options).fit_effects()
    return found.params["d"], found.bse["d"], *found.conf_int().loc["d"]


def ols(data, seed):
    X = sm.add_constant(data.drop(columns="y").astype(float))
    found = sm.OLS(data.y, X).fit()
    return found.params["d"], found.bse["d"], *found.conf_int().loc["d"]


def double_ml(data, seed):
    from doubleml import DoubleMLData, DoubleMLPLR
    from lightgbm import LGBMClassifier, LGBMRegressor

    of_d = LGBMClassifier if data.d.nunique() == 2 else LGBMRegressor
    np.random.seed(seed)  # its folds come from the global generator
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem = DoubleMLData(data.astype(float), "y", "d")
        found = DoubleMLPLR(problem, LGBMRegressor(**TREES), of_d(**TREES)).fit()
    return found.coef[0], found.se[0], *found.confint().iloc[0]


METHODS = {"hierlasso": ours, "OLS": ols, "DoubleML": double_ml}


def oracle(setting, data, seed):
    """The same regression with the true means of both, which no method can know."""
    mean, own = SETTINGS[setting](data.filter(like="x").to_numpy().T)
    mean = stats.norm.cdf(mean - mean.mean()) if data.d.dtype == bool else mean
    found = sm.OLS(data.y - own - EFFECT * mean, (data.d - mean).rename("d")).fit()
    return found.params["d"], found.bse["d"], *found.conf_int().loc["d"]


def each_method(setting, is_binary, has_peers, seed):
    data = confounded(setting, is_binary, seed)
    methods = METHODS | {"true means": partial(oracle, setting)}
    if not has_peers:
        del methods["DoubleML"]
    return {name: timed(method, data, seed) for name, method in methods.items()}


def other(draw, seed):
    data, options = draw(np.random.default_rng(seed))
    return timed(ours, data, seed, **options)


def scores(runs):
    estimates, errors, lower, upper = np.array([found for found, _ in runs]).T
    return {
        "bias": estimates.mean() - EFFECT,
        "RMSE": np.sqrt(np.mean((estimates - EFFECT) ** 2)),
        "standard error": errors.mean(),
        "covers": np.mean((lower <= EFFECT) & (upper >= EFFECT)),
        "seconds": np.median([seconds for _, seconds in runs]),
    }


def main(options):
    n, jobs = options.repeats, options.jobs
    if "settings" in options.only:
        table = {}
        for setting, is_binary in itertools.product(SETTINGS, (False, True)):
            runs = repeat(partial(each_method, setting, is_binary, options.peers), n, jobs)
            for name in runs[0]:
                key = setting, "yes/no" if is_binary else "dose", name
                table[key] = scores([run[name] for run in runs])
        show(f"An effect of {EFFECT}, {n} repeats", pd.DataFrame(table).T, 4)
    if "others" in options.only:
        table = {name: scores(repeat(partial(other, d), n, jobs)) for name, d in OTHERS.items()}
        show(f"Other kinds of confounding, {n} repeats", pd.DataFrame(table).T, 4)
    if "pension" in options.only:
        data = hl.datasets.load("pension").rename(columns={"e401": "d", "net_tfa": "y"})
        table = dict(enumerate(repeat(partial(ours, data), 10, jobs)))
        table |= {name: METHODS[name](data, 0) for name in ("OLS", "DoubleML")}
        columns = ["effect", "standard error", "lower", "upper"]
        show("Eligibility for a 401(k), by seed", pd.DataFrame(table, columns).T, 0)


if __name__ == "__main__":
    main(arguments(__doc__, ["settings", "others", "pension"], repeats=200, jobs=1, peers=1))
