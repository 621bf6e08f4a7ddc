"""Growth with the rows, and each method under a cap: python -m tests.benchmarks.memory DATA

`growth` gives time and peak memory at 100,000 and a million rows. `capped` calls each public method
on a million rows, with a factor of 300 levels, in a process that may have 4 GB. It needs Linux.
"""

import multiprocessing
import os
import pickle
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import hierlasso as hl
from tests.benchmarks.common import arguments, friedman, peak_bytes, show, timed

CAP, LEVELS, MEGABYTE = 4 * 10**9, 300, 10**6
SHARED = """summary() predict(data) contributions(data) design(data) importance() equation('sql')
    partial_effects('x1') partial_effects('g') slopes('x1') plot_effects()"""
OF_A_REFIT = f"""{SHARED} get_prediction(data).summary_frame() predict_interval(data) anova()
    interactions() slopes('x1',by='d') plot_diagnostics() plot_terms() resid.sum()
    get_influence().cooks_distance get_robustcov_results('HC1') refit()"""
OF_EFFECTS = "summary() anova() sensitivity() plot() partial_effects('d')"
# The formula's right side, the fit, and its methods.
FITS = {
    "fit": (".", "fit()", f"{OF_A_REFIT} plot_path() plot_history()"),
    "fixed": (". + fixed(g)", "fit()", OF_A_REFIT),
    "fixed alone": ("fixed(g)", "fit()", "summary() predict(data) design(data) refit()"),
    "regularized": (".", "fit_regularized()", SHARED),
    "fixed regularized": (". + fixed(g)", "fit_regularized()", "predict(data)"),
    "ensemble": (".", "fit_ensemble(2)", "summary() predict(data) contributions(data)"),
    "effects": (".", "fit_effects('d')", OF_EFFECTS),
    "ate": (". - g", "fit_effects('d', estimand='ate')", "summary() plot_overlap()"),
    "fixed effects": (". + fixed(g)", "fit_effects('d')", "summary()"),
    "modifiers": (".", "fit_modifiers('d')", "summary() predict(data) plot_effects()"),
}


def table(n_rows):
    """Friedman's function of five numbers, a treatment and a factor."""
    data, rng = friedman(n_rows, 5), np.random.default_rng(1)
    g, d = rng.integers(0, LEVELS, n_rows), rng.random(n_rows) < 0.3 + 0.4 * data.x1
    return data.assign(d=d, g=pd.Categorical(g), y=data.y + np.sin(g) + d * data.x2)


def cost(function, n_runs=1):
    """Its result, its least seconds, and in one more run the most megabytes that it held."""
    results, seconds = zip(*(timed(function) for _ in range(n_runs)), strict=True)
    return results[0], {"seconds": min(seconds), "MB": peak_bytes(function) / MEGABYTE}


def costs(n_rows, models):
    """More rows bear more terms, so the `models` first fitted predict at both sizes."""
    data, found = table(n_rows), {}
    for name in ("fit", "fit_regularized"):
        res, found[name] = cost(lambda name=name: getattr(hl.HierLasso("y ~ .", data), name)())
        for method in ("predict", "contributions"):
            own = getattr(models.setdefault(name, res), method)
            found[f"{method}, after {name}"] = cost(partial(own, data), 3)[1]
    return pd.DataFrame(found).T


def growth(options):
    hl.HierLasso("y ~ .", table(1000)).fit()  # so that no import is timed
    models = {}
    small, large = costs(100_000, models), costs(1_000_000, models)
    parts = {"100,000": small, "a million": large, "growth": large / small}
    show("Time and peak memory", pd.concat(parts, axis=1), 2)


def attempt(code, **names):
    start, value = time.perf_counter(), None
    try:
        value, outcome = eval(code, {"pickle": pickle, "devnull": os.devnull, **names}), "works"
    except hl.HierLassoError as error:
        outcome = f"refused: {error}"
    except MemoryError as error:
        outcome = f"FAILS: {error}"
    print(f"  {code:42} {time.perf_counter() - start:6.1f} s  {outcome}", flush=True)
    return value


def under_cap(name):
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    (terms, fit, methods), data = FITS[name], table(1_000_000)
    print(f"y ~ {terms}", flush=True)
    res = attempt(f"model.{fit}", model=hl.HierLasso(f"y ~ {terms}", data))
    if res is not None:
        saving = ["res.save(devnull)" if hasattr(res, "save") else "len(pickle.dumps(res))"]
        for code in [*(f"res.{method}" for method in methods.split()), *saving]:
            attempt(code, res=res, data=data)


def capped(options):
    for name in options.fits.split(","):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(under_cap, name).result()


if __name__ == "__main__":
    parts = {"growth": growth, "capped": capped}
    options = arguments(__doc__, parts, fits=",".join(FITS))
    for part in options.only:
        parts[part](options)
