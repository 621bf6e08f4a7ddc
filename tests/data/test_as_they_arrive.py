"""Columns as files deliver them, arguments that could be misread, and other libraries' tables."""

import datetime
import decimal
import re

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from hierlasso.sklearn import HierLassoClassifier, HierLassoRegressor
from tests.helpers import assert_same_fit, fit, mixed_frame

DATA = mixed_frame(300)
DAYS = pd.Series(pd.date_range("2021-02-01", periods=300))
AMOUNTS = np.random.default_rng(0).integers(-300_000, 300_000, 300) / 100


def european(text):
    return text.translate(str.maketrans(",.", ".,"))


def refusal(column):
    with pytest.raises(hl.HierLassoError, match="Column 'the v' holds") as caught:
        fit("y ~ `the v`", DATA.assign(**{"the v": column}))
    return str(caught.value)


@pytest.mark.parametrize(
    "write",
    [
        "{}%".format,
        "{:,.2f} kg".format,
        "${:,.2f}".format,
        "EUR {:.2f}".format,
        lambda v: f"{'-' * (v < 0)}£{abs(v):,.2f}",
        lambda v: f"(${-v:,.2f})" if v < 0 else f"${v:,.2f}",
        lambda v: european(f"{v:,.2f} €"),
        lambda v: european(f"{v:.2f} %").replace("-", "−"),
        lambda v: f"{v:,.2f}".replace(",", "'"),
        lambda v: f"{v:,.2f}".replace(",", "\u2019"),
        lambda v: european(f"{v:,.2f}").replace(".", "\xa0"),
    ],
)
def test_amounts_with_units_or_symbols_are_refused_with_an_example(write):
    texts = [*map(write, AMOUNTS.tolist())]
    named = re.search("but (.*) is not a plain number", refusal(["?", *texts[1:]]))[1]
    assert named in [repr(text.replace("−", "-")) for text in texts]


@pytest.mark.parametrize(
    "write",
    [
        "{}".format,
        lambda v: str(v).replace("-", "–"),
        "{:,.2f}".format,
        lambda v: european(f"{v:,.2f}"),
    ],
)
def test_a_stray_word_among_numbers_is_named(write):
    assert "'refused' is not" in refusal(["refused", *map(write, AMOUNTS[1:].tolist())])


def test_a_comma_with_two_readings_is_not_guessed():
    assert "'1,000' has two readings" in refusal([f"{1000 + 37 * j:,}" for j in range(300)])


@pytest.mark.parametrize(
    "column",
    [
        [f"{j}{(' kg', ' g')[j % 2]}" for j in range(1, 301)],
        [f"{j}{('', '', '', 'M')[j % 4]}" for j in range(1, 301)],
        [f"{value:.2f}-" for value in abs(AMOUNTS)],
        [f"{j // 12}'{j % 12}\"" for j in range(300)],
    ],
    ids=["two units", "some millions", "late minus", "feet"],
)
def test_numbers_in_mixed_forms_never_become_levels(column):
    assert "numbers as text" in refusal(column)


def test_a_real_number_among_decimal_commas_keeps_its_value():
    data = DATA.assign(v=[1.125, *(european(f"{value:.2f}") for value in AMOUNTS[1:])])
    with pytest.warns(hl.HierLassoWarning, match="decimal comma"):
        res = fit("y ~ fixed(v)", data)
    np.testing.assert_array_equal(res.design(data).v, [1.125, *AMOUNTS[1:]])


@pytest.mark.parametrize("form", ["{}", "Rs. {}", "{} m2"])
def test_decimals_that_become_levels_are_warned_of(form):
    data = DATA.assign(v=pd.Categorical([form.format(x) for x in DATA.x.round(1)]))
    with pytest.warns(hl.HierLassoWarning, match="'v' seems to hold numbers"):
        hl.HierLasso("y ~ v", data)
    hl.HierLasso("y ~ C(v)", data)
    hl.HierLasso("y ~ v", DATA.assign(v=[f"E{x}" for x in DATA.x.round(1)]))


@pytest.mark.parametrize(
    "form",
    ["%d/%m/%Y", "%m/%d/%Y", "%Y-%m-%d %H:%M", "%d %b %Y", "%d.%m.%Y", "%d.%m.%y", "%d%b%Y"],
)
def test_dates_as_text_are_refused(form):
    assert f"dates as text, such as {DAYS[0].strftime(form)!r}" in refusal(DAYS.dt.strftime(form))


@pytest.mark.parametrize("form", ["%H:%M", "%H.%M.%S"])
def test_many_times_as_text_are_refused(form):
    times = pd.Series(pd.date_range("2021-02-01", periods=300, freq="3min"))
    assert "times as text" in refusal(times.dt.strftime(form))


