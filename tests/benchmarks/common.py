"""Data, folds and printing that the benchmarks share."""

import argparse
import time
import tracemalloc
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

LEAST_MEAN = 1e-6  # of a probability or a count, in a test loss


def arguments(description, parts, **extras):
    """The data folder, which parts to run, and any further options with their defaults."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder of public data")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name, default in extras.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    return parser.parse_args()


def read(path):
    return pd.read_csv(path, keep_default_na=False, na_values=[""])


def everything(data):
    """The formula of the last column on all the others."""
    return f"`{data.columns[-1]}` ~ ."


def splits(data, n_splits=3):
    """Pairs of training and test rows, each testing on a fifth."""
    fold = np.random.RandomState(0).permutation(len(data)) % 5
    return [(data[fold != k], data[fold == k]) for k in range(n_splits)]


def friedman(n_rows, n_columns, seed=0, noise=1.0):
    """Friedman's first function of five uniforms, padded with columns of noise."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n_columns, n_rows))
    mean = 10 * np.sin(np.pi * X[0] * X[1]) + 20 * (X[2] - 0.5) ** 2 + 10 * X[3] + 5 * X[4]
    data = pd.DataFrame(X.T, columns=[f"x{j + 1}" for j in range(n_columns)], copy=False)
    data["y"] = mean + noise * rng.normal(size=n_rows)
    return data


def timed(function, *args, **options):
    start = time.perf_counter()
    return function(*args, **options), time.perf_counter() - start


def peak_bytes(function):
    """The most memory that a call holds. Tracing is slow, so time the call in another run."""
    # The check for room asks for memory that it never touches, which tracing would count.
    with mock.patch("hierlasso._support.memory._can_have", return_value=True):
        tracemalloc.start()
        function()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peak


def rmse(predicted, test):
    return float(np.sqrt(np.mean((np.asarray(predicted) - test.iloc[:, -1].to_numpy()) ** 2)))


def losses(family, y, mean):
    """Squared errors, or deviances."""
    if family == "gaussian":
        return (y - mean) ** 2
    if family == "binomial":
        return -2 * np.log(np.where(y == 1, mean, 1 - mean).clip(LEAST_MEAN))
    mean = np.maximum(mean, LEAST_MEAN)
    return 2 * (special.xlogy(y, y / mean) - y + mean)


def excess(predicted, train):
    """How far predictions go outside the training responses, in ranges of those."""
    y = train.iloc[:, -1]
    return max(np.max(predicted) - y.max(), y.min() - np.min(predicted), 0) / (y.max() - y.min())


def with_totals(ratios):
    totals = {"geometric mean": np.exp(np.log(ratios).mean()), "worst": ratios.max()}
    return pd.concat([ratios, pd.DataFrame(totals).T])


def show(title, table, digits=3):
    print(f"\n{title}\n{pd.DataFrame(table).round(digits).to_string()}", flush=True)


def repeat(function, n_repeats, n_jobs=1):
    return Parallel(n_jobs)(delayed(function)(seed) for seed in range(n_repeats))
