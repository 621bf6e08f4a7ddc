"""fit_effects for a population, a scale and subgroups of the user's choice."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

import hierlasso as hl
from hierlasso._inference.effects.questions import SCALES
from hierlasso._inference.effects.sensitivity import robustness
from tests.benchmarks.effects import short_panel
from tests.benchmarks.who_benefits import Setting
from tests.model.test_effects import small, text_of


def strata(n_rows=3000, seed=0):
    """Uptake, risk and effect all differ by g."""
    rng = np.random.default_rng(seed)
    is_b = rng.random(n_rows) < 0.4
    d = rng.random(n_rows) < np.where(is_b, 0.5, 0.12)
    y = rng.random(n_rows) < np.where(is_b, 0.3 + 0.4 * d, 0.2 - 0.05 * d)
    return pd.DataFrame({"g": np.where(is_b, "b", "a"), "d": d * 1, "y": y * 1})


def asked(formula, data, variables="d", model=(), **question):
    return hl.HierLasso(formula, data, **dict(model)).fit_effects(variables, **question)


def risks(data, formula="y ~ d + g", **question):
    return asked(formula, data, model={"family": "binomial"}, **question)


@pytest.mark.parametrize("scale", list(SCALES))
@pytest.mark.parametrize("estimand", ["overlap", "ate", "att"])
def test_with_one_factor_it_is_direct_standardization(estimand, scale):
    data, link = strata(), SCALES[scale]
    means, uptake = data.groupby(["g", "d"]).y.mean().unstack(), data.groupby("g").d.mean()
    tilt = {"overlap": uptake * (1 - uptake), "ate": 1, "att": uptake}[estimand]
    weights = data.g.value_counts().sort_index() * tilt
    expected = np.diff(link(np.average(means, axis=0, weights=weights))).item()
    found = risks(data, estimand=estimand, scale=scale)
    estimate = found.params["d"] if scale == "difference" else np.log(found.params["d"])
    assert estimate == pytest.approx(expected, abs=found.bse["d"] / 4)


def test_the_error_of_the_average_effect_is_that_of_the_efficient_scores():
    data = strata()
    means = data.groupby(["g", "d"]).y.mean().unstack().loc[data.g].to_numpy()
    chance = data.groupby("g").d.transform("mean")
    residuals = data.y - np.where(data.d, means[:, 1], means[:, 0])
    scores = means[:, 1] - means[:, 0] + residuals * (data.d - chance) / (chance * (1 - chance))
    assert risks(data, estimand="ate").bse["d"] == pytest.approx(scores.sem(), rel=0.04)


def test_the_default_names_its_population_and_shows_the_average_treatment_effect():
    default, everyone = risks(strata()), risks(strata(), estimand="ate")
    assert default.params["d"] > everyone.params["d"] + 2 * everyone.bse["d"]
    assert "Averaged over: all the rows, weighted by overlap" in text_of(default)
    assert f"{everyone.params['d']:.4f} ({everyone.bse['d']:.5f})" in text_of(default)
    assert "Averaged over: all the rows" in text_of(everyone)


@pytest.mark.parametrize(("scale", "name"), [("ratio", "riskratio"), ("odds_ratio", "oddsratio")])
def test_with_nothing_to_adjust_for_a_ratio_is_that_of_the_table(scale, name):
    data = strata()
    table = sm.stats.Table2x2(pd.crosstab(-data.d, -data.y).to_numpy())
    found = risks(data, "y ~ d", scale=scale)
    assert found.params["d"] == pytest.approx(getattr(table, name), rel=0.005)
    np.testing.assert_allclose(found.conf_int().loc["d"], getattr(table, f"{name}_confint")(), 0.01)
    assert found.tvalues["d"] == pytest.approx(np.log(found.params["d"]) / found.bse["d"])
    axes = found.plot().axes[0]
    assert axes.get_xscale() == "log"
    np.testing.assert_allclose(
        axes.collections[0].get_segments()[0][:, 0], found.conf_int().loc["d"]
    )


def test_an_offset_is_exposure_even_if_the_treatment_changes_it():
    rng = np.random.default_rng(0)
    x, d = rng.normal(size=2000), rng.integers(2, size=2000)
    time = rng.exponential(1000 * np.exp(0.5 * d - 0.5 * x))
    data = pd.DataFrame({"x": x, "d": d, "time": time.clip(max=1500), "y": (time < 1500) * 1})
    formula, model = "y ~ d + x + offset(log(time))", {"family": "poisson"}
    found = asked(formula, data, model=model, scale="ratio")
    theirs = smf.poisson("y ~ d + x", data, exposure=data.time).fit(disp=False)
    assert np.log(found.params["d"]) == pytest.approx(theirs.params["d"], abs=0.03)
    assert found.bse["d"] == pytest.approx(theirs.bse["d"], rel=0.15)
    assert "rate ratio" in text_of(found)
    rates = [own.y.sum() / own.time.sum() for _, own in data.groupby("d")]
    crude = asked("y ~ d + offset(log(time))", data, model=model)
    assert crude.params["d"] == pytest.approx(rates[1] - rates[0], rel=0.02)


@pytest.mark.parametrize(
    ("scale", "family"), [("ratio", "poisson"), ("ratio", "gaussian"), ("odds_ratio", "binomial")]
)
def test_the_ratio_of_a_dose_is_for_one_unit(scale, family):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 3000)
    d = 2 * abs(x) + rng.normal(size=3000)
    eta = 0.3 * d + 1.5 * x**2 - 1
    y = rng.poisson(np.exp(eta)) if scale == "ratio" else rng.binomial(1, expit(eta))
    data = pd.DataFrame({"x": x, "d": d, "y": y})
    found = asked("y ~ d + x", data, model={"family": family}, scale=scale)
    kind = sm.families.Poisson() if scale == "ratio" else sm.families.Binomial()
    theirs = smf.glm("y ~ d + I(x**2)", data, family=kind).fit()
    assert np.log(found.params["d"]) == pytest.approx(theirs.params["d"], abs=theirs.bse["d"])
    assert found.bse["d"] == pytest.approx(theirs.bse["d"], rel=0.2)


def test_each_levels_average_effect_is_over_all_the_rows():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=3000)
    chances = np.where(x[:, None], [0.15, 0.15, 0.7], [0.45, 0.45, 0.1]).cumsum(axis=1)
    d = np.array(list("abc"))[(rng.random((3000, 1)) > chances).sum(axis=1)]
    data = pd.DataFrame({"x": x, "d": d, "y": 2 * x * (d != "a") + x + rng.normal(size=3000)})
    for estimand, truth in {"ate": [1, 1], "att": [0.5, 1.75]}.items():
        found = asked("y ~ d + x", data, estimand=estimand)
        assert (abs(found.params - truth) < 3 * found.bse).all()
    assert len(found.plot_overlap().axes) == 3


def test_weights_and_groups_hold_for_the_average_effect():
    data = strata(1000)
    plain = risks(data, estimand="ate")
    copies = pd.concat([data] * 3).reset_index(names="row")
    found = asked("y ~ d + g", copies, model={"groups": "row"}, estimand="ate")
    assert found.bse["d"] == pytest.approx(plain.bse["d"], rel=0.1)
    weights = np.where(data.g == "b", 1e4, 1.0)
    found = asked("y ~ d + g", data, model={"weights": weights}, estimand="ate")
    own = data[data.g == "b"].groupby("d").y.mean()
    assert found.params["d"] == pytest.approx(own[1] - own[0], abs=0.01)


def test_poor_overlap_is_warned_of_and_drawn_and_the_trimming_is_told():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    data = pd.DataFrame({"x": x, "d": rng.random(2000) < expit(3 * x), "y": rng.normal(size=2000)})
    with pytest.warns(hl.HierLassoWarning, match=r"Poor overlap for d \(3\d% of the rows\)"):
        found = asked("y ~ d + x", data, estimand="ate")  # 33% have a chance under 5%
    assert "The propensities were trimmed" in text_of(found)
    treated, others = (
        patch.get_data().values for patch in found.plot_overlap().axes[0].patches[:2]
    )
    assert (treated.sum(), others.sum()) == pytest.approx((data.d.mean(), data.d.mean() - 1))
    assert (treated.argmax(), others.argmin()) == (len(treated) - 1, 0)


@pytest.mark.filterwarnings("ignore:Poor overlap")
def test_where_overlap_is_poor_the_effect_is_carried_along_its_line():
    """With one slope for the treatment, the mean of these is too high by over one."""
    rare_if_low = Setting(lambda X: expit(12 * X.x0 - 9), lambda X, d: 8 * d * X.x0 + X.x1)
    models = (rare_if_low.model(rare_if_low.draw(1500, seed), seed) for seed in range(3))
    found = [model.fit_effects(estimand="ate").params["d"] for model in models]
    assert np.mean(found) == pytest.approx(4, abs=0.75)


def test_a_rare_treatment_in_a_trial_has_good_overlap():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(2000, 2)), columns=["x", "y"])
    found = asked("y ~ d + x", data.assign(d=rng.random(2000) < 0.03), estimand="ate")
    assert found.bse["d"] == pytest.approx(1 / np.sqrt(60), rel=0.3)


@pytest.mark.parametrize("estimand", ["overlap", "ate"])
def test_subgroups_have_their_own_effects_and_a_test_that_they_differ(estimand):
    data = strata(1500)
    found = risks(data, "y ~ fixed(d * g)", by="g", estimand=estimand)
    theirs = smf.ols("y ~ g / d", data).fit(cov_type="HC3")
    assert list(found.params.index) == ["d[g=a]", "d[g=b]"]
    np.testing.assert_allclose(found.params, theirs.params[-2:], atol=0.005)
    np.testing.assert_allclose(found.bse, theirs.bse[-2:], rtol=0.05)
    z = np.diff(found.params).item() / np.hypot(*found.bse)
    expected = 2 * stats.t.sf(z, stats.hmean(found._record.effects[0].dfs))
    assert found.anova().pvalue_differs["d"] == pytest.approx(expected, rel=0.01, abs=0)
    assert "Differs by g: p < 0.001 for d" in text_of(found)
    assert "p < 0.001" in found.plot().axes[0].get_title(loc="left")


def test_a_number_makes_thirds_and_need_not_be_in_the_formula():
    data = small(900).assign(age=np.tile(np.arange(1.0, 91), 10))
    data["y"] += data.d * (data.age > 60)
    data.loc[::50, "age"] = np.nan
    found = asked("y ~ d + x + z", data, by="age")
    assert list(found.params.index) == ["d[age=up to 30]", "d[age=30 to 60]", "d[age=over 60]"]
    assert (abs(found.params - [2, 2, 3]) < 3 * found.bse).all()
    assert "d (882)" in text_of(found)


def test_equal_effects_seldom_differ():
    def differs(seed):
        data = small(200, seed).assign(g=np.arange(200) % 3)
        return asked("y ~ d + x", data, by="g")._record.effects[0].pvalue_differs

    assert 0.25 < np.mean([differs(seed) for seed in range(10)]) < 0.75


def test_a_subgroup_with_no_treated_row_or_no_event_has_no_ratio():
    data = strata(900).assign(h=np.arange(900) % 3)
    data.loc[data.h == 0, "d"] = 0
    data.loc[(data.h == 1) & (data.d == 1), "y"] = 0
    with pytest.warns(hl.HierLassoWarning) as caught:
        found = risks(data, by="h", scale="ratio")
    assert any("estimated for d[h=0], d[h=1]." in str(each.message) for each in caught)
    assert any("by h leaves out d[h=0], d[h=1]." in str(each.message) for each in caught)
    assert found.params.isna().tolist() == [True, True, False]
    assert text_of(found).count("not estimable") == 2


def test_sensitivity_is_that_of_least_squares_where_the_truth_is_linear():
    rng = np.random.default_rng(0)
    x, z, own, noise = rng.normal(size=(4, 4000))
    data = pd.DataFrame({"x": x, "z": z, "d": x / 2 + z / 4 + own})
    data["y"] = data.d / 2 + x / 2 + z / 4 + noise
    row = asked("y ~ .", data).sensitivity().loc["d"]
    of_y, of_d = smf.ols("y ~ d + x + z", data).fit(), smf.ols("d ~ x + z", data).fit()
    r_y, r_d = (t**2 / (t**2 + 4000) for t in (of_y.tvalues["x"], of_d.tvalues["x"]))
    assert row.strongest == "x"
    assert (row.r2_response, row.r2_treatment) == pytest.approx((r_y, r_d), rel=0.06)
    for share, t in [(row.r2_to_explain, 0), (row.r2_to_doubt, 1.96)]:
        f = (of_y.tvalues["d"] - t) / np.sqrt(4000)
        assert share / np.sqrt(1 - share) == pytest.approx(f, rel=0.03)


def test_a_missing_twin_of_the_strongest_confounder_does_what_sensitivity_says():
    x, twin, own, noise = np.random.default_rng(0).normal(size=(4, 8000))
    data = pd.DataFrame({"x": x, "d": (x + twin) / 2 + own})
    found = asked("y ~ .", data.assign(y=data.d / 2 + (x + twin) / 2 + noise))
    assert found.params["d"] == pytest.approx(0.7, abs=0.03)
    assert found.sensitivity().effect_if_as_strong["d"] == pytest.approx(0.5, abs=0.04)


@given(st.floats(0.01, 100), st.floats(0.01, 100))
def test_at_the_robustness_value_the_bias_is_the_whole_effect(effect, scale):
    share = robustness(np.array([effect]), np.array([scale])).item()
    assert scale * share / np.sqrt(1 - share) == pytest.approx(effect, rel=1e-4)


def test_a_plot_of_ratios_has_a_tick_at_one():
    (axes,) = risks(strata(), scale="ratio", by="g").plot().axes
    assert np.isclose(axes.get_xticks(), 1).any()


def test_it_survives_pickling():
    found = risks(strata(600), by="g", estimand="att", scale="odds_ratio")
    again = pickle.loads(pickle.dumps(found))
    assert str(again.summary()) == str(found.summary())
    assert again.sensitivity().equals(found.sensitivity())
    heights = [
        [p.get_data().values.tolist() for p in f.plot_overlap().axes[0].patches[:2]]
        for f in (again, found)
    ]
    assert heights[0] == heights[1]


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"estimand": "ATE"}, "Did you mean 'ate'"),
        ({"estimand": "ate"}, "is for a yes/no treatment or a factor, and 'd' has many values"),
        ({"scale": "rr"}, "scale must be one of"),
        ({"scale": "ratio"}, "never negative, and 'y' goes down to"),
        ({"scale": "odds_ratio"}, "needs a yes/no response or a share"),
        ({"by": "zz"}, "not a column of the data. Did you mean 'z'"),
        ({"by": "y"}, "is the response"),
        ({"by": "d"}, "uses the same column as 'd'"),
        ({"by": "one"}, "'one' makes 1"),
        ({"by": ["x"]}, "the name of one column"),
        ({"variables": "d:z"}, r"use fit_effects\('d', by='z'\)"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(question, message):
    with pytest.raises(hl.HierLassoError, match=message):
        asked("y ~ d + x + z", small().assign(one=1), **question)


def test_a_short_panel_has_no_average_treatment_effect_and_a_dose_no_overlap_plot():
    data = short_panel(np.random.default_rng(0))[0]
    with pytest.raises(hl.HierLassoError, match="'g' has too few rows in each level"):
        asked("y ~ .", data.assign(d=data.d > 1), estimand="ate")
    with pytest.raises(hl.HierLassoError, match="plot_overlap is for a yes/no treatment"):
        asked("y ~ d + x", small()).plot_overlap()


def marked_rows(n_rows=600):
    rng = np.random.default_rng(0)
    s, x = rng.integers(2, size=n_rows), rng.normal(size=n_rows)
    d = 1 * (rng.random(n_rows) < 0.2 + 0.6 * s)
    return pd.DataFrame({"s": s, "x": x, "d": d, "y": rng.normal(size=n_rows)})


def test_with_subgroups_the_test_of_any_effect_is_within_them():
    confounded = asked("y ~ d + x", marked_rows().eval("y = y + 3 * s"), by="s")
    assert confounded.anova().pvalue["d"] > 0.05
    assert "The formula does not have s." in text_of(confounded)
    cancelling = asked("y ~ d + x + s", marked_rows().eval("y = y + d * (2 * s - 1)"), by="s")
    assert cancelling.anova().pvalue["d"] == pytest.approx(2 * cancelling.pvalues.min())
    assert cancelling.anova().pvalue["d"] < 1e-6
    assert "The formula does not have" not in text_of(cancelling)


def test_a_treatment_of_two_values_has_its_effect_per_unit():
    data = marked_rows().eval("y = y + d").eval("d = 50 * d")
    per_unit = asked("y ~ d + s", data, estimand="ate")
    whole = asked("y ~ C(d) + s", data, estimand="ate")
    assert whole.params.item() == pytest.approx(50 * per_unit.params.item())


def test_the_summary_and_the_plot_are_about_the_rows_that_count():
    data = marked_rows().assign(d=lambda f: f.d.map({0: "none", 1: "some"}).where(f.index >= 100))
    eff = asked("y ~ d + s", data, estimand="att")
    assert "the rows that had the treatment" in text_of(eff)
    assert "500 used of 600" in text_of(eff)
    (axes,) = eff.plot_overlap().axes
    (shaded,) = axes.patches[2:]
    assert axes.transData.inverted().transform(shaded.get_window_extent())[0, 0] > 0.9
