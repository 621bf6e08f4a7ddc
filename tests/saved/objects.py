"""One small object of each kind that users pickle, and what it must give when opened.

When the pickle version rises, save them in a new folder:

    python -m tests.saved.objects tests/saved/pickles-N

Do so with the oldest dependencies allowed, since pandas opens older pickles but not newer ones.
"""

import gzip
import json
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hierlasso as hl
from hierlasso._inference.curves.hypotheses import columns_by_variable, joint_test
from hierlasso.sklearn import HierLassoClassifier, HierLassoRegressor

ROWS = pd.read_csv(Path(__file__).with_name("rows.csv"), parse_dates=["day"])
X = ROWS[["x", "z", "g"]]
BASES = (
    "y ~ fixed(center(z) + cr(u, df=3, constraints='center') + day.dt.month) + poly(x, 2)"
    " + haar(x, 2) + bs(u, df=4) + scale(w) + steps(day)"
)
FITS = {
    "gaussian": ("y ~ x + z + g + flag", {}),
    "bases": (BASES, {"n_terms": 8, "search": "pairs"}),
    "clusters": ("y ~ x + z + g", {"n_terms": 3, "groups": "u", "weights": "w", "holdout": 0.6}),
    "binomial": ("event ~ x + z + g", {"n_terms": 2, "family": "binomial"}),
    "poisson": ("count ~ x + z + offset(log(w))", {"n_terms": 2, "family": "poisson"}),
    "negative-binomial": ("count ~ x + z", {"n_terms": 2, "family": "negative_binomial"}),
    "tweedie": ("I(count * w) ~ x + z", {"n_terms": 2, "family": "tweedie"}),
    "trials": ("cbind(count, u) ~ x + z", {"n_terms": 2, "family": "binomial"}),
}


def make():
    """The objects, by name."""
    made = {}
    for name, (formula, options) in FITS.items():
        made[name] = hl.HierLasso(formula, ROWS, **options).fit()
    for name in ("gaussian", "binomial", "poisson"):
        formula, options = FITS[name]
        made[f"{name}-without-data"] = hl.HierLasso(formula, ROWS, **options).fit()
        made[f"{name}-without-data"].remove_data()
    made["model"] = hl.HierLasso(BASES, ROWS, n_terms=2, holdout=(ROWS.u % 2 == 0).to_numpy())
    made["model-binomial"] = hl.HierLasso("event ~ x + g", ROWS, n_terms=1, family="binomial")
    made["hac"] = hl.HierLasso("y ~ x + z", ROWS, n_terms=2).fit("HAC", {"maxlags": 2})
    made["ensemble"] = hl.HierLasso("y ~ x + z + g", ROWS).fit_ensemble(2)
    made["regularized"] = hl.HierLasso("y ~ x + z + g + flag", ROWS).fit_regularized()
    made["effects"] = hl.HierLasso("y ~ fixed(x + g) + z", ROWS).fit_effects()
    model = hl.HierLasso("event ~ flag + x + g", ROWS, family="binomial")
    made["effects-by"] = model.fit_effects("flag", by="g", estimand="att", scale="ratio")
    made["modifiers"] = hl.HierLasso("y ~ fixed(z * x) + g", ROWS).fit_modifiers("z")
    made["regressor"] = HierLassoRegressor(n_terms=3).fit(X, ROWS.y)
    made["classifier"] = HierLassoClassifier(n_terms=2).fit(X, ROWS.event)
    survival = hl.HierLasso("Surv(x, event) ~ increasing(z) + u + strata(flag)", ROWS, n_terms=2)
    classes = hl.HierLasso("g ~ x + y + z", ROWS, n_terms=2, family="multinomial", weights="w")
    grades = hl.HierLasso("I(u // 10) ~ x + y", ROWS, n_terms=2, family="ordinal")
    upper = hl.HierLasso("y ~ x + z", ROWS, n_terms=2, family="quantile", quantile=0.6)
    others = {"survival": survival, "classes": classes, "grades": grades, "quantile": upper}
    for name, model in others.items():
        made[name], made[f"{name}-regularized"] = model.fit(), model.fit_regularized()
    made["path"] = hl.lasso_path(ROWS[["x", "u", "w"]], ROWS.y)
    made["summary"] = made["gaussian"].summary()
    with tempfile.TemporaryDirectory() as folder:
        made["poisson"].to_json(Path(folder, "model.json"))
        made["from-json"] = hl.read_json(Path(folder, "model.json"))
    return made


def equation_tests(res):
    """What `anova` gave before there was a wider refit, which later releases may improve."""
    assert res.anova().pvalue.dropna().between(0, 1).all()
    record = res._refit
    return [
        joint_test(record, own) for own in columns_by_variable(record.predictor.design).values()
    ]


def numbers(name, thing):
    """What the object computes. None of it depends on a new search."""
    if name.startswith("model"):
        res = thing.fit()
        parts = [res.holdout_mask, [res.nobs]]
    elif name == "path":
        parts = [thing.coefs, thing.l1_norms]
    elif name == "summary":
        parts = [[row[1] for row in thing.tables[1].data[1:]]]
    elif name == "ensemble":
        parts = [thing.predict(ROWS), thing.pvalues, thing.stability]
    elif name.startswith(("survival", "classes", "grades", "quantile")):
        parts = [thing.predict(ROWS), thing.params, thing.importance()]
        parts += [thing.predict_survival(ROWS, [2, 5])] if "survival" in name else []
        parts += [] if "regularized" in name else [thing.bse, thing.refit().params, [thing.llf]]
    elif name == "regularized":
        parts = [thing.predict(ROWS), thing.params, thing.importance(), thing.partial_effects("x")]
    elif name.startswith("effects"):
        parts = [thing.params, thing.bse, thing.pvalues, thing.conf_int()]
        parts += [thing.sensitivity().select_dtypes(float)] if name == "effects-by" else []
    elif name == "from-json":
        parts = [thing.predict(ROWS), thing.params, thing.cov_params()]
    elif name == "regressor":
        parts = [thing.predict(X), thing.results_.bse]
    elif name == "classifier":
        parts = [thing.predict_proba(X), thing.results_.bse]
    else:
        parts = [thing.predict(ROWS), thing.params, thing.bse, thing.pvalues, thing.conf_int()]
        parts += [equation_tests(thing), thing.importance(), thing.history, [thing.llf, thing.nobs]]
        if not name.endswith("without-data"):
            parts += [thing.refit().params, thing.fittedvalues, thing.holdout_mask]
    return np.concatenate([np.asarray(part, float).ravel() for part in parts]).tolist()


def save(folder):
    folder.mkdir()
    made = make()
    for name, thing in made.items():
        (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(thing), mtime=0))
    expected = {name: numbers(name, thing) for name, thing in made.items()}
    (folder / "expected.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode(), mtime=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hl.HierLassoWarning)
    save(Path(sys.argv[1]))
