"""Time beside the peers, and its growth with size: python -m tests.benchmarks.speed DATA"""

from functools import partial

import pandas as pd

import hierlasso as hl
from tests.benchmarks import peers
from tests.benchmarks.common import arguments, friedman, peak_bytes, read, rmse, show, splits, timed

SIZES = {
    "rows": [(10_000, 20), (100_000, 20), (1_000_000, 20)],
    "columns": [(5000, 100), (5000, 1000), (5000, 10_000)],
}


def beside_peers(folder):
    cases = {
        f"{n:,} x {d}": (
            friedman(n, d),
            friedman(10_000, d, seed=1, noise=0),
            ["earth"],
        )
        for n, d in [(100_000, 20), (5000, 500)]
    }
    cases["abalone"] = (
        *splits(read(folder / "regression/abalone.csv"))[0],
        ["earth", "ebm", "lightgbm"],
    )
    rows = {}
    fit(friedman(200, 5))  # imports are not timed
    for case, (train, test, others) in cases.items():
        predicted, ours = peers.hierlasso(train, test, holdout=0)
        rows[case, "hierlasso"] = ours, 1.0, rmse(predicted, test)
        for name in others:
            predicted, seconds = getattr(peers, name)(train, test)
            rows[case, name] = seconds, seconds / ours, rmse(predicted, test)
    table = pd.DataFrame(rows, ["seconds", "times ours", "test RMSE"]).T
    show("One fit on one thread; on Friedman's function, the error is against the true mean", table)


def fit(data):
    return hl.HierLasso("y ~ .", data, holdout=0).fit()


def growth(direction):
    rows = {}
    for n_rows, n_columns in SIZES[direction]:
        data = friedman(n_rows, n_columns)
        seconds = timed(fit, data)[1]
        peak = peak_bytes(partial(fit, data))
        size = data.memory_usage().sum()
        rows[f"{n_rows:,} x {n_columns:,}"] = seconds, size / 1e6, 1 + peak / size
    table = pd.DataFrame(rows, ["seconds", "frame, MB", "peak with the frame, in frames"]).T
    show(
        f"Ten times the {direction}", table.assign(growth=table.seconds / table.seconds.shift()), 2
    )


def cores():
    """Run this on an idle machine. Each time is the better of two, so starting workers is free."""
    cases = {
        "fit(), abalone": ("rings ~ .", hl.datasets.load("abalone"), "fit"),
        "fit(), 100,000 x 20": ("y ~ .", friedman(100_000, 20), "fit"),
        "fit_regularized(), concrete": (
            "compressive_strength ~ .",
            hl.datasets.load("concrete"),
            "fit_regularized",
        ),
        "fit_ensemble(), abalone": ("rings ~ .", hl.datasets.load("abalone"), "fit_ensemble"),
        "fit_effects(), pension": (
            "net_tfa ~ fixed(e401) + .",
            hl.datasets.load("pension"),
            "fit_effects",
        ),
    }
    rows = {}
    for case, (formula, data, method) in cases.items():
        calls = (getattr(hl.HierLasso(formula, data, n_jobs=n), method) for n in (1, 2))
        one, two = (min(timed(call)[1] for _ in range(2)) for call in calls)
        rows[case] = one, two, one / two
    show("Seconds on one core and on two", pd.DataFrame(rows, ["one", "two", "gain"]).T, 2)


if __name__ == "__main__":
    parts = {name: partial(growth, name) for name in SIZES} | {"cores": cores}
    options = arguments(__doc__, ["peers", *parts])
    fit(friedman(100, 5))  # imports are not timed
    for part in options.only:
        beside_peers(options.data) if part == "peers" else parts[part]()
