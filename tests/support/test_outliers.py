import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierlasso._support.outliers import is_far_out


@given(st.integers(0, 999), st.integers(40, 2000), st.sampled_from([-1, 1]), st.integers(-9, 9))
def test_a_gross_error_is_found_whatever_the_units(seed, n_rows, side, power):
    x = np.random.default_rng(seed).normal(size=n_rows)
    x[:2] = 999 * side
    assert np.flatnonzero(is_far_out(x * 10.0**power + 10.0**power)).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("draw", "most"),
    [
        (lambda rng: rng.normal(size=500), 0),
        (lambda rng: rng.poisson(0.1, 500) * 1.0, 0.01),
        (lambda rng: rng.lognormal(0, 1, 500), 0.01),
        (lambda rng: rng.lognormal(0, 1.5, 500), 0.05),
        (lambda rng: np.repeat([0.0, 50.0], [497, 3]), 0),
    ],
)
def test_a_long_tail_is_seldom_taken_for_an_error(draw, most):
    flagged = [is_far_out(draw(np.random.default_rng(seed))).any() for seed in range(400)]
    assert np.mean(flagged) <= most
