import re

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from tests.helpers import assert_same_fit, fit, mixed_frame, with_family


def normal_frame(n_rows, n_columns, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(n_rows, n_columns))).add_prefix("x"), rng.normal(
        size=n_rows
    )


@pytest.mark.filterwarnings("ignore:Separation")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ .", {"n_terms": "auto"}),
        ("y ~ .", {"search": "pairs"}),
        ("y ~ .", {"search": "pairs", "n_terms": "auto", "max_terms": 3}),
        ("y ~ .", {"prune": "randomized"}),
        ("y ~ .", {"prune": "maurey", "search": "pairs"}),
        ("center(y) ~ bs(x, df=4) + poly(z, 2) + fixed(flag) + g", {}),
        (
            "y ~ .",
            {"n_terms": "auto", "groups": "u", "weights": np.linspace(1, 2, 400), "holdout": 0.5},
        ),
        ("y ~ .", {"n_terms": "auto", "family": "binomial"}),
        ("y ~ . + offset(log(x))", {"n_terms": "auto", "family": "poisson"}),
    ],
)
def test_held_out_responses_do_not_reach_the_search(frame, formula, options):
    data = with_family(frame, options.get("family"))
    data.loc[::9, "z"] = np.nan
    first = fit(formula, data, **options)
    noise = np.random.default_rng(1).integers(0, 2, len(data))
    second = fit(formula, data.assign(y=np.where(first.holdout_mask, noise, data.y)), **options)
    assert len(first.terms)
    pd.testing.assert_frame_equal(first.terms, second.terms)
    pd.testing.assert_frame_equal(first.history, second.history, check_exact=True)
    pd.testing.assert_frame_equal(first.design(data), second.design(data), check_exact=True)


def test_the_seed_decides_the_fit_and_n_jobs_does_not(frame):
    first = fit("y ~ .", frame, "auto", seed=3)
    assert_same_fit(first, fit("y ~ .", frame, "auto", seed=3, n_jobs=2), rtol=0)
    assert (first.holdout_mask != fit("y ~ .", frame, seed=4).holdout_mask).any()


def test_n_jobs_changes_nothing_on_many_rows():
    data = mixed_frame(20_000)
    assert_same_fit(fit("y ~ .", data, 8), fit("y ~ .", data, 8, n_jobs=2), rtol=0)


def test_pure_noise_gives_next_to_nothing():
    frames = [normal_frame(500, 8, seed) for seed in range(8)]
    sizes = [len(fit("y ~ .", X.assign(y=noise), "auto").terms) for X, noise in frames]
    assert np.median(sizes) == 0
    assert max(sizes) <= 2


@pytest.mark.parametrize("noise_sd", [0.0, 0.01, 1.0])
@pytest.mark.parametrize("seed", range(3))
def test_a_linear_truth_gives_linear_terms(noise_sd, seed):
    X, noise = normal_frame(1000, 8, seed)
    X["x1"] = np.exp(X.x1)  # a long tail must not be mistaken for outliers
    res = fit("y ~ .", X.assign(y=2 * X.x0 - X.x1 + 0.5 * X.x2 + noise_sd * noise), "auto")
    assert list(res.terms.index) == ["x0", "x1", "x2"]
    np.testing.assert_allclose(res.params[1:], [2, -1, 0.5], atol=0.25 * noise_sd + 1e-9)


def test_finds_the_papers_box_which_has_weak_main_effects():
    truth = hl.datasets.simulate_steps(5000, seed=99, noise=False)
    fits = [  # on the paper's grid
        fit(
            "y ~ steps(., knots=32, spacing='uniform')",
            hl.datasets.simulate_steps(1000, s),
            "auto",
            holdout=0,
        )
        for s in range(3)
    ]
    assert np.median([res.predict(truth).corr(truth.y) for res in fits]) > 0.97


def test_finds_an_interaction_among_many_columns():
    X, noise = normal_frame(1500, 300, 0)
    res = fit("y ~ .", X.assign(y=2 * X.x7 + X.x7 * X.x250 + noise), "auto")
    assert set(res.terms.variables) == {("x7",), ("x250",), ("x250", "x7")}


