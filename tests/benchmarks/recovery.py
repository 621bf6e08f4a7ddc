"""Finding a known truth: python -m tests.benchmarks.recovery DATA

The paper's simulation has its edges on the default grid of knots. It is also run with each variable
bent by a smooth map, which takes the edges off the grid.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import hierlasso as hl
from tests.benchmarks import peers
from tests.benchmarks.common import arguments, read, show
from tests.benchmarks.rules import switched_off
from tests.benchmarks.suites import curved, precise_lines


def bent(data):
    return data.assign(**{name: np.expm1(0.7 * data[name]) for name in data.columns[:-1]})


def steps(n_seeds):
    truth, rows = hl.datasets.simulate_steps(20_000, seed=999, noise=False), {}
    for n_rows in (250, 1000):
        found = []
        for seed in range(n_seeds):
            data = hl.datasets.simulate_steps(n_rows, seed)
            predictions = {
                "hierlasso": hl.HierLasso("y ~ steps(.)", data, holdout=0).fit().predict(truth),
                "edges off the grid": hl.HierLasso("y ~ steps(.)", bent(data), holdout=0)
                .fit()
                .predict(bent(truth)),
                "earth, degree 3": peers.earth(data, truth, "degree=3")[0],
            }
            found.append(
                {
                    k: np.corrcoef(p, truth.y)[0, 1] if np.ptp(p) else 0
                    for k, p in predictions.items()
                }
            )
        rows[f"n = {n_rows}"] = pd.DataFrame(found).median()
    show(f"Median correlation with the truth on new points, {n_seeds} seeds", rows)


def spurious(n_seeds):
    """Two rules serve to keep false terms out, which test error hardly shows."""

    def has_extra_term(seed):
        return len(hl.HierLasso("y ~ .", precise_lines(1000, seed), seed=seed).fit().terms) > 3

    def has_product(seed):
        return hl.HierLasso("y ~ .", curved(1000, seed), seed=seed).fit().terms.degree.max() > 1

    rows = {}
    for rule, is_wrong in {"strength": has_extra_term, "curves first": has_product}.items():
        for label, off in {"with": "none", "without": rule}.items():
            with switched_off(off):
                rows[rule, label] = np.mean([*map(is_wrong, range(n_seeds))])
    show(f"The share of {n_seeds} fits with a false term", pd.Series(rows).unstack())


def lars(folder):
    data, expected = (
        read(folder / "lasso" / name) for name in ("diabetes.csv", "diabetes_lasso_path.csv")
    )
    gap = np.abs(
        hl.lasso_path(data.iloc[:, :-1], data.iloc[:, -1]).coefs - expected.to_numpy()
    ).max()
    print(f"\nLargest gap from R's lars over {len(expected)} breakpoints on diabetes: {gap:.1e}")


if __name__ == "__main__":
    options = arguments(__doc__, ["steps", "spurious", "lars"], seeds=41)
    warnings.simplefilter("ignore", hl.HierLassoWarning)
    parts = {
        "steps": partial(steps, options.seeds),
        "spurious": partial(spurious, 100),
        "lars": partial(lars, options.data),
    }
    for part in options.only:
        parts[part]()
