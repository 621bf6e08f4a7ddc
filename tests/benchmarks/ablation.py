"""What each rule of the search is worth: python -m tests.benchmarks.ablation DATA

It switches off one rule of `rules.py` at a time, and gives the change in test error, the wildest
prediction and the change in time. `--only none` runs the search as it is, and `--save FILE` keeps
its scores. Another checkout's scores, given with `--beside FILE`, are then the baseline.
"""

from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from tests.benchmarks.common import arguments, show
from tests.benchmarks.rules import RULES, switched_off
from tests.benchmarks.suites import TUNING, score, suite

KEYS = ["suite", "set", "fit", "seed"]
SCORES = ["error", "wildest", "seconds"]
WILD = 0.5  # ranges outside the training responses


def score_without(label, folder, most_folds, suite_name, name, fit, seed):
    with switched_off(label):
        return score(suite(suite_name, folder)[name], fit, seed, most_folds)


def in_turns(labels, *case):
    """The searches take turns on each case, so that a busy machine slows them all alike."""
    return [score_without(label, *case) for label in labels]


def scores(labels, fit, options):
    """For each label, a table with a row for each set and seed."""
    names = [(s, name) for s in options.suites.split(",") for name in suite(s, options.data)]
    keys = [(*name, fit, seed) for name in names for seed in range(options.seeds)]
    job = partial(delayed(in_turns), labels, options.data, options.folds)
    found = zip(*Parallel(options.jobs)(job(*key) for key in keys), strict=True)
    table = partial(pd.DataFrame, index=pd.MultiIndex.from_tuples(keys, names=KEYS), columns=SCORES)
    return dict(zip(labels, (table(list(own)) for own in found), strict=True))


def changes(own, baseline):
    """By fit and suite. The standard error is over the seeds and folds, for these very sets."""
    logs = np.log(own.error / baseline.error[own.index]).dropna().groupby(["fit", "suite", "set"])
    by_set = pd.DataFrame({"mean": logs.mean(), "variance": logs.var() / logs.size()})
    by_suite, runs = by_set.groupby(["fit", "suite"]), own.groupby(["fit", "suite"])
    before = baseline.loc[own.index].groupby(["fit", "suite"])
    return pd.DataFrame(
        {
            "error": np.exp(by_suite["mean"].mean()),
            "se": np.sqrt(by_suite["variance"].sum()) / by_suite.size(),
            "wildest": runs.wildest.max(),
            "wild runs": runs.wildest.agg(lambda ranges: (ranges > WILD).sum()),
            "time": runs.seconds.sum() / before.seconds.sum(),
        }
    )


def report(title, own, baseline):
    show(title, changes(own, baseline))
    ratios = np.log(own.error / baseline.error[own.index]).groupby("set").mean()
    print("Worst sets:", np.exp(ratios.nlargest(3)).round(2).to_dict())
    print(f"Time in all: {own.seconds.sum() / baseline.seconds[own.index].sum():.2f}", flush=True)


def main(options):
    rules, saved = [label for label in options.only if label in RULES], []
    own_fits = dict.fromkeys(RULES[label].fit for label in rules) or ["fit"]
    for fit in options.fits.split(",") if options.fits else own_fits:
        labels = [label for label in rules if options.fits or RULES[label].fit == fit]
        found = scores(["none", *labels], fit, options)
        saved.append(baseline := found.pop("none"))
        other = pd.read_csv(options.beside, index_col=KEYS) if options.beside else baseline
        report("As it is", baseline, other)
        for label, own in found.items():
            report(f"Without {label}", own, baseline)
    if options.save:
        pd.concat(saved).to_csv(options.save)


if __name__ == "__main__":
    defaults = {"jobs": 1, "seeds": 4, "folds": 5, "suites": ",".join(TUNING)}
    main(arguments(__doc__, ["none", *RULES], fits="", save="", beside="", **defaults))
