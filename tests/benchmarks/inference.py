"""Whether intervals and p-values hold: python -m tests.benchmarks.inference DATA

An interval's target is the coefficient of its term in the best fit of the same terms to the whole
population. The test suite runs the simulations here with fewer repeats.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

import hierlasso as hl
from tests.benchmarks.common import arguments, everything, read, repeat, show

POPULATION = 30_000
SPARSE = 20  # held-out rows on which a term is not zero


def predictors(n_rows, rng):
    data = pd.DataFrame(rng.uniform(-1, 1, (n_rows, 4)), columns=list("abcd"))
    return data, np.sin(2.5 * data.a) + data.b * (data.c > 0) + 0.7 * data.c**2


def uneven(n_rows, rng):
    data, mean = predictors(n_rows, rng)
    return data.assign(y=mean + (0.2 + data.a**2) * rng.normal(size=n_rows)), mean


def clustered(n_rows, rng):
    data, _ = predictors(n_rows, rng)
    group = np.arange(n_rows) // 6
    data["a"] = data.a.to_numpy()[group]  # shared within a cluster, as is half the noise
    mean = np.sin(2.5 * data.a) + data.b * (data.c > 0)
    noise = rng.normal(size=n_rows)[group] + rng.normal(size=n_rows)
    return data.assign(group=group, y=mean + 0.4 * noise), mean


def yes_or_no(n_rows, rng):
    data, score = predictors(n_rows, rng)
    return data.assign(y=rng.random(n_rows) < expit(1.5 * score)), expit(1.5 * score)


def counts(n_rows, rng, shape=None):
    data, score = predictors(n_rows, rng)
    mean = np.exp(1 + 0.6 * score)
    return data.assign(
        y=rng.poisson(mean * (rng.gamma(shape, 1 / shape, n_rows) if shape else 1))
    ), mean


SIMULATIONS = {
    "uneven noise": (uneven, {}),
    "clusters": (clustered, {"groups": "group"}),
    "binomial": (yes_or_no, {"family": "binomial"}),
    "poisson": (counts, {"family": "poisson"}),
    "overdispersed counts": (partial(counts, shape=2), {"family": "poisson"}),
}


def few_clusters(n_rows, rng, fewest, most):
    """Clusters of uneven size, which differ in a predictor, in their level and in a slope."""
    n_groups = rng.integers(fewest, most + 1) if n_rows < POPULATION else n_rows // 10
    data, sizes = predictors(n_rows, rng)[0], rng.lognormal(0, 0.5, n_groups)
    group = rng.choice(n_groups, n_rows, p=sizes / sizes.sum())
    data["a"] = (data.a + rng.uniform(-1, 1, n_groups)[group]) / 2
    mean = np.sin(2.5 * data.a) + data.b * (data.c > 0)
    level, slope = rng.normal(size=(2, n_groups))[:, group]
    noise = level + 0.5 * slope * data.b + rng.normal(size=n_rows)
    return data.assign(group=group, y=mean + 0.4 * noise), mean


def rare_levels(n_rows, rng):
    """Levels that are on about 4 to 15 held-out rows, and noisier than the rest."""
    data, mean = predictors(n_rows, rng)
    level = rng.choice(5, n_rows, p=[0.9, 0.01, 0.02, 0.03, 0.04])
    mean = mean + np.array([0, 6, -5, 4, -3])[level]
    noise = np.where(level, 1.0, 0.5) * rng.normal(size=n_rows)
    return data.assign(g=[f"g{j}" for j in level], y=mean + noise), mean


def amounts(n_rows, rng, noise, link=np.exp):
    data, score = predictors(n_rows, rng)
    mean = link(0.6 * score)
    return data.assign(y=noise(mean, data, rng)), mean


def claims(mean, data, rng):
    """Tweedie of power 1.5, and zero on about half the rows."""
    return rng.gamma(rng.poisson(0.7 * np.sqrt(mean)), np.sqrt(mean) / 0.7)


def shares(n_rows, rng, alike=0.0):
    data, score = predictors(n_rows, rng)
    mean, trials = expit(score), rng.integers(2, 30, n_rows)
    chance = rng.beta(mean / alike, (1 - mean) / alike) if alike else mean
    return data.assign(trials=trials, y=rng.binomial(trials, chance) / trials), mean


def _case(family, noise, link=np.exp):
    return partial(amounts, noise=noise, link=link), {"family": family}


def _yes(mean, data, rng):
    return rng.random(len(mean)) < mean


LINKS, GLM = sm.families.links, sm.families
# Each family under its own variance function, and under a wrong one.
FAMILIES = {
    "gamma": _case("gamma", lambda m, d, rng: rng.gamma(2, m / 2)),
    "gamma, wrong variance": _case("gamma", lambda m, d, rng: rng.gamma(2 * m, 1 / 2)),
    "tweedie": _case("tweedie", claims),
    "tweedie, wrong variance": _case(
        "tweedie", lambda m, d, rng: rng.binomial(1, 0.6, len(m)) * rng.gamma(3, m / 1.8)
    ),
    "negative binomial": (partial(counts, shape=2), {"family": "negative_binomial"}),
    "negative binomial, wrong variance": _case(
        "negative_binomial",
        lambda m, d, rng: rng.negative_binomial(m / 3, 1 / 4),  # of mean m and variance 4 m
        lambda s: 3 * np.exp(s),
    ),
    "log-linear": _case(GLM.Gaussian(LINKS.Log()), lambda m, d, rng: rng.normal(m, 0.6)),
    "log-linear, wrong variance": _case(
        GLM.Gaussian(LINKS.Log()), lambda m, d, rng: rng.gamma(4, m / 4)
    ),
    "probit": _case(GLM.Binomial(LINKS.Probit()), _yes, lambda s: stats.norm.cdf(1.5 * s)),
    "cloglog, wrong link": _case(GLM.Binomial(LINKS.CLogLog()), _yes, lambda s: expit(2.5 * s)),
    "trials": (shares, {"family": "binomial", "weights": "trials"}),
    "trials, wrong variance": (
        partial(shares, alike=0.3),
        {"family": "binomial", "weights": "trials"},
    ),
}
# Where few rows or clusters carry a coefficient.
THIN = {
    "10 to 30 clusters in all": (partial(few_clusters, fewest=10, most=30), {"groups": "group"}),
    "10 to 30 held out": (partial(few_clusters, fewest=33, most=100), {"groups": "group"}),
    "rare levels": (rare_levels, {}),
}


def covers(sample, population, mean, **options):
    """For each coefficient that has an interval, whether it holds the population's."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hl.HierLassoWarning)
        res = hl.HierLasso(everything(sample), sample, **options).fit()
        X = res.design(population)
    scales = X.abs().max()
    best = sm.GLM(mean, X / scales, getattr(res, "family", None)).fit()
    target = best.params / scales
    lower, upper = res.conf_int().to_numpy().T
    usual = stats.t.ppf(0.975, getattr(res, "df_resid_inference", res.df_resid))
    columns = {
        "covers": (lower <= target) & (target <= upper),
        "on the usual df": (res.params - target).abs() <= usual * res.bse,
        "rows": (res.model.exog != 0).sum(axis=0),
    }
    return pd.DataFrame(columns).assign(has_interval=np.isfinite(lower))


