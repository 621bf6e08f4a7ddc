"""Ordered responses, by proportional odds."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from statsmodels.miscmodels.ordinal_model import OrderedModel, OrderedResults

import hierlasso as hl
from hierlasso._families.ordinal import OrderedLikelihood

GRADES, CUTS = ["low", "fair", "good", "top"], np.array([-1.0, 0.2, 1.5])


def graded(n_rows=900, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(-2, 2, n_rows), "z": rng.normal(size=n_rows)})
    data["g"] = rng.choice([*"abc"], n_rows)
    latent = np.abs(data.x) - 1 + 0.7 * data.z + (data.g == "b") + rng.logistic(size=n_rows)
    return data.assign(y=pd.Categorical.from_codes(np.digitize(latent, CUTS), GRADES, ordered=True))


DATA = graded()


def model(formula="y ~ x + z + g", data=DATA, **options):
    return hl.HierLasso(formula, data, family="ordinal", **options)


def housing():
    """Madsen's (1976) survey of 1,681 householders in Copenhagen, one row for each."""
    counts = [
        21, 21, 28, 34, 22, 36, 10, 11, 36, 61, 23, 17, 43, 35, 40, 26, 18, 54,
        13, 9, 10, 8, 8, 12, 6, 7, 9, 18, 6, 7, 15, 13, 13, 7, 5, 11,
        14, 19, 37, 17, 23, 40, 3, 5, 23, 78, 46, 43, 48, 45, 86, 15, 25, 62,
        20, 23, 20, 10, 22, 24, 7, 10, 21, 57, 23, 13, 31, 21, 13, 5, 6, 13,
    ]  # fmt: skip
    levels = {
        "contact": ["low", "high"],
        "type": ["tower", "apartment", "atrium", "terrace"],
        "influence": ["low", "medium", "high"],
        "y": ["low", "medium", "high"],
    }
    cells = pd.DataFrame(itertools.product(*levels.values()), columns=[*levels])
    cells = cells.astype({n: pd.CategoricalDtype(own, n == "y") for n, own in levels.items()})
    return cells.loc[cells.index.repeat(counts)].reset_index(drop=True)


def test_it_equals_polr_on_the_housing_survey():
    res = model("y ~ fixed(influence + type + contact)", housing(), holdout=0).fit("nonrobust")
    coefs = [0.5663937, 1.2888191, -0.5723500, -0.3661864, -1.0910146, 0.3602840, -0.4961351]
    errors = [0.1046528, 0.1271561, 0.1192380, 0.1551733, 0.1514860, 0.0955358, 0.1248472]
    np.testing.assert_allclose([res.params[:7], res.bse[:7]], [coefs, errors], atol=1e-6)
    assert res.model.transform_threshold_params(res.params)[2] == pytest.approx(0.6907082, abs=1e-6)
    assert isinstance(res, OrderedResults)


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_the_derivatives_are_those_of_the_profile_likelihood(seed, n_classes):
    rng = np.random.default_rng(seed)
    y, weights = rng.permutation(np.arange(14) % n_classes), rng.uniform(0.2, 3, 14)
    X, coefs = rng.normal(size=(14, 2)), rng.normal(size=2)
    X -= np.average(X, 0, weights)
    likelihood, eta = OrderedLikelihood(y, weights), X @ coefs

    def slopes(function):
        steps = 1e-4 * np.eye(2)
        return np.array([function(eta + X @ h) - function(eta - X @ h) for h in steps]) / 2e-4

    score = -slopes(lambda at: likelihood.deviances(at).sum()) / 2
    information = -slopes(lambda at: likelihood.working_sums(X, at, 0 * at).moments)
    np.testing.assert_allclose(likelihood.scores(X, eta, np.eye(2)).sum(axis=0), score, atol=1e-5)
    np.testing.assert_allclose(likelihood.information(X, eta), information, atol=1e-5)


@pytest.mark.filterwarnings("ignore")
def test_the_sandwich_is_that_of_the_full_likelihood_under_weights_and_an_offset():
    weights = 1 + (DATA.x > 0)
    res = model("y ~ fixed(x + g) + offset(z / 2)", weights=weights, holdout=0).fit("HC0")
    theirs = OrderedModel(DATA.y, res.design(DATA), DATA.z / 2, "logit")
    params = res.params.to_numpy()
    scores = weights.to_numpy()[:, None] * theirs.score_obs(params)
    np.testing.assert_allclose(scores.sum(axis=0), 0, atol=1e-4)
    bread = np.linalg.inv(res.model.hessian(params))
    errors = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    np.testing.assert_allclose(res.bse[:3], errors[:3], rtol=1e-3)
    np.testing.assert_allclose(res.bse[3:], errors[3:], rtol=0.05)
    np.testing.assert_allclose(res.predict(DATA), theirs.predict(params), atol=1e-9)


