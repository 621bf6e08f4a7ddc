"""fit_effects with short panels, rare treatments, and levels whose effects differ by row."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import hierlasso as hl
from hierlasso._inference.effects.within import Within
from tests.benchmarks.effects import short_panel
from tests.model.test_effects import assert_near, effects


@pytest.mark.parametrize("is_weighted", [False, True])
def test_taking_out_means_is_a_column_for_each_level(is_weighted):
    data = short_panel(np.random.default_rng(0), 200)[0]
    weights = np.linspace(1, 3 if is_weighted else 1, 200)
    within = Within(pd.factorize(data.g)[0], weights)
    theirs = smf.wls("d ~ g", data, weights=weights).fit()
    np.testing.assert_allclose(within(data[["d"]].to_numpy())[:, 0], theirs.resid, atol=1e-9)


@pytest.mark.parametrize("spread", [1, 0.2])
def test_a_short_panel_gives_the_effect_and_error_within_its_levels(spread):
    data = short_panel(np.random.default_rng(0), spread=spread)[0]
    found, theirs = effects("y ~ fixed(d) + .", data), smf.ols("y ~ d + abs(x) + g", data).fit()
    assert abs(found.params["d"] - theirs.params["d"]) < theirs.bse["d"] / 2
    assert found.bse["d"] == pytest.approx(theirs.bse["d"], rel=0.15)
    assert "within the levels of g" in " ".join(str(found.summary()).split())


def test_a_second_factor_of_many_levels_is_adjusted_for():
    data = short_panel(np.random.default_rng(0))[0]
    data["h"] = [f"h{j}" for j in data.d.rank(method="first").astype(int) // 4]
    data["y"] += 5 * data.groupby("h").d.transform("mean")
    found = effects("y ~ fixed(d) + .", data)
    assert abs(found.params["d"] - 0.5) < 3 * found.bse["d"]  # h alone carries the added slope


def test_one_treated_row_gets_no_error():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 2)), columns=["x", "y"])
    with pytest.warns(hl.HierLassoWarning, match="One row or cluster alone"):
        assert effects("y ~ fixed(d) + x", data.assign(d=data.index == 3)).bse.isna().all()


def test_one_levels_effect_does_not_leak_into_anothers():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=900)
    chances = np.where(x[:, None], [0.1, 0.45, 0.45], [0.6, 0.1, 0.3]).cumsum(axis=1)
    g = np.array(list("abc"))[(rng.random((900, 1)) > chances).sum(axis=1)]
    data = pd.DataFrame({"x": x, "g": g, "y": 4 * x * (g == "c") + rng.normal(size=900)})
    found, alone = (effects("y ~ fixed(g) + x", rows) for rows in (data, data[g != "c"]))
    assert list(found.params.index) == ["g[T.b]", "g[T.c]"]
    assert abs(found.params["g[T.b]"] - alone.params["g[T.b]"]) < 0.03
    assert "share one regression" not in str(found.summary())
    assert "share one regression" in " ".join(str(effects("y ~ g", data[:120]).summary()).split())


def test_a_factor_of_nearly_single_rows_is_refused():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"d": rng.integers(2, size=300), "g": [f"g{j}" for j in range(300)]})
    data = pd.concat([data, data[:10]], ignore_index=True)
    with pytest.raises(hl.HierLassoError, match=r"300 coefficients, for g \(299\)"):
        effects("y ~ fixed(d) + g", data.assign(y=data.d + rng.normal(size=310)))


@pytest.mark.parametrize("formula", ["y ~ fixed(d) + g + x", "y ~ fixed(d + g) + x"])
@pytest.mark.parametrize("n_levels", [10, 200])
def test_fixed_effects_that_explain_nearly_all_of_a_treatment_get_no_warning(formula, n_levels):
    rng, unit = np.random.default_rng(0), np.arange(600) % n_levels
    x, own, noise = rng.normal(size=(3, 600))
    d = 10 * rng.normal(size=n_levels)[unit] + own
    data = pd.DataFrame({"g": [f"g{j}" for j in unit], "x": x, "d": d, "y": d + x + noise})
    assert_near(effects(formula, data, "d"), 1)


def with_an_odd_level(level):
    rng = np.random.default_rng(0)
    pack, brand = rng.choice(["bowl", "cup", "cup"], 400), rng.choice(list("pqr"), 400)
    data = pd.DataFrame({"pack": pack, "brand": brand, "y": (pack == "cup") + rng.normal(size=400)})
    data.loc[0, ["pack", "brand"]] = level, "solo"
    return data


def test_an_odd_first_level_gives_way_to_the_commonest_as_the_reference():
    with pytest.warns(hl.HierLassoWarning) as caught:
        found = effects("y ~ .", with_an_odd_level("bar"), "pack")
    assert "first level, 'bar', so the reference is the commonest, 'cup'" in str(caught[0].message)
    assert np.isnan(found.params["pack[T.bar]"])
    assert found.params["pack[T.bowl]"] == pytest.approx(-1, abs=0.3)


def test_an_odd_level_blanks_only_itself_unless_the_user_makes_it_the_reference():
    with pytest.warns(hl.HierLassoWarning, match=r"determine pack\[T.tub\] \(by brand\)"):
        found = effects("y ~ .", with_an_odd_level("tub"), "pack")
    assert found.bse.isna().tolist() == [False, True]
    with pytest.warns(hl.HierLassoWarning) as caught:
        found = effects("y ~ C(pack, Treatment('tub')) + brand", with_an_odd_level("tub"), "pack")
    assert any("reference of pack ('tub')" in str(each.message) for each in caught)
    assert found.params.isna().all()


@pytest.mark.parametrize("confounds", [False, True])
def test_missing_values_cost_rows_only_in_a_confounder(confounds):
    rng = np.random.default_rng(0)
    x, own, noise = rng.normal(size=(3, 800))
    gaps = np.where(rng.random(800) < 0.1, np.nan, x)
    data = pd.DataFrame({"x": gaps, "d": confounds * x + own, "y": x + noise})
    assert ("rows" in effects("y ~ d + x", data, "d").anova()) == confounds


def test_few_units_that_switch_give_few_degrees_of_freedom():
    rng, unit = np.random.default_rng(0), np.arange(200) // 2
    d = np.where(unit < 3, np.arange(200) % 2, unit % 2)
    data = pd.DataFrame({"g": unit, "d": d, "y": rng.normal(size=100)[unit] + rng.normal(size=200)})
    found, theirs = effects("y ~ fixed(d) + C(g)", data), smf.ols("y ~ d + C(g)", data).fit()
    assert found.bse["d"] > 0.95 * theirs.bse["d"]
    assert np.ptp(found.conf_int().loc["d"]) / found.bse["d"] > 2 * 3.18  # t on three
