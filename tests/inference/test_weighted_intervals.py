"""Prediction intervals hold at each weight, whatever the weights say of the noise."""

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from tests.benchmarks.defaults import under_weights, weighted


@pytest.mark.parametrize("power", [1, 0, -1])
def test_intervals_cover_at_each_weight_and_at_an_unknown_one(power):
    found = pd.DataFrame([under_weights(power, seed) for seed in range(4)]).mean()
    assert found.filter(like="weight ").between(0.92, 0.98).all(), found
    assert (found.filter(like="unknown") > 0.92).all(), found


@pytest.mark.parametrize("power", [1, 0, -1])
def test_get_prediction_follows_the_weight_too(power):
    data = weighted(power, 0)
    made = hl.HierLasso("y ~ x", data[:3000], weights="w").fit().get_prediction(data[3000:])
    new, (lower, upper) = data[3000:], made.conf_int(obs=True).T
    assert new.y.between(lower, upper).groupby(new.w).mean().between(0.92, 0.98).all()


def test_a_missing_weight_is_an_unknown_one():
    data = weighted(1, 0, 600)
    res, new = hl.HierLasso("y ~ x", data, weights="w").fit(), data[:2]
    mixed = res.predict_interval(new.assign(w=[np.nan, 25]))
    np.testing.assert_allclose(mixed.iloc[0], res.predict_interval(new[["x"]]).iloc[0])
    np.testing.assert_allclose(mixed.iloc[1], res.predict_interval(new, weights=25).iloc[1])
