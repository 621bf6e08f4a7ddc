"""A family is one class, and a link need not be canonical."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gammaln, ndtr, ndtri

import hierlasso as hl
from hierlasso._families.distributions import FAMILIES, Binomial, Gaussian
from hierlasso._families.family import Family
from hierlasso._families.links import Link, Log
from tests.helpers import mixed_frame, with_family


class Gamma(Family):
    name, responses, has_dispersion = "gamma", "positive numbers", True

    def is_valid(self, y):
        return y > 0

    def variance(self, mean):
        return mean**2

    def unit_deviance(self, y, mean):
        return 2 * ((y - mean) / mean - np.log(y / mean))

    def saturated_log_likelihood(self, y, weights, dispersion):
        shape = weights / dispersion
        return (shape * np.log(shape) - shape - gammaln(shape) - np.log(y)).sum()


class Probit(Link):
    name = "probit"

    def __call__(self, mean):
        return ndtri(mean)

    def inverse(self, eta):
        return ndtr(eta)

    def inverse_derivative(self, eta, mean):
        return np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)


BASE = mixed_frame(900)
MEAN = np.exp(1 + 0.2 * np.maximum(BASE.x - 4, 0) + 0.4 * BASE.z)
COSTS = BASE.assign(y=MEAN * np.random.default_rng(1).gamma(6, 1 / 6, 900))
LOG = sm.families.links.Log()
CASES = {
    "gamma": (Gamma(Log()), sm.families.Gamma(LOG), COSTS),
    "log-linear": (Gaussian(Log()), sm.families.Gaussian(LOG), COSTS),
    "probit": (
        Binomial(Probit()),
        sm.families.Binomial(sm.families.links.Probit()),
        with_family(BASE, "binomial"),
    ),
}


@pytest.fixture(autouse=True)
def _more_families(monkeypatch):
    for name, (family, _, _) in CASES.items():
        monkeypatch.setitem(FAMILIES, name, family)


@pytest.mark.parametrize("name", CASES)
def test_the_refit_equals_statsmodels(name):
    _, theirs, data = CASES[name]
    res = hl.HierLasso("y ~ .", data, family=name, n_terms=3).fit("nonrobust")
    held = data[res.holdout_mask]
    plain = sm.GLM(held.y, res.design(held), theirs).fit(tol=1e-13)
    for number in ("params", "bse", "deviance", "null_deviance", "scale", "llf", "llnull"):
        ours, expected = getattr(res, number), getattr(plain, number)
        np.testing.assert_allclose(ours, expected, rtol=1e-5, err_msg=number)
    np.testing.assert_allclose(
        res.get_prediction(held).se_mean, plain.get_prediction().se_mean, rtol=1e-5
    )


def test_one_class_carries_a_family_through_search_reports_and_saving(tmp_path):
    model = hl.HierLasso("y ~ .", COSTS, family="gamma")
    res = model.fit()
    for found in (res, model.fit_ensemble(2)):
        assert np.log(found.predict(COSTS) / MEAN).std() < 0.1
    assert "gamma, for log E(y)" in str(res.summary())
    assert res.scale == pytest.approx(1 / 6, rel=0.25)
    res.to_html(tmp_path / "report.html")
    res.to_json(tmp_path / "model.json")
    scope = {}
    exec(res.equation("python"), scope)
    for predict in (hl.read_json(tmp_path / "model.json").predict, scope["predict"]):
        np.testing.assert_allclose(predict(COSTS), res.predict(COSTS))
    with pytest.raises(hl.HierLassoError, match=r"needs positive numbers.*has the value 0"):
        hl.HierLasso("y ~ .", COSTS.assign(y=COSTS.y.round(-1)), family="gamma")


@given(
    st.sampled_from([*FAMILIES.values(), *(case[0] for case in CASES.values())]), st.floats(-3, 3)
)
def test_the_working_values_are_the_score_and_the_information(family, eta):
    y, eta, weights = np.ones(1), np.array([eta]), np.array([2.5])
    root, residual = family.working(y, eta, weights)
    step = 1e-6
    slope = (family.deviance(y, eta + step) - family.deviance(y, eta - step)) / (2 * step)
    np.testing.assert_allclose(root * residual, -weights * slope / 2, rtol=1e-5, atol=1e-7)
    mean = family.link.inverse(eta)
    rise = (family.link.inverse(eta + step) - family.link.inverse(eta - step)) / (2 * step)
    np.testing.assert_allclose(root**2, weights * rise**2 / family.variance(mean), rtol=1e-5)
    np.testing.assert_allclose(family.deviance(y, eta), family.unit_deviance(y, mean), atol=1e-12)
    np.testing.assert_allclose(family.link(mean), eta, atol=1e-12)
