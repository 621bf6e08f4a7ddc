"""The answers of `fit()` by variable are about the truth, and not only about its terms."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from tests.benchmarks.by_variable import of_fit
from tests.benchmarks.truths import TRUTHS, composite
from tests.helpers import fit, mixed_frame

pytestmark = pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
RNG = np.random.default_rng(0)
X, W = RNG.uniform(size=(2, 3000))
NOISE = RNG.normal(size=3000)


@pytest.mark.parametrize(("name", "family"), [("smooth", "gaussian"), ("rough", "poisson")])
def test_bands_and_slopes_cover_the_truth(name, family):
    runs = [of_fit(TRUTHS[name], family, 1000, seed) for seed in range(8)]
    for measure in ("bands", "slopes"):
        assert np.concatenate([run[measure] for run in runs]).mean() > 0.87


def test_a_line_through_a_curve_gets_the_curves_band():
    res = fit("y ~ linear(x)", pd.DataFrame({"x": X, "y": np.exp(2 * X) + NOISE / 3}), 1)
    band = res.partial_effects("x")
    truth = np.exp(2 * band.index)
    assert np.ptp(np.diff(band.effect)) < 1e-9
    assert ((band.lower < truth) & (truth < band.upper)).mean() > 0.9


def test_a_window_is_two_jumps_of_their_own_sizes():
    y = 0.8 * (X > 0.3) - 1.2 * (X > 0.7) + NOISE / 4
    res = fit("y ~ bins(x, knots=[0.3, 0.7])", pd.DataFrame({"x": X, "y": y}), 1)
    assert list(res.terms.index) == ["I(0.3<x<=0.7)"]
    jumps = res.slopes("x").query("kind == 'jump'")
    np.testing.assert_allclose(jumps.estimate, [0.8, -1.2], atol=0.12)


def test_a_step_in_a_steep_smooth_curve_is_no_jump():
    def is_significant(seed):
        x, noise = np.random.default_rng(seed).normal(size=(2, 1000))
        data = pd.DataFrame({"x": x, "y": np.tanh(2 * x) + noise})
        res = fit("y ~ steps(x, knots=[0])", data, 1)
        assert res.pvalues.iloc[1] < 1e-9
        return res.slopes("x").pvalue["jump at 0"] < 0.05

    assert sum(map(is_significant, range(20))) <= 3


def test_for_whole_numbers_one_row_has_the_whole_change():
    k = np.floor(20 * X)
    res = fit("y ~ k", pd.DataFrame({"k": k, "y": k / 2 + 3 * (k > 10) + NOISE / 10}), 2)
    row = res.slopes("k").loc["10 to 11"]
    assert (row.kind, row.start, row.end) == ("jump", 10, 11)
    assert row.estimate == pytest.approx(3.5, abs=0.05)
    assert res.slopes("k", at=[10, 11]).estimate.item() == pytest.approx(row.estimate)


def test_a_rare_level_in_a_group_has_its_own_interval_and_an_absent_one_none():
    g = np.where(X < 0.5, "a", "b").astype(object)
    g[:12], g[-12:] = "rare", "absent"
    data = pd.DataFrame({"g": g, "y": (g != "a") + NOISE})
    table = fit("y ~ g", data, 1, holdout=data.index < 1000).slopes("g")
    assert table.se["g[T.rare]"] == pytest.approx(1 / np.sqrt(12), rel=0.4)
    assert table.se["g[T.b]"] < 0.1
    assert table.loc["g[T.absent]", "estimate":"pvalue"].isna().all()


def test_levels_past_the_limit_are_warned_of(monkeypatch):
    res = fit("y ~ g", mixed_frame(), 1)
    monkeypatch.setattr("hierlasso._inference.curves.wider.MAX_PLAIN", 2)
    with pytest.warns(hl.HierLassoWarning, match="'g' has 3 levels, and only the 2 commonest"):
        res.slopes("g")


def test_a_score_that_stands_in_for_its_parts_is_not_significant():
    fits = [fit("y ~ .", composite(500, seed), 1) for seed in range(12)]
    assert sum(res.pvalues.get("z", 1) < 0.05 for res in fits) >= 8
    assert sum(res.anova().pvalue.get("z", 1) < 0.05 for res in fits) <= 2


def test_a_product_that_stands_in_for_a_square_fails_and_is_marked():
    sets = [TRUTHS["curved"].draw(2000, "gaussian", seed) for seed in range(12)]
    fits, data = [fit("y ~ linear(a) + linear(b)", own, 3) for own in sets], sets[0]
    assert max(res.pvalues["a:b"] for res in fits) < 1e-6
    fails = [res.interactions().pvalue["a:b"] > 0.05 for res in fits]
    assert sum(fails) >= 10  # a test at the 5% level passes a false one now and then
    assert ["a:b (?)" in str(res.summary()) for res in fits] == fails
    real = fit("y ~ linear(a) + linear(b)", data.assign(y=data.y + data.a * data.b), 3)
    assert real.interactions().pvalue["a:b"] < 0.01
    assert "(?)" not in str(real.summary())


def test_slopes_by_another_variable_can_differ_though_the_equations_do_not():
    g = np.where(W < 0.3, "a", "b")
    data = pd.DataFrame({"x": X, "g": g, "y": (X - 0.5) * np.where(g == "a", 1, 3) + NOISE / 5})
    res = fit("y ~ x + g", data, 1, max_degree=1)
    table = res.slopes("x", at=[0.1, 0.9], by="g")
    assert table.index.tolist() == [("a", "0.1 to 0.9"), ("b", "0.1 to 0.9")]
    np.testing.assert_allclose(table.estimate, [1, 3], atol=0.15)
    thirds = fit("y ~ x + w", data.assign(w=W, y=X * W + NOISE / 20), 1).slopes("x", by="w")
    means = thirds.estimate.groupby("w", sort=False).mean()
    np.testing.assert_allclose(means, [1 / 6, 1 / 2, 5 / 6], atol=0.08)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("x", {"at": [5]}, "two or more rising numbers"),
        ("x", {"at": [5, 2]}, "two or more rising numbers"),
        ("x", {"at": ["a", "b"]}, "two or more rising numbers"),
        ("x", {"at": [5, 50]}, "far past the values of 'x'"),
        ("g", {"at": [0, 1]}, "'g' is a factor"),
        ("x", {"by": "gg"}, "'gg'.*Did you mean 'g'"),
        ("x", {"by": "x"}, "two different columns"),
    ],
)
def test_bad_options_of_slopes_are_named(name, options, message):
    with pytest.raises(hl.HierLassoError, match=message):
        fit("y ~ .", mixed_frame()).slopes(name, **options)


@pytest.mark.parametrize("formula", ["fixed(C(g, Treatment('c')))", "C(g, Treatment('c'))"])
def test_levels_are_compared_with_the_users_reference(formula):
    model = hl.HierLasso(f"y ~ {formula} + x", mixed_frame(), n_terms=3)
    for result in (model.fit(), model.fit_regularized(), model.fit_effects(["x"])):
        table = result.slopes("g")
        assert (list(table.start), list(table.end)) == (["c", "c"], ["a", "b"])


def test_trials_count_as_their_rows_do():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"big": rng.random(200) < 0.5, "arm": rng.random(200) < 0.5})
    data["n"] = np.where(data.big, 40, 2)
    data["s"] = rng.binomial(data.n, np.where(data.arm, np.where(data.big, 0.6, 0.1), 0.4))
    long = data.loc[data.index.repeat(data.n)]
    long = long.assign(y=long.groupby(level=0).cumcount() < long.s).reset_index(drop=True)
    grouped, single = (
        fit(f"{y} ~ fixed(arm * big)", frame, family="binomial", holdout=0)
        for y, frame in (("cbind(s, n - s)", data), ("y", long))
    )
    np.testing.assert_allclose(grouped.slopes("arm").ratio, single.slopes("arm").ratio)
    for kind, rtol in (("local", 1e-3), ("partial", 1e-7)):  # the first samples the longer frame
        curves = (res.partial_effects("arm", kind=kind).effect for res in (grouped, single))
        np.testing.assert_allclose(*curves, rtol=rtol)


@pytest.mark.parametrize("kind", ["local", "partial"])
def test_with_an_offset_a_curve_is_the_rate(kind):
    time = 100 * np.exp(NOISE)
    data = pd.DataFrame({"x": X, "t": time, "y": RNG.poisson(time * np.exp(X - 3))})
    res = fit("y ~ x + offset(log(t))", data, 1, family="poisson")
    curve = res.partial_effects("x", kind=kind).effect
    np.testing.assert_allclose(curve, np.exp(curve.index - 3), rtol=0.06)
    assert "per unit of exposure" in res.plot_effects("x").axes[0].get_ylabel()


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 40}},
        {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(1500) // 20}},
    ],
    ids=["HAC", "cluster"],
)
def test_the_wider_refit_has_the_fits_covariance(options):
    slow = np.arange(3000) // 20
    data = pd.DataFrame({"x": X[slow], "y": 4 * X[slow] + NOISE[slow] + NOISE[::-1] / 3})
    model = hl.HierLasso("y ~ linear(x)", data, n_terms=1, holdout=data.index < 1500)
    usual = model.fit()
    robust = usual.get_robustcov_results(options["cov_type"], **options["cov_kwds"])
    assert robust.slopes("x").se.item() > 1.15 * usual.slopes("x").se.item()
    assert robust.anova().F.item() < usual.anova().F.item() / 8


def test_the_tests_outlive_the_data_and_the_wider_refit_is_not_pickled():
    res = fit("y ~ .", mixed_frame())
    size, tables = len(pickle.dumps(res)), (res.anova(), res.interactions())
    assert len(pickle.dumps(res)) < 1.02 * size
    res.remove_data()
    for found, expected in zip((res.anova(), res.interactions()), tables, strict=True):
        pd.testing.assert_frame_equal(found, expected)


def test_dask_gives_the_same_tests():
    data = mixed_frame(900).assign(held=lambda d: d.index % 3 == 0)
    frames = data, dd.from_pandas(data, npartitions=3)
    here, there = (fit("y ~ x + z + g + u", frame, 3, holdout="held") for frame in frames)
    pd.testing.assert_frame_equal(there.anova(), here.anova(), rtol=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_slope_of_a_skewed_count_does_not_rest_on_its_few_extreme_rows(sign):
    rng = np.random.default_rng(0)
    x = np.append(rng.poisson(1.5, 2990), np.full(10, 12))
    data = pd.DataFrame({"x": sign * x, "y": np.where(x < 12, x, -3) + rng.normal(0, 3, 3000)})
    model = hl.HierLasso("y ~ linear(x)", data)
    (row,) = model.fit().slopes("x").itertuples()
    assert sorted([abs(row.start), abs(row.end)]) == [0, 4]
    assert row.lower < sign < row.upper < row.lower + 1


def test_a_reference_without_held_out_rows_is_named():
    g = np.where(np.arange(len(X)) < 20, "a", np.where(W < 0.5, "b", "c"))
    data = pd.DataFrame({"g": g, "y": (g == "b") + NOISE})
    res = hl.HierLasso("y ~ g", data, holdout=np.arange(len(X)) >= len(X) // 2).fit()
    with pytest.warns(hl.HierLassoWarning, match="with the reference, 'a'"):
        assert res.slopes("g").estimate.isna().all()


def test_a_level_lends_no_scatter_to_a_curve_where_it_never_occurs():
    rng = np.random.default_rng(0)
    is_north = np.arange(2000) % 5 == 0
    x = np.where(is_north, rng.uniform(-9, -2, 2000), rng.uniform(-6, 13, 2000))
    y = rng.poisson(np.exp(2 + is_north * (1.4 + 0.25 * x)))
    data = pd.DataFrame(
        {"x": x, "g": np.where(is_north, "north", np.where(x > 3, "a", "b")), "y": y}
    )
    curve = hl.HierLasso("y ~ .", data, family="poisson").fit_effects(["x"]).partial_effects("x")
    assert curve.effect[curve.index > 1].max() < 1.15 * curve.effect[curve.index > 1].min()
