"""Bands, slopes and tests against a known truth: python -m tests.benchmarks.by_variable DATA

The part "peer" and the part "power" need R's mgcv (Debian's r-cran-mgcv).
"""

import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.optimize import brentq

import hierlasso as hl
from hierlasso._inference.curves.additive import holm
from hierlasso._inference.curves.means import partial_effects
from hierlasso._inference.curves.slopes import slopes
from hierlasso._model.effects import additive_model
from tests.benchmarks import peers
from tests.benchmarks.common import arguments, everything, read, repeat, show
from tests.benchmarks.truths import MEANS, TRUTHS, composite, weak

LEVEL = 0.05
SHARES = np.linspace(0.025, 0.975, 39)  # the quantiles at which curves are compared with mgcv's
AT = [0.1, 0.4, 0.9]  # the quantiles between which mean slopes are taken


def additive(data, **options):
    """What `fit_effects` answers from, without the average effects, which take far longer."""
    model = hl.HierLasso(everything(data), data, **options)
    return additive_model(model._data.whole(), model._settings, list(data.columns[:-1]))


def local_curve(eta_at, eta, x, grid, family):
    """The mean response along a grid, lifted so that it averages to the mean over the rows.

    `eta_at` gives every row's linear predictor at one value of the variable.
    """
    mean, rows = MEANS[family], np.array([eta_at(point) for point in grid])
    own = np.array([eta_at(point) for point in np.quantile(x, np.linspace(0, 1, 401)[1::2])])
    lift = brentq(lambda c: mean(own + c).mean() - mean(eta).mean(), -9, 9)
    return mean(rows + lift).mean(axis=1)


def true_curve(truth, rows, name, grid, family):
    X = {column: rows[column].to_numpy() for column in rows}
    eta_at = lambda point: truth.eta(X | {name: point}, family)  # noqa: E731
    return local_curve(eta_at, truth.eta(X, family), X[name], grid, family)


def slopes_cover(truth, rows, name, table, family):
    """For each stretch, whether its interval holds the true mean slope of the rows in it."""
    covered = []
    for row in table.query("kind == 'slope'").itertuples():
        own = rows[rows[name].between(row.start, row.end)]
        own = own if len(own) else rows
        start, end = (truth.eta(own.assign(**{name: x}), family) for x in (row.start, row.end))
        covered.append(row.lower <= (end - start).mean() / (row.end - row.start) <= row.upper)
    return covered


def judged(answers, names, truth, rows, family):
    """The coverage of one fit's bands and slopes, and whether it shows a false jump."""
    bands, means, has_false_jump = [], [], False
    for name in names:
        table = slopes(answers, name)
        if name not in truth.jumping and (rows[name] % 1).any():
            has_false_jump |= (table.query("kind == 'jump'").pvalue < LEVEL).any()
        if name not in truth.active:
            continue
        band = partial_effects(answers, [name], "local").dropna()
        true = true_curve(truth, rows, name, band.index, family)
        bands += [((band.lower <= true) & (true <= band.upper)).mean()] * bool(len(band))
        # A knot is only near a true jump, so a stretch beside it has no true slope of its own.
        if name in truth.jumping:
            table = slopes(answers, name, at=rows[name].quantile(AT))
        means += slopes_cover(truth, rows, name, table, family)
    return {"bands": bands, "slopes": means, "false jump": [has_false_jump]}


def of_fit(truth, family, n_rows, seed):
    data = truth.draw(n_rows, family, seed)
    res = hl.HierLasso("y ~ .", data, **truth.options(n_rows, family, seed)).fit()
    tests, products, answers = res.anova().pvalue, res.interactions(), res._answers
    found = judged(answers, tests.index, truth, data[res.holdout_mask], family)
    alone = SimpleNamespace(view=answers.equation_view)
    widths = [
        partial_effects(own, [name], "local").eval("upper - lower").mean()
        for name in tests.index.intersection(truth.active)
        for own in (answers, alone)
    ]
    is_false = [set(names) != set(truth.interacting) for names in products.variables]
    return found | {
        "false interaction": [(products.pvalue[np.array(is_false, dtype=bool)] < LEVEL).any()],
        "null": tests.reindex(truth.null).lt(LEVEL).tolist(),
        "width": widths[::2],
        "narrow": widths[1::2],
    }


def of_effects(truth, family, n_rows, seed):
    data = truth.draw(n_rows, family, seed)
    model = additive(data, **truth.options(n_rows, family, seed))
    products = [{f.variable for f in term} for term in model.terms if len(term) > 1]
    return judged(model, data.columns[:-1], truth, data, family) | {
        "false interaction": [any(own != set(truth.interacting) for own in products)],
        "null": model.anova().pvalue[list(truth.null)].lt(LEVEL).tolist(),
    }


def quiet(function, *args):
    warnings.simplefilter("ignore", hl.HierLassoWarning)
    return function(*args)


