"""increasing(...) and decreasing(...): no prediction goes the wrong way."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import hierlasso as hl
from hierlasso._lasso.cone import nearest_in_cone
from tests.benchmarks.outcomes import monotone_errors
from tests.report.engines import evaluate, sqlite

pytestmark = pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
GRADES = pd.CategoricalDtype(["low", "fair", "good", "best"], ordered=True)
FORMULAS = [
    "increasing(a, grade) + decreasing(b, flag) + c + g",
    "increasing(steps(a), grade) + decreasing(ramps(b), flag) + poly(c, 3) + g",
    "increasing(bins(a, 6), grade) + decreasing(haar(b, 3), flag) + bs(c, df=4) + fixed(g)",
    "increasing(linear(a), grade) + decreasing(b, flag) + steps(c) + g",
]
PATHS = {
    "a": np.r_[-50, np.linspace(-0.1, 1.1, 241), 50],
    "b": -np.r_[-50, np.linspace(-4, 4, 321), 50],
    "grade": pd.Categorical(GRADES.categories, dtype=GRADES),
    "flag": np.array([True, False]),
}


def wavy(seed, n_rows=300):
    """A truth that mostly keeps to the directions, but has dips, and products of either sign."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "a": rng.uniform(size=n_rows),
            "b": rng.normal(size=n_rows),
            "c": rng.uniform(-1, 1, n_rows),
            "g": rng.choice(["p", "q", "r"], n_rows),
            "grade": pd.Categorical.from_codes(rng.integers(0, 4, n_rows), dtype=GRADES),
            "flag": rng.random(n_rows) < 0.5,
        }
    )
    a, b, c, grade = data.a, data.b, data.c, data.grade.cat.codes
    parts = [a, -b, np.sin(9 * a), 2 * a * c, a * b, b * (data.g == "q"), grade * c, grade == 1]
    parts += [data.flag * c, (a > 0.5) * (b > 0) * (c > 0) * 2]
    eta = rng.normal(0.5, 1, len(parts)) @ np.array(parts, dtype=float)
    score, time = (eta - eta.mean()) / eta.std(), rng.exponential(size=n_rows)
    return data.assign(
        c=c.mask(rng.random(n_rows) < 0.05),
        y=eta + rng.normal(0, 0.3, n_rows),
        event=rng.random(n_rows) < special.expit(2 * score),
        count=rng.poisson(np.exp(1 + score / 2)),
        time=time * np.exp(-score),
        died=rng.random(n_rows) < 0.8,
    )


def worst_step(predict, seed=0):
    """The largest fall along any variable, at rows that go beyond the data, or are missing."""
    rows, rng = wavy(seed + 1, 40), np.random.default_rng(seed)
    rows[["a", "b", "c"]] *= rng.choice([1, 1, 1, -30, 30], (40, 3))
    rows = rows.assign(g=rows.g.mask(rows.index < 4, "new"), b=rows.b.mask(rows.index % 9 == 0))
    falls = []
    for name, path in PATHS.items():
        moved = rows.loc[rows.index.repeat(len(path))].reset_index(drop=True)
        moved[name] = path[np.tile(np.arange(len(path)), len(rows))]
        found = np.asarray(predict(moved)).reshape(len(rows), -1)
        falls.append((-np.diff(found) / (1 + abs(found).max(axis=1, keepdims=True))).max())
    return max(falls)


RESPONSES = [
    ("y", "gaussian"),
    ("event", "binomial"),
    ("count", "poisson"),
    ("Surv(time, died)", "cox"),
]
OPTIONS = [{}, {}, {"extrapolate": "linear"}, {"search": "pairs", "n_terms": 8}]


@settings(max_examples=30)
@given(st.integers(0, 10**6), *map(st.sampled_from, (FORMULAS, RESPONSES, OPTIONS, range(4))))
def test_no_shrunken_prediction_goes_the_wrong_way(seed, formula, response, options, kind):
    model = hl.HierLasso(f"{response[0]} ~ {formula}", wavy(seed), family=response[1], **options)
    fit = model.fit_regularized() if kind else model.fit_ensemble(2)
    assert worst_step(fit.predict, seed) < 1e-12


