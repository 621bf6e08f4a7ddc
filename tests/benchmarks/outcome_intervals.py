"""Intervals of Cox and multinomial fits: python -m tests.benchmarks.outcome_intervals DATA

A coefficient's target is its value in the best fit of the same terms to the whole population. A
band's or a slope's is the truth, so those are judged only where the family is right. The variable z
has no effect, and is fixed so that every fit tests it. The test suite runs these with few repeats.
"""

import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import hierlasso as hl
from tests.benchmarks.common import arguments, repeat, show

POPULATION, CLUSTER_ROWS, LEVEL = 60_000, 8, 0.05
AT = [0.1, 0.4, 0.9]  # the points between which mean slopes are taken


def lines(X):
    return np.column_stack([2 * X.a - X.b + 0.6 * X.g, X.a + 2 * X.b - 1.5])


def curves(X):
    first = 0.8 * np.sin(2 * np.pi * X.a) + 5 * (X.b - 0.5) ** 2 + 0.6 * X.g - 0.7
    return np.column_stack([first, 1.5 * np.sqrt(X.a) - 4 * np.maximum(X.b - 0.4, 0) * X.g - 0.5])


def times(X, eta, rng, shape=1.0, frailty=0.0):
    """Weibull, with about 40% censored."""
    event = (rng.exponential(size=len(X)) / np.exp(eta[:, 0] + frailty)) ** (1 / shape)
    end = rng.exponential(1.6 * np.exp(-eta[:, 0].mean()), len(X))
    return X.assign(time=np.minimum(event, end), event=event < end)


def crossing(X, eta, rng):
    """The hazards of g's levels cross, and a strong risk factor goes unmeasured."""
    return times(X, eta, rng, np.where(X.g, 2.5, 0.7), rng.normal(size=len(X)))


def shared(X, rng):
    return 0.7 * rng.normal(size=len(X))[X.id]


def surveyed(X, eta, rng):
    """Coarse times, late entry, a baseline for each stratum, and sampling weights."""
    site = rng.integers(0, 4, len(X))
    data = times(X, eta, rng, 0.8 + site / 3)
    data = data.assign(site=site, time=np.ceil(20 * data.time), start=rng.integers(0, 4, len(X)))
    return data.assign(w=rng.lognormal(0, 0.5, len(X))).query("start < time")


def classes(X, eta, rng, noise="gumbel", frailty=0.0):
    utilities = np.column_stack([np.zeros(len(X)) + frailty, eta])
    return X.assign(y=(utilities + getattr(rng, noise)(size=utilities.shape)).argmax(axis=1))


class Case(NamedTuple):
    signal: object
    draw: object
    formula: str
    options: dict
    is_right: bool = True  # whether the family is


COX, CLASSES, GROUPS = "Surv(time, event) ~ ", {"family": "multinomial"}, {"groups": "id"}
CASES = {
    "Cox, lines": Case(lines, times, COX, {}),
    "Cox, curves": Case(curves, times, COX, {}),
    "Cox, survey": Case(
        curves, surveyed, "Surv(start, time, event) ~ strata(site) + ", {"weights": "w"}
    ),
    "Cox, crossing hazards": Case(curves, crossing, COX, {}, False),
    "Cox, clusters": Case(
        curves, lambda X, eta, rng: times(X, eta, rng, 1, shared(X, rng)), COX, GROUPS, False
    ),
    "classes, lines": Case(lines, classes, "y ~ ", CLASSES),
    "classes, curves": Case(curves, classes, "y ~ ", CLASSES),
    "classes, probit": Case(curves, partial(classes, noise="normal"), "y ~ ", CLASSES, False),
    "classes, clusters": Case(
        curves,
        lambda X, eta, rng: classes(X, eta, rng, frailty=shared(X, rng)),
        "y ~ ",
        CLASSES | GROUPS,
        False,
    ),
}


def draw(case, n_rows, seed):
    rng = np.random.default_rng([seed, n_rows])
    X = pd.DataFrame(rng.uniform(size=(n_rows, 4)), columns=[*"abcz"])
    X = X.assign(g=1.0 * (rng.random(n_rows) < 0.5), id=np.arange(n_rows) // CLUSTER_ROWS)
    if "groups" in case.options:  # the rows of a cluster share these
        X[["a", "z"]] = X[["a", "z"]].to_numpy()[X.id]
    return case.draw(X, case.signal(X), rng)


def targets(name, res):
    case, everyone = CASES[name], draw(CASES[name], POPULATION, 10**6)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hl.HierLassoWarning)
        X = res.design(everyone).drop(columns="Intercept", errors="ignore")
    X.columns = [f"x{j}" for j in range(X.shape[1])]
    options = {key: value for key, value in case.options.items() if key != "groups"}
    formula = f"{case.formula}fixed({' + '.join(X)})"
    return hl.HierLasso(formula, everyone.join(X), holdout=0, **options).fit("nonrobust").params


def bands_cover(case, res, rows, name):
    band = res.partial_effects(name, kind="local").dropna()
    etas = np.array([case.signal(rows.assign(**{name: x})) for x in band.index])
    if "y" in rows:
        truth = special.softmax(np.insert(etas, 0, 0.0, axis=2), axis=2).mean(axis=1)
    else:
        truth = np.exp(etas[..., 0].mean(axis=1) - case.signal(rows)[:, 0].mean())
    return np.mean((band["lower"] <= truth) & (truth <= band["upper"]))


def slopes_cover(case, res, rows, name):
    covered = []
    for label, row in res.slopes(name, at=AT).iterrows():
        own = rows[rows[name].between(row.start, row.end)]
        start, end = (case.signal(own.assign(**{name: x})) for x in (row.start, row.end))
        slope = (end - start).mean(axis=0)[label[0] - 1 if "y" in rows else 0]
        covered.append(row.lower <= slope / (row.end - row.start) <= row.upper)
    return covered


def simulated(name, n_rows, seed, only_coefficients=False):
    """For each kind of statement that one fit makes, whether each was true."""
    case, data = CASES[name], draw(CASES[name], n_rows, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hl.HierLassoWarning)
        formula = f"{case.formula}a + b + c + g + fixed(z)"
        res = hl.HierLasso(formula, data, seed=seed, **case.options).fit()
    lower, upper = res.conf_int().to_numpy().T
    target = targets(name, res).to_numpy().ravel("F")
    found = {"coefficients": ((lower <= target) & (target <= upper))[~np.isnan(lower)]}
    if only_coefficients:
        return found
    tests = res.anova().pvalue
    found["z rejected"] = [tests["z"] < LEVEL]
    if "y" not in data:
        found["hazards rejected"] = [res.test_proportional_hazards().pvalue.iloc[-1] < LEVEL]
    if case.is_right:
        rows, names = data[res.holdout_mask], [x for x in "ab" if x in tests]
        found["bands"] = [bands_cover(case, res, rows, x) for x in names]
        found["slopes"] = [own for x in names for own in slopes_cover(case, res, rows, x)]
    return found


def shares(runs):
    return {key: np.concatenate([run[key] for run in runs]).mean() for key in runs[0]}


if __name__ == "__main__":
    options = arguments(__doc__, list(CASES), jobs=1, repeats=200, rows=1000)
    table = {
        name: shares(repeat(partial(simulated, name, options.rows), options.repeats, options.jobs))
        for name in options.only
    }
    show(f"{options.repeats} repeats on {options.rows:,} rows", pd.DataFrame(table).T)
