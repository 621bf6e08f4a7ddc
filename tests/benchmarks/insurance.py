"""Claim frequency, severity and premium: python -m tests.benchmarks.insurance DATA --jobs 2

The share of test deviance explained, against the training mean, on Belgian motor policies.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from joblib import Parallel, delayed

import hierlasso as hl
from tests.benchmarks.common import arguments, read, show, splits, timed

RATING = ["coverage", "ageph", "sex", "bm", "power", "agec", "fuel", "use", "fleet", "long", "lat"]
LOG = sm.families.links.Log()
# For each: our family, statsmodels' for the deviance, and EBM's objective.
TARGETS = {
    "frequency": ("poisson", sm.families.Poisson(), "poisson_deviance"),
    "severity": ("gamma", sm.families.Gamma(LOG), "gamma_deviance"),
    "premium": ("tweedie", sm.families.Tweedie(LOG, 1.5), "tweedie_deviance:variance_power=1.5"),
}


def rows_for(target, data):
    """With the response `y` per unit of the weight `w`."""
    if target == "severity":
        data = data[data.nclaims > 0]
        return data.assign(y=data.amount / data.nclaims, w=data.nclaims)
    return data.assign(
        y=data["nclaims" if target == "frequency" else "amount"] / data.expo, w=data.expo
    )


def ours(method, target, train, test, terms="{}", **options):
    terms, family = terms.format(" + ".join(RATING)), TARGETS[target][0]

    def fit():
        if target == "frequency":
            model = hl.HierLasso(
                f"nclaims ~ {terms} + offset(log(expo))", train, family=family, **options
            )
        else:
            model = hl.HierLasso(f"y ~ {terms}", train, family=family, weights="w", **options)
        return getattr(model, method)()

    res, seconds = timed(fit)
    return res.predict(test.assign(expo=1.0)), seconds


def ebm(target, train, test):
    from interpret.glassbox import ExplainableBoostingRegressor

    model = ExplainableBoostingRegressor(objective=TARGETS[target][2], outer_bags=4, n_jobs=1)
    seconds = timed(model.fit, train[RATING], train.y, sample_weight=train.w)[1]
    return model.predict(test[RATING]), seconds


MODELS = {
    "glm": partial(ours, "fit", terms="fixed({})", holdout=0),
    "fit": partial(ours, "fit"),
    "regularized": partial(ours, "fit_regularized"),
    "ensemble": partial(ours, "fit_ensemble"),
    "ebm": ebm,
}


def score(label, target, train, test):
    warnings.simplefilter("ignore")
    train, test = rows_for(target, train), rows_for(target, test)
    predicted, seconds = MODELS[label](target, train, test)
    deviance = partial(TARGETS[target][1].deviance, test.y, var_weights=test.w)
    null = np.full(len(test), np.average(train.y, weights=train.w))
    return 100 * (1 - deviance(np.asarray(predicted)) / deviance(null)), seconds


def main(options):
    folds = splits(read(options.data / "applied/belgian_motor.csv"), options.folds)
    for target in options.targets.split(","):
        # EBM is slow, so it runs on the first fold alone.
        keys = [(m, k) for m in options.only for k in range(1 if m == "ebm" else len(folds))]
        found = Parallel(options.jobs)(delayed(score)(m, target, *folds[k]) for m, k in keys)
        both = pd.DataFrame(found, pd.MultiIndex.from_tuples(keys), ["explained", "seconds"])
        table = both.explained.unstack().add_prefix("fold ")
        table = table.assign(mean=table.mean(axis=1), seconds=both.seconds.xs(0, level=1))
        show(f"{target}: % of test deviance explained", table, 2)


if __name__ == "__main__":
    main(arguments(__doc__, MODELS, jobs=1, folds=5, targets=",".join(TARGETS)))
