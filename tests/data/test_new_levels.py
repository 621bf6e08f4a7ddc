"""A level that training never saw gets a sensible prediction, wherever a line has its zero."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl

pytestmark = pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
NO_REFERENCE = "y ~ fixed(g + g:year)"  # each level has a slope, and all but one an intercept


@cache
def panel(levels="abcd", seed=0, n_rows=600):
    """Each level has its own trend in a year, whose zero lies far outside the data."""
    rng = np.random.default_rng(seed)
    codes, year = rng.integers(len(levels), size=n_rows), rng.integers(1990, 2020, n_rows)
    means, slopes = rng.normal(size=(2, len(levels)))
    y = means[codes] + slopes[codes] * (year - 2005) / 10 + rng.normal(size=n_rows)
    return pd.DataFrame({"g": np.array(list(levels))[codes], "year": year, "y": y})


def by_level(res, rows, **options):
    return np.array([res.predict(rows.assign(g=level), **options) for level in rows.g.unique()])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("levels", ["ab", "abcd"])
@pytest.mark.parametrize("how", ["fit", "fit_regularized"])
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ fixed(C(g)) + g + year"])
def test_it_lies_near_the_known_levels(formula, how, levels, seed):
    data = panel(levels, seed)
    res = getattr(hl.HierLasso(formula, data, seed=seed), how)()
    known, margin = by_level(res, data), data.y.std()
    for label in ("new", None):
        found = res.predict(data.assign(g=label))
        assert found.between(known.min(axis=0) - margin, known.max(axis=0) + margin).all()


@pytest.mark.parametrize(("label", "warning"), [("new", "never seen"), (None, "is missing")])
def test_without_a_reference_level_it_is_their_average(label, warning):
    data = panel()
    res, rows = hl.HierLasso(NO_REFERENCE, data).fit(), data.assign(g=label)
    with pytest.warns(hl.HierLassoWarning, match=f"{warning}.*the average of the model's levels"):
        found = res.predict(rows)
    np.testing.assert_allclose(found, by_level(res, data).mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(res.get_prediction(rows).predicted_mean, found, atol=1e-9)
    np.testing.assert_allclose(res.contributions(rows).sum(axis=1), found, atol=1e-9)


def test_with_a_reference_level_it_is_their_average_too():
    data = panel()
    res = hl.HierLasso("y ~ fixed(g * year)", data).fit()
    with pytest.warns(hl.HierLassoWarning, match="the average of the model's levels"):
        found = res.predict(data.assign(g="new"))
    np.testing.assert_allclose(found, by_level(res, data).mean(axis=0), atol=1e-9)


def test_missing_values_that_training_had_keep_their_own_fit():
    data = panel().assign(g=lambda d: d.g.mask(d.g == "d"))
    res = hl.HierLasso("y ~ fixed(g)", data, holdout=0).fit()
    np.testing.assert_allclose(res.predict(data), res.fittedvalues, atol=1e-8)
    known = by_level(res, data.dropna()).mean(axis=0)
    np.testing.assert_allclose(res.predict(data.dropna().assign(g="new")), known, atol=1e-9)


@pytest.mark.parametrize("how", ["fit", "fit_regularized"])
def test_a_searched_factor_follows_the_same_rule(how):
    data = panel()
    res = getattr(hl.HierLasso("y ~ .", data), how)()
    np.testing.assert_allclose(res.predict(data.assign(g="new")), by_level(res, data).mean(axis=0))