def test_groups_levels_and_steps_along_an_order():
    rng = np.random.default_rng(0)
    sizes = pd.Categorical.from_codes(
        rng.integers(0, 5, 900), ["XS", "S", "M", "L", "XL"], ordered=True
    )
    data = pd.DataFrame({"g": rng.choice(list("abcdefgh"), 900), "size": sizes})
    data["y"] = 3.0 * data.g.isin(list("bdg")) + 2 * (data["size"] > "M") + rng.normal(0, 0.3, 900)
    assert list(fit("y ~ .", data, "auto").terms.index) == ["g[b,d,g]", "I(size>M)"]


def test_a_wild_value_does_not_give_wild_predictions(abalone):
    res = fit("rings ~ .", abalone, 20, holdout=0)
    extreme = abalone.assign(
        height=50.0, whole_weight=abalone.whole_weight.where(abalone.index > 0, 99)
    )
    with pytest.warns(hl.HierLassoWarning, match=r"unlike the training rows \(index: 0"):
        assert res.predict(extreme).between(-30, 90).all()
    assert res.terms.nonzero.min() >= 20


@pytest.mark.parametrize("search", ["scan", "pairs"])
def test_degree_and_interactions_limit_the_products(search):
    X, noise = normal_frame(600, 4, 0)
    data = X.assign(y=(X + 2).prod(axis=1) + noise)
    for max_degree, expected in [(1, 1), (2, 2), (None, 4)]:
        assert (
            fit("y ~ linear(.)", data, 15, search=search, max_degree=max_degree).terms.degree.max()
            == expected
        )
    res = fit("y ~ .", data, 12, search=search, interactions=[["x0", "x1"], ["x1", "x2"]])
    assert {v for v in res.terms.variables if len(v) > 1} == {("x0", "x1"), ("x1", "x2")}


@pytest.mark.parametrize("search", ["scan", "pairs"])
@pytest.mark.parametrize(
    ("basis", "shape"),
    [
        ("steps(x)", r"I\(.*x.*\)"),
        ("ramps(x)", r"h\(.*x.*\)"),
        ("linear(x)", "x"),
        ("bins(x, 3)", r"I\(.*x.*\)"),
        ("poly(x, 3)", r"poly\(x\)\[\d\]"),
        ("haar(x, 3)", r"haar\(x\)\[.*\]"),
        ("bs(x, df=5)", r"bs\(x, df=5\)\[\d\]"),
        ("ramps(x, knots=[4])", r"h\((x-4|4-x)\)"),
    ],
)
def test_each_basis_gives_only_its_own_functions(frame, search, basis, shape):
    res = fit(f"y ~ {basis}", frame, 3, search=search)
    assert all(re.fullmatch(shape, name) for name in res.terms.index)
    assert res.rsquared > 0.25


def test_the_printed_model_is_the_model(frame):
    res = fit("y ~ x + z + u", frame, 20, extrapolate="linear")
    scope = {"h": lambda v: max(v, 0), "I": float}
    for name, column in res.design(frame).iloc[:, 1:].items():
        code = compile(name.replace(":", "*"), name, "eval")
        np.testing.assert_allclose(
            column, [eval(code, scope, row) for row in frame.to_dict("records")]
        )


@pytest.mark.parametrize("prune", ["backward", "randomized", "maurey"])
@pytest.mark.parametrize("search", ["scan", "pairs"])
def test_each_pruner_keeps_the_number_asked(frame, search, prune):
    fits = [fit("y ~ .", frame, 8, search=search, prune=prune, seed=seed) for seed in range(3)]
    assert all(len(res.terms) == 8 or (prune == "maurey" and len(res.terms) < 8) for res in fits)
    assert np.median([res.rsquared for res in fits]) > 0.75


def test_the_size_fits_the_held_out_rows_and_max_terms():
    data = hl.datasets.load("concrete")
    assert len(fit("compressive_strength ~ .", data, "auto", holdout=0.02).terms) <= 7
    assert fit("compressive_strength ~ .", data, "auto", max_terms=4).history.terms.max() == 4
