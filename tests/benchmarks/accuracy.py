"""Test error beside the peers: python -m tests.benchmarks.accuracy DATA

Every CSV file in DATA/regression and DATA/binary is used, with the response last.
"""

from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from tests.benchmarks import peers
from tests.benchmarks.common import arguments, read, rmse, show, splits

EARTHS = ["degree=1", "degree=2", "degree=3", "degree=3, nk=101, nprune=31, thresh=1e-5"]
MODELS = {
    "single": {"holdout=0": partial(peers.hierlasso, holdout=0), "defaults": peers.hierlasso},
    "ensemble": {"ensemble": partial(peers.hierlasso, n_splits=20)},
    "earth": {f"earth {options}": partial(peers.earth, options=options) for options in EARTHS},
    "ebm": {"EBM": peers.ebm},
    "lightgbm": {"LightGBM": peers.lightgbm},
}


def score(model, data, loss):
    """Mean loss and mean seconds over the splits."""
    runs = [(*model(train, test), test) for train, test in splits(data)]
    return np.mean([(loss(predicted, test), seconds) for predicted, seconds, test in runs], axis=0)


def compare(models, sets, loss, n_jobs):
    jobs = {
        (name, label): delayed(score)(model, data, loss)
        for name, data in sets.items()
        for label, model in models.items()
    }
    table = pd.DataFrame(Parallel(n_jobs)(jobs.values()), pd.MultiIndex.from_tuples(jobs))
    return (table[column].unstack()[list(models)] for column in table)


def regression(folder, parts, n_jobs):
    models = {label: model for part in parts for label, model in MODELS[part].items()}
    sets = {path.stem: read(path) for path in sorted(folder.glob("regression/*.csv"))}
    errors, seconds = compare(models, sets, rmse, n_jobs)
    if (folder / "peers.csv").exists():
        best = pd.read_csv(folder / "peers.csv", index_col=0).earth_best
    else:
        best = errors[list(MODELS["earth"])].min(axis=1)
    ratios = errors.div(best, axis=0)
    if "earth" in parts:
        ratios["earth, best of four"] = ratios[list(MODELS["earth"])].min(axis=1)
    totals = {"geometric mean": np.exp(np.log(ratios).mean()), "worst": ratios.max()}
    show("Test RMSE over earth's best", pd.concat([ratios, pd.DataFrame(totals).T]))
    show("Seconds for one fit", pd.concat([seconds, seconds.sum().to_frame("total").T]), 1)


def log_loss(predicted, test):
    chance = np.where(test.iloc[:, -1] == 1, predicted, 1 - np.asarray(predicted))
    return -np.log(np.maximum(chance, 1e-15)).mean()


def binary(folder, n_jobs):
    sets = {path.stem: read(path) for path in sorted(folder.glob("binary/*.csv"))}
    for data in sets.values():
        data[data.columns[-1]] = pd.factorize(data.iloc[:, -1], sort=True)[0]
    models = {
        "defaults": partial(peers.hierlasso, family="binomial"),
        "holdout=0": partial(peers.hierlasso, family="binomial", holdout=0),
        **{
            f"earth {d}": partial(peers.earth, options=f"{d}, glm=list(family=binomial)")
            for d in EARTHS[:2]
        },
    }
    show("Test log loss", next(compare(models, sets, log_loss, n_jobs)), 4)


if __name__ == "__main__":
    options = arguments(__doc__, [*MODELS, "binary"], jobs=1)
    if parts := [part for part in options.only if part in MODELS]:
        regression(options.data, parts, options.jobs)
    if "binary" in options.only:
        binary(options.data, options.jobs)
