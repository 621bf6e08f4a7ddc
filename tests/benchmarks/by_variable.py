"""Bands, slopes and tests against a known truth: python -m tests.benchmarks.by_variable DATA

The parts "effects" and "power" need R's mgcv (Debian's r-cran-mgcv).
"""

import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.optimize import newton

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
IN_EVERY_FAMILY = ("smooth", "rough")  # the other truths have a Gaussian response
AVERAGED_ROWS = 2000  # for a curve of mgcv's
CHUNK = 10  # sets that one run of R fits
AT = [0.1, 0.4, 0.9]  # the quantiles between which mean slopes are taken


def additive(data, **options):
    """What `fit_effects` answers from, without the average effects, which take far longer."""
    model = hl.HierLasso(everything(data), data, **options)
    return additive_model(model._data.whole(), model._settings, list(data.columns[:-1]))


def local_curve(eta_at, eta, x, family):
    """The mean response as a function of a grid, lifted to average to the mean over the rows.

    `eta_at` gives every row's linear predictor at one value of the variable.
    """
    mean = MEANS[family]
    own = np.array([eta_at(point) for point in np.quantile(x, np.linspace(0, 1, 241)[1::2])])
    target = mean(eta).mean()
    lift = newton(lambda c: mean(own + c).mean() - target, eta.mean() - own.mean(), tol=1e-5)
    return lambda grid: np.array([mean(eta_at(point) + lift).mean() for point in grid])


def true_curve(truth, rows, name, family):
    X = {column: rows[column].to_numpy() for column in rows}
    eta_at = lambda point: truth.eta(X | {name: point}, family)  # noqa: E731
    return local_curve(eta_at, truth.eta(X, family), X[name], family)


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
    """The coverage of one fit's bands and slopes, and whether it shows a false jump.

    Also each active variable's band, with the true curve.
    """
    bands, means, has_false_jump = {}, [], False
    for name in names:
        table = slopes(answers, name)
        if name not in truth.jumping and (rows[name] % 1).any():
            has_false_jump |= (table.query("kind == 'jump'").pvalue < LEVEL).any()
        if name not in truth.active:
            continue
        band = partial_effects(answers, [name], "local").dropna()
        if len(band):
            bands[name] = band, true_curve(truth, rows, name, family)
        # A knot is only near a true jump, so a stretch beside it has no true slope of its own.
        if name in truth.jumping:
            table = slopes(answers, name, at=rows[name].quantile(AT))
        means += slopes_cover(truth, rows, name, table, family)
    covered = [
        pd.Series(true(band.index), band.index).between(band.lower, band.upper).mean()
        for band, true in bands.values()
    ]
    return {"bands": covered, "slopes": means, "false jump": [has_false_jump]}, bands


def of_fit(truth, family, n_rows, seed):
    data = truth.draw(n_rows, family, seed)
    res = hl.HierLasso("y ~ .", data, **truth.options(n_rows, family, seed)).fit()
    tests, products, answers = res.anova().pvalue, res.interactions(), res._answers
    found, bands = judged(answers, tests.index, truth, data[res.holdout_mask], family)
    alone = SimpleNamespace(view=answers.equation_view)
    narrow = {name: partial_effects(alone, [name], "local") for name in bands}
    is_false = [set(names) != set(truth.interacting) for names in products.variables]
    return found | {
        "false interaction": [(products.pvalue[np.array(is_false, dtype=bool)] < LEVEL).any()],
        "null": tests.reindex(truth.null).lt(LEVEL).tolist(),
        "width": [width(bands[name][0]) / width(narrow[name]) for name in bands],
    }


def width(band):
    return (band.upper - band.lower).mean()


def of_fits(truth, family, n_rows, seeds):
    return [of_fit(truth, family, n_rows, seed) for seed in seeds]


