"""Quick, seeded versions of the simulations in tests/benchmarks/inference.py."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.benchmarks import inference, outcome_intervals


@pytest.mark.parametrize("name", inference.SIMULATIONS)
def test_intervals_cover(name):
    found = pd.concat(inference.repeat(partial(inference.simulated, name, n_terms=5), 70))
    assert 0.92 <= found.covers[found.has_interval].mean() <= 0.98


@pytest.mark.parametrize("name", ["Cox, crossing hazards", "classes, curves"])
def test_intervals_of_cox_and_multinomial_fits_cover(name, monkeypatch):
    monkeypatch.setattr(outcome_intervals, "POPULATION", 6000)
    runs = inference.repeat(
        partial(outcome_intervals.simulated, name, 600, only_coefficients=True), 80
    )
    assert 0.91 <= outcome_intervals.shares(runs)["coefficients"] <= 0.99


def test_without_the_split_they_do_not():
    hits = inference.repeat(partial(inference.simulated, "uneven noise", n_terms=25, holdout=0), 5)
    assert pd.concat(hits).covers.mean() < 0.8


def test_p_values_are_uniform_under_pure_noise():
    pvalues = np.concatenate(inference.repeat(inference.null_pvalues, 100))
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    assert 0.02 < (pvalues < 0.05).mean() < 0.08
