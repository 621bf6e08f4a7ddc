"""One row must not decide a fit in silence, and a real long tail is no such row."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from tests.helpers import fit, mixed_frame, with_family

DATA = mixed_frame(800).set_axis(np.arange(800) + 1000)
HELD = np.arange(800) % 10 < 3
HELD_ROW, SELECTION_ROW = 1000, 1005
NEW = mixed_frame(2000, seed=1)


def spoilt(data, row, **values):
    data = data.astype(dict.fromkeys(values, float))
    data.loc[row, list(values)] = list(values.values())
    return data


def gap(res, clean):
    return (res.predict(NEW) - clean.predict(NEW)).pow(2).mean() ** 0.5


@pytest.fixture(scope="module")
def clean():
    return fit("y ~ .", DATA, "auto", holdout=HELD)


@pytest.mark.filterwarnings("ignore:Row 1000 decides the fit. 'z' is")
@pytest.mark.parametrize("row", [HELD_ROW, SELECTION_ROW])
@pytest.mark.parametrize("value", [999, -999, 1e9])
def test_a_stray_predictor_leaves_the_slope(clean, row, value):
    res = fit("y ~ .", spoilt(DATA, row, z=value), "auto", holdout=HELD)
    assert gap(res, clean) < 0.3


@pytest.mark.parametrize("value", [999, -1e9])
def test_a_stray_response_does_not_steer_the_search(value):
    res = fit("y ~ .", spoilt(DATA, SELECTION_ROW, y=value), "auto", holdout=HELD)
    others = DATA.index != SELECTION_ROW
    without = fit("y ~ .", DATA[others], "auto", holdout=HELD[others])
    pd.testing.assert_series_equal(res.params, without.params)
    assert "1 row with an outlying response" in " ".join(str(res.summary()).split())
    with pytest.warns(hl.HierLassoWarning, match="Row 1005 decides the fit: 'y'"):
        res.refit()


def test_a_row_of_totals_does_not_steer_the_search(clean):
    totals = spoilt(DATA, SELECTION_ROW, **DATA[["x", "z", "u", "y"]].abs().sum())
    assert gap(fit("y ~ .", totals, "auto", holdout=HELD), clean) < 0.3


def test_one_huge_count_does_not_steer_the_search():
    counts, others = with_family(DATA, "poisson"), DATA.index != SELECTION_ROW
    res = fit("y ~ .", spoilt(counts, SELECTION_ROW, y=500), "auto", holdout=HELD, family="poisson")
    without = fit("y ~ .", counts[others], "auto", holdout=HELD[others], family="poisson")
    pd.testing.assert_series_equal(res.params, without.params)


@pytest.mark.parametrize(
    ("formula", "values", "options", "named"),
    [
        ("y ~ .", {"y": 999}, {}, "'y' is 999 in that row"),
        ("y ~ .", {"y": 9999}, {"family": "poisson"}, "'y' is 9999 in that row"),
        ("y ~ . + fixed(z)", {"z": 999}, {}, "'z' is 999 in that row"),
        ("y ~ . + fixed(z)", {"z": 1e9}, {}, r"'z' is 1e\+09 in that row"),
        ("y ~ . + fixed(z)", {"z": -999}, {"family": "binomial"}, "'z' is -999 in that row"),
        ("y ~ .", {"z": 999}, {"extrapolate": "linear"}, "'z' is 999 in that row"),
    ],
)
def test_a_row_that_decides_the_refit_is_kept_and_named(formula, values, options, named):
    data = with_family(DATA, options.get("family"))
    data = spoilt(data, HELD_ROW, **{"y": 1, **values})
    with pytest.warns(hl.HierLassoWarning, match=f"Row 1000 decides the fit: {named}"):
        res = fit(formula, data, 3, holdout=HELD, **options)
    assert res.nobs == HELD.sum()
    assert "Row 1000 decides" in str(res.summary())


def test_a_slip_within_the_range_of_precise_data_is_named():
    precise = DATA.assign(y=10 * DATA.x + DATA.z / 100)
    with pytest.warns(hl.HierLassoWarning, match="Row 1000.*'y' is 1 there, far from its fitted"):
        fit("y ~ x", spoilt(precise, HELD_ROW, y=1), 1, holdout=HELD)


def test_on_dask_the_row_is_named_by_its_value(monkeypatch):
    monkeypatch.setattr("hierlasso._dask.split.SAMPLE_ROWS", 200)
    data = dd.from_pandas(spoilt(DATA, HELD_ROW, y=999).assign(held=HELD), npartitions=3)
    with pytest.warns(hl.HierLassoWarning, match="One row decides the fit: 'y' is 999"):
        fit("y ~ x + z", data, 2, holdout="held")


@pytest.mark.parametrize("method", ["fit_regularized", "fit_ensemble"])
def test_the_fits_that_predict_leave_a_gross_error_out_and_say_so(clean, method):
    model = hl.HierLasso("y ~ .", spoilt(DATA, SELECTION_ROW, y=9999, z=999))
    with pytest.warns(hl.HierLassoWarning, match="Row 1005 was left out.*'y' is 9999"):
        res = getattr(model, method)(*[3] * (method == "fit_ensemble"))
    assert gap(res, clean) < 0.4


def test_a_real_long_tail_keeps_its_mean_and_gets_few_warnings():
    ratios, n_warned = [], 0
    for seed in range(12):
        noise = np.random.default_rng(seed).lognormal(0, 1.2, 800)
        wages = DATA[["x", "z"]].assign(y=np.exp(DATA.x / 8) * noise)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = hl.HierLasso("y ~ .", wages, seed=seed)
            model.fit()
            ratios.append(model.fit_regularized().predict(wages).mean() / wages.y.mean())
        n_warned += bool(caught)
    np.testing.assert_allclose(ratios, 1)
    assert n_warned <= 1
