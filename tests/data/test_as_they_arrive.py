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


def advised(column):
    """The column after each line of code that the error offers."""
    with pytest.raises(hl.HierLassoError) as caught:
        fit("y ~ `the v`", DATA.assign(**{"the v": column}))
    results = []
    for line in re.findall(r"^    (data.*)", str(caught.value), re.M):
        scope = {"data": pd.DataFrame({"the v": column}), "pd": pd}
        exec(line, scope)
        results.append(scope["data"]["the v"])
    return results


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
def test_the_advice_for_amounts_keeps_every_number(write):
    (column,) = advised(["?", *map(write, AMOUNTS[1:].tolist())])
    np.testing.assert_array_equal(column, [np.nan, *AMOUNTS[1:]])


@pytest.mark.parametrize(
    "write",
    [
        "{}".format,
        lambda v: str(v).replace("-", "–"),
        "{:,.2f}".format,
        lambda v: european(f"{v:,.2f}"),
    ],
)
def test_the_advice_for_a_stray_word_loses_only_that(write):
    (column,) = advised(["refused", "90 or older", *map(write, AMOUNTS[2:].tolist())])
    np.testing.assert_array_equal(column, [np.nan, np.nan, *AMOUNTS[2:]])


def test_a_point_with_two_readings_gets_advice_for_both():
    values = 500 + 37 * np.arange(300)
    np.testing.assert_array_equal(advised([european(f"{v:,} €") for v in values])[1], values)


@pytest.mark.parametrize("sign", ["", "$"])
def test_a_comma_with_two_readings_gets_advice_for_both(sign):
    values = 1000 + 37 * np.arange(300)
    thousands, decimals = advised([f"{sign}{value:,}" for value in values])
    np.testing.assert_array_equal([thousands, decimals], [values, values / 1000])


@pytest.mark.parametrize("ends", [(" kg", " g"), ("k", ""), ("", "", "", "M")])
def test_mixed_units_get_no_code(ends):
    assert advised([f"{j}{ends[j % len(ends)]}" for j in range(1, 301)]) == []


@pytest.mark.parametrize(
    "column",
    [
        [f"{j // 12}'{j % 12}\"" for j in range(300)],
        [f"{value:.2f}-" for value in abs(AMOUNTS)],
        [day.strftime("%d/%m/%Y" if day.day % 2 else "%Y-%m-%d") for day in DAYS],
    ],
    ids=["feet", "late minus", "two formats"],
)
def test_no_code_is_offered_that_would_change_the_values(column):
    assert advised(column) == []


def test_the_advice_for_dates_copes_with_gaps_and_summer_time():
    zoned = DAYS.dt.tz_localize("Europe/Paris")
    (column,) = advised(["N/A", *(day.isoformat() for day in zoned[1:])])
    assert list(column == zoned) == [False] + [True] * 299


def test_the_advice_runs_on_a_polars_frame():
    data = foreign_tables(DATA.assign(v=[f"{value}%" for value in AMOUNTS]))[0]
    with pytest.raises(hl.HierLassoError) as caught:
        fit("y ~ v", data)
    exec(str(caught.value).split("\n")[-1].strip(), scope := {"data": data})
    np.testing.assert_array_equal(scope["data"].v, AMOUNTS)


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
def test_the_advice_for_dates_gives_those_dates(form):
    assert (advised(DAYS.dt.strftime(form))[0] == DAYS).all()


@pytest.mark.parametrize("form", ["%H:%M", "%H.%M.%S"])
def test_the_advice_for_times_gives_those_times(form):
    times = pd.Series(pd.date_range("2021-02-01", periods=300, freq="3min"))
    assert (advised(times.dt.strftime(form))[0] == times - times[0]).all()


@pytest.mark.parametrize("twin", [" Not sick", "notsick"])
@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_a_response_with_near_twins_gets_advice_that_merges_them(twin, family):
    labels = pd.Series(np.resize(["not sick", "sick", twin], 300))
    with pytest.raises(hl.HierLassoError, match="only by case or spaces") as caught:
        fit("y ~ x", DATA.assign(y=labels), family=family)
    assert eval("labels" + str(caught.value).split("use ")[-1][:-1]).nunique() == 2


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
    assert "not frequencies" in " ".join(str(res.summary()).split())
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
