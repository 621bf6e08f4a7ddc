"""fit_modifiers: an equation for the effect, which held-out rows had no part in choosing."""

import pickle
import re
import sqlite3

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hierlasso as hl
from hierlasso._inference.effects.modifiers import precisions
from hierlasso._refit.modifiers import _outer_thirds
from tests.benchmarks.who_benefits import box, constant_a, treated
from tests.model.test_effects import text_of


def marked(n_rows=1200, seed=0):
    """A confounded treatment whose effect is 2 if g is b, and else 0."""
    rng = np.random.default_rng(seed)
    x, g = rng.uniform(size=n_rows), rng.choice(["a", "a", "b"], n_rows)
    d = rng.random(n_rows) < 0.2 + abs(x - 0.5)
    y = 2 * d * (g == "b") + 4 * abs(x - 0.5) + rng.normal(size=n_rows)
    return pd.DataFrame({"x": x, "g": g, "d": d, "y": y})


def modifiers(data, formula="y ~ .", **options):
    return hl.HierLasso(formula, data, **options).fit_modifiers("d")


def error_of(mod, data, effects):
    return np.sqrt(np.mean((mod.predict(data) - effects) ** 2))


@pytest.fixture(scope="module")
def found():
    return modifiers(marked())


def test_it_finds_a_box():
    data, effects = treated(box, 4000, 0)
    mod = modifiers(data)
    assert ("x0", "x2") in set(mod.terms.variables)
    assert mod.f_pvalue < 1e-6
    assert error_of(mod, data.drop(columns=["d", "y"]), effects) < 0.3  # a constant is off by 0.46


def test_a_subgroup_is_likelier_than_it_would_be_in_a_response():
    """Under the penalties of `fit()`, these few rows would give lines alone."""
    fits = [modifiers(treated(box, 2000, seed)[0], seed=seed) for seed in (1, 3)]
    assert any(name.startswith("I(x0>") for mod in fits for name in mod.params.index)


def test_precisions_follow_the_noise_and_are_even_if_it_is():
    rng = np.random.default_rng(0)
    X, noise = rng.uniform(size=(1000, 50)), rng.normal(size=1000)
    assert np.log(precisions(X, noise)).std() < 0.075  # half of that of the unshrunk fit
    found = precisions(X, noise * np.exp(3 * X[:, 0]))
    assert np.corrcoef(np.log(found), X[:, 0])[0, 1] < -0.9


def test_a_long_tail_does_not_take_the_terms():
    pension = hl.datasets.load("pension")
    mod = hl.HierLasso("net_tfa ~ .", pension, seed=1).fit_modifiers("e401")
    assert "inc" in mod.params
    assert len(mod.terms) <= 4


def test_half_is_held_out_unless_the_user_says_otherwise(found):
    assert (found.nobs, modifiers(marked(400), holdout=0.3).nobs) == (600, 120)
    assert "not valid" in text_of(modifiers(marked(400), holdout=0))


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
def test_no_held_out_response_or_treatment_reaches_the_search(found):
    data, held = marked(), found.holdout_mask
    data.loc[held, "y"] = 50 * data.x[held] * data.d[held] ** 2 + data.y[held].to_numpy()[::-1]
    data.loc[held, "d"] = data.d[held].to_numpy()[::-1]
    other = modifiers(data)
    assert other.history.equals(found.history)
    assert other.terms.index.equals(found.terms.index)
    assert not np.allclose(other.params, found.params)


def test_the_summary_gives_the_test_and_the_outer_thirds(found):
    text = text_of(found)
    assert "What changes the effect of d on y" in text
    assert "Varies: p < 0.001" in text
    assert "R-squared" not in text
    for label, truth in {"Lowest third": 0, "Highest third": 2, "Difference": 2}.items():
        lower, upper = re.search(rf"{label}: \S+ \(95%: (\S+) to (\S+)\)", text).groups()
        assert float(lower) < truth < float(upper)


def test_the_test_is_one_sided_along_what_the_selection_rows_predict():
    """With one term, that is half its p-value, unless the held-out rows turn it round."""
    data = marked(400).assign(held=lambda f: f.index % 2 == 0)
    mod = modifiers(data, holdout="held", n_terms=1)
    assert mod.f_pvalue == pytest.approx(mod.pvalues.iloc[1] / 2, rel=1e-9, abs=0)
    data.loc[data.held, "y"] -= 4 * data.d * (data.g == "b")
    turned = modifiers(data, holdout="held", n_terms=1)
    assert 1 - turned.f_pvalue == pytest.approx(turned.pvalues.iloc[1] / 2, rel=1e-3, abs=0)
    assert "terms are not significant on the held-out rows" in text_of(turned)
    on_all = mod.refit()  # its rows chose the direction, so it has the usual test
    assert on_all.f_pvalue == float(on_all.f_test([0, 1]).pvalue)


