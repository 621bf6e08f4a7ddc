"""Every family and link: equal to statsmodels, and carried through everything."""

import pickle
import warnings
from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from statsmodels.discrete.discrete_model import NegativeBinomial

import hierlasso as hl
from hierlasso._families.distributions import GLMS, read_family
from hierlasso.sklearn import HierLassoRegressor
from tests.benchmarks import inference
from tests.helpers import assert_same_fit, fit, mixed_frame

BASE = mixed_frame(600).assign(held=lambda f: f.index % 5 < 2, w=lambda f: 1 + f.u % 3)
RNG = np.random.default_rng(1)
SCORE = 0.2 * np.maximum(BASE.x - 4, 0) + 0.4 * BASE.z
MEAN = np.exp(1 + SCORE)
COSTS = BASE.assign(y=MEAN * RNG.gamma(6, 1 / 6, 600))
CLAIMS = BASE.assign(y=RNG.gamma(RNG.poisson(np.sqrt(MEAN)), np.sqrt(MEAN)))
COUNTS = BASE.assign(y=RNG.poisson(MEAN * RNG.gamma(3, 1 / 3, 600)))
EVENTS = BASE.assign(y=RNG.random(600) < expit(3 * SCORE - 1))
TRIALS = BASE.assign(n=BASE.u + 1, s=RNG.binomial(BASE.u + 1, expit(SCORE - 1)))
GLM, LINK = sm.families, sm.families.links
CASES = {
    "gamma": ("gamma", COSTS),
    "tweedie": ("tweedie", CLAIMS),
    "negative binomial": ("negative_binomial", COUNTS),
    "power 1.4": (GLM.Tweedie(LINK.Log(), 1.4), CLAIMS),
    "alpha 0.8": (GLM.NegativeBinomial(alpha=0.8), COUNTS),
    "log-linear": (GLM.Gaussian(LINK.Log()), BASE.assign(y=MEAN + 2 * RNG.normal(size=600))),
    "probit": (GLM.Binomial(LINK.Probit()), EVENTS),
    "cloglog": (GLM.Binomial(LINK.CLogLog()), EVENTS),
    "share": ("binomial", TRIALS.assign(y=TRIALS.s / TRIALS.n)),
}


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
@pytest.mark.parametrize("name", CASES)
def test_held_out_responses_do_not_reach_the_search(name):
    """Nor through the scale of the amounts, the cap on their tail, or the dispersion."""
    family, data = CASES[name]
    others = data.y.where(~data.held, data.y.to_numpy()[::-1])
    if data.y.max() > 1:
        others = others.where(~data.held, 50 * others)
    first, second = (
        fit("y ~ x + z + g", data.assign(y=y), "auto", family=family, holdout="held")
        for y in (data.y, others)
    )
    assert len(first.terms)
    pd.testing.assert_frame_equal(first.terms, second.terms)
    pd.testing.assert_frame_equal(first.history, second.history, check_exact=True)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("name", CASES)
def test_the_refit_equals_statsmodels(name, cov_type, weights):
    family, data = CASES[name]
    res = hl.HierLasso(
        "y ~ x + z + offset(u / 99)", data, family=family, n_terms=3, weights=weights
    ).fit(cov_type)
    held, theirs = data[res.holdout_mask], res.family if isinstance(family, str) else family
    plain = sm.GLM(
        held.y, res.design(held), theirs, offset=held.u / 99, var_weights=held.get(weights)
    )
    plain = plain.fit(res.params * 0.9, cov_type=cov_type, tol=1e-11, tol_criterion="params")
    numbers = ["params", "bse", "deviance", "pearson_chi2", "scale"]
    for number in numbers + ["llf", "llnull", "null_deviance"] * (weights is None):
        np.testing.assert_allclose(
            getattr(res, number), getattr(plain, number), rtol=1e-6, err_msg=number
        )
    np.testing.assert_allclose(
        res.get_prediction(held).se_mean,
        plain.get_prediction(res.design(held), offset=held.u / 99).se_mean,
        rtol=1e-6,
    )


def test_alpha_is_the_most_likely_and_is_shown():
    res = fit("y ~ x + z", COUNTS, 3, family="negative_binomial")
    held = COUNTS[res.holdout_mask]
    start = [*res.params, 0.5]
    theirs = NegativeBinomial(held.y, res.design(held)).fit(
        start, method="newton", disp=0, tol=1e-10
    )
    np.testing.assert_allclose([*res.params, res.family.alpha], theirs.params, rtol=1e-5)
    assert f"alpha = {res.family.alpha:.4g}, estimated" in str(res.summary())
    even = fit(
        "y ~ z", BASE.assign(y=RNG.binomial(9, expit(BASE.z))), 1, family="negative_binomial"
    )
    assert even.family.alpha < 1e-4


