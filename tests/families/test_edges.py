"""Rare events in many trials, means of zero, and heavy tails."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.discrete.discrete_model import NegativeBinomial

import hierlasso as hl
from tests.helpers import fit, mixed_frame, with_family

BASE = mixed_frame(600)
MEAN = np.exp(0.25 * np.maximum(BASE.x - 4, 0) + 0.7 * BASE.flag)
LOG_LINEAR = sm.families.Gaussian(sm.families.links.Log())
AS_COUNTS = "s ~ offset(log(n)) + {}", {"family": "poisson"}
AS_RATES = {
    "trials": ("cbind(s, n - s) ~ {}", {"family": "binomial"}),
    "shares": ("I(s / n) ~ {}", {"family": "binomial"}),
    "exposure": ("I(s / n) ~ {}", {"family": "poisson", "weights": "n"}),
}


def rare_events(in_a_row, rate=MEAN):
    return BASE.assign(n=1e6, s=np.random.default_rng(0).poisson(in_a_row * rate))


def model(form, terms, data, **options):
    return hl.HierLasso(form[0].format(terms), data, **form[1], **options)


@pytest.mark.parametrize("in_a_row", [0.2, 3])
@pytest.mark.parametrize("method", ["fit", "fit_regularized"])
@pytest.mark.parametrize("name", AS_RATES)
def test_rates_of_one_in_a_million_are_fitted_as_well_as_their_counts(name, method, in_a_row):
    data = rare_events(in_a_row)
    rates, counts = (
        getattr(model(form, "x + z + flag", data), method)().predict(data)
        for form in (AS_RATES[name], AS_COUNTS)
    )
    errors = [np.log(found / MEAN / in_a_row).std() for found in (rates * data.n, counts)]
    assert errors[0] < min(1.25 * errors[1], 0.5 * np.log(MEAN).std())


@pytest.mark.parametrize("family", ["gamma", "tweedie", LOG_LINEAR])
def test_precise_amounts_are_not_shrunk_past_their_noise(family):
    data = BASE.assign(y=MEAN * (1 + 1e-4 * np.random.default_rng(0).normal(size=600)))
    exact = hl.HierLasso("y ~ ramps(x, [2, 4, 6]) + z + flag", data, family=family)
    found = exact.fit_regularized().predict(data)
    assert np.log(found / MEAN).std() < 1e-4


@pytest.mark.parametrize("name", AS_RATES)
def test_a_level_without_events_gets_the_rate_that_its_counts_give(name):
    data = rare_events(4, np.where(BASE.g == "c", 0, 1))
    with pytest.warns(hl.HierLassoWarning, match=r"no finite estimate exists for g\[T.c\]"):
        rates, counts = (model(f, "fixed(g)", data).fit() for f in (AS_RATES[name], AS_COUNTS))
    assert rates.params["g[T.c]"] == pytest.approx(counts.params["g[T.c]"], abs=0.3)
    assert rates.params["g[T.c]"] < -4


@pytest.mark.parametrize("is_dask", [False, True])
@pytest.mark.parametrize(
    ("response", "family"), [("cbind(s, 1 - s)", "binomial"), ("s", "tweedie")]
)
def test_each_side_needs_five_events(response, family, is_dask):
    data = BASE.assign(s=(BASE.index % 90 == 0) * 1, held=BASE.index >= 500)
    data = dd.from_pandas(data, npartitions=2) if is_dask else data
    with pytest.raises(hl.HierLassoError, match=r"held-out rows.* has 1 "):
        fit(f"{response} ~ x", data, 1, family=family, holdout="held")


@pytest.mark.parametrize("level", ["a", "c"])
@pytest.mark.parametrize("values", [0.0, -0.2 + 0.5 * np.sin(np.arange(600))], ids=["0", "< 0"])
def test_a_level_with_no_positive_mean_is_separated_and_the_rest_keep_their_limits(level, values):
    noisy = MEAN + np.random.default_rng(0).normal(size=600)
    data = BASE.assign(y=noisy.where(BASE.g != level, values))
    with pytest.warns(hl.HierLassoWarning, match="Separation"):
        res = hl.HierLasso("y ~ fixed(g + x)", data, family=LOG_LINEAR, holdout=0).fit()
    rest = data[data.g != level]
    theirs = sm.formula.glm("y ~ g + x", rest, family=LOG_LINEAR).fit(
        start_params=[0, 0, 0.1], tol=1e-12
    )
    assert res.params["x"] == pytest.approx(theirs.params["x"], rel=1e-5)
    assert res.predict(data)[data.g == level].max() < 0.3
    np.testing.assert_allclose(res.predict(rest), theirs.fittedvalues, rtol=0.02)


@pytest.mark.parametrize("family", ["tweedie", "gaussian"])
def test_an_interval_holds_zero_wherever_zero_is_common_and_only_there(family):
    rng, data = np.random.default_rng(0), mixed_frame(3000)
    claims = 0.05 * np.exp(0.6 * data.x)
    data["y"] = rng.gamma(2 * rng.poisson(claims), 500)
    lower = fit("y ~ x", data, 3, family=family).predict_interval(data).lower
    assert (lower[np.exp(-claims) > 0.1] == 0).all()
    assert (lower[claims > 12] > 0).all()


def test_intervals_for_shares_ask_for_the_trials():
    data = BASE.assign(n=BASE.u + 1, s=np.random.default_rng(0).binomial(BASE.u + 1, MEAN / 20))
    res = fit("cbind(s, n - s) ~ x + flag", data, 2, family="binomial")
    with pytest.warns(hl.HierLassoWarning, match="trials as weights="):
        res.predict_interval(data)
    widths = res.predict_interval(data, weights="n").eval("upper - lower")
    assert widths[data.n < 5].mean() > 2 * widths[data.n > 30].mean()
    assert res.equation().startswith("logit P(success) =")


@pytest.mark.parametrize("family", ["binomial", "poisson", "gamma"])
def test_a_curve_averages_to_the_mean_prediction(family):
    data = with_family(mixed_frame(900), family)
    res = fit("y ~ fixed(g) + x + z + flag", data, 4, family=family, holdout=0)
    curve = res.partial_effects("g", kind="local").effect
    assert curve[data.g].mean() == pytest.approx(res.predict(data).mean(), rel=1e-9)


def test_an_estimated_alpha_counts_in_the_aic():
    data = with_family(BASE, "negative_binomial")
    res = hl.HierLasso("y ~ fixed(x)", data, family="negative_binomial", holdout=0).fit()
    theirs = NegativeBinomial(data.y, res.design(data)).fit(disp=False, maxiter=200)
    assert (res.aic, res.bic_llf) == pytest.approx((theirs.aic, theirs.bic), abs=1e-3)


def test_a_saturated_table_is_told_what_to_do():
    table = pd.DataFrame({"a": [0, 1, 0, 1], "b": [0, 0, 1, 1], "s": [1, 2, 3, 4], "f": 9})
    with pytest.raises(hl.HierLassoError, match="one row for each trial"):
        hl.HierLasso("cbind(s, f) ~ fixed(a * b)", table, family="binomial", holdout=0).fit()


@pytest.mark.parametrize("size", [10, 1e4, 1e6, 1e8])
def test_on_poisson_counts_the_negative_binomial_is_as_likely_as_the_poisson(size):
    data = BASE.assign(y=np.random.default_rng(0).poisson(size * np.exp(0.1 * BASE.z)))
    wider, poisson = (
        fit("y ~ fixed(z)", data, family=family, holdout=0)
        for family in ("negative_binomial", "poisson")
    )
    assert wider.llf > poisson.llf - 0.5


def test_dask_finds_a_rare_response_that_is_out_of_range():
    data = dd.from_pandas(BASE.assign(y=np.where(BASE.index % 100, MEAN, 0)), npartitions=3)
    with pytest.raises(hl.HierLassoError, match=r"'y' has the value 0\. family='tweedie'"):
        fit("y ~ x", data, family="gamma")
