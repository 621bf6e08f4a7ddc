"""A label says which rows belong together, and nothing more."""

import unicodedata

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hierlasso as hl
from hierlasso._dask import split
from tests.helpers import assert_same_fit, fit, mixed_frame

DATA = mixed_frame(300)
FITS = {
    "fit": lambda model: model.fit(),
    "regularized": lambda model: model.fit_regularized(),
    "ensemble": lambda model: model.fit_ensemble(2),
}


def factorial(seed, n_rows=320):
    """Some factors are balanced, so that their levels' counts cannot order them."""
    rng = np.random.default_rng(seed)
    a, b, c = np.arange(n_rows) % 2, np.arange(n_rows) // 2 % 4, rng.integers(0, 9, n_rows)
    gappy, x = (
        np.where(rng.random(n_rows) < 0.1, np.nan, rng.integers(0, 2, n_rows)),
        rng.normal(size=n_rows),
    )
    y = x * a + (b % 2) * (1 + (x > 0)) + np.sin(c) + (gappy == 1) + rng.normal(size=n_rows)
    return pd.DataFrame({"a": a, "b": b, "c": c, "gappy": gappy, "x": x, "y": y})


def labelled(data, rng):
    names = {name: dict(enumerate(rng.permutation(list("pqrstuvwx")))) for name in data.columns[:4]}
    return data.assign(**{name: data[name].map(own) for name, own in names.items()})


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
@pytest.mark.parametrize("search", ["scan", "pairs"])
@pytest.mark.parametrize("how", FITS)
@settings(max_examples=4)
@given(st.integers(0, 2**32))
def test_renaming_levels_changes_no_prediction(how, search, seed):
    rng = np.random.default_rng(seed)
    tables = (labelled(factorial(seed), rng) for _ in range(2))
    models = ((hl.HierLasso("y ~ .", own, search=search, max_terms=10), own) for own in tables)
    np.testing.assert_allclose(*(FITS[how](model).predict(own) for model, own in models), atol=1e-6)


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
def test_renaming_levels_changes_no_effect():
    rng, data = (
        np.random.default_rng(0),
        factorial(0).assign(d=DATA.z.reindex(range(320), fill_value=0)),
    )
    found = [hl.HierLasso("y ~ .", labelled(data, rng)).fit_effects("d") for _ in range(3)]
    assert np.ptp([own.params["d"] for own in found]) < 1e-6


@pytest.mark.parametrize("write", ["{:05}".format, lambda k: str(10**18 + k)])
def test_digits_that_no_quantity_would_have_are_levels(write):
    data = DATA.assign(v=(DATA.u % 5 * 417).map(write))
    with pytest.warns(hl.HierLassoWarning, match="'v' holds digits as text.*read as a factor"):
        res = fit("y ~ fixed(v)", data)
    np.testing.assert_allclose(res.params, fit("y ~ fixed(C(v))", data).params)


def test_other_digits_of_one_length_are_a_quantity_with_a_warning_unless_the_formula_says_so():
    data = DATA.assign(v=(DATA.u + 100).astype(str))
    with pytest.warns(hl.HierLassoWarning, match="read as a quantity"):
        assert_same_fit(fit("y ~ v", data), fit("y ~ v", data.astype({"v": int})))
    padded = data.assign(v="0" + data.v)
    for formula in ("y ~ steps(v)", "y ~ log(v)", "v ~ x"):
        assert_same_fit(fit(formula, padded), fit(formula, data.astype({"v": int})))


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
def test_a_level_that_is_a_number_may_be_spelt_in_any_way():
    res = fit("y ~ fixed(C(v))", DATA.assign(v=(DATA.u % 4).mask(DATA.index % 9 == 0)))
    rows = pd.DataFrame({"v": ["1", " 2", "03", "3.0\r", "", "NA", None, "x"]})
    expected = res.predict({"v": [1, 2, 3, 3, np.nan, np.nan, np.nan, 99]})
    exec(res.equation("python"), scope := {})
    for predict in (res.predict, scope["predict"]):
        np.testing.assert_allclose(predict(rows), expected)


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
def test_dask_finds_every_code_if_its_sample_has_no_padded_one(monkeypatch):
    monkeypatch.setattr(split, "SAMPLE_ROWS", 20)
    codes = ["100", "300", "500"] * 98 + ["007", "007", "200", "200", "400", "400"]
    data = DATA.assign(v=codes, held=DATA.index >= 150)
    found = (fit("y ~ fixed(v)", own, holdout="held") for own in (data, dd.from_pandas(data, 3)))
    assert_same_fit(*found)


@pytest.mark.parametrize(
    "twin", [unicodedata.normalize("NFD", "Aé"), "\uff21é", "\ufeffAé", "A\u200bé"]
)
def test_one_label_in_two_unicode_forms_is_warned_of(twin):
    labels = pd.Series(np.resize(["Aé", twin, "b"], 300))
    data = DATA.assign(v=labels)
    with pytest.warns(hl.HierLassoWarning, match="'v' .* only by .* Unicode form"):
        hl.HierLasso("y ~ v", data)
    with pytest.warns(hl.HierLassoWarning, match="from 'Aé' only by .* Unicode form"):
        fit("y ~ fixed(v)", data[labels != twin]).predict({"v": [twin]})
    with pytest.warns(hl.HierLassoWarning, match="'v' .* only by .* Unicode form"):
        hl.HierLasso("y ~ z", data).fit_effects("z", by="v")