def test_a_free_fit_of_the_same_data_goes_the_wrong_way():
    assert worst_step(hl.HierLasso("y ~ a + b + c + g", wavy(0)).fit_regularized().predict) > 1e-3


def test_exports_and_saved_models_are_monotone_too(tmp_path):
    reg = hl.HierLasso(f"y ~ {FORMULAS[0]}", wavy(3, 1000)).fit_regularized()
    assert any(":" in name and "a" in name.replace("grade", "") for name in reg.params.index)
    exec(reg.equation("python"), namespace := {})
    reg.to_json(tmp_path / "model.json")
    with sqlite() as connection:

        def in_sql(rows):
            return np.concatenate(
                [
                    evaluate(connection, reg.equation("sql"), rows[start : start + 2000], {})
                    for start in range(0, len(rows), 2000)
                ]
            )

        opened = hl.read_json(tmp_path / "model.json"), pickle.loads(pickle.dumps(reg))
        for predict in (namespace["predict"], in_sql, *(own.predict for own in opened)):
            assert worst_step(predict) < 1e-12


def test_a_refit_gets_no_term_for_a_plain_dip():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(size=(2000, 2)), columns=["a", "b"])
    data["y"] = 4 * abs(data.a - 0.3) + data.b + rng.normal(0, 0.3, 2000)
    grid = pd.DataFrame({"a": np.linspace(0, 1, 50), "b": 0.5})
    rises = np.diff(hl.HierLasso("y ~ increasing(a) + b", data).fit().predict(grid))
    assert rises.min() > -1e-12 and rises.sum() > 2


@pytest.mark.parametrize("how", ["fit", "fit_regularized", "fit_ensemble"])
@pytest.mark.parametrize("response", ["y", "Surv(time, died)"])
def test_a_direction_that_the_data_goes_against_is_named(response, how):
    data = wavy(0, 500)
    noise = np.random.default_rng(1).gumbel(size=500)
    data = data.assign(y=data.a + data.b + noise, time=lambda d: np.exp(-d.y))
    model = hl.HierLasso(f"{response} ~ decreasing(b) + increasing(a)", data)
    with pytest.warns(hl.HierLassoWarning) as caught:
        getattr(model, how)(*[2] * (how == "fit_ensemble"))
    assert [str(each.message).split(",")[0] for each in caught] == [
        "The data clearly goes against decreasing(b)"
    ]


def test_a_refit_keeps_a_plateau_that_two_ramps_make():
    held, free = monotone_errors("plateaus", 3000, "gaussian", "fit", seed=12)
    assert held < 1.1 * free


