import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierlasso._terms import knots
from hierlasso._terms.bases import BASES
from hierlasso._terms.functions import Step
from hierlasso._terms.variables import BasisSpec, Variable

X = np.sort(np.random.default_rng(0).uniform(size=2000))
SHAPES = {
    "uniform": lambda rng: rng.uniform(size=500),
    "skewed": lambda rng: rng.lognormal(0, 2, 500),
    "whole": lambda rng: rng.integers(-20, 80, 500).astype(float),
    "decimals": lambda rng: rng.normal(size=500).round(1),
    "few": lambda rng: rng.choice([0.1, 0.2, 0.3, 7.0], 500),
    "zeros": lambda rng: np.maximum(rng.normal(size=500) - 1, 0),
}


def columns(basis, size, x=X, **options):
    functions = BASES[basis](
        Variable("x", ("x",)), BasisSpec(basis, size, **options), x
    ).functions()
    return np.column_stack([function(x) for function in functions])


@given(
    st.sampled_from(list(SHAPES)),
    st.sampled_from(list(knots.SPACINGS)),
    st.integers(-12, 14),
    st.integers(0, 99),
)
def test_knots_follow_a_change_of_units(shape, spacing, power, seed):
    x, place = np.sort(SHAPES[shape](np.random.default_rng(seed))), knots.SPACINGS[spacing]
    own, scaled = place(x, 32), place(x * 10.0**power, 32)
    assert all(float(f"{knot:.6g}") == knot or knot in x * 10.0**power for knot in scaled)
    np.testing.assert_allclose(scaled, own * 10.0**power, rtol=1e-14)
    for knot, other in zip(own, scaled, strict=True):
        np.testing.assert_array_equal(Step("x", knot)(x), Step("x", other)(x * 10.0**power))


def test_knots_find_a_small_group_across_a_gap_and_still_cover_the_bulk():
    x = np.concatenate([X, 1000 + X[:20]])
    found = knots.auto_knots(x, 32)
    assert any((x > knot).sum() == 20 for knot in found)
    assert (found < 1).sum() > 25


def test_the_papers_grid():
    assert columns("steps", 32, spacing="uniform").shape[1] == 31
    assert columns("ramps", 32, spacing="uniform").shape[1] == 32
    np.testing.assert_allclose(knots.uniform_knots(X, 32), np.arange(1, 32) / 32, atol=5.1e-4)


def test_bins_part_the_rows_evenly():
    cells = columns("bins", 4)
    assert (cells.sum(axis=1) == 1).all()
    np.testing.assert_allclose(cells.mean(axis=0), 0.25, atol=0.035)


def test_polynomials_are_orthonormal():
    basis = np.column_stack([np.ones(len(X)), columns("poly", 5, X + 1e6)])
    np.testing.assert_allclose(basis.T @ basis / len(X), np.eye(6), atol=1e-8)


def test_haar_wavelets_are_orthogonal_on_an_even_grid():
    basis = columns("haar", 3, (np.arange(80) + 0.5) / 80)
    assert np.diag(basis.T @ basis).tolist() == [80, 40, 40, 20, 20, 20, 20]
    assert np.count_nonzero(basis.T @ basis) == 7


def test_rounding_error_moves_no_row_across_a_step():
    assert Step("x", 0.3)(np.array([0.1 + 0.2, 0.3001])) == pytest.approx([0, 1])
