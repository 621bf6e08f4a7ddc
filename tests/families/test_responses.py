import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import hierlasso as hl
from tests.helpers import assert_same_fit, fit, mixed_frame, with_family

BINARY = with_family(mixed_frame(700), "binomial")


@pytest.mark.parametrize(
    ("response", "event"),
    [
        (BINARY.y == 1, "True"),
        (BINARY.y * 3.0 + 2, "5"),
        (BINARY.y.map({0: "no", 1: "yes"}), "yes"),
        (pd.Categorical.from_codes(BINARY.y, ["well", "ill"]), "ill"),
    ],
)
def test_the_second_level_is_the_event(response, event):
    res = fit("y ~ .", BINARY.assign(y=response), 3, family="binomial")
    assert_same_fit(res, fit("y ~ .", BINARY, 3, family="binomial"))
    assert f"the event is '{event}'" in str(res.summary())
    assert res.predict(BINARY).corr(BINARY.y) > 0.3


@pytest.mark.parametrize(
    ("family", "response", "message"),
    [
        ("binomial", BINARY.g, "exactly two classes.*'y' has 3"),
        ("binomial", BINARY.z, "exactly two classes"),
        ("binomial", True, "two classes"),
        ("binomial", BINARY.index < 7, "Too few events"),
        ("poisson", BINARY.y - 1, "negative value -1"),
        ("gaussian", BINARY.y.map({0: "no", 1: "yes"}), "family='binomial'"),
    ],
)
def test_a_response_that_does_not_suit_the_family(family, response, message):
    with pytest.raises(hl.HierLassoError, match=message):
        fit("y ~ .", BINARY.assign(y=response), family=family)


@pytest.mark.parametrize(("family", "certain"), [("binomial", 1), ("binomial", 0), ("poisson", 0)])
def test_separation_is_named_and_gets_no_p_value(family, certain):
    data = with_family(mixed_frame(700), family)
    data.loc[data.g == "c", "y"] = certain
    with pytest.warns(hl.HierLassoWarning, match=r"Separation.*g\[T.c\]"):
        res = fit("y ~ fixed(g + z)", data, family=family)
    assert res.pvalues.index[res.pvalues.isna()].tolist() == ["g[T.c]"]
    assert res.conf_int().loc["g[T.c]"].isna().all()
    assert "separated" in str(res.summary())
    with pytest.raises(hl.HierLassoError, match="cannot be tested"):
        res.t_test("g[T.c] = 0")
    separated = data[res.holdout_mask & (data.g == "c")]
    half_an_event = np.abs(res.predict(separated) - certain).sum()
    assert half_an_event == pytest.approx(0.5, abs=0.1)
    rest = data[res.holdout_mask & (data.g != "c")]
    limit = sm.GLM(rest.y, res.design(rest).drop(columns="g[T.c]"), res.family).fit()
    np.testing.assert_allclose(res.params.drop("g[T.c]"), limit.params, rtol=1e-6)


def test_complete_separation_still_predicts():
    data = BINARY.assign(y=BINARY.z > 0)
    with pytest.warns(hl.HierLassoWarning, match="Separation"):
        res = fit("y ~ fixed(z)", data, family="binomial")
    assert np.isnan(res.pvalues["z"])
    assert ((res.predict(data) > 0.5) == data.y).mean() > 0.97


def test_the_search_is_on_the_scale_of_the_link():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-1, 1, (3000, 4)), columns=["a", "b", "c", "t"])
    data["y"] = rng.poisson(np.exp(1 + 1.5 * data.a - data.b + data.t))
    res = fit("y ~ . + offset(t)", data, "auto", family="poisson")
    assert list(res.terms.index) == ["a", "b"]
    np.testing.assert_allclose(res.params, [1, 1.5, -1], atol=0.1)
