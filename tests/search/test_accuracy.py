"""A worse search must fail here: test error on the shipped data, and no collapse in the refit."""

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from hierlasso._search.pruning import Pruner
from hierlasso._search.refit_error import RefitError
from hierlasso._terms.functions import Linear, Ramp
from tests.benchmarks.suites import precise_lines
from tests.helpers import fit, mixed_frame, selector

pytestmark = pytest.mark.filterwarnings("ignore:.*unlike the training rows")


def share_unexplained(name, formula, method, n_fits):
    """On test folds, each fitted with a seed of its own."""
    data, shares = hl.datasets.load(name), []
    for k in range(n_fits):
        is_test = np.random.default_rng(0).permutation(len(data)) % 5 == k % 5
        res = getattr(hl.HierLasso(formula, data[~is_test], seed=k), method)()
        y = data[is_test].eval(formula.split("~")[0])
        shares.append(np.mean((res.predict(data[is_test]) - y) ** 2) / y.var())
    return np.mean(shares)


@pytest.mark.parametrize(
    ("name", "formula", "method", "n_fits", "most"),
    [
        ("abalone", "rings ~ .", "fit", 5, 0.448),
        ("abalone", "rings ~ .", "fit_regularized", 3, 0.45),
        ("concrete", "compressive_strength ~ .", "fit", 10, 0.135),
        ("concrete", "compressive_strength ~ .", "fit_regularized", 5, 0.103),
        ("wages", "log(wage) ~ .", "fit", 2, 0.535),
    ],
)
def test_the_error_on_new_rows_stays_low(name, formula, method, n_fits, most):
    assert share_unexplained(name, formula, method, n_fits) < most


def test_precise_lines_are_found_with_nothing_beside_them():
    fits = [fit("y ~ .", precise_lines(1000, seed), "auto", seed=seed) for seed in range(12)]
    assert sum(list(res.terms.index) != ["x0", "x1", "x2"] for res in fits) <= 1
    assert max(res.scale for res in fits) < 0.112**2


def test_a_rate_model_with_few_events_keeps_its_terms():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.lognormal(0, 0.8, (420, 6)), columns=list("abcdef"))
        time = rng.exponential(1 / (data.a**1.2 * data.b))
        data = data.assign(time=time.clip(max=0.5), event=1 * (time < 0.5))
        res = fit("event ~ . + offset(log(time))", data, "auto", family="poisson")
        assert res.terms.estimable.all()
        assert {"a", "b"} <= {name for names in res.terms.variables for name in names}


def test_a_fit_far_worse_than_the_linear_model_says_so():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1000, 12))).add_prefix("x")
    data = X.assign(y=X.sum(axis=1) + rng.normal(size=1000))
    text = " ".join(str(fit("y ~ .", data, "auto", max_terms=4).summary()).split())
    assert "the linear model does better" in text and "reached max_terms=4" in text
    assert "max_terms" not in str(fit("y ~ .", data, "auto").summary())


def test_a_factor_that_gives_the_groups_is_not_searched():
    data = mixed_frame(800).assign(
        y=lambda d: d.y + d.u % 7, school=lambda d: "s" + d.u.astype(str)
    )
    with pytest.warns(hl.HierLassoWarning) as caught:
        res = fit("y ~ x + z + school", data, 4, groups="u")
    assert any("Left out of the search: school" in str(each.message) for each in caught)
    assert not any("school" in names for names in res.terms.variables)


def test_with_nothing_to_search_the_summary_points_to_all_the_rows(frame):
    assert "holdout=0" in str(fit("y ~ fixed(x)", frame).summary())
    assert "holdout=0" not in str(fit("y ~ fixed(x)", frame, holdout=0).summary())


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_design_built_in_blocks_gives_the_same_fit(family, monkeypatch):
    data = mixed_frame(9000).assign(y=lambda d: np.exp(d.y / 8).round())
    model = hl.HierLasso("y ~ .", data, family=family, max_terms=4)
    whole = model.fit_regularized().params
    monkeypatch.setattr("hierlasso._search.regression.HELD_CELLS", 1000)
    pd.testing.assert_series_equal(model.fit_regularized().params, whole, rtol=1e-6)


def test_the_errors_of_a_refit_are_the_sum_of_its_leverages():
    data, terms = mixed_frame(100), ((Linear("x"),), (Linear("z"),))
    held = np.arange(100) >= 70
    own = selector("y ~ x + z", data, holdout=held, extrapolate="linear")
    errors = RefitError(own.regression, own.regression.fit(terms), terms, own.refit)

    def leverages(columns, rows):
        X, among = data[columns][~held].to_numpy(), data[columns][rows].to_numpy()
        centred, spread = X - X.mean(axis=0), among - among.mean(axis=0)
        return np.einsum("ij,ji->i", centred, np.linalg.solve(spread.T @ spread, centred.T))

    def total(columns):
        return np.sum(leverages(columns, held) / (1 - leverages(columns, ~held)))

    assert errors(np.arange(2)) == pytest.approx([total(["x", "z"]), total(["z"]), total(["x"])])


@pytest.mark.parametrize("seed", range(3))
def test_pruning_gives_the_deviances_of_fits_made_one_by_one(seed):
    own, x, z = selector("y ~ x + z", mixed_frame(200, seed)), Ramp("x", 4.0), Linear("z")
    rows, terms = own.regression, [(Linear("x"),), (x,), (z,), (x, z)]
    path = list(Pruner(rows, rows.fit(()), own.objective).path(terms))
    assert [len(model.terms) for model in path] == [4, 3, 2, 1, 0]
    for model in path:
        assert model.parts[0] == pytest.approx(rows.fit(model.terms).deviance)


def test_one_term_that_the_refit_cannot_estimate_does_not_sink_a_round(monkeypatch):
    data = mixed_frame()
    held = ((data.index % 3 == 0) & (data.u < 35)).to_numpy()

    def with_an_empty_ramp(regression, found, *_):
        return regression.fit(list(dict.fromkeys([*found.terms, (Ramp("u", 35.0),)])), found)

    monkeypatch.setattr("hierlasso._search.loop.with_better_functions", with_an_empty_ramp)
    assert fit("y ~ .", data, "auto", holdout=held).rsquared > 0.85
