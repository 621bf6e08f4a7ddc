"""A frame that holds the same data gives the same fit; an ambiguous one gets a message."""

from datetime import timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from dateutil import tz
from hypothesis import given, settings
from hypothesis import strategies as st

import hierlasso as hl
from tests.helpers import assert_same_fit, fit, mixed_frame

BASE = mixed_frame(250)
BASE.loc[::17, "x"] = np.nan
BASE.loc[::23, "g"] = None
REFERENCE = fit("y ~ .", BASE, 6)
NUMBERS = [
    lambda s: s,
    lambda s: s.astype("Float64"),
    lambda s: s.astype("float64[pyarrow]"),
    lambda s: s.astype(object).where(s.notna(), pd.NA),
    lambda s: s.map(lambda v: None if pd.isna(v) else Decimal(repr(v))),
    lambda s: s.map(lambda v: None if pd.isna(v) else f" {v!r} "),
    lambda s: s.map(
        lambda v: None if pd.isna(v) else "".join(chr(0xFEE0 + ord(c)) for c in repr(v))
    ),
    lambda s: s.astype(pd.SparseDtype(float)),
]
LABELS = [
    lambda s: s.astype(object),
    lambda s: s.astype("string"),
    lambda s: s.astype(pd.ArrowDtype(pa.string())),
    lambda s: s.astype(pd.ArrowDtype(pa.string())).astype(
        pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))
    ),
    lambda s: s.astype(pd.CategoricalDtype(["a", "unused", "b", "c"])),
]
FLAGS = [lambda s, kind=kind: s.astype(kind) for kind in (bool, "boolean", "bool[pyarrow]", object)]
INDEXES = [
    BASE.index[::-1],
    np.zeros(250),
    pd.MultiIndex.from_arrays([BASE.u, BASE.flag], names=["p", "q"]),
]


@settings(max_examples=60)
@given(
    st.fixed_dictionaries(
        {
            **dict.fromkeys("xzuy", st.sampled_from(NUMBERS)),
            "g": st.sampled_from(LABELS),
            "flag": st.sampled_from(FLAGS),
        }
    ),
    st.sampled_from(INDEXES),
)
def test_storage_and_index_do_not_matter(storage, index):
    data = pd.DataFrame({name: storage[name](BASE[name]) for name in BASE}).set_axis(index)
    before = data.copy(deep=True)
    res = fit("y ~ .", data, 6)
    assert_same_fit(res, REFERENCE)
    for model in (res, REFERENCE):
        predicted = model.predict(data)
        np.testing.assert_allclose(predicted, REFERENCE.predict(BASE))
        assert predicted.index.equals(data.index)
    pd.testing.assert_frame_equal(data, before)


def test_column_order_and_booleans_as_numbers_do_not_matter():
    for data in (BASE[BASE.columns[::-1]], BASE.astype({"flag": int})):
        np.testing.assert_allclose(fit("y ~ .", data, 6).predict(data), REFERENCE.predict(BASE))


def test_true_is_one_in_a_response(frame):
    assert_same_fit(fit("flag ~ y + z", frame), fit("flag ~ y + z", frame.astype({"flag": float})))


@pytest.mark.parametrize(
    "name",
    [
        "a b (kg/m^3)",
        "\N{MICRO SIGN}g",
        "class",
        "C",
        "I",
        "Q",
        "log",
        "np",
        "Intercept",
        "z:g",
        "g[b]",
        'it\'s "x"\n',
        7,
    ],
)
def test_any_column_name(name):
    data = BASE.rename(columns={"x": name})
    for formula in ("y ~ .", f"y ~ `{name}` + z + C(g) + flag + I(u)"):
        res = fit(formula, data, 4)
        assert res.params.index.is_unique
        np.testing.assert_allclose(res.predict(data), fit("y ~ .", BASE, 4).predict(BASE))


def test_duplicate_names_are_refused():
    with pytest.raises(hl.HierLassoError, match="duplicate columns named 'x'"):
        hl.HierLasso("y ~ z", BASE.rename(columns={"u": "x"}))


def test_useless_columns_are_left_out_and_reported():
    data = BASE.assign(one=1, word="same", nothing=np.nan, id=[f"row{i}" for i in range(250)])
    res = fit("y ~ .", data, 6)
    assert_same_fit(res, REFERENCE)
    text = " ".join(str(res.summary()).split())
    assert "one (constant), word (constant), nothing (empty), id (unique to each row)" in text


