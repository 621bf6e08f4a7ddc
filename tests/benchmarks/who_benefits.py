"""Estimands, subgroups, ratios and modifiers: python -m tests.benchmarks.who_benefits DATA --jobs 2

The peers are DoubleML's interactive model with LightGBM, and EconML's CausalForestDML.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import hierlasso as hl
from hierlasso._inference.effects.adjustment import cross_fit
from hierlasso._inference.effects.average import estimate_effect
from hierlasso._inference.effects.questions import SCALES, read_question
from hierlasso._inference.effects.treatments import read_treatments
from hierlasso._refit.wald import wald_table
from tests.benchmarks.common import arguments, read, repeat, show, timed
from tests.benchmarks.effects import TREES

LEVEL = 0.05
POPULATION_ROWS = 400_000


class Setting(NamedTuple):
    """For five uniforms and a subgroup g: the chance of treatment, and the mean under d."""

    chance: Callable
    mean: Callable
    family: str = "gaussian"
    has_exposure: bool = False

    def predictors(self, rng, n_rows):
        X = pd.DataFrame(rng.uniform(size=(n_rows, 5))).add_prefix("x")
        return X.assign(g=np.where(rng.random(n_rows) < 0.3 + 0.2 * X.x4, "b", "a"))

    def exposure(self, X):
        return 0.5 + 2 * X.x3 if self.has_exposure else pd.Series(1.0, X.index)

    def draw(self, n_rows, seed):
        rng = np.random.default_rng([seed, n_rows])
        X = self.predictors(rng, n_rows)
        d = (rng.random(n_rows) < self.chance(X)).astype(int)
        mean = self.mean(X, d) * self.exposure(X)
        if self.family == "gaussian":
            return X.assign(d=d, y=mean + rng.normal(size=n_rows))
        y = rng.binomial(1, mean) if self.family == "binomial" else rng.poisson(mean)
        return X.assign(d=d, y=y, **({"t": self.exposure(X)} if self.has_exposure else {}))

    def model(self, data, seed):
        offset = " + offset(log(t))" * self.has_exposure
        formula = f"y ~ fixed(d) + x0 + x1 + x2 + x3 + x4 + g{offset}"
        return hl.HierLasso(formula, data, family=self.family, seed=seed)

    def truth(self, estimand, scale, by):
        """On the scale of the link, overall or in each subgroup."""
        X = self.predictors(np.random.default_rng(0), POPULATION_ROWS)
        e, link = self.chance(X), SCALES[scale]
        weights = self.exposure(X) * {"ate": 1, "att": e, "overlap": e * (1 - e)}[estimand]
        groups = [X.g == "a", X.g == "b"] if by else [X.g != ""]
        means = [
            [np.average(self.mean(X, d), weights=weights * own) for own in groups] for d in (0, 1)
        ]
        return np.diff(link(np.array(means)), axis=0)[0]

    @property
    def questions(self):
        scales = list(SCALES)[: {"gaussian": 1, "poisson": 2, "binomial": 3}[self.family]]
        every = [(e, scale, None) for scale in scales for e in ("overlap", "ate", "att")]
        return every + [(e, scale, "g") for scale in scales for e in ("overlap", "ate")]


def is_b(X):
    return X.g == "b"


def uptake(X):
    """It differs by subgroup, and bends."""
    return expit(-1.4 + 1.8 * is_b(X) + 3 * abs(X.x0 - 0.5) + X.x1 - 0.5)


def rest(X):
    return 4 * (X.x0 - 0.5) ** 2 + X.x1 * X.x2 + 0.5 * is_b(X)


SETTINGS = {
    "linear": Setting(lambda X: expit(2 * (X.x0 + X.x1 - 1)), lambda X, d: d / 2 + X.x0 + 2 * X.x1),
    "trial": Setting(lambda X: 0.5 + 0 * X.x0, lambda X, d: d * (X.x2 > 0.7) + 2 * rest(X)),
    "subgroups": Setting(uptake, lambda X, d: d * (2 * is_b(X) - 0.2) + 2 * rest(X)),
    "rare uptake": Setting(
        lambda X: np.where(is_b(X), 0.5, 0.08), lambda X, d: d * 1.5 * is_b(X) + X.x0 + is_b(X)
    ),
    "sloping": Setting(
        lambda X: expit(4 * X.x0 * X.x1 - 1.5),
        lambda X, d: d * 3 * X.x0 * X.x1 + 2 * np.sin(3 * X.x0) + X.x1,
    ),
    "yes/no": Setting(uptake, lambda X, d: expit(d * (0.2 + is_b(X)) + rest(X) - 2), "binomial"),
    "counts": Setting(
        uptake, lambda X, d: np.exp(d * (0.6 * is_b(X) - 0.2) + rest(X) / 2), "poisson"
    ),
    "rates": Setting(
        lambda X: expit(2 * X.x3 + X.x1 - 2 + is_b(X)),
        lambda X, d: np.exp(-0.4 * d * (1 + is_b(X)) + rest(X) - 1.5),
        "poisson",
        True,
    ),
}


def answers(setting, model):
    """What `fit_effects` gives for each question. Those with the same `by` share their searches."""

    whole, found, predictions = model._data.whole(), {}, {}
    (treatment,) = read_treatments(whole, "d")
    for asked in setting.questions:
        question, by = read_question(whole, *asked), asked[-1]
        study = question.study(whole, treatment)
        if by not in predictions:
            predictions[by] = cross_fit(study, model._settings)
        effect = estimate_effect(study, treatment, predictions[by], question)
        table = wald_table(effect.coefs, effect.errors, effect.dfs, LEVEL)
        found[asked] = table[["coef", "lower", "upper"]].to_numpy().T
    return found


def interactive_model(data, seed):
    from doubleml import DoubleMLData, DoubleMLIRM
    from lightgbm import LGBMClassifier, LGBMRegressor

    np.random.seed(seed)  # its folds come from the global generator
    of_y = LGBMClassifier if data.y.nunique() == 2 else LGBMRegressor
    problem = DoubleMLData(data.assign(g=is_b(data)).astype(float), "y", "d")
    return DoubleMLIRM(problem, of_y(**TREES), LGBMClassifier(**TREES)).fit().coef[0]


def one_study(setting, n_rows, has_peer, seed):
    warnings.simplefilter("ignore")
    data = setting.draw(n_rows, seed)
    theirs = interactive_model(data, seed) if has_peer and not setting.has_exposure else np.nan
    return answers(setting, setting.model(data, seed)), theirs


def estimands(options):
    covers, errors = {}, {}
    for name in options.settings.split(","):
        setting = SETTINGS[name]
        job = partial(one_study, setting, options.rows, options.peers)
        runs = repeat(job, options.repeats, options.jobs)
        for asked in setting.questions:
            truth, found = setting.truth(*asked), np.array([ours[asked] for ours, _ in runs])
            coefs, lower, upper = found.transpose(1, 0, 2)
            row = covers.setdefault((name, asked[1]), {})
            row[f"{asked[0]}{' by g' * bool(asked[2])}"] = np.mean(
                (lower <= truth) & (truth <= upper)
            )
            if asked == ("ate", "difference", None):
                both = {"hierlasso": coefs[:, 0], "DoubleML": np.array([peer for _, peer in runs])}
                errors[name] = {k: np.sqrt(np.mean((v - truth) ** 2)) for k, v in both.items()}
                errors[name]["bias"] = coefs.mean() - truth[0]
    show(f"The share of 95% intervals that cover, on {options.rows:,} rows", pd.DataFrame(covers).T)
    table = pd.DataFrame(errors).T.eval("ratio = hierlasso / DoubleML")
    table.loc["geometric mean", "ratio"] = np.exp(np.log(table.ratio).mean())
    show("The RMSE of the average treatment effect", table, 4)


def softplus(x):
    return np.logaddexp(0, x)


def nie_wager_a(rng, n_rows):
    x = rng.uniform(size=(6, n_rows))
    wave = np.sin(np.pi * x[0] * x[1])
    rest = wave + 2 * (x[2] - 0.5) ** 2 + x[3] + x[4] / 2
    return x, wave.clip(0.1, 0.9), rest, (x[0] + x[1]) / 2


def nie_wager_b(rng, n_rows):
    x = rng.normal(size=(6, n_rows))
    rest = np.maximum(x[0] + x[1], x[2]).clip(0) + (x[3] + x[4]).clip(0)
    return x, 0.5, rest, x[0] + softplus(x[1])


def nie_wager_c(rng, n_rows):
    x = rng.normal(size=(6, n_rows))
    return x, expit(-x[1] - x[2]), 2 * softplus(x[:3].sum(axis=0)), np.ones(n_rows)


def box(rng, n_rows):
    x = rng.uniform(size=(6, n_rows))
    rest = np.sin(3 * x[0]) + 2 * x[1]
    return x, expit(2 * (x[0] + x[1] - 1)), rest, 1.0 * (x[0] > 0.5) * (x[2] > 0.4)


def subgroup_trial(rng, n_rows):
    x = rng.uniform(size=(5, n_rows))
    return x, 0.5, x[1] + x[2], 0.2 + 0.5 * (x[0] > 0.7)


def marked_trial(rng, n_rows):
    """The same, but the subgroup is a yes/no variable."""
    x, chance, rest, effect = subgroup_trial(rng, n_rows)
    return np.vstack([x[:1] > 0.7, x[1:]]), chance, rest, effect


def constant_a(rng, n_rows):
    return *nie_wager_a(rng, n_rows)[:3], np.full(n_rows, 0.5)


def constant_dose(rng, n_rows):
    x, _, rest, effect = constant_a(rng, n_rows)
    return x, rest + rng.normal(size=n_rows), rest, effect


def treated(draw, n_rows, seed, family="gaussian"):
    """The rows, and their effects. A chance outside 0 to 1 stands for a dose."""
    rng = np.random.default_rng([seed, n_rows])
    x, chance, rest, effect = draw(rng, n_rows)
    d = chance if np.min(chance) < 0 else (rng.random(n_rows) < chance) * 1
    mean = rest + (d - 0.5) * effect
    y = {
        "gaussian": lambda: mean + rng.normal(size=n_rows),
        "binomial": lambda: rng.binomial(1, (mean + 0.5) / 4.5),
        "poisson": lambda: rng.poisson(mean + 0.5),
    }[family]()
    return pd.DataFrame(x.T).add_prefix("x").assign(d=d, y=y), effect


def modifiers(draw, n_rows, seed, family="gaussian"):
    warnings.simplefilter("ignore")
    data = treated(draw, n_rows, seed, family)[0]
    return data, hl.HierLasso("y ~ .", data, family=family, seed=seed).fit_modifiers("d")


def causal_forest(data, seed):
    from econml.dml import CausalForestDML

    forest = CausalForestDML(discrete_treatment=True, n_jobs=1, random_state=seed)
    return forest.fit(data.y, data.d, X=data.filter(like="x").to_numpy())


def row_errors(draw, has_peer, seed):
    (data, mod), (new, effect) = modifiers(draw, 2000, seed), treated(draw, 5000, seed)
    theirs = (
        causal_forest(data, seed).effect(new.filter(like="x").to_numpy()) if has_peer else np.nan
    )
    return [np.mean((own - effect) ** 2) for own in (mod.predict(new), theirs)]


def by_row(options):
    rows = {}
    for draw in (nie_wager_a, nie_wager_b, nie_wager_c, box):
        runs = repeat(partial(row_errors, draw, options.peers), options.repeats, options.jobs)
        rows[draw.__name__] = np.sqrt(np.mean(runs, axis=0))
    table = pd.DataFrame(rows, ["hierlasso", "forest"]).T.eval("ratio = hierlasso / forest")
    table.loc["geometric mean", "ratio"] = np.exp(np.log(table.ratio).mean())
    show("The RMSE of the effect by row, on 2,000 rows", table)


def verdict(draw, n_rows, family, seed):
    mod = modifiers(draw, n_rows, seed, family)[1]
    variables, varies = {name for own in mod.terms.variables for name in own}, mod.f_pvalue < LEVEL
    return {"any term": bool(variables), "varies": varies, "with x0": varies and "x0" in variables}


def verdicts(title, cases, options):
    rows = {}
    for draw, *case in cases:
        runs = repeat(partial(verdict, draw, *case), options.repeats, options.jobs)
        rows[(draw.__name__, *case)] = pd.DataFrame(runs).mean()
    show(title, pd.DataFrame(rows).T)


def colon(options):
    data = read(options.data / "survival" / "survival-colon.csv")
    formula = "event ~ C(rx, Treatment('Obs')) + . - time + offset(log(time))"
    found, seconds = timed(
        hl.HierLasso(formula, data, family="poisson").fit_effects, "rx", scale="ratio"
    )
    print(found.summary(), f"{seconds:.1f} seconds", sep="\n")


if __name__ == "__main__":
    constant = [(constant_a, 1000, family) for family in ("gaussian", "binomial", "poisson")]
    constant += [(nie_wager_c, 1000, "gaussian"), (constant_dose, 1000, "gaussian")]
    trials = [(d, n, "gaussian") for d in (subgroup_trial, marked_trial) for n in (1000, 4000)]
    parts = {
        "estimands": estimands,
        "rows": by_row,
        "constant": partial(verdicts, "Under a constant effect", constant),
        "trial": partial(verdicts, "An effect of 0.7 in 30% of the rows, and else 0.2", trials),
        "colon": colon,
    }
    extras = {"repeats": 200, "jobs": 1, "rows": 1000, "peers": 1, "settings": ",".join(SETTINGS)}
    options = arguments(__doc__, parts, **extras)
    for part in options.only:
        parts[part](options)