@pytest.mark.parametrize("name", CASES)
def test_a_family_goes_through_every_fit_report_and_file(name, tmp_path):
    family, data = CASES[name]
    model = hl.HierLasso("y ~ x + z + g", data, family=family, n_terms=3)
    res, reg = model.fit(), model.fit_regularized()
    for found in (res, reg, model.fit_ensemble(2)):
        assert found.predict(data).corr(SCORE, method="spearman") > 0.75
        assert found.predict(data).mean() == pytest.approx(data.y.mean(), rel=0.15)
    for found in (res, reg):
        found.to_json(tmp_path / "model.json")
        scope, again = {}, pickle.loads(pickle.dumps(found))
        exec(found.equation("python"), scope)
        for predict in (
            hl.read_json(tmp_path / "model.json").predict,
            scope["predict"],
            again.predict,
        ):
            np.testing.assert_allclose(predict(data), found.predict(data))
        assert found.equation().split()[0] in str(found.summary())
    res.to_html(tmp_path / "report.html")
    assert model.fit_effects("z").tvalues["z"] > 4
    if data is not EVENTS:
        band = res.predict_interval(data, 0.2)
        assert 0.72 < data.y.between(band.lower, band.upper).mean() < 0.92


@pytest.mark.parametrize("name", CASES)
def test_dask_and_scikit_learn_give_the_same(name):
    family, data = CASES[name]
    here, there = (
        fit("y ~ x + z", d, 3, family=family, holdout="held")
        for d in (data, dd.from_pandas(data, npartitions=2))
    )
    assert_same_fit(there, here, rtol=1e-6)
    estimator = HierLassoRegressor(n_terms=3, family=family).fit(data[["x", "z"]], data.y)
    assert_same_fit(estimator.results_, fit("y ~ x + z", data, 3, family=family))


@pytest.mark.parametrize("unit", [1e-7, 1e7])
@pytest.mark.parametrize("name", ["gamma", "tweedie", "log-linear"])
def test_the_units_of_an_amount_change_only_the_intercept(name, unit):
    family, data = CASES[name]
    models = [
        hl.HierLasso("y ~ x + z + g", d, family=family)
        for d in (data, data.assign(y=data.y * unit))
    ]
    for method in ("fit", "fit_regularized"):
        plain, scaled = (getattr(model, method)() for model in models)
        np.testing.assert_allclose(scaled.predict(data), unit * plain.predict(data), rtol=1e-6)


def test_trials_equal_one_row_a_person_however_they_are_written():
    data = TRIALS.assign(f=TRIALS.n - TRIALS.s, p=TRIALS.s / TRIALS.n)
    people = data.loc[data.index.repeat(data.n)]
    people = people.assign(y=(people.groupby(level=0).cumcount() < people.s).to_numpy())
    options = {"family": "binomial", "holdout": "held"}
    fits = [
        hl.HierLasso(f"{response} ~ fixed(x + z + g)", rows, **options, **own).fit("nonrobust")
        for response, rows, own in [
            ("y", people, {}),
            ("cbind(s, f)", data, {}),
            ("cbind(s, n - s)", dd.from_pandas(data, npartitions=2), {}),
            ("p", data, {"weights": "n"}),
        ]
    ]
    for other in fits[1:]:
        assert_same_fit(other, fits[0], rtol=1e-6)
    held = data[data.held]
    theirs = sm.GLM(held[["s", "f"]], fits[1].design(held), GLM.Binomial()).fit()
    np.testing.assert_allclose([fits[1].llf, fits[1].deviance], [theirs.llf, theirs.deviance])


def test_cbind_leaves_its_columns_out_of_the_dot_and_drops_rows_with_no_trials():
    data = TRIALS[["x", "z", "s"]].assign(f=TRIALS.n - TRIALS.s).astype(float)
    data.loc[:2, ["s", "f"]], data.loc[3, "s"] = 0, np.nan
    res = hl.HierLasso("cbind(s, f) ~ .", data, family="binomial").fit()
    assert set(res.importance().index) == {"x", "z"}
    assert "4 dropped (3 with zero weight, 1 with no response)" in " ".join(
        str(res.summary()).split()
    )


def test_a_level_with_no_claims_is_separated():
    with pytest.warns(hl.HierLassoWarning, match=r"Separation.*g\[T.c\]"):
        res = fit(
            "y ~ fixed(g + z)", CLAIMS.assign(y=CLAIMS.y * (CLAIMS.g != "c")), family="tweedie"
        )
    assert res.bse.isna().sum() == 1


