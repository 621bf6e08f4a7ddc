"""Times to an event, classes and monotone fits: python -m tests.benchmarks.outcomes DATA

DATA/survival has CSV files that end in `time` and `event`, and DATA/classes files that end in
`response`. Each folder has `peers.csv`, with the peers' scores on the same folds. The part `speed`
runs scikit-survival's forest and interpret's EBM here.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import hierlasso as hl
from hierlasso._refit.survival import concordance
from hierlasso._terms.sample import Sample
from tests.benchmarks.common import (
    LEAST_MEAN,
    arguments,
    everything,
    friedman,
    read,
    rmse,
    show,
    splits,
    timed,
)

FITS = ("fit_regularized", "fit", "fit_ensemble")
N_SPLITS = 8  # of an ensemble


def model_of(data, **options):
    if "response" in data:
        return hl.HierLasso("response ~ .", data, family="multinomial", **options)
    return hl.HierLasso("Surv(time, event) ~ .", data, **options)


def fitted(model, fit):
    return model.fit_ensemble(N_SPLITS) if fit == "fit_ensemble" else getattr(model, fit)()


def ours(fit, seed, train, test):
    return fitted(model_of(train, seed=seed), fit).predict(test)


def numbers(train, test):
    """Standardized dummies, with medians and indicators for what is missing."""
    both = pd.concat([train, test]).drop(columns=["time", "event", "response"], errors="ignore")
    X = pd.get_dummies(both, drop_first=True, dtype=float).astype(float)
    gaps = X.isna().loc[:, X.isna().any()].add_suffix(" missing")
    X = X.fillna(X.iloc[: len(train)].median()).join(gaps).astype(float)
    X = (X - X.mean()) / X.std().replace(0, 1)
    return X.iloc[: len(train)], X.iloc[len(train) :]


def survival_peer(name, train, test):
    from sksurv.ensemble import RandomSurvivalForest
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.util import Surv

    forest = RandomSurvivalForest(100, min_samples_leaf=15, random_state=0, low_memory=True)
    model = forest if name == "forest" else CoxPHSurvivalAnalysis(alpha=0.1)
    X, new = numbers(train, test)
    return model.fit(X, Surv.from_arrays(train.event > 0, train.time)).predict(new)


def ridge(train, test):
    from sklearn.linear_model import LogisticRegressionCV

    X, new = numbers(train, test)
    model = LogisticRegressionCV(cv=3, scoring="neg_log_loss", max_iter=2000).fit(X, train.response)
    return pd.DataFrame(model.predict_proba(new), columns=model.classes_)


def ebm(train, test):
    from interpret.glassbox import ExplainableBoostingClassifier

    model = ExplainableBoostingClassifier(outer_bags=2, n_jobs=1)
    model.fit(train.drop(columns="response"), train.response)
    return pd.DataFrame(model.predict_proba(test.drop(columns="response")), columns=model.classes_)


PEERS = {name: partial(survival_peer, name) for name in ("cox", "forest")}
PEERS |= {"ridge": ridge, "ebm": ebm}


def measure(predicted, test):
    """Harrell's concordance, or the log loss."""
    if "response" in test:
        own = predicted.to_numpy()[
            np.arange(len(test)), predicted.columns.get_indexer(test.response)
        ]
        return -np.log(own.clip(LEAST_MEAN)).mean()
    times = np.column_stack([np.full(len(test), -np.inf), test.time, np.zeros(len(test))])
    return concordance(Sample({}, test.event.to_numpy(float), times=times), np.asarray(predicted))


def score(model, data):
    """The mean over five folds, and the seconds for a fit."""
    runs = [(timed(model, train, test), test) for train, test in splits(data, 5)]
    return np.mean([(measure(found, test), seconds) for (found, seconds), test in runs], axis=0)


def accuracy(folder, fits, n_seeds, n_jobs):
    peers = pd.read_csv(folder / "peers.csv", index_col=0)
    jobs = {
        (name, fit, seed): delayed(score)(partial(ours, fit, seed), read(folder / f"{name}.csv"))
        for name in peers.index
        for fit in fits
        for seed in range(n_seeds)
    }
    scores = pd.DataFrame(Parallel(n_jobs)(jobs.values()), pd.MultiIndex.from_tuples(jobs))[0]
    by_seed, table = scores.unstack([1, 2]), scores.groupby(level=[0, 1]).mean().unstack()
    table = table[list(fits)].join(peers)
    if "ridge" in peers:
        table, by_seed = (own.div(peers.ridge, axis=0) for own in (table, by_seed))
        totals = [{"mean": np.exp(np.log(t).mean()), "worst": t.max()} for t in (table, by_seed)]
    else:
        totals = [
            {"mean": t.mean(), "worst": t.sub(peers.cox, axis=0).min()} for t in (table, by_seed)
        ]
    what = "Log loss over ridge's" if "ridge" in peers else "Concordance; worst is against cox"
    show(f"{what}, mean of {n_seeds} seeds", pd.concat([table, pd.DataFrame(totals[0]).T]), 4)
    show("For each seed", pd.DataFrame(totals[1]), 4)


