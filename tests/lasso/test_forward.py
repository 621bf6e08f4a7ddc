import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierlasso._lasso.forward import forward_selection


@given(st.integers(0, 999))
def test_each_step_adds_the_column_that_least_squares_prefers(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(30, 5)) / 6, rng.normal(size=30)
    X = np.column_stack([X, X[:, 0]])  # a copy never enters

    def squares(columns):
        return np.sum((y - X[:, columns] @ np.linalg.lstsq(X[:, columns], y, rcond=None)[0]) ** 2)

    chosen, left = [], y @ y
    for column, gain in forward_selection(X, y):
        assert left - gain == pytest.approx(min(squares([*chosen, j]) for j in range(6)))
        chosen, left = [*chosen, column], left - gain
    assert sorted(chosen) == list(range(5))
