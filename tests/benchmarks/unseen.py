"""Accuracy on sets that played no part in tuning: python -m tests.benchmarks.unseen DATA --jobs 2

Each fit is compared with scikit-learn's ridge regression on the same folds.
"""

import numpy as np
import pandas as pd

from tests.benchmarks.ablation import WILD, scores
from tests.benchmarks.common import arguments, show

FITS = ["fit", "holdout=0", "regularized", "ensemble"]


def beside_ridge(own, ridge):
    """The standard error is over the sets, so it allows for the choice of these sets."""
    logs = np.log(own.error / ridge.error).groupby("set").mean()
    return {
        "geometric mean": np.exp(logs.mean()),
        "se of its log": logs.sem(),
        "median": np.exp(logs.median()),
        "sets won": (logs < 0).sum(),
        "worst": np.exp(logs.max()),
        "worst set": logs.idxmax(),
        "wild runs": (own.wildest > WILD).sum(),
        "wildest": own.wildest.max(),
        "wildest set": own.wildest.groupby("set").max().idxmax(),
    }


if __name__ == "__main__":
    options = arguments(__doc__, FITS, jobs=1, seeds=4, folds=2, suites="unseen")
    found = {
        fit: scores(["none"], fit, options)["none"].droplevel("fit")
        for fit in ["ridge", *options.only]
    }
    rows = {fit: beside_ridge(own, found["ridge"]) for fit, own in found.items()}
    show("Root mean test loss over ridge's", pd.DataFrame.from_dict(rows, orient="index"))
