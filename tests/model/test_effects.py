"""fit_effects: right under confounding, and clear when it cannot be."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import hierlasso as hl
from hierlasso._fit.rows import Block
from hierlasso._inference.effects.partially_linear import two_stage
from hierlasso._search.shrinkage.folds import draw_folds
from tests.benchmarks.effects import EFFECT, confounded, faint_products, long_tails


def small(n_rows=300, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(size=(2, n_rows))
    d = 4 * abs(x - 0.5) + rng.normal(0, 0.5, n_rows)
    y = 2 * d + 6 * abs(x - 0.5) + z + rng.normal(0, 0.5, n_rows)
    return pd.DataFrame({"x": x, "z": z, "d": d, "y": y})


def effects(formula, data, variables=None, **options):
    return hl.HierLasso(formula, data, **options).fit_effects(variables)


def text_of(found):
    return " ".join(str(found.summary()).split())


def assert_near(found, truth, errors=3):
    assert (abs(found.params - truth) < errors * found.bse).all(), found.params


@pytest.fixture(scope="module")
def plain():
    return effects("y ~ fixed(d) + x + z", small())


@pytest.mark.parametrize("is_binary", [False, True])
@pytest.mark.parametrize("setting", ["weak", "bent"])
@pytest.mark.filterwarnings("ignore:Poor overlap")
def test_the_effect_is_found_under_confounding(setting, is_binary):
    assert_near(effects("y ~ fixed(d) + .", confounded(setting, is_binary, 0, 1500)), EFFECT)


def test_shapes_too_faint_for_prediction_are_still_adjusted_for():
    draws = (faint_products(np.random.default_rng(seed))[0] for seed in range(5))
    mean = np.mean([effects("y ~ fixed(d) + .", data).params["d"] for data in draws])
    assert mean == pytest.approx(EFFECT, abs=0.06)  # OLS gives 0.75


@pytest.mark.parametrize(
    "data", [confounded("linear", False, 1), long_tails(np.random.default_rng(0))[0]]
)
def test_where_the_truth_is_linear_it_is_as_good_as_ols(data):
    ols = sm.OLS(data.y, sm.add_constant(data.drop(columns="y"))).fit(cov_type="HC3")
    found = effects("y ~ fixed(d) + .", data)
    assert found.bse["d"] < 1.15 * ols.bse["d"]
    assert abs(found.params["d"] - ols.params["d"]) < ols.bse["d"] / 2


def test_with_nothing_to_adjust_for_it_is_the_plain_regression():
    data = small()
    found, ols = effects("y ~ d", data), smf.ols("y ~ d", data).fit(cov_type="HC3")
    assert found.params["d"] == pytest.approx(ols.params["d"], abs=ols.bse["d"] / 5)
    assert found.bse["d"] == pytest.approx(ols.bse["d"], rel=0.05)


def test_the_last_regression_is_weighted_two_stage_least_squares():
    rng = np.random.default_rng(0)
    x, z, u, e = rng.normal(size=(4, 200, 2))
    X, D, w = sm.add_constant(x), z + u + x, rng.uniform(1, 3, 200)
    y = D @ [1, 2] + u[:, 0] + e[:, 0]
    found = two_stage(Block(X, y, w, np.zeros(200), None), D, z).fit
    Z, A = np.hstack([X, z]) * w[:, None], np.hstack([X, D])
    inverse = np.linalg.inv(Z.T @ A)
    coefs = inverse @ Z.T @ y
    np.testing.assert_allclose(found.solution.coefs, coefs)
    leverages = (Z @ np.linalg.inv(Z.T @ (Z / w[:, None])) * Z).sum(axis=1) / w
    scores = Z * ((y - A @ coefs) / (1 - leverages))[:, None] @ inverse.T
    np.testing.assert_allclose(found.cov, scores.T @ scores)


def test_the_numbers_agree_with_each_other(plain):
    assert_near(plain, 2)
    lower, upper = plain.conf_int(plain.pvalues["d"] + 0.5).loc["d"]
    assert (lower + upper) / 2 == pytest.approx(plain.params["d"])
    assert np.ptp(plain.conf_int().loc["d"]) == pytest.approx(2 * 1.97 * plain.bse["d"], rel=0.01)
    assert plain.tvalues.equals(plain.params / plain.bse)


def test_units_do_not_matter(plain):
    data = small().assign(d=lambda f: 1000 * f.d + 5e4, y=lambda f: f.y / 8)
    found = effects("y ~ fixed(d) + x + z", data)
    np.testing.assert_allclose(
        [found.params, found.bse], np.array([plain.params, plain.bse]) / 8000, rtol=1e-6
    )


def test_cores_holdout_and_the_other_effects_asked_for_change_nothing(plain):
    found = effects("y ~ fixed(d) + x + z", small(), ["z", "d"], n_jobs=2, holdout=0)
    assert list(found.params.index) == ["z", "d"]
    assert (found.params["d"], found.bse["d"]) == (plain.params["d"], plain.bse["d"])


def test_an_offset_is_taken_from_the_response():
    data = small().assign(o=lambda f: 30 * f.z**2)
    assert_near(effects("y ~ fixed(d) + x + z + offset(o)", data.assign(y=data.y + data.o)), 2)


def test_factors_booleans_and_expressions_are_named_as_in_statsmodels(frame):
    found = effects("y ~ log(x) + C(g, Treatment('b')) + flag", frame)
    assert list(found.params.index) == ["log(x)", "g[T.a]", "g[T.c]", "flag"]
    assert found.params["flag"] == pytest.approx(3, abs=3 * found.bse["flag"])
    assert (found.params[["g[T.a]", "g[T.c]"]] < -1).all()
    assert "levels are compared with g[b]" in text_of(found)
    labels = [label.get_text() for label in found.plot().axes[0].get_yticklabels()]
    assert labels[1:3] == ["g[T.a] against b", "g[T.c] against b"]


def test_a_column_in_several_forms_has_one_effect_and_none_of_them_is_held_fixed():
    found = effects("y ~ fixed(d + I(d**2) + d:z) + x", small(), "d")
    assert list(found.params.index) == ["d"]
    assert_near(found, 2)


def test_a_yes_or_no_response_gets_a_difference_in_risk():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 4000)
    chance = expit(2 * x**2 - 0.7)
    d, risks = rng.random(4000) < chance, [expit(2 * x**2 - 1.5 + each) for each in (0, 1)]
    y = np.where(rng.random(4000) < np.where(d, risks[1], risks[0]), "yes", "no")
    found = effects("y ~ fixed(d) + x", pd.DataFrame({"x": x, "d": d, "y": y}), family="binomial")
    assert_near(found, np.average(risks[1] - risks[0], weights=chance * (1 - chance)))
    assert "P(y = yes)" in text_of(found)


def test_an_exposure_that_goes_with_the_treatment_is_adjusted_for():
    rng = np.random.default_rng(0)
    years, x = rng.uniform(0.2, 3, 1500), rng.normal(size=1500)
    data = pd.DataFrame({"years": years, "x": x, "d": years + rng.normal(size=1500) > 1.5})
    data["y"] = rng.poisson(years * np.exp(0.3 * x))
    assert_near(effects("y ~ fixed(d) + x + offset(log(years))", data, family="poisson"), 0)


def test_weights_say_whose_effect_it_is():
    data = small(600).assign(w=lambda f: np.where(f.z > 0.5, 1e3, 1e-1))
    data["y"] += 2 * data.d * (data.z > 0.5)
    assert_near(effects("y ~ fixed(d) + x + z", data, weights="w"), 4)


def test_copies_of_a_row_in_one_group_add_no_precision(plain):
    data = pd.concat([small()] * 3).rename_axis("row").reset_index()
    found = effects("y ~ fixed(d) + x + z", data, groups="row")
    assert found.bse["d"] == pytest.approx(plain.bse["d"], rel=0.25)
    assert "300 clusters" in text_of(found)


@pytest.mark.parametrize("formula", ["y ~ fixed(d + C(firm)) + x", "y ~ C(firm) + d + x"])
def test_effects_of_the_groups_themselves_are_adjusted_for(formula):
    data = small().assign(firm=np.arange(300) % 25)
    own = np.random.default_rng(1).normal(size=25)[data.firm]
    data = data.assign(d=data.d + own, y=data.y + 5 * own)
    assert_near(effects(formula, data, "d", groups="firm"), 2)


def test_a_gross_error_in_a_confounder_does_no_harm():
    data = small()
    data.loc[7, "x"] = 999_999
    found = effects("y ~ fixed(d) + x + z", data)
    assert_near(found, 2)
    assert found.bse["d"] < 0.1


def test_rows_without_the_variable_are_left_out_and_counted():
    data = small()
    data.loc[::10, "d"], data.loc[::7, "z"] = np.nan, np.nan
    before = data.copy()
    found = effects("y ~ fixed(d) + x + z", data)
    assert_near(found, 2)
    assert f"d ({len(data.dropna())})" in text_of(found)
    assert data.equals(before)


@given(st.lists(st.integers(1, 30), min_size=2, max_size=40), st.integers(0, 99))
@settings(max_examples=25)
def test_folds_part_the_rows_into_whole_groups(sizes, seed):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    folds = draw_folds(len(groups), groups, np.random.default_rng(seed))
    assert (np.sum(folds, axis=0) == 1).all()
    assert len(folds) == min(len(sizes), 5)
    assert not any(np.isin(groups[fold], groups[~fold]).any() for fold in folds)


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ fixed(d) + x + z", {"d": lambda f: f.x + f.d / 50}, "of its variance, mostly by x"),
        ("y ~ fixed(d) + x + z", {"d": lambda f: f.x + f.z}, "other variables determine d"),
        ("y ~ fixed(d) + x + I(d * z)", {}, "Not adjusted for: z"),
        ("y ~ fixed(I(d > 1)) + d + x", {}, "Not adjusted for: d"),
        ("y ~ fixed(d) + x", {"y": lambda f: f.y.mask(f.index == 5, 1e5)}, "Row 5 decides"),
    ],
)
@pytest.mark.filterwarnings("ignore:Poor overlap")
def test_what_spoils_an_effect_is_a_warning_and_a_note(formula, change, message):
    with pytest.warns(hl.HierLassoWarning, match=message):
        found = effects(formula, small().assign(**change))
    assert message in text_of(found)
    assert np.isnan(found.params.item()) == message.startswith("other")
    assert len(found.plot().axes[0].get_yticklabels()) == len(found.params)


def test_one_treated_cluster_gives_no_p_value():
    data = small().assign(site=np.arange(300) % 30, d=np.arange(300) % 30 == 0)
    with pytest.warns(hl.HierLassoWarning) as caught:
        found = effects("y ~ fixed(d) + z", data, groups="site")
    assert any("One row or cluster alone" in str(each.message) for each in caught)
    assert np.isnan(found.pvalues["d"])


@pytest.mark.parametrize(
    ("data", "variables", "message"),
    [
        (small(), "dd", "Did you mean 'd'"),
        (small(), ["y"], "not among the formula's predictors"),
        (small(), [], "one or more column names"),
        (small().assign(d=1.0), None, "'d' is constant"),
        (small(9), None, "Too few rows"),
        (small().assign(z=[f"a{j % 60}" for j in range(300)]), "z", "60 levels"),
        (dd.from_pandas(small(), npartitions=2), None, "needs a pandas frame"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(data, variables, message):
    with pytest.raises(hl.HierLassoError, match=message):
        effects("y ~ fixed(d) + x + z", data, variables)


def test_the_summaries_say_what_is_estimated_and_where_to_go(plain):
    assert all(word in text_of(plain) for word in ("causal only if", "confounder", "mediator"))
    for formula, points in {
        "y ~ fixed(d) + x": True,
        "y ~ d + x": False,
        "y ~ fixed(d)": False,
    }.items():
        page = " ".join(str(hl.HierLasso(formula, small()).fit().summary()).split())
        assert ("miss a confounder. For an adjusted effect, use fit_effects()" in page) == points
        assert ("fit_effects() uses all the rows" in page) == (formula == "y ~ d + x")


def test_the_forest_plot_draws_the_intervals_for_round_steps():
    found = effects("y ~ fixed(d + z) + x", small().assign(z=lambda f: 5e4 * f.z))
    axes = found.plot().axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["d", "z, per 10,000"]
    drawn = np.array(axes.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(drawn, found.conf_int() * np.array([[1], [1e4]]))
