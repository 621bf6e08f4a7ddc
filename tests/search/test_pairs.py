"""The published search, against a plain reading of the paper's steps (i) to (iii)."""

import itertools

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from tests.helpers import fit

KNOTS = [0.2, 0.4, 0.6, 0.8]


def by_the_paper(data, n_terms, n_lasso):
    """For each round: the size of the pool, and the R² of the terms kept."""
    y = data.y.to_numpy()
    pool = {
        frozenset([(v, a)]): np.maximum(data[v].to_numpy() - a, 0) for v in "abcd" for a in KNOTS
    }
    rounds = []
    while len(rounds) < 2 or rounds[-1][1] > rounds[-2][1] + 1e-9:
        terms, X = list(pool), np.column_stack(list(pool.values()))
        active = np.flatnonzero(hl.lasso_path(X, y, n_lasso).coefs[-1])
        kept = active[hl.prune_backward(X[:, active], y, n_terms)]
        residual = np.linalg.lstsq(np.column_stack([np.ones(len(y)), X[:, kept]]), y, rcond=None)[
            1
        ][0]
        rounds.append((len(pool), 1 - residual / (y.var() * len(y))))
        for f, g in itertools.combinations([terms[j] for j in kept], 2):
            if not {v for v, _ in f} & {v for v, _ in g} and (pool[f] * pool[g]).any():
                pool[f | g] = pool[f] * pool[g]
    return rounds


@pytest.mark.parametrize("seed", range(4))
def test_follows_the_paper_round_by_round(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(size=(500, 4)), columns=list("abcd"))
    data["y"] = 20 * data.prod(axis=1) + rng.normal(0, 0.2, 500)
    options = {"search": "pairs", "n_lasso": 10, "max_degree": None, "holdout": 0}
    res = fit(f"y ~ ramps(., knots={KNOTS})", data, 6, **options)
    sizes, r2 = zip(*by_the_paper(data, 6, 10), strict=True)
    assert res.history.candidates.tolist() == list(sizes)
    np.testing.assert_allclose(res.history.r2, r2, atol=1e-9)
    assert res.rsquared == pytest.approx(max(r2))
    assert res.terms.degree.max() > 2


def test_identical_columns_are_kept_once(frame):
    once, twice = (fit("y ~ .", d, search="pairs") for d in (frame, frame.assign(x_again=frame.x)))
    assert once.history.candidates.iloc[0] == twice.history.candidates.iloc[0]
    assert not any("x_again" in variables for variables in twice.terms.variables)


def test_fit_climbs_over_the_rounds_of_the_papers_simulation():
    formula, options = (
        'y ~ steps(., 32, spacing="uniform")',
        {"search": "pairs", "max_degree": None, "holdout": 0},
    )
    runs = [
        fit(formula, hl.datasets.simulate_steps(seed=s), 20, **options).history for s in range(7)
    ]
    assert np.median([run.r2.iloc[:3].max() - run.r2.iloc[0] for run in runs]) > 0.1


def test_a_pool_past_the_limit_is_refused():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(100_000, 7))).rename(columns={0: "y"})
    with pytest.raises(hl.HierLassoError, match="search='scan'"):
        fit("y ~ ramps(., 1000)", data, search="pairs", holdout=0)
