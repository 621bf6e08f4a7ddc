"""What each rule of the search is worth: python -m tests.benchmarks.ablation DATA

It switches off one rule of `rules.py` at a time, and gives the change in test error, the wildest
prediction and the change in time. `--only none` runs the search as it is, and `--save FILE` keeps
its scores. Another checkout's scores, given with `--beside FILE`, are then the baseline.
"""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from tests.benchmarks.common import arguments, show
from tests.benchmarks.rules import RULES
from tests.benchmarks.suites import TUNING, score, suite

KEYS = ["suite", "set", "fit", "seed"]
WILD = 0.5  # ranges outside the training responses


def score_without(patches, folder, most_folds, suite_name, name, fit, seed):
    with ExitStack() as stack:
        for target, value in patches.items():
            stack.enter_context(mock.patch(f"hierlasso._search.{target}", value))
        return score(suite(suite_name, folder)[name], fit, seed, most_folds)


def scores(patches, folder, suites, fits, seeds, most_folds, n_jobs):
    keys = [(s, n, f, k) for s in suites for n in suite(s, folder) for f in fits for k in seeds]
    job = partial(delayed(score_without), patches, folder, most_folds)
    found = Parallel(n_jobs)(job(*key) for key in keys)
    index = pd.MultiIndex.from_tuples(keys, names=KEYS)
    return pd.DataFrame(found, index, ["error", "wildest", "seconds"])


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


if __name__ == "__main__":
    options = arguments(
        __doc__,
        ["none", *RULES],
        jobs=1,
        seeds=4,
        folds=5,
        suites=",".join(TUNING),
        fits="",
        save="",
        beside="",
    )
    suites, baselines = options.suites.split(","), {}
    for label in options.only:
        rule = RULES.get(label)
        fits = tuple(options.fits.split(",")) if options.fits else rule.fits if rule else ("fit",)
        shared = options.data, suites, fits, range(options.seeds), options.folds, options.jobs
        if fits not in baselines:
            saved = options.beside and pd.read_csv(options.beside, index_col=KEYS)
            baselines[fits] = saved if options.beside else scores({}, *shared)
        is_baseline = rule is None and not options.beside
        own = baselines[fits] if is_baseline else scores(rule.patches if rule else {}, *shared)
        if options.save and rule is None:
            own.to_csv(Path(options.save))
        show(f"Without {label}" if rule else "As it is", changes(own, baselines[fits]))
        ratios = np.log(own.error / baselines[fits].error[own.index]).groupby("set").mean()
        print("Worst sets:", np.exp(ratios.nlargest(3)).round(2).to_dict(), flush=True)
