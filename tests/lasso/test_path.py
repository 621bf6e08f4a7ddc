import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import load_diabetes
from sklearn.linear_model import lars_path

import hierlasso as hl


def assert_optimal(X, y, path):
    """The LASSO's optimality conditions, at every breakpoint and halfway between them."""
    X, y = X - X.mean(axis=0), y - y.mean()
    scales = np.where(X.std(axis=0) > 0, X.std(axis=0), np.inf)
    tolerance = 1e-7 * np.abs(y @ X / scales).max() + 1e-12 * np.abs(y).sum()
    for coefs in [*path.coefs, *(path.coefs[1:] + path.coefs[:-1]) / 2]:
        correlations = (y - X @ coefs) @ X / scales
        active = coefs != 0
        signed = correlations[active] * np.sign(coefs[active])
        np.testing.assert_allclose(signed, np.abs(correlations).max(), rtol=0, atol=tolerance)
    assert (np.diff(path.l1_norms) > 0).all()


def assert_ends_at_least_squares(X, y, path):
    X, y = X - X.mean(axis=0), y - y.mean()
    fitted = X @ np.linalg.lstsq(X, y, rcond=1e-10)[0]
    np.testing.assert_allclose(X @ path.coefs[-1], fitted, atol=1e-7 * np.abs(y).max() + 1e-12)


def test_agrees_with_scikit_learn_where_nothing_ties():
    X, y = load_diabetes(return_X_y=True, scaled=False)
    expected = lars_path((X - X.mean(0)) / X.std(0), y - y.mean(), method="lasso")[2].T / X.std(0)
    assert len(expected) == 13
    np.testing.assert_allclose(hl.lasso_path(X, y).coefs, expected, atol=1e-8)


def test_columns_that_tie_enter_together():
    X = np.array(list(itertools.product([-1.0, 1.0], repeat=3)))
    np.testing.assert_allclose(hl.lasso_path(X, X.sum(axis=1)).coefs, [[0, 0, 0], [1, 1, 1]])


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.integers(4, 30), st.integers(1, 40), st.booleans())
def test_optimal_on_tied_and_rank_deficient_designs(seed, n_rows, n_columns, steps):
    rng = np.random.default_rng(seed)
    if steps:
        X = rng.integers(0, 6, (n_rows, 3))[:, rng.integers(0, 3, n_columns)] > rng.integers(
            0, 5, n_columns
        )
    else:
        X = rng.random((n_rows, n_columns)) < 0.5
    X = np.column_stack([X, X[:, :3], ~X[:, :3], np.ones(n_rows)]).astype(float)
    y = rng.integers(0, 3, n_rows).astype(float)
    path = hl.lasso_path(X, y)
    assert_optimal(X, y, path)
    assert_ends_at_least_squares(X, y, path)


@pytest.mark.parametrize("gap", [1e-3, 1e-6])
def test_optimal_on_nearly_collinear_columns(gap):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(60, 4))
    X = np.column_stack([X, X + gap * rng.normal(size=X.shape)])
    y = X[:, 0] + rng.normal(size=60)
    assert_optimal(X, y, hl.lasso_path(X, y))


@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1e14, 1e200])
def test_scales_with_the_response(scale):
    rng = np.random.default_rng(2)
    X, y = (rng.random((40, 60)) < 0.5).astype(float), rng.normal(size=40)
    scaled = hl.lasso_path(X, y * scale, 15).coefs / scale
    np.testing.assert_allclose(scaled, hl.lasso_path(X, y, 15).coefs, atol=1e-9)


@pytest.mark.parametrize("max_terms", [0, 1, 7, 25])
def test_stops_the_first_time_enough_terms_are_active(max_terms):
    data = hl.datasets.simulate_linear(correlation=0.5)
    active = np.count_nonzero(hl.lasso_path(data.iloc[:, :-1], data.y, max_terms).coefs, axis=1)
    assert active[-1] == max_terms
    assert (active[:-1] < max_terms).all()


def test_a_pool_whose_gram_matrix_would_take_720_gigabytes():
    X = np.random.default_rng(3).normal(size=(20, 300_000))
    assert hl.lasso_path(X, X[:, 7], 3).coefs[-1, 7] == pytest.approx(1)


def test_a_constant_response_has_only_the_empty_model():
    assert hl.lasso_path(np.eye(4), np.full(4, 0.1)).coefs.tolist() == [[0, 0, 0, 0]]


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        ([[1.0], [np.nan]], [1, 2], r"X\[1, 0\] is nan"),
        ([[1.0], [2.0]], [1, 2, 3], "2 rows but y has 3"),
        ([1.0, 2.0], [1, 2], "2-D"),
        ([["a"], ["b"]], [1, 2], "real numbers"),
    ],
)
def test_bad_arrays_are_named(X, y, message):
    with pytest.raises(hl.HierLassoError, match=message):
        hl.lasso_path(X, y)