def followed(n_rows):
    """Times whose log hazard is Friedman's function, with 40% censored."""
    data, rng = friedman(n_rows, 20, noise=0.0), np.random.default_rng(1)
    rates = np.exp((data.pop("y") - 14) / 5)
    event, end = rng.exponential(1 / rates), rng.exponential(1.6, n_rows)
    return data.assign(time=np.minimum(event, end), event=(event < end).astype(int))


def speed(folder):
    large, small = followed(100_000), followed(5000)
    poisson = hl.HierLasso("event ~ . + offset(log(time))", large, family="poisson")
    model_of(small.head(300)).fit()  # so that no import is timed
    rows = {}
    forest = timed(PEERS["forest"], small, small.head())[1]
    for fit in FITS[:2]:
        rows["100,000 x 20, a Poisson fit", fit] = [
            timed(fitted, model, fit)[1] for model in (model_of(large), poisson)
        ]
        rows["5,000 x 20, the forest", fit] = [timed(fitted, model_of(small), fit)[1], forest]
    for path in sorted(folder.glob("classes/*-*.csv")):
        train, test = splits(read(path))[0]
        theirs = timed(ebm, train, test)[1]
        for fit in FITS[:2]:
            rows[f"{path.stem}, EBM", fit] = [timed(ours, fit, 0, train, test)[1], theirs]
    table = pd.DataFrame(rows, ["seconds", "the peer's"]).T
    for fit in FITS[:2]:
        own = table.filter(like="EBM", axis=0).xs(fit, level=1)
        table.loc[("all the class sets", fit), :] = own.sum()
    show("Seconds", table.assign(ratio=table["seconds"] / table["the peer's"]).sort_index())


MONOTONE = {
    "lines": lambda a, b, c, d: a + b - c + np.sin(6 * d),
    "plateaus": lambda a, b, c, d: 2 * special.expit(20 * (a - 0.5)) + (b > 0.7) - c**4 + d,
    "products": lambda a, b, c, d: 3 * a * b + 2 * (1 - c) * (d > 0.5) + d,
    "faint": lambda a, b, c, d: 0.3 * np.sqrt(a) + 0 * b - 0.3 * c + 4 * (d - 0.5) ** 2,
}


def monotone_errors(truth, n_rows, family, fit, seed):
    """The mean squared error against the truth, held monotone and then free."""
    rng = np.random.default_rng(seed)
    train, test = (
        pd.DataFrame(rng.uniform(size=(n, 6)), columns=[*"abcdef"]) for n in (n_rows, 4000)
    )
    eta, target = (MONOTONE[truth](*own.to_numpy().T[:4]) for own in (train, test))
    if family == "binomial":
        train["y"] = rng.uniform(size=n_rows) < special.expit(2 * (eta - eta.mean()))
        target = special.expit(2 * (target - eta.mean()))
    else:
        train["y"] = eta + rng.normal(0, 0.7, n_rows)
    formulas = "y ~ increasing(a, b) + decreasing(c) + .", "y ~ ."
    models = (hl.HierLasso(formula, train, family=family, seed=seed) for formula in formulas)
    return [np.mean((fitted(model, fit).predict(test) - target) ** 2) for model in models]


def monotone(fits, n_repeats, n_jobs):
    cells = {
        (truth, family, n_rows, fit): None
        for truth in MONOTONE
        for family, n_rows in (("gaussian", 300), ("gaussian", 3000), ("binomial", 1000))
        for fit in fits
    }
    for truth, family, n_rows, fit in cells:
        jobs = (delayed(monotone_errors)(truth, n_rows, family, fit, s) for s in range(n_repeats))
        held, free = np.transpose(Parallel(n_jobs)(jobs))
        cells[truth, family, n_rows, fit] = np.sqrt(held.mean() / free.mean())
    show(
        f"Error held monotone, over the free fit's; {n_repeats} repeats", pd.Series(cells).unstack()
    )


REAL_DIRECTIONS = {
    "ames": "increasing(gr_liv_area, overall_qual, lot_area, year_built)",
    "auto_mpg": "decreasing(weight, horsepower, displacement)",
    "concrete": "increasing(age, cement) + decreasing(water)",
    "insurance": "increasing(age, bmi)",
    "yacht": "increasing(froude_number)",
}


def monotone_on_real_data(folder):
    ratios = {}
    for name, directions in REAL_DIRECTIONS.items():
        data = read(folder / f"regression/{name}.csv")
        formulas = f"{everything(data)} + {directions}", everything(data)
        errors = [
            [rmse(hl.HierLasso(f, train).fit_regularized().predict(test), test) for f in formulas]
            for train, test in splits(data, 5)
        ]
        ratios[name] = np.divide(*np.linalg.norm(errors, axis=0))
    show("Test RMSE of fit_regularized held monotone, over the free fit's", pd.Series(ratios))


if __name__ == "__main__":
    parts = ["survival", "classes", "speed", "monotone", "real"]
    options = arguments(__doc__, parts, jobs=1, seeds=3, repeats=10, fits=",".join(FITS))
    warnings.simplefilter("ignore", hl.HierLassoWarning)
    for part in options.only:
        if part == "speed":
            speed(options.data)
        elif part == "monotone":
            monotone(options.fits.split(","), options.repeats, options.jobs)
        elif part == "real":
            monotone_on_real_data(options.data)
        else:
            accuracy(options.data / part, options.fits.split(","), options.seeds, options.jobs)
