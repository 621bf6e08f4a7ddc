"""Several classes, against statsmodels' MNLogit and against the binomial fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.discrete.discrete_model import MultinomialResults

import hierlasso as hl
from hierlasso._families.likelihood import as_matrix
from hierlasso._families.multinomial import MultinomialLikelihood
from tests.helpers import with_outcomes

DATA = with_outcomes(600)


def model(formula, data=DATA, **options):
    return hl.HierLasso(formula, data, family="multinomial", **options)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_a_searched_fit_is_mnlogit_on_the_held_out_rows(cov_type):
    res = model("k ~ x + z + g + flag", n_terms=5).fit(cov_type)
    held = DATA[res.holdout_mask]
    theirs = sm.MNLogit(held.k, res.design(held)).fit(disp=0, tol=1e-12, cov_type=cov_type)
    assert isinstance(res._results, MultinomialResults)
    assert list(res.params.columns) == ["mid", "top"] and "mid against low" in res.equation()
    for name in ("params", "bse", "llf", "aic", "prsquared"):
        np.testing.assert_allclose(getattr(res, name), getattr(theirs, name), 1e-6, err_msg=name)
    np.testing.assert_allclose(res.cov_params(), theirs.cov_params(), 1e-6, 1e-12)
    np.testing.assert_allclose(res.predict(held), theirs.predict(), 1e-6)
    np.testing.assert_allclose(res.fittedvalues, res.design(held) @ res.params)
    np.testing.assert_array_equal(res.pred_table(), theirs.pred_table())


def test_a_term_is_tested_across_the_classes():
    res = model("k ~ fixed(x + u)").fit()
    coefs, cov = res.params.loc["u"].to_numpy(), res.cov_params().to_numpy()[2::3, 2::3]
    row = res.wald_test_terms().table.loc["u"]
    assert row.statistic == pytest.approx(coefs @ np.linalg.solve(cov, coefs) / 2)
    assert res.f_test("u for mid = 0, u for top = 0").pvalue == pytest.approx(row.pvalue)
    assert res.t_test("u for mid = u for top").effect == pytest.approx(coefs[0] - coefs[1])
    assert row.df_constraint == 2 and f"F {row.statistic:.2f}" in str(res.summary())


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"groups": "id"}])
def test_two_classes_equal_the_binomial_fit(options):
    formula = "flag ~ fixed(x + z + k)"
    ours = model(formula, **options).fit()
    theirs = hl.HierLasso(formula, DATA, family="binomial", **options).fit()
    np.testing.assert_allclose(ours.params[True], theirs.params, rtol=1e-6)
    np.testing.assert_allclose(ours.bse[True], theirs.bse, rtol=1e-6)
    np.testing.assert_allclose(ours.predict(DATA)[True], theirs.predict(DATA), rtol=1e-6)


def test_whole_weights_give_the_coefficients_of_repeated_rows():
    data = DATA.assign(w=DATA.u % 3 + 1)
    weighted = model("k ~ fixed(x + g)", data, weights="w", holdout=0).fit()
    repeated = model("k ~ fixed(x + g)", data.loc[data.index.repeat(data.w)], holdout=0).fit()
    np.testing.assert_allclose(weighted.params, repeated.params, rtol=1e-7)


@pytest.mark.parametrize("how", ["fit", "fit_regularized"])
def test_the_reference_changes_no_prediction(how):
    first, second = (
        getattr(model(f"{response} ~ x + z + g + flag"), how)()
        for response in ("k", "C(k, Treatment('top'))")
    )
    assert list(second.params.columns) == ["low", "mid"]
    found = second.predict(DATA)
    np.testing.assert_allclose(found[["low", "mid", "top"]], first.predict(DATA), atol=1e-6)


def test_curves_are_the_mean_probabilities():
    res = model("k ~ x + z + g + flag").fit()
    table, held = res.partial_effects("z"), DATA[res.holdout_mask]
    for z, row in table.iloc[::15].iterrows():
        np.testing.assert_allclose(row["effect"], res.predict(held.assign(z=z)).mean(), atol=1e-9)
    local = res.partial_effects("z", kind="local").dropna()
    np.testing.assert_allclose(local["effect"].sum(axis=1), 1)
    assert (local["lower"] >= 0).all(axis=None) and (local["upper"] <= 1).all(axis=None)


@pytest.mark.filterwarnings("ignore:Separation", "ignore:A random split")
@pytest.mark.parametrize("n_rare", [1, 3])
@pytest.mark.parametrize("how", ["fit", "fit_regularized"])
def test_a_rare_class_is_named_and_gets_a_small_probability(n_rare, how):
    data = DATA.assign(k=DATA.k.mask(DATA.index < n_rare, "rare"))
    with pytest.warns(hl.HierLassoWarning, match=r"'rare' \(\d\).*merging"):
        chances = getattr(model("k ~ x + z", data), how)().predict(data)
    assert 0 < chances.rare.mean() < 0.03


def test_a_class_that_is_not_held_out_is_named():
    data = DATA.assign(k=DATA.k.mask(DATA.index == 1, "rare"))
    with pytest.raises(hl.HierLassoError, match="no held-out row has the class 'rare'"):
        model("k ~ x", data, holdout=DATA.index % 2 == 0).fit()


def test_classes_that_lie_apart_are_marked_and_still_predicted_well():
    data = DATA.assign(k=pd.cut(DATA.z, [-9, -0.5, 0.5, 9], labels=["a", "b", "c"]))
    with pytest.warns(hl.HierLassoWarning, match="Separation"):
        res = model("k ~ fixed(z)", data).fit()
    assert res.pvalues.loc["z"].isna().all()
    assert res.predict(data).to_numpy()[data.index, data.k.cat.codes].mean() > 0.95


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning", "ignore:Inverting hessian")
@pytest.mark.parametrize("seed", range(8))
def test_separation_costs_little_of_the_likelihood(seed):
    """Each class is confined to some cells of a table, so that many coefficients run away."""
    rng = np.random.default_rng(seed)
    a, b = rng.integers(0, 6, (2, 500))
    barred = 50 * (rng.random((2, 6, 5)) < 0.3)
    k = (rng.gumbel(size=(500, 5)) - barred[0][a] - barred[1][b]).argmax(axis=1)
    data = pd.DataFrame({"a": a, "b": b, "k": k})
    res = model("k ~ fixed(C(a) + C(b))", data, holdout=0).fit()
    limit = sm.MNLogit(data.k, res.design(data)).fit(method="lbfgs", maxiter=500, disp=0).llf
    assert res.pvalues.isna().any(axis=None) and limit - 15 < res.llf


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_the_derivatives_are_the_likelihoods(seed, n_classes):
    rng = np.random.default_rng(seed)
    X, coefs = rng.normal(size=(12, 2)), rng.normal(size=2 * (n_classes - 1))
    classes, weights = rng.integers(0, n_classes, 12), rng.uniform(0.2, 3, 12)
    likelihood, identity = MultinomialLikelihood(classes, weights, n_classes), np.eye(len(coefs))

    def slopes(function):
        ends = [
            [function(X @ as_matrix(coefs + s * h, 2)) for h in identity] for s in (1e-5, -1e-5)
        ]
        return np.subtract(*ends) / 2e-5

    eta, information = (
        X @ as_matrix(coefs, 2),
        -slopes(lambda own: likelihood.working_sums(X, own, 0 * own).moments),
    )
    score = -slopes(lambda own: likelihood.deviances(own).sum()) / 2
    roots = likelihood.roots(X, eta, identity).reshape(-1, len(coefs))
    np.testing.assert_allclose(likelihood.scores(X, eta, identity).sum(axis=0), score, atol=1e-6)
    np.testing.assert_allclose(likelihood.working_sums(X, eta, eta).gram, information, atol=1e-6)
    np.testing.assert_allclose(roots.T @ roots, information, atol=1e-6)
