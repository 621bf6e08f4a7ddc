"""Small and noisy data beside ridge regression: python -m tests.benchmarks.everyday DATA

DATA/everyday has a folder of CSV files for each family, with the response last, and `peers.csv`
with the peers' losses on the same folds. APLR (`aplr` on PyPI) and R's mgcv are run here.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import hierlasso as hl
from tests.benchmarks import peers
from tests.benchmarks.common import (
    arguments,
    excess,
    losses,
    read,
    show,
    splits,
    timed,
    with_totals,
)

MODELS = {
    "fit": peers.hierlasso,
    "holdout=0": partial(peers.hierlasso, holdout=0),
    "regularized": partial(peers.hierlasso, regularized=True),
    "ensemble": partial(peers.hierlasso, n_splits=8),
    "n_terms=30": partial(peers.hierlasso, n_terms=30),
    "aplr": peers.aplr,
    "mgcv": peers.gam,
}


def score(model, path, seed):
    """Over five folds: the root mean loss, the wildest prediction and the seconds for a fit."""
    family, runs = path.parent.name, []
    for train, test in splits(read(path), 5):
        try:
            predicted, seconds = model(train, test, family=family, seed=seed)
        except hl.HierLassoError as error:
            if "Too few rows for n_terms" not in str(error):
                raise
            return np.nan, np.nan, np.nan
        loss = losses(family, test.iloc[:, -1].to_numpy(), np.asarray(predicted)).mean()
        runs.append((loss, excess(predicted, train), seconds))
    loss, wildness, seconds = np.transpose(runs)
    return np.sqrt(loss.mean()), wildness.max(), seconds.mean()


def compare(folder, labels, seed, n_jobs):
    paths = sorted(folder.glob("everyday/*/*.csv"))
    jobs = {
        (p.stem, label): delayed(score)(MODELS[label], p, seed) for p in paths for label in labels
    }
    table = pd.DataFrame(Parallel(n_jobs)(jobs.values()), pd.MultiIndex.from_tuples(jobs))
    errors, wildness, seconds = (table[column].unstack()[labels] for column in table)
    others = pd.read_csv(folder / "everyday/peers.csv", index_col=0).loc[:, "ridge":]
    ratios = errors.join(others.drop(columns="ridge")).div(others.ridge, axis=0)
    show(f"Root mean test loss over ridge's, seed {seed}", with_totals(ratios))
    others = {"ranges outside the responses": wildness.max(), "mean seconds": seconds.mean()}
    show("The wildest prediction, and the time for one fit", pd.DataFrame(others).T)


def motor_claims(folder, n_seeds):
    data = read(folder / "applied/belgian_motor.csv").drop(columns="amount")
    train, test = splits(data)[0]
    null = losses("poisson", test.nclaims, test.expo * train.nclaims.sum() / train.expo.sum()).sum()

    def model(terms=".", **options):
        formula = f"nclaims ~ {terms} + offset(log(expo))"
        return hl.HierLasso(formula, train, family="poisson", **options)

    fits = {f"fit(), seed {seed}": model(seed=seed).fit for seed in range(n_seeds)}
    fits["fit_regularized()"] = model().fit_regularized
    fits["plain GLM"] = model(f"fixed({' + '.join(data.columns[:-2])})", holdout=0).fit
    rows = {}
    for label, fit in fits.items():
        res, seconds = timed(fit)
        predicted = res.predict(test)
        explained = 100 * (1 - losses("poisson", test.nclaims, predicted).sum() / null)
        rows[label] = explained, len(res.params) - 1, seconds, excess(predicted, train[["nclaims"]])
    columns = ["% of test deviance explained", "terms", "seconds", "ranges outside"]
    show("Belgian motor claim counts", pd.DataFrame(rows, columns).T, 2)


if __name__ == "__main__":
    options = arguments(__doc__, [*MODELS, "motor"], jobs=1, seed=0)
    warnings.simplefilter("ignore", hl.HierLassoWarning)
    if labels := [part for part in options.only if part in MODELS]:
        compare(options.data, labels, options.seed, options.jobs)
    if "motor" in options.only:
        motor_claims(options.data, 6)
