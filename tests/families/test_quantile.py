"""Quantile regression."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from scipy.optimize import linprog
from statsmodels.regression.quantile_regression import QuantRegResults

import hierlasso as hl


def uneven(n_rows=1500, seed=0):
    """The median ignores z, which sets the spread."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(-2, 2, n_rows), "z": rng.uniform(size=n_rows)})
    return data.assign(y=np.abs(data.x) + (0.3 + 2 * data.z) * rng.normal(size=n_rows))


DATA = uneven()


def model(formula="y ~ x + z", data=DATA, **options):
    return hl.HierLasso(formula, data, family="quantile", **options)


@given(
    st.integers(0, 10**6),
    st.sampled_from([0.1, 0.5, 0.75]),
    st.sampled_from([60, 700]),
    st.sampled_from([1e-6, 1, 1e7]),
)
def test_the_refit_is_the_exact_minimum(seed, quantile, n_rows, unit):
    data = uneven(n_rows, seed).assign(w=lambda f: 1 + f.index % 3)
    scaled = data.assign(y=unit * (data.y + data.z), o=unit * data.z)
    formula = "y ~ fixed(x + z) + offset(o)"
    res = model(formula, scaled, quantile=quantile, weights="w", holdout=0).fit()
    bounds = np.outer(data.w, [quantile - 1, quantile])
    whole = linprog(-data.y, A_eq=res.design(scaled).T, b_eq=np.zeros(3), bounds=bounds)
    np.testing.assert_allclose(res.params / unit, -whole.eqlin.marginals, atol=1e-7)
    assert isinstance(res, QuantRegResults) and res.q == quantile


@pytest.mark.parametrize("quantile", [0.5, 0.9])
@pytest.mark.parametrize("method", ["fit", "fit_regularized", "fit_ensemble"])
def test_each_fit_finds_the_quantile(method, quantile):
    res = getattr(model(quantile=quantile), method)(*[2] * (method == "fit_ensemble"))
    new = uneven(4000, 1)
    truth, found = np.abs(new.x) + (0.3 + 2 * new.z) * special.ndtri(quantile), res.predict(new)
    assert np.abs(found - truth).mean() < 0.25
    assert (new.y < found).mean() == pytest.approx(quantile, abs=0.045)
    assert pickle.loads(pickle.dumps(res)).predict(new).equals(found)


def test_the_median_is_the_default_and_units_change_no_term(tmp_path):
    res, other = model().fit(), model(data=DATA.assign(y=1000 * DATA.y + 5e6), quantile=0.5).fit()
    np.testing.assert_allclose(other.params[1:], 1000 * res.params[1:], rtol=1e-6)
    np.testing.assert_allclose(other.bse[1:], 1000 * res.bse[1:], rtol=1e-4)
    np.testing.assert_allclose(other.anova().pvalue, res.anova().pvalue, rtol=0.05, atol=1e-9)
    res.to_json(tmp_path / "model.json")
    assert hl.read_json(tmp_path / "model.json").predict(DATA).equals(res.predict(DATA))


@pytest.mark.parametrize("n_copies", [1, 3])
def test_errors_allow_for_uneven_noise_and_for_clusters(n_copies):
    def fitted(seed):
        data = uneven(600, seed).assign(y=lambda f: f.y - f.x.abs(), g=range(600))
        data = data.loc[data.index.repeat(n_copies)]
        groups = "g" if n_copies > 1 else None
        return model("y ~ fixed(z)", data, quantile=0.75, groups=groups, holdout=0).fit()

    fits = [*map(fitted, range(60))]
    spreads = np.std([res.params for res in fits], axis=0)
    np.testing.assert_allclose(np.mean([res.bse for res in fits], axis=0), spreads, rtol=0.25)


def test_slopes_and_tests_are_of_the_quantile():
    upper = model(quantile=0.9, data=uneven(4000)).fit()
    slope = upper.slopes("z", at=[0.1, 0.9]).iloc[0]
    assert 1 < slope.lower < 2 * special.ndtri(0.9) < slope.upper
    assert upper.anova().pvalue.max() < 1e-4
    assert "z" not in model(data=uneven(4000)).fit().importance().index


def test_a_direction_is_kept():
    grid = pd.DataFrame({"x": 0.0, "z": np.linspace(0, 1, 50)})
    own = model("y ~ x + increasing(z)", quantile=0.8)
    for res in (own.fit(), own.fit_regularized()):
        assert np.diff(res.predict(grid)).min() >= -1e-12 and np.ptp(res.predict(grid)) > 1


def test_a_response_with_many_ties_gets_finite_answers():
    res = model(data=DATA.assign(y=DATA.y.round().clip(0))).fit()
    assert np.isfinite(res.bse).all() and np.isfinite(res.predict(DATA)).all()


@pytest.mark.parametrize(
    ("method", "options", "needed"),
    [("fit", {}, "1,667"), ("fit", {"holdout": 0}, "500"), ("fit_regularized", {}, "500")],
)
def test_a_quantile_with_too_few_rows_beyond_it_is_refused(method, options, needed):
    with pytest.raises(hl.HierLassoError, match=f"0.99 quantile of y.* about {needed} in all"):
        getattr(model(data=DATA[:300], quantile=0.99, **options), method)()


@pytest.mark.parametrize("quantile", [0, 1, 90, "0.9", np.nan])
def test_a_bad_quantile_is_named(quantile):
    with pytest.raises(hl.HierLassoError, match="quantile must lie between 0 and 1"):
        model(quantile=quantile)


def test_what_has_no_meaning_is_refused_by_name():
    with pytest.raises(hl.HierLassoError, match="needs family='quantile'"):
        hl.HierLasso("y ~ x", DATA, quantile=0.9)
    with pytest.raises(hl.HierLassoError, match="fit_effects is not offered for a quantile"):
        model().fit_effects()
    with pytest.raises(hl.HierLassoError, match="predict_interval is not offered for a quantile"):
        model().fit().predict_interval(DATA)


def test_a_quantile_of_a_logarithm_is_the_logarithm_of_the_quantile():
    wages = hl.datasets.load("wages").iloc[::20]
    res = hl.HierLasso("log(wage) ~ education", wages, family="quantile", quantile=0.8).fit()
    np.testing.assert_allclose(res.predict(wages, which="original"), np.exp(res.predict(wages)))
