"""A trend carries on for a while, and a large value is judged by whether the model explains it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hierlasso as hl
from hierlasso._terms.clamps import long_tails, to_range, with_all_rows
from tests.helpers import fit

DAYS = pd.DataFrame({"day": np.arange(1000.0)})
DAYS["y"] = DAYS.day / 10 + np.random.default_rng(0).normal(size=1000)


@given(st.integers(0, 100), st.booleans())
def test_a_clamp_holds_the_bulk_and_widens_only_if_the_trend_goes_on(seed, goes_on):
    everywhere = np.random.default_rng(seed).lognormal(0, 2, 500)
    x = np.sort(everywhere[:350])
    clamp = with_all_rows(to_range(x), x, everywhere, goes_on)
    assert clamp.low <= x[0] and clamp.high >= long_tails(x).get("high", x[-1])
    assert (clamp.low < everywhere.min()) == goes_on


@pytest.mark.parametrize("how", ["fit", "fit_regularized"])
def test_a_trend_carries_on_and_then_says_that_it_stops(how):
    res = getattr(hl.HierLasso("y ~ day", DAYS), how)()
    soon = pd.DataFrame({"day": [1010.0, 1100.0]})
    np.testing.assert_allclose(res.predict(soon), soon.day / 10, atol=1)
    with pytest.warns(hl.HierLassoWarning, match="Values of day lie past the limits"):
        assert res.predict(pd.DataFrame({"day": [2000.0, 3000.0]})).nunique() == 1


def test_a_clamp_is_silent_only_within_the_noise():
    res = fit("y ~ day", DAYS, "auto", extrapolate="clamp")
    assert res.predict(pd.DataFrame({"day": [999.0, 1003.0]})).nunique() == 1
    with pytest.warns(hl.HierLassoWarning, match="Values of day lie past the limits"):
        res.predict(pd.DataFrame({"day": [1030.0]}))


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_skewed_predictor_is_followed_to_its_largest_value(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"pop": rng.lognormal(0, 2, 500)})
    data["y"] = 10 * data["pop"] + rng.normal(size=500)
    assert (fit("y ~ pop", data, "auto").predict(data) - data.y).abs().max() < data.y.max() / 100


def test_rows_that_a_level_explains_are_not_outliers():
    data = DAYS.assign(g=np.where(DAYS.day % 250 == 7, "rare", "usual"))
    data["y"] += 10_000 * (data.g == "rare")
    reg = hl.HierLasso("y ~ .", data).fit_regularized()
    assert (reg.predict(data) - data.y).abs().max() < 100
