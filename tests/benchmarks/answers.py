"""Curves and prediction intervals: python -m tests.benchmarks.answers DATA --jobs 2"""

import warnings
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import hierlasso as hl
from hierlasso._inference.curves import means as curves
from hierlasso._inference.curves.importance import strongest_pairs
from tests.benchmarks.common import arguments, everything, excess, read, repeat, show, splits

ALPHA = 0.1


def quiet_fit(data, **options):
    warnings.simplefilter("ignore", hl.HierLassoWarning)
    return hl.HierLasso(everything(data), data, **options).fit()


def curve_ranges(data):
    """How far each kind of curve leaves the responses, over every variable and three pairs."""
    res = quiet_fit(data)
    singles = [(name,) for name in res.importance().index]
    panels = singles + strongest_pairs(res._refit)[:3]

    def furthest(kind):
        effects = pd.concat(
            [res.partial_effects(*names, kind=kind).effect for names in panels], ignore_index=True
        )
        return excess(effects.dropna(), data)

    found = {"partial": furthest("partial"), "local": furthest("local")}
    with mock.patch.object(curves, "MARGIN", np.inf):
        found["local, by leverage alone"] = furthest("local")
    drawn = [res.partial_effects(*names, kind="local").effect.notna().mean() for names in singles]
    return found | {"share of lines drawn": np.mean(drawn)}


SHAPES = {
    # The response's mean, and the accumulated local effect of a when a and b have correlation r.
    "additive": (lambda a, b: np.sin(1.5 * a) + 0.5 * b**2, lambda a, r: np.sin(1.5 * a)),
    "kink": (lambda a, b: 2 * np.maximum(a, 0) - b, lambda a, r: 2 * np.maximum(a, 0)),
    "product": (lambda a, b: a + a * b, lambda a, r: a + r * a**2 / 2),
}


def shape_error(name, correlation, seed):
    """Over the middle 95% of a: the share drawn, and the error as a share of the shape's spread."""
    rng, (mean, effect) = np.random.default_rng(seed), SHAPES[name]
    a, own, c, noise = rng.normal(size=(4, 3000))
    b = correlation * a + np.sqrt(1 - correlation**2) * own
    res = quiet_fit(
        pd.DataFrame({"a": a, "b": b, "c": c, "y": mean(a, b) + 0.3 * noise}), seed=seed
    )
    curve = res.partial_effects("a", kind="local").effect.loc[-2.0:2.0]
    truth = effect(curve.index.to_series(), correlation)
    return curve.notna().mean(), (curve - truth).std() / truth.std()


def interval_rows(train, test):
    res, y = quiet_fit(train), test.iloc[:, -1]
    ours = res.predict_interval(test, ALPHA)
    normal = res.get_prediction(test).summary_frame(ALPHA)
    columns = {
        "fifth": pd.qcut(ours["mean"].rank(method="first"), 5, labels=False),
        "covers": y.between(ours.lower, ours.upper),
        "width": ours.upper - ours.lower,
        "normal covers": y.between(normal.obs_ci_lower, normal.obs_ci_upper),
        "normal width": normal.obs_ci_upper - normal.obs_ci_lower,
    }
    return pd.DataFrame(columns)


def interval_scores(data):
    """Beside get_prediction's. Every row is a test row once."""
    rows = pd.concat([interval_rows(*split) for split in splits(data, 5)])
    fifths = rows.groupby("fifth")[["covers", "normal covers"]].mean().min()
    return {
        "covers": rows.covers.mean(),
        "worst fifth": fifths["covers"],
        "its error": np.sqrt(ALPHA * (1 - ALPHA) * 5 / len(rows)),
        "get_prediction's worst": fifths["normal covers"],
        "width over get_prediction's": rows.width.mean() / rows["normal width"].mean(),
    }


def by_set(function, sets, n_jobs):
    table = pd.DataFrame(Parallel(n_jobs)(delayed(function)(d) for d in sets.values()), list(sets))
    return pd.concat([table, table.mean().to_frame("mean").T])


def main(options):
    sets = {path.stem: read(path) for path in sorted(options.data.glob("regression/*.csv"))}
    if "curves" in options.only:
        show("Ranges outside the responses", by_set(curve_ranges, sets, options.jobs))
    if "shapes" in options.only:
        table = {
            (name, r): np.mean(repeat(partial(shape_error, name, r), 10, options.jobs), axis=0)
            for name in SHAPES
            for r in (0.5, 0.9, 0.97)
        }
        show("True shapes, by correlation", pd.DataFrame(table, ["drawn", "error"]).T)
    if "intervals" in options.only:
        show("90% prediction intervals", by_set(interval_scores, sets, options.jobs))


if __name__ == "__main__":
    main(arguments(__doc__, ["curves", "shapes", "intervals"], jobs=1))
