"""The processor seconds of every public call: python -m tests.benchmarks.calls DATA --rows 30000

The frames have eight numbers and two factors, and are used nowhere else. `--save` writes the times,
and `--beside` divides another release's saved times by them.
"""

import contextlib
import pickle
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import special

import hierlasso as hl
from tests.benchmarks.common import arguments, show

RESPONSES = {
    "gaussian": "y",
    "binomial": "yes",
    "poisson": "count",
    "gamma": "cost",
    "cox": "Surv(time, event)",
    "multinomial": "kind",
    "ordinal": "grade",
    "quantile": "y",
}
TERMS = "a + b + c + e + f + h + k + m + site + shift + d"


def frame(n_rows, n_classes=4, n_sites=12):
    rng = np.random.default_rng(2027)
    data = pd.DataFrame(rng.normal(size=(n_rows, 8)), columns=[*"abcefhkm"])
    data["b"], data["k"] = np.exp(data.b / 2), rng.poisson(4, n_rows)
    site, data["shift"] = rng.integers(n_sites, size=n_rows), rng.choice([*"pqr"], n_rows)
    data["site"] = [f"s{code}" for code in site]
    data["d"] = rng.random(n_rows) < special.expit(data.a / 2 - 0.3 * (site % 2))
    eta = np.tanh(data.a) + np.log(data.b) + 0.5 * data.c * (data.e > 0.3) + 0.2 * (site % 3)
    eta = (eta + data.d * (0.3 + 0.3 * (data.f > 0))).to_numpy()
    odds = np.outer(eta, np.linspace(-1, 1, n_classes)) + np.outer(data.h, np.arange(n_classes) % 2)
    return data.assign(
        y=eta + rng.normal(size=n_rows),
        yes=eta + rng.logistic(size=n_rows) > 0.5,
        count=rng.poisson(np.exp(eta / 2)),
        cost=rng.gamma(2, np.exp(eta / 2)),
        time=rng.exponential(np.exp(-eta)),
        event=rng.random(n_rows) < 0.7,
        kind=(odds + rng.gumbel(size=odds.shape)).argmax(axis=1),
        grade=np.digitize(eta + rng.logistic(size=n_rows), [-1, 0.5, 2]),
    )


def calls(family, data, folder):
    """Each call by name. Later ones use what earlier ones have left in `made`."""
    formula, made = f"{RESPONSES[family]} ~ {TERMS}", {}

    def keep(name, value):
        made[name] = value

    def through_dask():
        import dask.dataframe as dd

        return hl.HierLasso(formula, dd.from_pandas(data, 4), family=family).fit()

    def through_sklearn():
        from hierlasso.sklearn import HierLassoClassifier, HierLassoRegressor

        kind = {"gaussian": HierLassoRegressor, "binomial": HierLassoClassifier}[family]
        X = data[TERMS.split(" + ")]
        return kind().fit(X, data[RESPONSES[family]]).predict(X)

    return {
        "HierLasso": lambda: keep("model", hl.HierLasso(formula, data, family=family)),
        "fit": lambda: keep("fit", made["model"].fit()),
        "summary": lambda: str(made["fit"].summary()),
        "predict": lambda: made["fit"].predict(data),
        "predict_interval": lambda: made["fit"].predict_interval(data),
        "slopes": lambda: made["fit"].slopes("a"),
        "plot_effects": lambda: made["fit"].plot_effects(),
        "to_html": lambda: made["fit"].to_html(folder / "report.html"),
        "to_json": lambda: made["fit"].to_json(folder / "model.json"),
        "pickle": lambda: pickle.loads(pickle.dumps(made["fit"])),
        "fit_effects": lambda: keep("effects", made["model"].fit_effects("d")),
        "effects.anova": lambda: made["effects"].anova(),
        "effects.interactions": lambda: made["effects"].interactions(),
        "fit_modifiers": lambda: made["model"].fit_modifiers("d"),
        "fit_regularized": lambda: made["model"].fit_regularized(),
        "fit_ensemble": lambda: made["model"].fit_ensemble(4),
        "Dask": through_dask,
        "scikit-learn": through_sklearn,
    }


def seconds(family, n_rows, names):
    """The time of each call that this family and release offer."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", hl.HierLassoWarning)
        for name, call in calls(family, frame(n_rows), Path(folder)).items():
            if names == [""] or name in ("HierLasso", *names):
                with contextlib.suppress(hl.HierLassoError, KeyError, AttributeError):
                    start = time.process_time()
                    call()
                    found[name] = time.process_time() - start
    pyplot.close("all")
    return found


if __name__ == "__main__":
    options = arguments(__doc__, RESPONSES, rows=30_000, calls="", save="", beside="")
    names = options.calls.split(",")
    seconds("gaussian", 200, names)  # imports are not timed
    table = pd.DataFrame({name: seconds(name, options.rows, names) for name in options.only})
    show(f"Seconds on {options.rows:,} rows", table, 2)
    if options.save:
        table.to_csv(options.save)
    if options.beside:
        ratios = pd.read_csv(options.beside, index_col=0) / table
        show("The other release's time over this one's", ratios.reindex_like(table), 2)
