"""Cox models against R's coxph, and against the definition of the partial likelihood."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg, PHRegResults

import hierlasso as hl
from hierlasso._families.cox import PartialLikelihood
from hierlasso._refit.survival import concordance
from hierlasso._terms.sample import Sample

IN_R = pd.read_csv(Path(__file__).with_name("coxph.csv")).groupby(["case", "what"]).value
TERMS, STRATA = "fixed(sex + age + cigarettes)", "strata(exercise, quit)"
CASES = {
    "plain": (f"Surv(years, died) ~ {TERMS}", {}),
    "ties": (f"Surv(time, died) ~ {TERMS}", {}),
    "strata": (f"Surv(time, died) ~ {TERMS} + {STRATA}", {}),
    "entry": (f"Surv(start, time, died) ~ {TERMS}", {}),
    "weights": (f"Surv(time, died) ~ {TERMS}", {"weights": "w"}),
    "clusters": (f"Surv(time, died) ~ {TERMS}", {"groups": "id"}),
    "offset": (f"Surv(time, died) ~ {TERMS} + offset(log(w))", {}),
    "all": (f"Surv(start, time, died) ~ {TERMS} + {STRATA}", {"weights": "w", "groups": "id"}),
}


@pytest.fixture(scope="module")
def people():
    """As coxph.R has them."""
    data = hl.datasets.load("mortality")
    row, time = np.arange(len(data)), np.ceil(2 * data.years) / 2
    return data.assign(time=time, start=time * (row % 4) / 4, w=0.5 + row % 7 / 3, id=row // 20)


@pytest.mark.parametrize("case", CASES)
def test_a_fit_equals_coxph(people, case):
    formula, options = CASES[case]
    model = hl.HierLasso(formula, people, holdout=0, **options)
    res = model.fit()
    found = {
        "coef": res.params,
        "robust": res.bse,
        "model": model.fit("nonrobust").bse,
        "loglik": res.llf,
        "concordance": res.concordance,
        "survival": res.predict_survival(people.head(3), [2, 7.5]),
        "martingale": res.martingale_residuals[:20],
    }
    if not options:  # R's test takes weights for frequencies, and ignores clusters
        found["zph"] = res.test_proportional_hazards().chi2
    for what, own in found.items():
        np.testing.assert_allclose(np.ravel(own), IN_R.get_group((case, what)), 1e-7, err_msg=what)


def test_a_searched_fit_is_phreg_on_the_held_out_rows(people):
    res = hl.HierLasso("Surv(years, died) ~ age + sex + bmi + systolic", people, n_terms=5).fit()
    held = people[res.holdout_mask]
    # From zero, PHReg's first step underflows.
    theirs = PHReg(held.years, res.design(held), held.died, ties="efron").fit(
        start_params=0.9 * res.params.to_numpy()
    )
    assert isinstance(res, PHRegResults)
    assert [res.summary(**o).tables[1].data[0][1] for o in ({}, {"ratios": False})] == [
        "hazard ratio",
        "coef",
    ]
    np.testing.assert_allclose(res.params, theirs.params, rtol=1e-6)
    assert res.llf == pytest.approx(theirs.llf)
    logs = np.log(res.predict(held)) - res.design(held) @ res.params
    assert np.ptp(logs) < 1e-9 and np.log(res.predict(held)).mean() == pytest.approx(0, abs=1e-7)


def test_hypotheses_are_tested_as_in_statsmodels(people):
    res = hl.HierLasso(f"Surv(years, died) ~ {TERMS}", people, holdout=0).fit("nonrobust")
    theirs = PHReg(people.years, res.design(people), people.died, ties="efron").fit()
    assert res.t_test("age = 0.1").pvalue == pytest.approx(theirs.t_test("age = 0.1").pvalue, 1e-5)
    assert res.f_test(np.eye(3)).fvalue == pytest.approx(theirs.f_test(np.eye(3)).fvalue, 1e-5)
    np.testing.assert_allclose(res.conf_int(), theirs.conf_int(), 1e-5)


def test_a_few_heavy_rows_leave_few_degrees_of_freedom(people):
    data = people.assign(w=np.where(people.index % 200 == 0, 100.0, 1.0))
    res = hl.HierLasso("Surv(years, died) ~ fixed(age)", data, holdout=0, weights="w").fit()
    assert np.ptp(res.conf_int().to_numpy()) / (2 * res.bse["age"]) > stats.t.ppf(0.975, 8)


def test_cutting_follow_up_into_spells_changes_nothing(people):
    whole = people.assign(start=0.0, id=people.index)
    early = whole[whole.time > 3].assign(time=3.0, died=0)
    spells = pd.concat([early, whole.assign(start=3.0 * (whole.time > 3))], ignore_index=True)
    first, second = (
        hl.HierLasso(f"Surv(start, time, died) ~ {TERMS}", rows, holdout=0, groups="id").fit()
        for rows in (whole, spells)
    )
    np.testing.assert_allclose(first.params, second.params, rtol=1e-8)
    np.testing.assert_allclose(first.bse, second.bse, rtol=1e-8)
    assert first.concordance == pytest.approx(second.concordance)


def spells(seed):
    """A few rows with ties, late entry, strata and weights."""
    rng = np.random.default_rng(seed)
    n_rows = rng.integers(4, 25)
    stops = rng.integers(1, 6, n_rows)
    times = np.column_stack([stops - rng.integers(1, 5, n_rows), stops, rng.integers(0, 3, n_rows)])
    y = np.append(1.0, rng.random(n_rows - 1) < 0.6)
    return y, rng.uniform(0.2, 3, n_rows), times.astype(float), rng.normal(size=(n_rows, 2))


def efron(y, weights, times, eta):
    (starts, stops, strata), risks, total = times.T, weights * np.exp(eta), 0.0
    for stop, stratum in {(t, s) for t, s in times[y > 0, 1:]}:
        at_risk = (strata == stratum) & (starts < stop) & (stop <= stops)
        tied = at_risk & (stops == stop) & (y > 0)
        sums = risks[at_risk].sum() - np.arange(tied.sum()) / tied.sum() * risks[tied].sum()
        total += weights[tied] @ eta[tied] - weights[tied].mean() * np.log(sums).sum()
    return total


@given(st.integers(0, 10**6))
def test_the_likelihood_and_its_derivatives_are_efrons(seed):
    y, weights, times, X = spells(seed)
    X, coefs, steps = X - np.average(X, 0, weights), np.array([0.7, -0.4]), 1e-5 * np.eye(2)
    likelihood, eta = PartialLikelihood(y, weights, times), X @ coefs

    def slopes(function):
        return (
            np.array([function(X @ (coefs + h)) - function(X @ (coefs - h)) for h in steps]) / 2e-5
        )

    score = slopes(lambda own: efron(y, weights, times, own))
    information = -slopes(lambda own: likelihood.working_sums(X, own, 0 * own).moments)
    assert -likelihood.deviances(eta).sum() / 2 == pytest.approx(efron(y, weights, times, eta))
    np.testing.assert_allclose(likelihood.scores(X, eta, np.eye(2)).sum(axis=0), score, atol=1e-6)
    sums = likelihood.working_sums(X, eta, eta)
    np.testing.assert_allclose(sums.gram, information, atol=1e-6)
    np.testing.assert_allclose(sums.moments, score + information @ coefs, atol=1e-5)


@given(st.integers(0, 10**6))
def test_concordance_counts_the_pairs(seed):
    y, weights, times, X = spells(seed)
    (starts, stops, strata), eta = times.T, X[:, 0].round()
    outlasts = (stops > stops[:, None]) | (stops == stops[:, None]) & (y == 0)
    pairs = np.outer(y * weights, weights) * (strata == strata[:, None]) * outlasts
    pairs *= starts < stops[:, None]
    agrees = (1 + np.sign(eta[:, None] - eta)) / 2
    expected = (pairs * agrees).sum() / pairs.sum() if pairs.any() else np.nan
    np.testing.assert_allclose(
        concordance(Sample({}, y, weights, times=times), eta), expected, atol=1e-12
    )
