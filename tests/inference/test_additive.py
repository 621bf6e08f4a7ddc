"""What `fit_effects` says of each variable: whether it matters, and its shape."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hierlasso as hl
from hierlasso._inference.curves.additive import holm
from tests.benchmarks.by_variable import additive, of_effect
from tests.benchmarks.truths import TRUTHS, composite, weak
from tests.helpers import mixed_frame


@given(st.lists(st.floats(0, 1), min_size=1, max_size=5))
def test_holms_adjustment_is_the_closure_of_bonferronis(pvalues):
    places = range(len(pvalues))
    subsets = [own for n in places for own in itertools.combinations(places, n + 1)]
    joint = {own: min(len(own) * min(pvalues[j] for j in own), 1) for own in subsets}
    expected = [max(p for own, p in joint.items() if j in own) for j in places]
    np.testing.assert_allclose(holm(np.array([np.nan, *pvalues])), [np.nan, *expected])


@pytest.mark.parametrize(("name", "family"), [("stairs", "gaussian"), ("curved", "binomial")])
@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
def test_bands_cover_the_truth_and_no_jump_or_interaction_is_false(name, family):
    runs = pd.DataFrame([of_effect(TRUTHS[name], family, 800, seed)[0] for seed in range(5)])
    found = runs.apply(lambda lists: np.concatenate(lists).mean())
    assert found["bands"] > 0.88
    assert found["false jump"] == found["false interaction"] == 0


def test_weak_lines_and_a_u_shape_are_found():
    table = additive(weak(1500, 0)).anova()
    assert list(table.index[table.pvalue_holm < 0.05]) == ["x0", "x1", "x2", "x3"]
    assert list(table.index[table.pvalue_curved < 0.005]) == ["x3"]


def test_the_causes_are_found_and_not_their_score():
    rejected = sum(additive(composite(800, seed)).anova().pvalue < 0.05 for seed in range(5))
    assert rejected.drop("z").min() >= 4
    assert rejected["z"] <= 1


def test_a_variable_that_acts_only_in_a_product_is_found():
    a, b, c, noise = np.random.default_rng(0).normal(size=(4, 600))
    model = additive(pd.DataFrame({"a": a, "b": b, "c": c, "y": a * b + noise}))
    assert list(model.anova().pvalue < 0.001) == [True, True, False]
    assert model.leading_panels()[-1] == ("a", "b")


def test_a_fixed_product_counts_towards_its_variables():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 300))
    data = pd.DataFrame({"a": a, "b": b, "y": a * b / 3 + noise})
    eff = hl.HierLasso("y ~ fixed(a * b)", data).fit_effects("a")
    assert eff.anova().pvalue["a"] < 0.001


def test_a_jump_has_a_row_of_its_own_between_the_quartiles():
    data = TRUTHS["rough"].draw(2000, "gaussian", 0)
    table = hl.HierLasso("y ~ .", data).fit_effects(["w"]).slopes("b")
    assert (table.start.min(), table.end.max()) == (data.b.min(), data.b.max())
    (jump,) = table.query("kind == 'jump'").itertuples()
    assert (jump.start, jump.estimate) == pytest.approx((0.6, 1.5), rel=0.12)
    assert (table.query("kind == 'slope'").pvalue > 0.01).sum() >= 4


def test_on_few_rows_most_jumps_are_told_from_a_supple_smooth():
    models = (additive(TRUTHS["stairs"].draw(300, "gaussian", seed)) for seed in range(8))
    assert sum(len(model.terms) for model in models) >= 15  # of 24


def test_on_wide_data_it_says_what_it_could_not_adjust_for():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(100, 60))).add_prefix("x")
    eff = hl.HierLasso("y ~ fixed(x0) + .", X.assign(y=X.x0 + rng.normal(size=100))).fit_effects()
    with pytest.warns(hl.HierLassoWarning, match="too few rows to adjust in full for x"):
        assert eff.anova().pvalue["x0"] < 1e-6


def test_its_answers_survive_pickling_and_take_any_column():
    data = mixed_frame().assign(day=lambda d: pd.Timestamp("2024") + pd.to_timedelta(d.u, "D"))
    data.loc[::17, "z"] = np.nan
    eff = hl.HierLasso("y ~ fixed(flag) + log(x) + z + g + day", data).fit_effects()
    again = pickle.loads(pickle.dumps(eff))
    assert list(eff.anova().index) == ["flag"]
    assert eff.anova().pvalue_curved.isna().all()
    for name in ("x", "z", "g", "flag", "day"):
        pd.testing.assert_frame_equal(again.slopes(name), eff.slopes(name))
        band = eff.partial_effects(name).dropna()
        assert len(band) > 1
        assert ((band.lower < band.effect) & (band.effect < band.upper)).all()
    assert eff.slopes("day", at=["2024-01-05", "2024-02-01"]).lower.item() < 0
    with pytest.raises(hl.HierLassoError, match="column 'u'"):
        eff.plot_effects("u")


@pytest.mark.parametrize("seed", [17, 21])
def test_a_noisy_tail_gives_no_jump_or_product(seed):
    """Its few rows would, if the Bayes factor had a say there."""
    assert not additive(TRUTHS["bumps"].draw(10_000, "gaussian", seed), seed=seed).terms


@pytest.mark.parametrize("seed", [13, 31])
def test_the_noise_of_clusters_gives_no_jump(seed):
    truth, study = TRUTHS["clusters"], (10_000, "gaussian", seed)
    assert not additive(truth.draw(*study), **truth.options(*study)).terms