@given(st.lists(st.integers(0, 6), min_size=2).filter(lambda x: len(set(x)) > 1))
def test_the_outer_thirds_are_apart_and_keep_ties_together(values):
    x = np.array(values)
    least, most = _outer_thirds(x)
    assert x[least].max() < x[~least].min()
    assert x[most].min() > x[~most].max()
    assert not (least & most).any()


def test_when_nothing_is_found_it_says_so_and_gives_the_constant_effect():
    data = marked(seed=1).assign(y=lambda f: f.y + 2 * f.d * (f.g == "a"))
    mod = modifiers(data.drop(columns="g"))
    assert (mod.f_pvalue, list(mod.params.index)) == (1, ["Intercept"])
    assert mod.params["Intercept"] == pytest.approx(2, abs=3 * mod.bse["Intercept"])
    assert "no modifier was selected Constant effect:" in text_of(mod)


def test_confounding_does_not_pass_for_a_modifier():
    pvalues = [modifiers(treated(constant_a, 600, seed)[0]).f_pvalue for seed in range(6)]
    assert sum(p < 0.05 for p in pvalues) <= 1


def test_the_effect_of_a_dose_is_per_unit_whatever_the_units():
    rng = np.random.default_rng(0)
    x, z, own, noise = rng.normal(size=(4, 1000))
    data = pd.DataFrame({"x": x, "z": z, "d": abs(z) + own})
    data["y"] = (1 + x / 2) * data.d + z**2 + noise
    mod, scaled = modifiers(data), modifiers(data.assign(d=100 * data.d + 1e4))
    assert error_of(mod, data, 1 + x / 2) < 0.2
    np.testing.assert_allclose(100 * scaled.predict(data), mod.predict(data), atol=1e-4)
    assert mod.partial_effects("x").effect.is_monotonic_increasing
    assert mod.slopes("x", at=[-1, 1]).estimate.item() == pytest.approx(0.5, abs=0.15)
    assert np.abs(mod.plot_effects("x").axes[0].get_ylim()).max() < 6  # single rows reach 1,000


def test_a_rate_changes_for_one_unit_of_exposure():
    data, rng = marked(2000), np.random.default_rng(1)
    data["t"], effects = rng.uniform(1, 9, 2000), 0.5 * (data.g == "b")
    data["y"] = rng.poisson(data.t * (0.5 + data.x + data.d * effects))
    mod = modifiers(data, "y ~ d + x + g + offset(log(t))", family="poisson")
    assert error_of(mod, data[["x", "g"]], effects) < 0.12
    assert "the change in the rate of y" in text_of(mod)


def test_a_fixed_product_is_a_fixed_modifier():
    mod = modifiers(marked(600), "y ~ fixed(d * x) + g")
    assert list(mod.params.index[:2]) == ["Intercept", "x"]
    assert "x" not in mod.terms.index


def test_rows_without_a_treatment_are_dropped_and_groups_stay_whole():
    data = marked(600).assign(site=np.arange(600) % 60, d=lambda f: f.d.astype(float))
    data.loc[::7, "d"] = np.nan
    before, mod = data.copy(), modifiers(data, "y ~ d + x + g", groups="site")
    assert "86 with no value of d" in text_of(mod)
    assert mod.cov_type == "cluster"
    held, known = mod.holdout_mask, data.d.notna()
    assert not (held & ~known).any()
    assert set(data.site[held]).isdisjoint(data.site[known & ~held])
    assert data.equals(before)


def test_it_is_saved_and_exported_like_any_fit(found, tmp_path):
    data = marked(50)[["x", "g"]]
    expected, again = found.predict(data), pickle.loads(pickle.dumps(found))
    found.to_json(tmp_path / "effect.json")
    np.testing.assert_allclose(hl.read_json(tmp_path / "effect.json").predict(data), expected)
    with sqlite3.connect(":memory:") as database:
        data.to_sql("t", database)
        rows = database.execute(f"SELECT {found.equation('sql')} FROM t").fetchall()
    np.testing.assert_allclose(np.ravel(rows), expected)
    assert "Lowest third" not in text_of(again.refit())
    again.remove_data()
    assert text_of(again) == text_of(found)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"d": lambda f: np.array(list("abc"))[f.index % 3]}, "'d' has 3 levels"),
        ({"d": lambda f: f.g == "b"}, r"determine 'd' \(by g\)"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(change, message):
    with pytest.raises(hl.HierLassoError, match=message):
        modifiers(marked(300).assign(**change))


def test_it_needs_one_name_and_rows_in_memory_and_has_no_prediction_interval(found):
    with pytest.raises(hl.HierLassoError, match="the name of one column"):
        hl.HierLasso("y ~ .", marked()).fit_modifiers(["d"])
    with pytest.raises(hl.HierLassoError, match="fit_modifiers needs a pandas frame"):
        modifiers(dd.from_pandas(marked(), npartitions=2))
    with pytest.raises(hl.HierLassoError, match="get_prediction"):
        found.predict_interval(marked(5))
    frame = found.get_prediction(marked(5)).summary_frame()
    assert list(frame.columns[frame.isna().any()]) == ["obs_ci_lower", "obs_ci_upper"]