@pytest.mark.parametrize(
    ("spell", "message"),
    [
        (lambda v: "?" if np.isnan(v) else f"{v}", "'?' as missing"),
        (lambda v: None if np.isnan(v) else f"{v}".replace(".", ","), "decimal comma"),
        (lambda v: None if np.isnan(v) else f"{v:,}", "thousands comma"),
    ],
)
def test_numbers_as_text_with_one_reading_are_used(spell, message):
    numbers = BASE.assign(x=(BASE.x * 1001).round(2))
    text = numbers.assign(x=numbers.x.map(spell))
    with pytest.warns(hl.HierLassoWarning, match=f"'x'.*{message}"):
        res = fit("y ~ .", text)
    assert_same_fit(res, fit("y ~ .", numbers))
    np.testing.assert_allclose(res.predict(text), res.predict(numbers))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([f"{1000 + i:,}" for i in range(250)], "'1,000' has two readings"),
        (["x", *map(str, np.arange(249) % 3)], "header row is repeated"),
        (["14.6 9", *map(str, range(249))], "'14.6 9' is not a plain number"),
        ([f"${i}" for i in range(250)], r"'\$0' is not a plain number"),
        ([f"{i} kg" for i in range(250)], "'0 kg' is not a plain number"),
        ([f"{1 + i % 28:02}/03/2004" for i in range(250)], "pd.to_datetime"),
        ([f"2020-01-{1 + i % 28:02} 10:00" for i in range(250)], "pd.to_datetime"),
        ([[i] for i in range(250)], "not real numbers"),
        (np.arange(250) * 1j, "not real numbers"),
        (np.r_[np.inf, np.arange(249)], "infinite"),
    ],
)
def test_an_ambiguous_column_is_named_with_the_cause(values, message):
    with pytest.raises(hl.HierLassoError, match=f"'x'.*{message}"):
        hl.HierLasso("y ~ .", BASE.assign(x=values))


def test_a_likely_code_for_missing_gets_a_warning():
    with pytest.warns(hl.HierLassoWarning, match="'x' is -200 on 15 rows"):
        hl.HierLasso("y ~ .", BASE.fillna({"x": -200}))


def test_a_row_of_totals_gets_a_warning():
    data = BASE[["x", "y"]].abs()
    with pytest.warns(hl.HierLassoWarning, match="last value of 'y' is the sum of the others"):
        hl.HierLasso("y ~ x", pd.concat([data, data.sum().round(1).to_frame().T]))


def test_codes_stay_levels():
    data = BASE.assign(g=BASE.g.map({"a": "1", "b": "4+", "c": "2"}))
    assert list(fit("y ~ fixed(g)", data).params.index[1:3]) == ["g[T.2]", "g[T.4+]"]


def test_levels_that_differ_by_case_or_spaces_get_a_warning():
    with pytest.warns(hl.HierLassoWarning, match="'g'.*'A ' and 'a'"):
        hl.HierLasso("y ~ .", BASE.assign(g=BASE.g.replace("c", "A ")))


DAYS = pd.Series(pd.Timestamp("2021-01-01") + pd.to_timedelta(np.arange(300) % 100, unit="D"))
AFTER = pd.DataFrame(
    {"y": 5.0 * (DAYS > "2021-02-10") + np.random.default_rng(0).normal(0, 0.1, 300)}
)


@pytest.mark.parametrize(
    ("values", "name"),
    [
        (DAYS, "I(t>2021-02-10)"),
        (DAYS.astype("datetime64[s]"), "I(t>2021-02-10)"),
        (DAYS.dt.date, "I(t>2021-02-10)"),
        (DAYS.dt.to_period("D"), "I(t>2021-02-10)"),
        (DAYS.dt.tz_localize("UTC"), "I(t>2021-02-10)"),
        (DAYS.dt.tz_localize(timezone(timedelta(0), "Home")), "I(t>2021-02-10)"),
        (DAYS.dt.tz_localize(tz.tzoffset(None, 0)), "I(t>2021-02-10)"),
        (DAYS.astype("timestamp[ms][pyarrow]"), "I(t>2021-02-10)"),
        (DAYS - DAYS[0], "I(t>40 days)"),
    ],
)
def test_dates_and_durations_are_ordered_and_print_as_such(values, name):
    data = AFTER.assign(t=values)
    res = fit("y ~ steps(t, 99)", data, 1)
    assert list(res.terms.index) == [name]
    assert res.rsquared > 0.99
    scope = {}
    exec(res.equation("python"), scope)
    np.testing.assert_allclose(scope["predict"](data), res.predict(data))
    assert res.predict(data.iloc[70]).item() == pytest.approx(res.predict(data).iloc[70])


def test_knots_may_be_dates_and_dates_may_be_subtracted():
    data = AFTER.assign(t=DAYS, start=DAYS[0])
    assert fit("y ~ steps(t, knots=['2021-02-10'])", data, 1).terms.index[0] == "I(t>2021-02-10)"
    assert fit("y ~ steps(I(t - start), 99)", data, 1).terms.index[0] == "I(I(t - start)>40 days)"


def test_too_many_levels_are_refused():
    data = pd.DataFrame({"y": np.arange(30_000.0), "g": [f"level{i // 2}" for i in range(30_000)]})
    with pytest.raises(hl.HierLassoError, match=r"'g' has 15,000 levels"):
        hl.HierLasso("y ~ g", data)
