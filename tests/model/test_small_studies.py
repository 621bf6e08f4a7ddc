"""Effects on few rows: as good as ANCOVA, or refused."""

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from tests.benchmarks.defaults import beside_ancova


def test_a_small_trial_is_as_precise_as_ancova_and_the_seed_does_not_move_it():
    found = pd.DataFrame([beside_ancova(80, 4, seed) for seed in range(15)]).mean()
    assert np.sqrt(found["ours"] / found["ANCOVA"]) < 1.04
    assert np.sqrt(found["moved"]) < 0.15


def test_more_confounders_than_rows_are_refused():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(120, 152))).add_prefix("x")
    with pytest.raises(hl.HierLassoError, match="120 rows"):
        hl.HierLasso("x0 ~ .", data).fit_effects("x1")


def blocks():
    """Three factors in six blocks of four, with their three-way product confounded with blocks."""
    n, p = np.tile([[0, 0, 1, 1], [0, 1, 0, 1]], 6)
    block = np.repeat(np.arange(6), 4)
    data = pd.DataFrame({"block": block.astype(str), "n": n, "p": p, "k": (n + p + block) % 2})
    return data.assign(y=5 * n + np.random.default_rng(0).normal(size=24))


def test_a_blocked_factorial_gives_the_differences_of_its_means():
    data = blocks()
    eff = hl.HierLasso("y ~ C(block) + n + p + k", data).fit_effects()
    assert eff.params["n"] == pytest.approx(data.groupby("n").y.mean().diff().iloc[1])


def test_a_variable_that_cannot_be_estimated_does_not_stop_the_others():
    data = blocks().assign(rare=np.where(np.arange(24) < 5, np.arange(24) ** 0.5, np.nan))
    with pytest.warns(hl.HierLassoWarning, match="One effect is left out.*'rare'"):
        eff = hl.HierLasso("y ~ n + p + rare", data).fit_effects()
    assert eff.params.index.tolist() == ["n", "p"]
