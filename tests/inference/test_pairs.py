"""`fit_effects().interactions()`: every pair, on all the rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.multitest import multipletests

import hierlasso as hl
from tests.benchmarks.pairs import additive, pair_tests
from tests.helpers import mixed_frame


def normal_frame(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n_rows, 4)), columns=[*"abce"])
    return data.drop(columns="e"), data.e


def test_only_the_true_pair_survives_holms_adjustment():
    data, noise = normal_frame(500)
    data["y"] = np.sin(2 * data.a) + data.c**2 + 0.4 * data.a * data.b + noise
    table = hl.HierLasso("y ~ c + b + a", data).fit_effects().interactions()
    assert list(table.index) == ["a:b", "a:c", "b:c"]
    assert list(table.columns) == ["df", "F", "pvalue", "pvalue_holm"]
    np.testing.assert_allclose(table.pvalue_holm, multipletests(table.pvalue, method="holm")[1])
    assert list(table.index[table.pvalue_holm < 0.05]) == ["a:b"]


def test_two_factors_get_the_robust_test_of_their_cells():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": np.repeat([*"uvw"], 40), "h": np.tile([*"pq"], 60)})
    data["y"] = 0.9 * ((data.g == "u") & (data.h == "p")) + rng.normal(size=120)
    ours = pair_tests(data).interactions().loc["g:h"]
    theirs = smf.ols("y ~ g * h", data).fit(cov_type="HC2").f_test(np.eye(6)[4:])
    assert ours.df == 2
    assert pytest.approx(float(theirs.fvalue), rel=0.02) == ours.F


def test_an_interaction_that_no_product_of_lines_shows_is_found():
    data, noise = normal_frame(600)
    data["y"] = (data.a.abs() - 0.8) * data.b + noise
    assert pair_tests(data).interactions().pvalue_holm["a:b"] < 1e-4


@pytest.mark.parametrize("noise", ["uneven", "clusters"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_correlated_curves_make_no_pair(family, noise):
    draws = (additive(family, noise, seed, n_rows=400) for seed in range(4))
    tables = [pair_tests(data, family=family, **given).interactions() for data, given in draws]
    assert np.mean(pd.concat(tables).pvalue < 0.05) <= 0.125


def test_one_treatment_is_paired_with_each_other_variable_and_pickles_keep_the_answer():
    eff = hl.HierLasso("y ~ x + z + g", mixed_frame(300)).fit_effects("z")
    assert list(eff.interactions().index) == ["g:z", "x:z"]
    assert pickle.loads(pickle.dumps(eff)).interactions().equals(eff.interactions())
    eff.remove_data()
    with pytest.raises(hl.HierLassoError, match="remove_data"):
        eff.interactions()


def test_too_many_variables_are_refused_with_a_way_to_narrow_the_question():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 52))).add_prefix("x")
    with pytest.raises(hl.HierLassoError, match=r"at most 50 variables.*fit_effects\(\["):
        pair_tests(data.rename(columns={"x0": "y"})).interactions()


def test_a_pair_of_numbers_is_drawn_as_curves_in_bands():
    data, noise = normal_frame(400)
    eff = hl.HierLasso("y ~ a + b", data.assign(y=data.a * data.b + noise)).fit_effects()
    (axes,) = eff.plot_effects([("a", "b")]).axes
    lines = [line.get_xydata()[~np.isnan(line.get_ydata())] for line in axes.lines]
    slopes = [np.polyfit(*line.T, 1)[0] for line in lines if len(line) > 5]
    assert len(axes.collections) == 3
    np.testing.assert_allclose(slopes, data.b.quantile([0.1, 0.5, 0.9]), atol=0.35)