def test_a_dip_where_no_rows_lie_is_not_blamed_on_the_data():
    """The truth falls in a only where b is far above it."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.uniform(size=1000)})
    data["b"] = data.a + rng.uniform(-0.3, 0.3, 1000)
    data["y"] = 3 * data.a + 6 * (data.a - 0.5) * (0.5 - data.b) + 3 * (data.a - 0.5) ** 2
    data["y"] += rng.normal(0, 0.02, 1000)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        hl.HierLasso("y ~ increasing(a) + b", data).fit_regularized()


def test_the_summary_says_that_the_validated_error_is_that_of_the_free_fit():
    data = wavy(0, 500).assign(y=lambda d: 2 * d.b**2 + d.a)
    reg = hl.HierLasso("y ~ increasing(b)", data).fit_regularized()
    assert "before the fit was made monotone" in " ".join(str(reg.summary()).split())
    assert "Predictions are increasing in b" in str(reg.summary())


@pytest.mark.parametrize("absent", GRADES.categories)
def test_a_level_with_no_rows_keeps_its_place(absent):
    data = wavy(0).query("grade != @absent").assign(y=lambda d: 2 + d.grade.cat.codes + d.b / 3)
    reg = hl.HierLasso("y ~ increasing(grade) + a", data).fit_regularized()
    found = reg.predict(pd.DataFrame({"grade": GRADES.categories, "a": 0.5}))
    assert found.is_monotonic_increasing
    present = GRADES.categories != absent
    np.testing.assert_allclose(found[present], 2 + np.flatnonzero(present), atol=0.15)


def test_a_monotone_truth_is_fitted_no_worse():
    errors = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.uniform(size=(200, 3)), columns=[*"abc"])
        truth = 2 * special.expit(20 * (data.a - 0.5)) - data.b**4
        data["y"] = truth + rng.normal(0, 0.7, 200)
        formulas = "y ~ increasing(a, c) + decreasing(b)", "y ~ ."
        fits = (hl.HierLasso(formula, data).fit_regularized() for formula in formulas)
        errors.append([np.mean((fit.predict(data) - truth) ** 2) for fit in fits])
    assert np.divide(*np.sum(errors, axis=0)) < 1


@given(st.integers(0, 10**6))
def test_the_nearest_point_of_a_cone_is_isotonic_regression(seed):
    rng = np.random.default_rng(seed)
    values, weights, steps = rng.normal(size=9), rng.uniform(0.1, 5, 9), np.diff(np.eye(9), axis=0)
    found = nearest_in_cone(
        np.diag(np.sqrt(weights)), values, lambda own: steps[[(steps @ own).argmin()]]
    )
    bounds = np.r_[-np.inf, np.zeros(8)], np.inf
    sums, root = np.tri(9), np.sqrt(weights)
    expected = sums @ optimize.lsq_linear(root[:, None] * sums, root * values, bounds, "bvls").x
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ increasing(a) + decreasing(a)", {}, r"both increasing\(a\) and decreasing\(a\)"),
        ("y ~ increasing(a) + fixed(a:b)", {}, r"increasing\(a\) could be undone by a"),
        ("y ~ increasing(a) + I(a * b)", {}, r"could be undone by I\(a \* b\)"),
        ("y ~ increasing(a) + offset(a)", {}, "could be undone"),
        ("y ~ increasing(poly(a, 2))", {}, r"cannot have poly\(\)"),
        ("y ~ increasing(g)", {}, "Make it an ordered category"),
        ("y ~ increasing(bs(a, df=4))", {}, "several columns"),
        ("y ~ increasing(a + b)", {}, "commas"),
        ("y ~ increasing()", {}, r"Write increasing\(a\)"),
        ("y ~ fixed(increasing(a))", {}, "increasing"),
        ("g ~ decreasing(a)", {"family": "multinomial"}, r"decreasing\(a\) has no meaning"),
    ],
)
def test_a_direction_that_cannot_be_kept_is_refused(formula, options, message):
    with pytest.raises(hl.HierLassoError, match=message):
        hl.HierLasso(formula, wavy(0), **options).fit_regularized()


@pytest.mark.parametrize("method", ["fit_effects", "fit_modifiers"])
def test_the_fits_for_effects_refuse_a_direction(method):
    with pytest.raises(hl.HierLassoError, match=rf"{method} would not keep to increasing\(a\)"):
        getattr(hl.HierLasso("y ~ flag + increasing(a)", wavy(0)), method)("flag")


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(FORMULAS))
def test_no_prediction_of_a_refit_goes_the_wrong_way(seed, formula):
    res = hl.HierLasso(f"y ~ {formula}", wavy(seed, 400), max_terms=15).fit()
    assert max(worst_step(own.predict, seed) for own in (res, res.refit())) < 1e-12


def test_intervals_cover_a_slope_that_is_barely_positive():
    """The terms are chosen where the slope is steep, so the constraint often binds in the refit."""
    held, covered, is_flat = np.arange(200) >= 100, [], []
    for seed in range(100):
        x, noise = np.random.default_rng(seed).normal(size=(2, 200))
        data = pd.DataFrame({"x": x, "y": np.where(held, 0.02, 3) * x + noise})
        res = hl.HierLasso("y ~ increasing(linear(x))", data, holdout=held).fit()
        covered.append(np.prod(res.conf_int().loc["x"] - 0.02) < 0)
        is_flat.append(res.params["x"] < 1e-9)
    assert np.mean(covered) >= 0.93 and np.mean(is_flat) > 0.2