@pytest.mark.parametrize("twin", [" Not sick", "notsick"])
@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_near_twins_in_a_response_are_named_as_the_cause(twin, family):
    labels = pd.Series(np.resize(["not sick", "sick", twin], 300))
    with pytest.raises(hl.HierLassoError, match=f"only by case, spaces.*{twin!r}"):
        fit("y ~ x", DATA.assign(y=labels), family=family)


def test_near_twins_are_named_among_groups_and_at_prediction():
    with pytest.warns(hl.HierLassoWarning, match="'site' has levels that differ only by case"):
        fit("y ~ x", DATA.assign(site=[f"s{j}" for j in range(299)] + ["S1"]), groups="site")
    with pytest.warns(hl.HierLassoWarning, match="'B ' differs from 'b' only by case"):
        fit("y ~ fixed(g)", DATA).predict({"g": ["B "]})


@pytest.mark.parametrize("ordered", [False, True])
def test_a_number_with_a_labelled_value_is_a_number(ordered, tmp_path):
    age = DATA.u.astype(float).mask(DATA.index % 20 == 0)
    labelled = pd.Categorical(
        age.astype(object).where(age.notna(), "Refused"), [*range(40), "Refused"], ordered
    )
    plain = DATA.assign(age=age, y=DATA.y + DATA.u)
    with pytest.warns(hl.HierLassoWarning, match="'age' is a category of 40 numbers and 'Refused'"):
        res = fit("y ~ age + z", plain.assign(age=labelled))
    assert_same_fit(res, fit("y ~ age + z", plain))
    res.to_json(tmp_path / "model.json")
    saved = hl.read_json(tmp_path / "model.json")
    np.testing.assert_allclose(saved.predict(plain.assign(age=labelled)), res.predict(plain))
    assert "age" not in fit("y ~ C(age)", plain.assign(age=labelled)).params
    with pytest.warns(hl.HierLassoWarning, match="read as a number"):
        for formula in ("y ~ fixed(age)", "age ~ fixed(y)"):  # once the labelled rows are gone too
            found = fit(formula, plain.assign(age=labelled), missing="drop")
            assert_same_fit(found, fit(formula, plain, missing="drop"))
    with pytest.warns(hl.HierLassoWarning, match="read as a factor"):
        fit("y ~ age", plain.assign(age=labelled.rename_categories(str)))


@pytest.mark.filterwarnings("ignore:Row .* decides the fit")
@pytest.mark.parametrize(
    "name", ["Unnamed: 0", "index", "X", "row_number", "ID", "PassengerId", "patient_id"]
)
def test_a_column_that_numbers_the_rows_is_left_out_of_the_dot(name):
    data = DATA.sort_values("y").assign(**{name: np.arange(1, 301)})
    res = fit("y ~ .", data)
    assert_same_fit(res, fit("y ~ .", data.drop(columns=name)))
    assert f"{name} (row identifier)" in str(res.summary())
    assert fit(f"y ~ . + `{name}`", data).importance().index[0] == name


@pytest.mark.parametrize("rows", [slice(1, None), DATA.x > 7, DATA.z.argsort()])
def test_a_counter_is_warned_of_after_rows_are_dropped_or_shuffled(rows):
    with pytest.warns(hl.HierLassoWarning, match="'X' counts the rows"):
        hl.HierLasso("y ~ .", DATA.assign(X=range(1, 301)).loc[rows])


def test_another_counter_gets_a_warning_and_real_variables_none():
    with pytest.warns(hl.HierLassoWarning, match="'seq' counts the rows"):
        fit("y ~ .", DATA.assign(seq=range(300)))
    res = fit(
        "y ~ .",
        DATA.assign(
            week=range(300), index=DATA.x * 2.5, humid=DATA.index[::-1] ** 2, site_id=DATA.u
        ),
    )
    assert "Left out" not in str(res.summary())


