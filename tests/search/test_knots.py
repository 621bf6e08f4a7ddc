"""Knots leave the grid only where they may, and go where the rows put them."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import fit

SHAPES = {"jump": lambda u: 1.0 * (u > 0), "bend": lambda u: 8 * np.maximum(u, 0)}


def one_change(shape, at, n_rows=4000, noise=0.1):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=n_rows)
    return pd.DataFrame({"x": x, "y": SHAPES[shape](x - at) + rng.normal(0, noise, n_rows)})


def knots(res):
    return [float(knot) for name in res.terms.index for knot in re.findall(r"\d*\.\d+|\d+", name)]


@settings(max_examples=10)
@given(st.sampled_from(list(SHAPES)), st.floats(0.15, 0.85))
def test_one_clean_change_is_one_term_with_its_knot_there(shape, at):
    assert knots(fit("y ~ x", one_change(shape, at), 1)) == [pytest.approx(at, abs=0.004)]


def test_a_knot_has_more_digits_where_there_are_more_rows():
    few, many = (fit("y ~ x", one_change("jump", 0.36317, n), 1, holdout=0) for n in (200, 60_000))
    assert len(few.terms.index[0]) < len(many.terms.index[0])
    assert knots(many) == [pytest.approx(0.36317, abs=1e-4)]


def test_a_jump_between_whole_numbers_is_at_the_lower():
    data = one_change("jump", 0).assign(x=np.arange(4000) % 200)
    for last in (70, 71, 72):
        assert knots(fit("y ~ x", data.assign(y=data.y + (data.x > last)), 1)) == [last]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ steps(x, 32, spacing='uniform')", {}),
        ("y ~ steps(x, knots=[0.25, 0.375, 0.5])", {}),
        ("y ~ steps(x, spacing='uniform')", {"search": "pairs"}),
    ],
)
def test_the_users_knots_and_the_published_search_keep_to_the_grid(formula, options):
    assert knots(fit(formula, one_change("jump", 0.363), 1, **options)) == [0.375]
