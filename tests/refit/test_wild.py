"""Predictions stay tame, and rows that the data says nothing of are named."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hierlasso as hl
from tests.helpers import fit, mixed_frame, with_family


def on_a_curve(n_rows, seed):
    """Two coordinates tied along an arc, as in a survey of a coast, and a bumpy response."""
    rng = np.random.default_rng(seed)
    angle, out = rng.beta(2, 2, n_rows) * 2.5, rng.normal(0, 0.06, n_rows)
    y = 300 + 200 * np.tanh(out * 20) * np.sin(2 * angle) + rng.normal(0, 50, n_rows)
    return pd.DataFrame({"a": (1 + out) * np.cos(angle), "b": (1 + out) * np.sin(angle), "y": y})


def excess(predicted, y):
    return max(predicted.max() - y.max(), y.min() - predicted.min()) / np.ptp(y)


@pytest.mark.filterwarnings("ignore:.*unlike the training rows")
@pytest.mark.parametrize("options", [{"holdout": 0}, {}])
def test_tied_coordinates_give_tame_predictions(options):
    for seed in range(4):
        data = on_a_curve(800, seed)
        res = fit("y ~ .", data, 30, **options)
        assert excess(res.predict(on_a_curve(300, 99)), data.y) < 0.5


@pytest.mark.filterwarnings("ignore:Row .* decides the fit")  # as one may, of 45 rows for 30 terms
@pytest.mark.filterwarnings("ignore:.*unlike the training rows")
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_many_terms_on_few_held_out_rows_stay_tame(family):
    n_named = 0
    for seed in range(4):
        data = with_family(mixed_frame(150, seed), family)
        res = fit("y ~ .", data, 30, family=family)
        assert excess(res.predict(data), data.y) < 0.5
        is_named = "too weakly determined" in " ".join(str(res.summary()).split())
        n_named += is_named and not res.terms.estimable.all()
    assert n_named


def test_a_combination_never_seen_is_named_by_every_kind_of_fit(tmp_path):
    rng = np.random.default_rng(0)
    a = rng.uniform(size=600)
    data = pd.DataFrame({"a": a, "b": a + rng.normal(0, 0.02, 600)})
    data["y"] = 20 * (data.a - data.b) + data.a + rng.normal(0, 0.1, 600)
    new = pd.DataFrame({"a": [0.5, 0.6, 0.9], "b": [0.5, 0.4, 0.9]}, ["near", "off", "end"])
    model = hl.HierLasso("y ~ .", data)
    res = model.fit()
    res.to_json(tmp_path / "model.json")
    others = [
        res.refit(),
        model.fit_regularized(),
        model.fit_ensemble(3),
        hl.read_json(tmp_path / "model.json"),
    ]
    res.remove_data()
    for predict in (res.predict, res.get_prediction, *(other.predict for other in others)):
        predict(data)  # a warning here is an error
        with pytest.warns(
            hl.HierLassoWarning, match=r"1 of 3 rows are unlike.*: off\)\."
        ) as caught:
            predict(new)
        assert len(caught) == 1


@given(st.integers(0, 99), st.integers(-8, 8))
def test_the_distance_is_the_leverage_among_all_the_training_rows(seed, power):
    data = mixed_frame(60, seed).assign(x=lambda d: d.x * 10.0**power)
    res = fit("y ~ fixed(x + z + flag)", data)
    X, region = res.design(data).to_numpy(), res._refit.predictor.region
    leverages = (np.linalg.qr(X)[0] ** 2).sum(axis=1)
    np.testing.assert_allclose((1 + region.distances(X)) / 60, leverages, rtol=1e-4)
    assert (1 + region.largest) / 60 == pytest.approx(leverages.max(), rel=1e-4)