def simulated(name, seed, **options):
    draw, own = (SIMULATIONS | THIN | FAMILIES)[name]
    rng = np.random.default_rng(seed)
    return covers(draw(1200, rng)[0], *draw(POPULATION, rng), seed=seed, **own, **options)


def resampled(population, seed):
    rng = np.random.default_rng(seed)
    sample = population.sample(rng.integers(1000, 1501), replace=True, random_state=rng)
    return covers(sample, population, population.iloc[:, -1], seed=seed)


def null_pvalues(seed):
    rng = np.random.default_rng(seed)
    data = predictors(500, rng)[0].assign(y=rng.normal(size=500))
    return hl.HierLasso("y ~ .", data, n_terms=5, seed=seed).fit().pvalues.iloc[1:].tolist()


def ensemble_pvalues(seed):
    rng = np.random.default_rng(seed)
    data = uneven(400, rng)[0].join(pd.DataFrame(rng.normal(size=(400, 4))).add_prefix("noise"))
    return hl.HierLasso("y ~ .", data, seed=seed).fit_ensemble().pvalues


def coverage(runs, n_repeats, n_jobs):
    table = {}
    for name, run in runs.items():
        found = pd.concat(repeat(run, n_repeats, n_jobs))
        hits = found[found.has_interval]
        sparse = hits[hits.rows < SPARSE]
        table[name] = {
            "intervals": len(hits),
            "none": len(found) - len(hits),
            **hits[["covers", "on the usual df"]].mean(),
            "sparse terms": len(sparse),
            **sparse[["covers", "on the usual df"]].mean().add_prefix("sparse: "),
        }
    show(f"Coverage of 95% intervals, {n_repeats} fits each", pd.DataFrame(table).T)


def certified_digits(folder):
    formulas = {"Longley": " + ".join(f"x{j}" for j in range(1, 7)), "Pontius": "x1 + I(x1**2)"}
    table = {}
    for name, terms in formulas.items():
        lines = (folder / f"nist/{name}.dat").read_text().splitlines()
        data = pd.DataFrame(np.loadtxt(lines[60:])).add_prefix("x")
        certified = np.array(
            [
                line.split()[1:]
                for line in lines[:60]
                if line.strip()[:2] in {f"B{j}" for j in range(7)}
            ],
            float,
        )
        res = hl.HierLasso(f"x0 ~ fixed({terms})", data, holdout=0).fit("nonrobust")
        errors = np.abs(np.column_stack([res.params, res.bse]) / certified - 1).max(axis=0)
        table[name] = pd.Series(-np.log10(errors), ["coefficients", "errors"])
    show("Digits that agree with NIST's certified values", table, 1)


def main(options):
    n, jobs = options.repeats, options.jobs
    if "simulations" in options.only:
        coverage({name: partial(simulated, name) for name in SIMULATIONS}, n, jobs)
    if "families" in options.only:
        coverage({name: partial(simulated, name) for name in FAMILIES}, n, jobs)
    if "thin" in options.only:
        coverage({name: partial(simulated, name) for name in THIN}, n, jobs)
    if "populations" in options.only:
        sets = {path.stem: read(path) for path in sorted(options.data.glob("regression/*.csv"))}
        coverage(
            {name: partial(resampled, d) for name, d in sets.items() if len(d) > 4000}, n, jobs
        )
    if "null" in options.only:
        p = np.concatenate(repeat(null_pvalues, n, jobs))
        found = {
            "p-values": len(p),
            "below 0.05": (p < 0.05).mean(),
            "Kolmogorov-Smirnov distance": stats.kstest(p, "uniform").statistic,
        }
        show("Pure noise, five terms", pd.Series(found, name=""))
    if "ensemble" in options.only:
        rejected = pd.DataFrame(repeat(ensemble_pvalues, n // 4, jobs)) < 0.05
        show(
            f"Share of {n // 4} ensembles with p < 0.05; only a, b and c matter",
            rejected.mean().rename(""),
        )
    if "nist" in options.only:
        certified_digits(options.data)


if __name__ == "__main__":
    main(
        arguments(
            __doc__,
            ["simulations", "families", "thin", "populations", "null", "ensemble", "nist"],
            repeats=200,
            jobs=1,
        )
    )
