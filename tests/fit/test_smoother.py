"""The smoother: its optimality conditions, and agreement with independent computations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import hierlasso as hl
from hierlasso._fit.exchangeable import decorrelated, likeliest_correlation
from hierlasso._fit.penalties import FREE, LEAST_EDF, WorkingModel
from hierlasso._fit.qr import working
from tests.benchmarks.by_variable import additive
from tests.helpers import fit, mixed_frame, with_family

pytestmark = pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
BLOCKS = np.repeat([FREE, 0, 1], [2, 5, 5])


def problem(seed, n_rows=60):
    rng = np.random.default_rng(seed)
    Z = np.column_stack([np.ones(n_rows), rng.normal(size=(n_rows, 11))])
    return Z, Z @ (rng.normal(size=12) * np.where(BLOCKS == 1, 0.1, 1)) + rng.normal(size=n_rows)


def model_of(Z, z):
    return WorkingModel(Z.T @ Z, z @ Z, z @ z, len(z), BLOCKS, np.ones(12), np.full(12, 1e-9))


def restricted_deviance(Z, z, ridge, dispersion):
    """Minus twice the log density of the part of z that the free columns cannot fit."""
    others, own = linalg.null_space(Z[:, BLOCKS == FREE].T), BLOCKS != FREE
    cov = dispersion * (np.eye(len(z)) + Z[:, own] / ridge[own] @ Z[:, own].T)
    return -2 * stats.multivariate_normal(cov=others.T @ cov @ others).logpdf(z @ others)


@given(st.integers(0, 1000))
def test_the_penalties_maximize_the_marginal_likelihood_with_its_prior(seed):
    Z, z = problem(seed)
    ridge, _, dispersion = model_of(Z, z).penalty()

    def objective(factors):
        own = ridge * np.array([*factors, 1.0])[BLOCKS]
        return restricted_deviance(Z, z, own, dispersion) + LEAST_EDF * np.log(factors).sum()

    rivals = [(2, 1), (0.5, 1), (1, 2), (1, 0.5)]
    assert objective((1, 1)) < min(map(objective, rivals))


@given(st.integers(0, 1000))
def test_a_bayes_factor_is_the_ratio_of_two_normal_densities(seed):
    (Z, z), order = problem(seed), np.r_[0, 2:12, 1]
    model, others = model_of(Z, z).only(order), linalg.null_space(Z[:, :1].T)
    ridges = [model.penalty().ridge, model.only(np.arange(11)).penalty().ridge]
    ridges[0][-1] = 1.0

    def log_density(ridge):
        X, left = others.T @ Z[:, order[1 : len(ridge)]], z @ others
        cov = np.eye(59) + X / ridge[1:] @ X.T
        dispersion = left @ np.linalg.solve(cov, left) / 59
        return stats.multivariate_normal(cov=dispersion * cov).logpdf(left)

    expected = log_density(ridges[0]) - log_density(ridges[1])
    assert model.log_bayes_factor(np.ones(12)) == pytest.approx(expected, abs=0.01)


@given(st.integers(0, 1000), st.floats(0, 0.95))
def test_decorrelating_is_generalized_least_squares(seed, correlation):
    (Z, z), groups = problem(seed), np.random.default_rng(seed).integers(0, 9, 60)
    sums = pd.DataFrame(np.column_stack([Z, z, np.ones(60)])).groupby(groups).sum().to_numpy()
    inverse = np.linalg.inv(
        correlation * (groups[:, None] == groups) + (1 - correlation) * np.eye(60)
    )
    found = decorrelated(model_of(Z, z), sums, correlation)
    np.testing.assert_allclose(found.gram, Z.T @ inverse @ Z, atol=1e-7)
    np.testing.assert_allclose(found.moments, z @ inverse @ Z, atol=1e-7)


@pytest.mark.parametrize("shared", [0.0, 1.0, 3.0])
def test_the_correlation_within_clusters_is_found(shared):
    (Z, z), groups = problem(0, 3000), np.arange(3000) // 6
    z = z + shared * stats.zscore(np.random.default_rng(1).normal(size=500))[groups]
    sums = pd.DataFrame(np.column_stack([Z, z, np.ones(3000)])).groupby(groups).sum().to_numpy()
    expected = shared**2 / (1 + shared**2)
    assert likeliest_correlation(model_of(Z, z), sums) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    "family", ["gaussian", "binomial", "poisson", "negative_binomial", "gamma", "tweedie"]
)
def test_the_penalized_score_is_zero(family):
    data = with_family(mixed_frame(600), family)
    data.loc[::13, "x"] = np.nan
    weights = None if family == "binomial" else 1 + data.u
    found = fit("y ~ .", data, 4, family=family, weights=weights)._answers.wider.main.fit

    def score(block):
        root, residual, _ = working(block, found.family, found.coefs)
        return (root * residual) @ block.X

    gradient = found.rows.total(score) - found.penalty.ridge * found.coefs
    gain = gradient @ found.model.solve(found.penalty.ridge, gradient)
    assert gain < 0.01 * found.penalty.dispersion


def test_with_nothing_to_smooth_it_is_least_squares():
    data = mixed_frame()[["g", "flag", "y"]].assign(y=lambda d: d.y - 0.8 * (d.g == "b"))
    model, found = additive(data), sm.OLS.from_formula("y ~ g + flag", data).fit(cov_type="HC2")
    table = hl.HierLasso("y ~ .", data).fit_effects(["flag"]).slopes("g")
    assert not model.terms
    np.testing.assert_allclose(table.estimate, found.params[table.index], rtol=1e-6)
    np.testing.assert_allclose(table.se, found.bse[table.index], rtol=1e-3)


@given(st.floats(1e-4, 1e4), st.floats(-1e3, 1e3), st.floats(1e-4, 1e4))
def test_units_and_origin_change_no_test(scale, origin, unit):
    data = mixed_frame(250)

    def pvalues(frame):
        return fit("y ~ linear(x) + linear(z)", frame, 2).anova().pvalue

    moved = data.assign(x=(data.x + origin) * scale, y=data.y * unit)
    np.testing.assert_allclose(np.log(pvalues(moved)), np.log(pvalues(data)), rtol=0.02)