@pytest.mark.parametrize("method", ["fit", "fit_regularized", "fit_ensemble"])
def test_each_fit_gives_the_chances_of_the_classes_in_order(method):
    res = getattr(model(), method)(*[2] * (method == "fit_ensemble"))
    new = graded(2000, 1)
    eta = np.abs(new.x) - 1 + 0.7 * new.z + (new.g == "b")
    truth = np.diff(special.expit(CUTS - eta.to_numpy()[:, None]), prepend=0, append=1)
    chances = res.predict(new)
    assert list(chances.columns) == GRADES
    assert np.abs(chances - truth).mean(axis=None) < 0.04
    assert pickle.loads(pickle.dumps(res)).predict(new).equals(chances)
    np.testing.assert_allclose(res.contributions(new).sum(axis=1), res.predict(new, which="linear"))


def test_json_and_the_design_agree_with_predict(tmp_path):
    res = model().fit()
    X = res.design(DATA)
    np.testing.assert_allclose(X @ res.params[X.columns], res.predict(DATA, which="linear"))
    res.to_json(tmp_path / "model.json")
    assert hl.read_json(tmp_path / "model.json").predict(DATA).equals(res.predict(DATA))


def test_curves_are_mean_chances_and_their_bands_allow_for_the_thresholds():
    res = model("y ~ fixed(g)", holdout=0).fit()
    table = res.partial_effects("g")
    np.testing.assert_allclose(table.effect, res.predict(pd.DataFrame({"g": [*"abc"]})))
    alone = model("y ~ fixed(I(x > 1.9))", holdout=0).fit().partial_effects("x").iloc[0]
    share = alone.effect["fair"]  # nearly all the rows lie at this point
    reach = (alone.upper["fair"] - alone.lower["fair"]) / 2
    assert reach == pytest.approx(1.96 * np.sqrt(share * (1 - share) / len(DATA)), rel=0.1)


def test_only_a_variable_that_changes_the_spread_fails_the_test_of_proportional_odds():
    rng = np.random.default_rng(0)
    data = DATA.assign(y=np.digitize(DATA.z + np.exp(DATA.x / 3) * rng.logistic(size=900), CUTS))
    for options in ({}, {"groups": np.arange(900) // 3}):
        table = model("y ~ fixed(x + g)", data, holdout=0, **options).fit().test_proportional_odds()
        assert table.df.to_dict() == {"x": 2, "g": 4, "(all)": 6}
        assert table.pvalue["x"] < 1e-3 and table.pvalue["g"] > 0.05


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
def test_a_direction_is_kept():
    grid = pd.DataFrame({"x": np.linspace(-3, 3, 50), "z": 0.0})
    rising = model("y ~ increasing(x) + z")
    for res in (rising.fit(), rising.fit_regularized()):
        assert (np.diff(res.predict(grid, which="linear")) >= -1e-12).all()


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (DATA.y.astype(str), r"pd.Categorical\(data\['y'\], \[.*ordered=True"),
        (DATA.y.cat.as_unordered(), "needs to know the order"),
        (DATA.x, "needs whole numbers"),
        (np.arange(900) % 40, "from 2 to 30 classes"),
    ],
)
def test_a_response_without_an_order_is_refused(y, message):
    with pytest.raises(hl.HierLassoError, match=message):
        model(data=DATA.assign(y=y))


def test_a_class_with_few_or_no_held_out_rows_is_named():
    data = DATA.assign(y=np.where(DATA.index < 3, 9, DATA.y.cat.codes), held=DATA.index % 3 == 1)
    with pytest.warns(hl.HierLassoWarning, match=r"fewer than 5 .*: 9 \(1\)"):
        assert model(data=data, holdout="held").fit().predict(data).shape == (900, 5)
    with pytest.raises(hl.HierLassoError, match="no held-out row has the class 9"):
        model(data=data, holdout=data.index > 600).fit()


def test_hypotheses_are_tested_by_name():
    data = hl.datasets.load("abalone").iloc[::8].assign(age=lambda d: (d.rings // 4).clip(1, 3))
    res = hl.HierLasso("age ~ fixed(shell_weight + sex)", data, family="ordinal", holdout=0).fit()
    assert res.t_test("sex[T.M] = 0").pvalue == pytest.approx(res.pvalues["sex[T.M]"])