def cells(options):
    """Uneven noise and clusters are Gaussian."""
    return [
        (name, family, int(n_rows))
        for name in options.truths.split(",")
        for family in options.families.split(",")
        for n_rows in options.rows.split(",")
        if family == "gaussian" or name not in ("bumps", "clusters")
    ]


def coverage(title, one, options):
    rows = {}
    for name, family, n_rows in cells(options):
        job = partial(quiet, one, TRUTHS[name], family, n_rows)
        runs = pd.DataFrame(repeat(job, options.repeats, options.jobs))
        rows[name, family, n_rows] = runs.apply(lambda lists: np.nanmean(np.concatenate(lists)))
    table = pd.DataFrame(rows).T
    if "narrow" in table:
        table["width"] /= table.pop("narrow")
    show(title, table)


def squared_errors(truth, family, n_rows, seed):
    """Of our curves and of mgcv's, over the active variables."""
    data = truth.draw(n_rows, family, seed)
    model, grid = (
        additive(data, **truth.options(n_rows, family, seed)),
        data.iloc[:, :-1].quantile(SHARES),
    )
    ((terms, _),) = peers.mgcv([data], [grid], family)
    eta, errors = terms[:n_rows].sum(axis=1), []
    for name in truth.active:
        own, x = terms[:, 1 + grid.columns.get_loc(name)], np.append(data[name], grid[name])

        def eta_at(point, own=own, x=x):
            return eta - own[:n_rows] + np.interp(point, np.sort(x), own[np.argsort(x)])

        theirs = local_curve(eta_at, eta, data[name], grid[name], family)
        ours = partial_effects(model, [name], "local").effect.dropna()
        true = true_curve(truth, data, name, grid[name], family)
        errors.append([np.interp(grid[name], ours.index, ours) - true, theirs - true])
    return np.square(errors).mean(axis=(0, 2))


def beside_mgcv(options):
    rows = {}
    for name, family, n_rows in cells(options):
        job = partial(quiet, squared_errors, TRUTHS[name], family, n_rows)
        ours, theirs = np.sqrt(np.mean(repeat(job, options.repeats, options.jobs), axis=0))
        rows[name, family, n_rows] = {"ours": ours, "mgcv": theirs, "ratio": ours / theirs}
    show("RMSE of the curves of fit_effects()", pd.DataFrame(rows).T)


def power(options):
    sets = [weak(500, seed) for seed in range(options.repeats)]
    ours = repeat(lambda seed: additive(sets[seed], seed=seed).anova(), len(sets), options.jobs)
    ols = [sm.OLS(data.y, sm.add_constant(data.iloc[:, :-1])).fit().pvalues[1:] for data in sets]
    theirs = [
        pvalues
        for _, pvalues in peers.mgcv(sets, [data.iloc[:1, :-1] for data in sets], "gaussian")
    ]
    pvalues = {"ours": [table.pvalue for table in ours], "OLS": ols, "mgcv": theirs}
    pvalues |= {
        f"{label}, Holm": [holm(np.array(p)) for p in own] for label, own in pvalues.items()
    }
    kinds = ["lines"] * 3 + ["U shape"] + ["null"] * 6
    rejected = pd.DataFrame(
        {label: np.mean(np.array(own) < LEVEL, axis=0) for label, own in pvalues.items()}
    )
    show('The share rejected on "weak"', rejected.groupby(kinds).mean().T)


def null_score(options):
    def one(seed):
        data = composite(500, seed)
        model = hl.HierLasso("y ~ .", data, seed=seed)
        pvalues = {
            "fit()": model.fit().anova().pvalue,
            "fit_effects()": additive(data, seed=seed).anova().pvalue,
            "fit_ensemble()": model.fit_ensemble().pvalues,
        }
        return pd.DataFrame(pvalues).reindex(data.columns[:-1]) < LEVEL

    rejected = sum(repeat(partial(quiet, one), options.repeats, options.jobs)) / options.repeats
    show(
        'The share rejected on "composite"',
        rejected.groupby(["causes"] * 5 + ["null score"]).mean().T,
    )


def seeds(options):
    rows = {}
    for name in ("auto_mpg", "concrete", "abalone"):
        data = read(options.data / "regression" / f"{name}.csv")
        tables = [quiet(additive(data, seed=seed).anova) for seed in range(10)]
        verdicts = np.array([table.pvalue < LEVEL for table in tables])
        rows[name] = {
            "variables": verdicts.shape[1],
            "same verdict": (verdicts == verdicts[0]).all(axis=0).sum(),
        }
    show("Ten seeds of fit_effects().anova()", pd.DataFrame(rows).T)


if __name__ == "__main__":
    parts = {
        "fit": partial(coverage, "fit()", of_fit),
        "effects": partial(coverage, "fit_effects()", of_effects),
        "peer": beside_mgcv,
        "power": power,
        "composite": null_score,
        "seeds": seeds,
    }
    cell = {"truths": ",".join(TRUTHS), "families": ",".join(MEANS), "rows": "300,1000,10000"}
    options = arguments(__doc__, parts, jobs=1, repeats=200, **cell)
    for part in options.only:
        parts[part](options)
