"""Test error beside the peers: python -m tests.benchmarks.accuracy DATA

Every CSV file in DATA/regression and DATA/binary is used, with the response last.
"""

from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from tests.benchmarks import peers
from tests.benchmarks.common import arguments, excess, read, rmse, show, splits, with_totals

EARTHS = ["degree=1", "degree=2", "degree=3", "degree=3, nk=101, nprune=31, thresh=1e-5"]
MODELS = {
    "single": {"holdout=0": partial(peers.hierlasso, holdout=0), "defaults": peers.hierlasso},
    "regularized": {"regularized": partial(peers.hierlasso, regularized=True)},
    "thirty": {"n_terms=30": partial(peers.hierlasso, n_terms=30)},
    "ensemble": {"ensemble": partial(peers.hierlasso, n_splits=20)},
    "earth": {f"earth {options}": partial(peers.earth, options=options) for options in EARTHS},
    "mgcv": {"mgcv": peers.gam},
    "ebm": {"EBM": peers.ebm},
    "lightgbm": {"LightGBM": peers.lightgbm},
}


def score(model, data, loss):
    """Over the splits: the mean loss, the mean seconds and the wildest prediction."""
    runs = []
    for train, test in splits(data):
        predicted, seconds = model(train, test)
        runs.append((loss(predicted, test), seconds, excess(predicted, train)))
    losses, seconds, wildness = np.transpose(runs)
    return losses.mean(), seconds.mean(), wildness.max()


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
    errors, seconds, wildness = compare(models, sets, rmse, n_jobs)
    if (folder / "peers.csv").exists():
        best = pd.read_csv(folder / "peers.csv", index_col=0).earth_best
    else:
        best = errors[list(MODELS["earth"])].min(axis=1)
    ratios = errors.div(best, axis=0)
    if "earth" in parts:
        ratios["earth, best of four"] = ratios[list(MODELS["earth"])].min(axis=1)
    show("Test RMSE over earth's best", with_totals(ratios))
    show("The wildest prediction, in ranges outside the responses", wildness.max().rename(""))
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
        "regularized": partial(peers.hierlasso, family="binomial", regularized=True),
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