def of_effect(truth, family, n_rows, seed):
    data = truth.draw(n_rows, family, seed)
    model = additive(data, **truth.options(n_rows, family, seed))
    products = [{f.variable for f in term} for term in model.terms if len(term) > 1]
    found, bands = judged(model, data.columns[:-1], truth, data, family)
    found["false interaction"] = [any(own != set(truth.interacting) for own in products)]
    return found | {"null": model.anova().pvalue[list(truth.null)].lt(LEVEL).tolist()}, bands


def of_effects(truth, family, n_rows, seeds):
    sets = [truth.draw(n_rows, family, seed) for seed in seeds]
    grids = [data.iloc[:, :-1].quantile(SHARES) for data in sets]
    theirs, runs = peers.mgcv(sets, grids, family), []
    for seed, data, grid, (terms, _) in zip(seeds, sets, grids, theirs, strict=True):
        found, bands = of_effect(truth, family, n_rows, seed)
        runs.append(found | squared_errors(truth, data, grid, family, bands, terms))
    return runs


def squared_errors(truth, data, grid, family, bands, terms):
    """Of our curves, and of those from mgcv's `terms`, for each active variable."""
    errors, some = {"ours": [], "mgcv": []}, slice(0, AVERAGED_ROWS)
    eta = terms[: len(data)].sum(axis=1)[some]
    for name, (band, true) in bands.items():
        own, x = terms[:, 1 + grid.columns.get_loc(name)], np.append(data[name], grid[name])
        along = np.sort(x), own[np.argsort(x)]
        rest = eta - own[: len(data)][some]

        def eta_at(point, rest=rest, along=along):
            return rest + np.interp(point, *along)

        # Each curve is compared with the truth on the rows that it is averaged over.
        of_some = true_curve(truth, data[some], name, family) if len(data) > AVERAGED_ROWS else true
        theirs = local_curve(eta_at, eta, data[name][some], family)(grid[name]) - of_some(
            grid[name]
        )
        ours = np.interp(grid[name], band.index, band.effect) - true(grid[name])
        errors["ours"].append(np.mean(ours**2))
        errors["mgcv"].append(np.mean(theirs**2))
    return errors


def quiet(function, *args):
    warnings.simplefilter("ignore", hl.HierLassoWarning)
    return function(*args)


def cells(options):
    return [
        (name, family, int(n_rows))
        for n_rows in options.rows.split(",")
        for name in options.truths.split(",")
        for family in options.families.split(",")
        if family == "gaussian" or name in IN_EVERY_FAMILY
    ]


def coverage(title, some, options):
    """Each cell is printed when it is done, since all of them take hours."""
    for name, family, n_rows in cells(options):
        job, every = partial(quiet, some, TRUTHS[name], family, n_rows), range(options.repeats)
        chunks = repeat(
            lambda j, job=job, every=every: job(every[CHUNK * j :][:CHUNK]),
            -(-options.repeats // CHUNK),
            options.jobs,
        )
        runs = pd.DataFrame([run for chunk in chunks for run in chunk])
        found = {column: np.concatenate(runs[column]) for column in runs}
        row = pd.Series({column: np.nanmean(values) for column, values in found.items()})
        if "width" in row:  # the equation's own band is now and then enormous
            row["width"] = np.nanmedian(found["width"])
        if "mgcv" in row:
            row["RMSE over mgcv's"] = np.sqrt(row.pop("ours") / row.pop("mgcv"))
        show(f"{title}: {name}, {family}, {n_rows:,} rows", row.to_frame("").T)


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
        "fit": partial(coverage, "fit()", of_fits),
        "effects": partial(coverage, "fit_effects()", of_effects),
        "power": power,
        "composite": null_score,
        "seeds": seeds,
    }
    cell = {"truths": ",".join(TRUTHS), "families": ",".join(MEANS), "rows": "300,1000,10000"}
    options = arguments(__doc__, parts, jobs=1, repeats=200, **cell)
    for part in options.only:
        parts[part](options)
