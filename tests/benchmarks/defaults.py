"""Whether the default answers hold with missing confounders, in small trials, and under weights."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm

import hierlasso as hl
from tests.benchmarks.common import arguments, repeat, show

EFFECT = 0.5


def incomplete(seed, n_rows=600, by_others=False):
    """x confounds d, and a fifth is missing: completely at random, or more where z is high."""
    rng = np.random.default_rng([seed, by_others])
    x, z = rng.normal(size=(2, n_rows))
    d = 0.8 * x + rng.normal(size=n_rows)
    y = EFFECT * d + 1.5 * x + z + rng.normal(size=n_rows)
    is_gone = rng.random(n_rows) < (np.where(z > 0, 0.35, 0.05) if by_others else 0.2)
    return pd.DataFrame({"d": d, "x": np.where(is_gone, np.nan, x), "z": z, "y": y})


def with_gaps(by_others, seed):
    data = incomplete(seed, by_others=by_others)
    model = partial(hl.HierLasso, data=data, seed=seed)
    searched, effects = model("y ~ .").fit(), model("y ~ .").fit_effects("d")
    intervals = {
        "effect": effects.conf_int().loc["d"],
        "fixed term": model("y ~ fixed(d + x) + z").fit().conf_int().loc["d"],
        "fixed term, x searched": model("y ~ fixed(d) + x + z").fit().conf_int().loc["d"],
        "slope": searched.slopes("d", at=[-1, 1])[["lower", "upper"]].iloc[0],
        "slope of effects": effects.slopes("d", at=[-1, 1])[["lower", "upper"]].iloc[0],
    }
    found = {name: lower <= EFFECT <= upper for name, (lower, upper) in intervals.items()}
    return found | {"false interaction": (searched.interactions()["pvalue"] < 0.05).any()}


def trial(n_rows, n_covariates, seed):
    rng = np.random.default_rng([seed, n_rows])
    X, treated = rng.normal(size=(n_rows, n_covariates)), rng.permutation(n_rows) % 2
    y = X @ np.linspace(1, 0, n_covariates) + EFFECT * treated + rng.normal(size=n_rows)
    return pd.DataFrame(X).add_prefix("x").assign(d=treated, y=y)


def beside_ancova(n_rows, n_covariates, seed):
    data = trial(n_rows, n_covariates, seed)
    first, second = (hl.HierLasso("y ~ .", data, seed=s).fit_effects("d") for s in (0, seed + 1))
    ancova = sm.OLS(data.y, sm.add_constant(data.drop(columns="y"))).fit()
    lower, upper = first.conf_int().loc["d"]
    return {
        "ours": (first.params["d"] - EFFECT) ** 2,
        "ANCOVA": (ancova.params["d"] - EFFECT) ** 2,
        "covers": lower <= EFFECT <= upper,
        "moved": ((first.params["d"] - second.params["d"]) / first.bse["d"]) ** 2 / 2,
    }


def weighted(power, seed, n_rows=6000):
    """Noise whose variance is the weight to the power -`power`."""
    rng = np.random.default_rng(seed)
    x, w = rng.normal(size=n_rows), rng.choice([1, 5, 25], n_rows)
    return pd.DataFrame({"x": x, "w": w, "y": x + rng.normal(size=n_rows) / w ** (power / 2)})


def under_weights(power, seed):
    data = weighted(power, seed)
    res, new = hl.HierLasso("y ~ x", data[:1500], weights="w").fit(), data[1500:]
    known, unknown = (
        new.y.between(band.lower, band.upper)
        for band in map(res.predict_interval, (new, new.drop(columns="w")))
    )
    found = {f"weight {w}": share for w, share in known.groupby(new.w).mean().items()}
    return found | {
        "unknown": unknown.mean(),
        "unknown, weighted": np.average(unknown, weights=new.w),
    }


def main(options):
    warnings.simplefilter("ignore", hl.HierLassoWarning)

    def means(function, *given, n_repeats=options.repeats):
        return pd.DataFrame(repeat(partial(function, *given), n_repeats, options.jobs)).mean()

    if "gaps" in options.only:
        table = {"completely at random": means(with_gaps, False), "by z": means(with_gaps, True)}
        show("Coverage with a fifth of a confounder missing", pd.DataFrame(table))
    if "trials" in options.only:
        sizes = (50, 3), (80, 8), (120, 4), (200, 5)
        table = pd.DataFrame({size: means(beside_ancova, *size) for size in sizes}).T
        table["RMSE over ANCOVA's"] = np.sqrt(table.pop("ours") / table.pop("ANCOVA"))
        show("Trials, by rows and covariates", table.assign(moved=np.sqrt(table["moved"])))
    if "weights" in options.only:
        table = {power: means(under_weights, power, n_repeats=40) for power in (1, 0, -1)}
        show("Coverage of new rows, by the power of the weight", pd.DataFrame(table))


if __name__ == "__main__":
    main(arguments(__doc__, ["gaps", "trials", "weights"], repeats=200, jobs=1))