@pytest.mark.parametrize("option", ["weights", "groups", "holdout"])
def test_a_series_is_matched_by_its_labels(option):
    values = {"weights": DATA.x, "groups": DATA.index.to_series() // 3, "holdout": DATA.u < 15}[
        option
    ]
    data = DATA.sort_values("z")
    expected = fit("y ~ x + z", data, **{option: values[data.index].to_numpy()})
    assert_same_fit(fit("y ~ x + z", data, **{option: values[::-1]}), expected)
    with pytest.warns(hl.HierLassoWarning, match="matched by label"):
        assert_same_fit(fit("y ~ x + z", data, **{option: values}), expected)
    with pytest.warns(hl.HierLassoWarning, match="matched by position"):
        assert_same_fit(
            fit("y ~ x + z", data, **{option: values[data.index].rename(str)}), expected
        )
    with pytest.raises(hl.HierLassoError, match="labels that repeat"):
        fit("y ~ x + z", data.rename(lambda i: i // 2), **{option: values.rename(lambda i: i // 2)})


def test_the_summary_says_what_weights_mean_and_their_units_change_no_interval():
    res, scaled = (fit("y ~ x + z", DATA, weights=DATA.x * unit) for unit in (1, 1000))
    assert "relative, and not counts" in " ".join(str(res.summary()).split())
    pd.testing.assert_frame_equal(*(r.get_prediction(DATA).summary_frame() for r in (res, scaled)))


def typed_frame():
    gap, days = DATA.index % 11 == 0, pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.u, "D")
    columns = {
        "text": DATA.g.astype(object).mask(gap, None),
        "category": pd.Categorical(DATA.g[::-1]),
        "size": pd.Categorical.from_codes(DATA.u % 3, ["small", "medium", "large"], ordered=True),
        "count": DATA.u.astype("Int64").mask(gap),
        "flag": DATA.flag.astype("boolean").mask(gap),
        "date": days.dt.date.mask(gap, None),
        "moment": days.dt.tz_localize("Asia/Tokyo") + pd.to_timedelta(DATA.x, "h").dt.round("s"),
        "span": pd.to_timedelta(DATA.z.round(2), "D").dt.round("s"),
        "price": [decimal.Decimal(f"{value:.2f}") for value in DATA.x**2],
        "time": [datetime.time(int(value), 30) for value in DATA.x],
        "site": (2**60 + DATA.index.to_series() // 3).astype("Int64"),
        "y": DATA.y,
    }
    return pd.DataFrame(columns)


def foreign_tables(data):
    pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    arrow, polars = pa.Table.from_pandas(data), pl.from_pandas(data)
    if "size" in data:
        polars = polars.cast({"size": pl.Enum(data["size"].cat.categories.tolist())})
    return [polars, polars.lazy(), arrow, arrow.to_batches()[0]]


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
@pytest.mark.parametrize("name", typed_frame().columns[:-2])
def test_polars_and_arrow_columns_keep_their_meaning(name):
    data, formula = typed_frame(), f"y ~ fixed({name})"
    expected = fit(formula, data, groups="site")
    for table in foreign_tables(data):
        res = fit(formula, table, groups="site")
        assert_same_fit(res, expected)
        np.testing.assert_allclose(expected.predict(table), expected.predict(data))


def test_polars_and_arrow_go_wherever_a_frame_does():
    polars, _, arrow, _ = foreign_tables(DATA)
    res = fit("y ~ x + g", DATA, weights=DATA.u + 1)
    regressor = HierLassoRegressor(n_terms=3).fit(DATA[["x", "g"]], DATA.y)
    for table in (polars, arrow):
        assert_same_fit(fit("y ~ x + g", table, weights=table["u"].to_numpy() + 1), res)
        assert_same_fit(
            fit("y ~ z", table, weights=table["x"], holdout=table["flag"]),
            fit("y ~ z", DATA, weights="x", holdout="flag"),
        )
        for method in (res.design, res.contributions, res.predict_interval):
            pd.testing.assert_frame_equal(method(table), method(DATA))
        X = table.select(["x", "g"])
        assert (
            HierLassoRegressor(n_terms=3).fit(X, table["y"]).predict(X) == regressor.predict(X)
        ).all()
        assert HierLassoClassifier(n_terms=1).fit(X, table["flag"]).predict(X).dtype == bool
        path = hl.lasso_path(table.select(["x", "z"]), table["y"])
        np.testing.assert_allclose(path.coefs, hl.lasso_path(DATA[["x", "z"]], DATA.y).coefs)


def test_a_series_beside_a_table_without_labels_is_matched_by_position():
    data = DATA.sort_values("y")
    with pytest.warns(hl.HierLassoWarning, match="matched by position"):
        res = fit("y ~ z", foreign_tables(data.reset_index(drop=True))[0], weights=data.x)
    assert_same_fit(res, fit("y ~ z", data, weights="x"))


def test_the_event_of_a_polars_category_does_not_depend_on_the_first_row():
    pl = pytest.importorskip("polars")
    labels = pl.Series(np.where(DATA.y > DATA.y[0] - 1, "yes", "no")).cast(pl.Categorical)
    assert "event is 'yes'" in str(
        fit("y ~ z", {"y": labels, "z": DATA.z}, 1, family="binomial").summary()
    )
