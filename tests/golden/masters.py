"""The fits whose numbers are recorded. To record them again, and then say why they moved:

python -m tests.golden.masters
"""

import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import statsmodels.api as sm

import hierlasso as hl

FILE = Path(__file__).with_name("masters.json")
SHELLS = " ~ shell_weight + sex + height"
VISITS = "visits ~ diseases + age + income + offset(log(years))"
DEATHS = "Surv(years, died) ~ age + sex"
PROBIT = sm.families.Binomial(sm.families.links.Probit())
MODELS = {
    "gaussian": ("abalone", "rings" + SHELLS, {}),
    "weighted": ("abalone", "rings" + SHELLS, {"weights": "length"}),
    "binomial": ("abalone", "I(rings > 10)" + SHELLS, {"family": "binomial"}),
    "probit": ("abalone", "I(rings > 10)" + SHELLS, {"family": PROBIT}),
    "gamma": ("abalone", "rings" + SHELLS, {"family": "gamma"}),
    "poisson": ("health_claims", VISITS, {"family": "poisson", "groups": "person"}),
    "negative binomial": ("health_claims", VISITS, {"family": "negative_binomial"}),
    "tweedie": ("health_claims", VISITS, {"family": "tweedie"}),
    "ordinal": ("abalone", "I((rings > 8) * 1 + (rings > 11))" + SHELLS, {"family": "ordinal"}),
    "quantile": ("abalone", "whole_weight" + SHELLS, {"family": "quantile", "quantile": 0.75}),
    "cox": ("mortality", DEATHS, {}),
    "cox, clustered": ("mortality", DEATHS, {"groups": "cluster"}),
    "multinomial": ("abalone", "sex ~ shell_weight + rings", {"family": "multinomial"}),
    "multinomial, clustered": (
        "abalone",
        "sex ~ shell_weight + rings",
        {"family": "multinomial", "groups": "cluster"},
    ),
}
CASES = [
    *((name, kind) for name in MODELS for kind in ("fit", "regularized")),
    *((name, "ensemble") for name in ("gaussian", "binomial", "cox", "multinomial")),
    *(
        (name, kind)
        for name in ("gaussian", "binomial", "poisson")
        for kind in ("effects", "modifiers")
    ),
]


@cache
def rows_of(dataset):
    data = hl.datasets.load(dataset)
    data = data.iloc[np.linspace(0, len(data) - 1, 1500).astype(int)]
    return data.assign(cluster=np.arange(1500) // 5)


def numbers(name, kind):
    """Coefficients, errors, curves and predictions, each as a flat list."""
    dataset, formula, options = MODELS[name]
    data, x = rows_of(dataset), formula.split(" ~ ")[1].split()[0]
    model, new = hl.HierLasso(formula, data, **options), data.iloc[::150]
    if kind == "ensemble":
        res = model.fit_ensemble(2)
        found = {"predictions": res.predict(new), "pvalues": res.pvalues}
    elif kind == "regularized":
        res = model.fit_regularized()
        found = {"predictions": res.predict(new), "curve": res.partial_effects(x).iloc[::10]}
    elif kind == "effects":
        res = model.fit_effects(x)
        found = {"coefficients": res.params, "errors": res.bse, "tests": res.anova()}
        found["curve"] = res.partial_effects(x).iloc[::10]
    else:
        res = model.fit() if kind == "fit" else model.fit_modifiers(x)
        found = {"coefficients": res.params, "errors": res.bse, "intervals": res.conf_int()}
        found |= {"predictions": res.predict(new), "tests": res.anova()[["F"]]}
        found |= {"curve": res.partial_effects(x).iloc[::10]} if kind == "fit" else {}
    return {key: np.asarray(own, float).ravel().tolist() for key, own in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", hl.HierLassoWarning)
    lines = []
    for case in CASES:
        rounded = {key: [float(f"{v:.7g}") for v in own] for key, own in numbers(*case).items()}
        lines.append(f"{json.dumps(': '.join(case))}: {json.dumps(rounded)}")
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
