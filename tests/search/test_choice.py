"""The search leaves the linear model only on evidence, and keeps factors readable."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.special import expit

from hierlasso._families.distributions import GLMS
from hierlasso._search.records import SCAN_ROWS
from tests.helpers import fit, mixed_frame, selector, with_family


def weak_effects(n_rows, seed, n_columns=12):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, n_columns))).add_prefix("x")
    return X.assign(y=0.15 * X.sum(axis=1) + rng.normal(size=n_rows))


@pytest.mark.filterwarnings("ignore:.*unlike the training rows")
def test_many_weak_linear_effects_do_about_as_well_as_the_linear_model():
    new, ratios = weak_effects(5000, 99), []
    for seed in range(10):
        data = weak_effects(300, seed)
        res = fit("y ~ .", data, "auto", holdout=0)
        linear = sm.OLS(data.y, sm.add_constant(data.iloc[:, :-1])).fit()
        plain = linear.predict(sm.add_constant(new.iloc[:, :-1]))
        ratios.append((res.predict(new) - new.y).std() / (plain - new.y).std())
    assert np.mean(ratios) < 1.015


def test_the_full_linear_model_is_chosen_when_it_is_true():
    res = fit("y ~ .", weak_effects(6000, 0), "auto")
    assert list(res.terms.index) == [f"x{j}" for j in range(12)]
    assert "they do equally well" in str(res.summary())
    assert res.history.terms[res.history.chosen].item() == 12
    assert "(12 terms)" in res.plot_path().axes[0].get_title("left")


@pytest.mark.parametrize("family", GLMS)
def test_the_summary_gives_the_linear_models_fit_on_the_held_out_rows(family):
    data = with_family(mixed_frame(900), family).assign(w=np.linspace(1, 2, 900))
    res = fit("y ~ . + offset(u / 99)", data, "auto", family=family, weights="w")
    held = data[res.holdout_mask]
    X = sm.add_constant(
        pd.get_dummies(held[["x", "z", "g", "flag"]], drop_first=True).astype(float)
    )
    kind = getattr(res, "family", sm.families.Gaussian())
    linear, null = (
        sm.GLM(held.y, columns, kind, offset=held.u / 99, var_weights=held.w).fit().deviance
        for columns in (X, X[["const"]])
    )
    page = " ".join(str(res.summary()).split())
    assert f" {1 - linear / null:.3f} on the same rows, with 5 terms" in page


def test_a_linear_model_too_large_for_the_held_out_rows_is_said_to_be():
    assert "its 40 terms are too many" in str(
        fit("y ~ .", weak_effects(80, 0, 40), "auto").summary()
    )


def test_a_faint_signal_is_searched_on_more_rows_and_a_strong_one_is_not():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-1, 1, (90_000, 4)), columns=list("abcd"))
    signal, noise = data.a + np.abs(data.b) + (data.c > 0.5) / 2, rng.normal(size=90_000)
    faint = fit("y ~ .", data.assign(y=0.1 * signal + noise), "auto", holdout=0)
    assert {v for term in faint.terms.variables for v in term} == {"a", "b", "c"}
    own = selector("y ~ .", data.assign(y=3 * signal + noise))
    own.search(own.objective, 10)
    assert own.n_scanned == SCAN_ROWS


def test_an_effect_within_either_level_of_a_factor_has_the_same_terms():
    for level in "ab":
        rng = np.random.default_rng(0)
        data = pd.DataFrame({"g": rng.choice(["a", "b"], 900), "x": rng.uniform(size=900).round(1)})
        data["y"] = (data.g == level) * (5 + 2 * (data.x > 0.5)) + rng.normal(0, 0.5, 900)
        assert set(fit("y ~ .", data, 3).terms.index) == {"g[b]", "I(x>0.5)", "g[b]:I(x>0.5)"}


@settings(max_examples=20)
@given(st.integers(0, 999), st.booleans(), st.sampled_from(["auto", 3, 6]), st.booleans())
@example(265, False, 6, True)  # the groups cover every level, and leave out only missing values
@example(114, False, "auto", True)
@example(1, True, 3, True)  # too many levels are left out to be named
def test_a_factors_own_terms_are_disjoint_and_the_rest_is_named(seed, ordered, n_terms, gaps):
    rng, labels = np.random.default_rng(seed), list("ABCDEFGH")
    codes = rng.integers(-gaps, 8, 900)
    data = pd.DataFrame(
        {"g": pd.Categorical.from_codes(codes, labels, ordered), "x": rng.normal(size=900)}
    )
    data["y"] = rng.normal(0, 2, 8).round()[codes] + data.x + rng.normal(size=900)
    res = fit("y ~ .", data, n_terms, max_degree=1)
    own = [name for name in res.params.index if "g" in name and "missing" not in name]
    covered = res.design(data.iloc[:8].assign(g=labels))[own].sum(axis=1).to_numpy()
    assert covered.max() == 1
    rest = list(np.array(labels)[covered == 0])
    (named,) = res.table().filter(like="(reference)", axis=0).index.str.removesuffix(" (reference)")
    assert named.endswith("or missing") == (gaps and "missing(g)" not in res.params)
    assert named.startswith(
        (f"g[{','.join(rest)}]", f"I(g<={rest[-1]})", f"g[the other {len(rest)}]")
    )
    assert f"compared with {named}" in " ".join(str(res.summary()).split())
    assert n_terms in ("auto", len(res.terms))


def test_nested_groups_become_disjoint_with_no_loss_of_fit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"g": pd.Categorical.from_codes(rng.integers(0, 6, 900), list("abcdef"), True)}
    )
    data["y"] = 3.0 * (data.g > "b") + 2 * (data.g > "d") + rng.normal(0, 0.1, 900)
    res = fit("y ~ g", data, 2)
    np.testing.assert_allclose(res.predict(data), data.y, atol=0.5)
    assert res.design(data).iloc[:, 1:].sum(axis=1).max() == 1


def separated(n_rows, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 8))).add_prefix("x")
    return X.assign(y=rng.random(n_rows) < expit(X @ [5, 2, 1, 1, 0.5, 0.5, 0, 0]))


@pytest.mark.filterwarnings("ignore:.*eparation", "ignore:.*unlike the training rows")
def test_well_separated_classes_on_few_rows_beat_the_base_rate():
    new, losses = separated(4000, 99), []
    for seed in range(12):
        chance = fit("y ~ .", separated(130, seed), "auto", family="binomial").predict(new)
        losses.append(-np.log(np.where(new.y, chance, 1 - chance).clip(1e-6)).mean())
    assert np.median(losses) < 0.6 * np.log(2)
    assert np.mean(np.array(losses) > np.log(2)) < 0.2
