import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hierlasso._terms.clamps import to_bulk, to_range, within_reach


@given(st.integers(0, 100), st.integers(0, 499), st.integers(1, 50))
def test_a_clamp_is_an_interval_wherever_the_held_out_values_lie(seed, first, count):
    x = np.sort(np.random.default_rng(seed).lognormal(0, 2, 500))
    for held_out in (x[first : first + count], x[-3:], 2 * x[-3:] + x[-1]):
        widest = within_reach(to_range(x), held_out)
        clamp = to_bulk(x, widest)
        assert x[0] <= widest.low <= clamp.low < clamp.high <= widest.high <= x[-1]