def test_the_search_does_not_chase_single_claims():
    rng, sizes = np.random.default_rng(0), []
    for family, share in [("gamma", 1.0), ("tweedie", 0.15)] * 3:
        data = pd.DataFrame(rng.uniform(size=(4000, 6))).add_prefix("x")
        data["y"] = (1 + rng.pareto(1.5, 4000)) * (rng.random(4000) < share)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hl.HierLassoWarning)
            sizes.append(len(hl.HierLasso("y ~ .", data, family=family).fit().terms))
    assert sum(sizes) <= 3


def test_ratios_are_the_exponentials():
    res = fit("y ~ fixed(z + g)", COUNTS, family="negative_binomial")
    header, *rows = res.summary(ratios=True).tables[1].data
    assert header[1] == "rate ratio"
    expected = np.exp(np.column_stack([res.params, res.conf_int()]))
    np.testing.assert_allclose(
        [[float(row[j]) for j in (1, 4, 5)] for row in rows], expected, rtol=1e-3
    )
    np.testing.assert_allclose(
        res.slopes("z").iloc[0, -3:].astype(float), expected[list(res.params.index).index("z")]
    )
    assert "odds ratio" in str(fit("y ~ z", EVENTS, 1, family="binomial").summary(ratios=True))
    with pytest.raises(hl.HierLassoError, match="needs a log, logit or cloglog link"):
        fit("y ~ z", BASE).summary(ratios=True)


@pytest.mark.parametrize(
    ("response", "family", "data", "message"),
    [
        ("y", "gamma", CLAIMS, "the value 0. family='tweedie'"),
        ("y", "tweedie", BASE, "the negative value .* family='gaussian'"),
        ("y", "gamma", COUNTS, "family='poisson'"),
        ("s", "binomial", TRIALS, r"on \d+ rows. For trials, write cbind"),
        ("cbind(s, n)", "poisson", TRIALS, "needs family='binomial'"),
        ("cbind(s, 9 - n)", "binomial", TRIALS, "'9 - n' is text or negative"),
        ("I(-y)", GLM.Gaussian(LINK.Log()), COSTS, "needs a positive mean"),
        (
            "y",
            GLM.Gamma(LINK.Identity()),
            COSTS,
            r"Gamma family is not offered with the identity link. Use Log\(\)",
        ),
        ("y", GLM.InverseGaussian(), COSTS, "InverseGaussian is not offered"),
        ("y", GLM.Binomial(LINK.Log()), EVENTS, "with the log link"),
        ("y", GLM.Tweedie(var_power=1), COSTS, "between 1 and 2"),
        ("y", GLM.Poisson, COUNTS, r"write Poisson\(\)"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_a_way_on(response, family, data, message):
    with pytest.raises(hl.HierLassoError, match=message):
        hl.HierLasso(f"{response} ~ x", data, family=family)


@pytest.mark.parametrize("name", ["gamma, wrong variance", "tweedie", "trials, wrong variance"])
def test_intervals_cover(name):
    found = pd.concat(inference.repeat(partial(inference.simulated, name, n_terms=5), 50))
    assert 0.91 <= found.covers[found.has_interval].mean() <= 0.985


@given(st.sampled_from([*GLMS, *(case[0] for case in CASES.values())]), st.floats(-3, 2))
def test_the_working_values_are_the_score_and_the_information(asked, eta):
    family, step = read_family(asked), 1e-4
    y, eta, weights = np.ones(1), np.array([eta]), np.array([2.5])
    root, residual = family.working(y, eta, weights)
    below, at, above = (weights * family.deviance(y, eta + k * step) / 2 for k in (-1, 0, 1))
    np.testing.assert_allclose(root * residual, (below - above) / (2 * step), rtol=1e-5, atol=1e-7)
    observed = root**2 * family.curvature(y, eta)
    np.testing.assert_allclose(observed, (below - 2 * at + above) / step**2, rtol=1e-4, atol=1e-4)
    mean = family.link.inverse(eta)
    rise = (family.link.inverse(eta + step) - family.link.inverse(eta - step)) / (2 * step)
    np.testing.assert_allclose(root**2, weights * rise**2 / family.variance(mean), rtol=1e-5)
    np.testing.assert_allclose(family.deviance(y, eta), family.unit_deviance(y, mean), atol=1e-12)
    np.testing.assert_allclose(family.link(mean), eta, atol=1e-12)
