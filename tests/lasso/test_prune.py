import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hierlasso as hl

COEF = np.array([3.0, -1.5, 0.0, 1.0, 0.6, -0.5, 0.3, 0.2, -0.1])


def rss(X, y):
    Q = np.linalg.qr(np.column_stack([np.ones(len(y)), X]))[0]
    return ((y - Q @ (y @ Q)) ** 2).sum()


@given(st.integers(0, 10**6), st.sampled_from([1.0, 1e-3, 1e-7]))
def test_backward_equals_brute_force_at_each_step(seed, gap):
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(40, 1)) + gap * rng.normal(size=(40, 7))) * 10.0 ** rng.integers(-6, 6, 7)
    y = X @ (rng.normal(size=7) / X.std(axis=0)) + gap * rng.normal(size=40)
    kept = list(range(7))
    while kept:
        kept.remove(min(kept, key=lambda j: rss(X[:, [k for k in kept if k != j]], y)))
        assert hl.prune_backward(X, y, len(kept)).tolist() == kept


def test_backward_drops_copies_and_constants_first():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 3))
    y = X @ [1, 2, 0.01] + rng.normal(size=30)
    assert hl.prune_backward(np.column_stack([np.ones(30), X, -X]), y, 3).tolist() == [1, 2, 3]


@given(
    st.lists(st.floats(1e-6, 1e6), min_size=2, max_size=20), st.integers(1, 20), st.integers(0, 99)
)
def test_randomized_keeps_the_norm_the_signs_and_the_large_coefficients(sizes, n_terms, seed):
    coef = np.array(sizes) * (-1) ** np.arange(len(sizes))
    pruned = hl.prune_randomized(coef, n_terms, seed)
    norm = np.abs(coef).sum()
    assert np.count_nonzero(pruned) == min(n_terms, len(coef))
    assert np.abs(pruned).sum() == pytest.approx(norm)
    assert (pruned * coef >= 0).all()
    large = np.abs(coef) > norm / n_terms * (1 + 1e-9)
    np.testing.assert_allclose(pruned[large], coef[large])


@pytest.mark.parametrize(
    ("prune", "bound"), [(hl.prune_randomized, 1 / 3 - 1 / 7), (hl.prune_maurey, 1 / 4)]
)
def test_unbiased_and_within_the_papers_bound(prune, bound):
    draws = np.array([prune(COEF, 4, seed) for seed in range(3000)])
    errors = draws.std(axis=0) / np.sqrt(len(draws))
    assert (np.abs(draws.mean(axis=0) - COEF) <= 4 * errors + 1e-12).all()
    assert np.count_nonzero(draws, axis=1).max() == 4
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(50, len(COEF))) + rng.normal(size=(50, 1))
    Z /= np.sqrt((Z**2).mean(axis=0))
    f = Z @ COEF + rng.normal(size=50)
    excess = ((f - draws @ Z.T) ** 2).mean() - ((f - Z @ COEF) ** 2).mean()
    assert 0 < excess <= np.abs(COEF).sum() ** 2 * bound


@pytest.mark.parametrize("prune", [hl.prune_randomized, hl.prune_maurey])
def test_seeded_and_leaves_its_input_alone(prune):
    coef = COEF.copy()
    assert (prune(coef, 3, seed=5) == prune(coef, 3, seed=5)).all()
    assert (coef == COEF).all()


def test_pruning_a_longer_path_finds_what_stopping_early_misses():
    early, pruned = [], []
    for seed in range(40):
        data = hl.datasets.simulate_linear(correlation=0.5, seed=seed).to_numpy()
        X, y = data[:, :-1], data[:, -1]
        early.append(np.count_nonzero(hl.lasso_path(X, y, 10).coefs[-1, :10]))
        active = np.flatnonzero(hl.lasso_path(X, y, 20).coefs[-1])
        pruned.append((active[hl.prune_backward(X[:, active], y, 10)] < 10).sum())
    assert np.mean(pruned) > 9
    assert np.mean(early) < 7.5
