"""Prediction intervals: the jackknife+ by its definition, and coverage where the noise is odd."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import hierlasso as hl
from hierlasso._families.distributions import FAMILIES
from hierlasso._inference.intervals import jackknife
from hierlasso._inference.intervals.guesses import Guesses
from tests.helpers import fit, with_family


def draw(n_rows, seed, noise):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(size=(2, n_rows))
    return pd.DataFrame({"x": x, "z": z, "y": 4 * x + z + noise(rng, x, z)})


def sides(band, y):
    return pd.DataFrame({"below": y < band.lower, "above": y > band.upper})


@pytest.mark.parametrize("groups", [None, np.arange(79) // 2])
def test_with_an_even_spread_it_is_the_jackknife_plus_by_refitting(monkeypatch, groups):
    monkeypatch.setattr(jackknife, "learn_spread", lambda *_: lambda _, eta: np.ones((len(eta), 2)))
    data = draw(79, 0, lambda rng, x, z: rng.normal(size=79))
    both = pd.concat([data, data], ignore_index=True)
    labels = None if groups is None else np.append(groups, groups + 99)
    res = fit("y ~ fixed(x + z)", both, holdout=both.index < 79, groups=labels, weights=1 + both.z)
    X, ids, guesses = res.design(data), data.index if groups is None else groups, []
    for i in data.index:
        rest = ids != ids[i]
        means = X @ sm.WLS(data.y[rest], X[rest], 1 + data.z[rest]).fit().params
        guesses.append(means + data.y[i] - means[i])
    expected = np.sort(guesses, axis=0)[[3, -4]].T  # 5% of 80 places
    monkeypatch.setattr(jackknife, "weight_power", lambda *_: 0.0)
    found = res.predict_interval(data, 0.1, weights=1 + data.z)
    np.testing.assert_allclose(found[["lower", "upper"]], expected)


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng, x, z: (0.1 + 2 * x) * rng.normal(size=len(x)),
        lambda rng, x, z: (0.1 + 2 * z) * rng.normal(size=len(x)),
        lambda rng, x, z: np.where(x > 0.5, 1, -1) * (rng.exponential(size=len(x)) - 1),
    ],
    ids=["grows with the mean", "grows with a weak variable", "skew changes side"],
)
def test_each_tail_holds_wherever_the_rows_lie(noise):
    test = draw(20_000, 1, noise)
    band = fit("y ~ fixed(x + z)", draw(6000, 0, noise)).predict_interval(test, 0.1)
    misses = sides(band, test.y)
    np.testing.assert_allclose(misses.mean(), 0.05, atol=0.015)
    for name in ("x", "z"):
        assert misses.groupby(pd.cut(test[name], 4), observed=True).mean().max(axis=None) < 0.1


@pytest.mark.filterwarnings("ignore:Row .* decides the fit")
def test_they_cover_on_average_with_few_rows():
    def noise(rng, x, z):
        return rng.standard_t(4, len(x))

    test, misses = draw(300, 999, noise), []
    for seed in range(60):
        band = fit("y ~ fixed(x + z)", draw(100, seed, noise)).predict_interval(test, 0.1)
        misses.append(sides(band, test.y).mean().sum())
    assert 0.06 < np.mean(misses) < 0.12


def test_wages_stay_above_zero_and_follow_their_skew():
    data = draw(2000, 0, lambda rng, x, z: 0).assign(
        y=lambda f: f.y * np.random.default_rng(1).lognormal(0, 0.8, 2000)
    )
    res = fit("y ~ fixed(x + z)", data)
    band = res.predict_interval(data)
    assert (res.get_prediction(data).summary_frame().obs_ci_lower < 0).mean() > 0.5
    assert (band.lower >= 0).all()
    assert (band.upper - band["mean"] > 2 * (band["mean"] - band.lower)).mean() > 0.9
    assert band["mean"].equals(res.predict(data).rename("mean"))


def test_counts_get_whole_numbers_that_allow_for_exposure_and_overdispersion():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=8000), "years": rng.choice([1, 20], 8000)})
    data["y"] = rng.poisson(data.years * np.exp(data.x) * rng.gamma(4, 1 / 4, 8000))
    train, test = data[:4000], data[4000:]
    band = fit("y ~ x + offset(log(years))", train, 1, family="poisson").predict_interval(test, 0.1)
    assert (band[["lower", "upper"]] % 1 == 0).all(axis=None)
    assert (
        test.y.between(band.lower, band.upper).groupby(test.years).mean().between(0.88, 0.98).all()
    )


def test_the_units_of_weights_do_not_matter_and_new_rows_may_have_their_own():
    data = draw(4000, 0, lambda rng, x, z: 0).assign(w=np.resize([1, 25], 4000))
    data["y"] += np.random.default_rng(1).normal(size=4000) / np.sqrt(data.w)
    res, scaled = (fit("y ~ fixed(x + z)", data, weights=data.w * unit) for unit in (1, 1e4))
    pd.testing.assert_frame_equal(scaled.predict_interval(data), res.predict_interval(data))
    band = res.predict_interval(data, weights="w")
    np.testing.assert_allclose(
        (band.upper - band.lower).groupby(data.w).mean(), [3.92, 0.784], rtol=0.1
    )


def test_rows_keep_their_index_and_do_not_depend_on_each_other(frame):
    res = fit("y ~ x + z", frame, missing="drop")
    rows = frame.iloc[[9, 3, 5]].assign(x=[1, np.nan, 2])
    band = res.predict_interval(rows)
    assert list(band.index[band.notna().all(axis=1)]) == [9, 5]
    np.testing.assert_allclose(res.predict_interval(rows.iloc[2]), band.loc[[5]])
    assert res.predict_interval(frame[:0]).shape == (0, 3)
    assert np.isfinite(res.refit().predict_interval(frame)).all(axis=None)


def test_intervals_that_may_not_hold_say_so(frame):
    with pytest.warns(hl.HierLassoWarning, match="same rows chose the terms"):
        fit("y ~ x + z", frame, holdout=0).predict_interval(frame)
    res = fit("y ~ fixed(x + z)", frame[:100])
    with pytest.warns(hl.HierLassoWarning, match="30 rows are too few .* needs 39"):
        wide = res.predict_interval(frame[:100])
    assert (wide.upper > res.predict_interval(frame[:100], 0.1).upper).all()


def test_what_has_no_meaning_is_refused(frame):
    with pytest.raises(hl.HierLassoError, match="yes/no response"):
        fit("y ~ x", with_family(frame, "binomial"), 1, family="binomial").predict_interval(frame)
    res = fit("y ~ x", frame)
    with pytest.raises(hl.HierLassoError, match="alpha must lie"):
        res.predict_interval(frame, 95)
    with pytest.raises(hl.HierLassoError, match="fitted without"):
        res.predict_interval(frame, weights=2)
    res.remove_data()
    with pytest.raises(hl.HierLassoError, match="remove_data"):
        res.predict_interval(frame)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_floor_or_a_ceiling_is_treated_alike_wherever_it_lies(sign):
    data = draw(1500, 0, lambda rng, x, z: rng.normal(size=len(x)))
    data["y"] = sign * np.maximum(data.y, 2) + 7
    band, at_end = fit("y ~ x + z", data, 3).predict_interval(data, 0.1), data.y == 7 + 2 * sign
    assert data.y.between(band.lower, band.upper)[at_end].mean() > 0.97
    assert ((band.lower > 9) if sign > 0 else (band.upper < 5)).any()


@pytest.mark.filterwarnings("ignore:Only . clusters")
def test_few_clusters_still_cover_rows_of_new_ones():
    rng, hits = np.random.default_rng(0), []

    def clusters(n_clusters, size):
        g = np.repeat(np.arange(n_clusters), size)
        x, noise = rng.normal(size=(2, len(g)))
        return pd.DataFrame({"g": g, "x": x, "y": x + 2 * rng.normal(size=len(g))[g] + noise / 2})

    for _ in range(40):
        new, res = clusters(300, 1), fit("y ~ fixed(x)", clusters(12, 15), groups="g")
        band = res.predict_interval(new, 0.1)
        hits.append(new.y.between(band.lower, band.upper).mean())
    assert 0.85 < np.mean(hits) < 0.95


def test_overdispersed_counts_are_covered_at_the_largest_exposures():
    rng = np.random.default_rng(0)
    e = rng.lognormal(0, 2, 12_000)
    data = pd.DataFrame({"e": e, "x": rng.random(len(e))})
    data["y"] = rng.poisson(5 * e * rng.gamma(2, 0.5, len(e)))
    res, new = fit("y ~ fixed(x) + offset(log(e))", data[:6000], family="poisson"), data[6000:]
    band = res.predict_interval(new, 0.1)
    assert new.y.between(band.lower, band.upper)[new.e > new.e.quantile(0.8)].mean() > 0.86


def test_tied_means_give_the_same_interval_whatever_the_rounding():
    data = draw(400, 0, lambda rng, x, z: rng.normal(0, x)).assign(x=lambda f: f.x.round(0))
    data = data.assign(g=(5 * data.z).astype(int), w=data.z + 0.2)
    bands = [
        fit("y ~ fixed(x + C(g))", data, weights=data.w * unit).predict_interval(data)
        for unit in (1, 1000)
    ]
    pd.testing.assert_frame_equal(*bands, rtol=1e-7)


def test_the_order_of_the_rows_changes_no_interval():
    data = draw(600, 0, lambda rng, x, z: rng.normal(0, x)).assign(held=lambda f: f.index % 3 == 0)
    bands = [
        fit("y ~ fixed(x + z)", rows, holdout="held").predict_interval(data)
        for rows in (data, data[::-1])
    ]
    pd.testing.assert_frame_equal(*bands, rtol=1e-7)


@given(st.integers(0, 1000), st.sampled_from(["gaussian", "poisson"]), st.sampled_from([1, -1]))
def test_the_guesses_that_are_passed_over_are_never_among_the_lowest(seed, family, sign):
    rng = np.random.default_rng(seed)
    X, shifts = rng.standard_t(2, (50, 3)).clip(-9, 9), rng.standard_t(2, (400, 3)) / 30
    predictor = SimpleNamespace(family=FAMILIES[family], params=np.array([0.1, 0.2, 0.3]))
    scales, scores = rng.lognormal(size=50), rng.normal(size=400)
    means = predictor.family.link.inverse(X @ (predictor.params - shifts).T)
    expected = np.sort(sign * (means + np.outer(scales, scores)))[:, 9:11]
    found = Guesses(predictor, X, X @ predictor.params, shifts).lowest(9, sign, scales, scores)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_rate_without_its_exposure_is_warned_of():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=500), "t": rng.lognormal(2, 1, 500)})
    res = fit(
        "y ~ x", data.assign(y=rng.poisson(data.t) / data.t), 1, family="poisson", weights="t"
    )
    with pytest.warns(hl.HierLassoWarning, match="each row's exposure as weights="):
        res.predict_interval(data[["x"]])
