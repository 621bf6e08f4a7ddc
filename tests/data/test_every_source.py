"""One table gives one answer, whichever library holds it, in any row order and partitioning."""

import datetime
import pickle
import tempfile
from decimal import Decimal
from operator import methodcaller

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hierlasso as hl
from tests.helpers import assert_same_fit, fit

N_ROWS, N_VALUES = 120, 6
START = datetime.datetime(2020, 3, 27, 1, 30)
WORDS = ["yes", "no", "Zürich", "a b", "65+", "NA"]
# For each kind of column: its type in Arrow, its value for a number k, and the terms that use it.
COLUMNS = {
    "float": (pa.float64(), lambda k: k**2 / 7, "v", "C(v)", "log1p(v)"),
    "float32": (pa.float32(), lambda k: k / 4, "v"),
    "integer": (pa.int16(), lambda k: k**2 - 4, "v", "C(v)", "I(v * 30000)"),
    "long": (pa.int64(), lambda k: 2**60 + k, "C(v)"),
    "unsigned": (pa.uint64(), lambda k: 2**64 - 1 - k, "C(v)"),
    "decimal": (pa.decimal128(9, 2), lambda k: Decimal(101 + 22 * k) / 100, "v", "I(v * x)"),
    "flag": (pa.bool_(), lambda k: k > 2, "v", "I(v * x)"),
    "text": (pa.string(), WORDS.__getitem__, "v", "I(v == 'no')"),
    "dictionary": (pa.dictionary(pa.int32(), pa.string()), WORDS.__getitem__, "v"),
    "digits": (pa.string(), lambda k: str(10 + k**2), "v", "C(v)", "I(v == '11')", "v.str[0]"),
    "padded": (pa.string(), lambda k: f"{k**6:05}", "v", "I(v == '00001')"),
    "long digits": (pa.string(), lambda k: str(2**70 + k), "v"),
    "truths": (pa.string(), lambda k: str(k > 2), "I(v == 'True')"),
    "date": (pa.date32(), lambda k: START.date().replace(day=k**2 + 1), "v", "C(v)"),
    "text date": (pa.string(), lambda k: f"202{k}-01-01", "C(v)", "C(v.str[:4])"),
    "moment": (pa.timestamp("us"), lambda k: START + k * datetime.timedelta(0.7), "v"),
    "zoned": (pa.timestamp("us", "UTC"), lambda k: START + k * datetime.timedelta(0.7), "v"),
    "duration": (pa.duration("us"), lambda k: (k**2 - 3) * datetime.timedelta(0.3), "v"),
    "time": (pa.time64("us"), lambda k: datetime.time(4 * k, k), "v", "C(v)"),
    "text time": (pa.string(), lambda k: f"{4 * k:02}:00:00", "v"),
}


def table_of(kind, seed, has_gaps):
    rng = np.random.default_rng(seed)
    k, x = rng.permutation(N_ROWS) % N_VALUES, rng.normal(size=N_ROWS)
    gaps = has_gaps * (rng.random(N_ROWS) < 0.1)
    values = [None if gap else COLUMNS[kind][1](j) for j, gap in zip(k.tolist(), gaps, strict=True)]
    y = np.sin(k) + x * (k > 2) + rng.normal(size=N_ROWS)
    return {"v": values, "x": x.tolist(), "y": y.tolist(), "held": list(rng.random(N_ROWS) < 0.5)}


def in_arrow(kind, columns, order):
    """A dictionary gets its labels in the order of these rows."""
    types = {"v": COLUMNS[kind][0]}
    return pa.table({n: pa.array([v[i] for i in order], types.get(n)) for n, v in columns.items()})


def objects(table):
    return table.to_pandas().assign(v=pd.Series(table["v"].to_pylist(), dtype=object))


def nullable(table):
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    if pa.types.is_integer(table["v"].type):
        kind = "UInt64" if pa.types.is_unsigned_integer(table["v"].type) else "Int64"
        return frame.assign(v=pd.array(table["v"].to_pylist(), kind))
    return table.to_pandas().convert_dtypes()


def from_parquet(table, n_parts, folder):
    for i, rows in enumerate(np.array_split(np.arange(len(table)), n_parts)):
        pq.write_table(table.take(rows), f"{folder}/{i}.parquet")
    return dd.read_parquet(folder, dtype_backend="pyarrow")


SOURCES = {
    "NumPy": lambda table, *_: table.to_pandas(integer_object_nulls=True),
    "nullable": lambda table, *_: nullable(table),
    "Arrow types": lambda table, *_: table.to_pandas(types_mapper=pd.ArrowDtype),
    "Arrow": lambda table, n_parts, _: pa.Table.from_batches(table.to_batches(N_ROWS // n_parts)),
    "Polars": lambda table, *_: pl.from_arrow(table),
    "lazy Polars": lambda table, *_: pl.from_arrow(table).lazy(),
    "DuckDB": lambda table, *_: duckdb.from_arrow(table),
    "DuckDB's stream": lambda table, *_: duckdb.from_arrow(table).arrow(),
    "Dask": lambda table, n_parts, _: dd.from_pandas(objects(table), n_parts),
    "Dask's Parquet": from_parquet,
}


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("kind", COLUMNS)
@settings(max_examples=2)
@given(st.integers(0, 2**32), st.integers(1, 4))
def test_one_table_gives_one_fit_and_one_prediction(kind, source, seed, n_parts):
    rng = np.random.default_rng(seed)
    columns, order = table_of(kind, seed, has_gaps=seed % 3 < 2), rng.permutation(N_ROWS)
    plain = objects(in_arrow(kind, columns, range(N_ROWS)))
    terms = COLUMNS[kind][2:]
    # One term is searched, and the others are fixed. Each is of its own copy of the column.
    with tempfile.TemporaryDirectory() as folder:
        data = SOURCES[source](in_arrow(kind, columns, order), n_parts, folder)
        if kind == "dictionary" and source in (
            "NumPy",
            "nullable",
        ):  # a category declares its order
            data["v"] = data.v.cat.reorder_categories(sorted(data.v.cat.categories))
        for term in terms if seed == 0 else [rng.choice(terms)]:
            formula = f"y ~ fixed({term})" if seed % 2 == 0 else f"y ~ {term} + x"
            expected, found = (fit(formula, own, 3, holdout="held") for own in (plain, data))
            assert_same_fit(found, expected, rtol=1e-6)
            for model in (expected, found):
                predicted = model.predict(data)
                predicted = predicted.compute() if "Dask" in source else predicted
                np.testing.assert_allclose(predicted, expected.predict(plain)[order], atol=1e-8)


def events(n_rows=200):
    x = np.linspace(-2, 2, n_rows)
    y = np.where(x + np.random.default_rng(0).normal(size=n_rows) > 0, "yes", "no")
    return pd.DataFrame({"x": x, "y": y}).sort_values("y", ascending=False, ignore_index=True)


def slope(data):
    return hl.HierLasso("y ~ fixed(x)", data, family="binomial", holdout=0).fit().params["x"]


def test_an_order_of_categories_that_the_rows_made_chooses_no_event():
    data = events()
    encoded = pa.table({"x": data.x, "y": pa.array(data.y.tolist()).dictionary_encode()})
    for own in (encoded, encoded.to_pandas(types_mapper=pd.ArrowDtype)):
        assert slope(own) == pytest.approx(slope(data))
    halves = [dd.from_pandas(own, 1) for _, own in data.groupby("y", sort=False)]
    for lazy in (dd.from_pandas(data, 5), dd.concat(halves)):
        assert slope(lazy.astype({"y": "category"})) == pytest.approx(slope(data))


def test_a_declared_order_chooses_the_event_from_any_source():
    data = events().astype({"y": pd.CategoricalDtype(["yes", "no"], ordered=True)})
    table = pa.Table.from_pandas(data)
    polars = pl.from_pandas(data).cast({"y": pl.Enum(["yes", "no"])})
    typed = table.to_pandas(types_mapper=pd.ArrowDtype)
    for own in (data, table, polars, typed, dd.from_pandas(data, 3)):
        assert slope(own) == pytest.approx(-slope(events()))


def test_an_interval_is_the_duration_that_duckdb_makes_of_it():
    query = "select sin(k) y, to_months(k::int % 3) + to_hours(k::int) v from range(60) t(k)"
    found = (
        fit("y ~ fixed(v)", read(duckdb.sql(query))) for read in map(methodcaller, ("arrow", "df"))
    )
    assert_same_fit(*found)


def test_a_time_of_day_may_have_nanoseconds():
    data, ticks = events(), np.arange(200) * 10**11
    fine, plain = (pa.array(ticks + k, pa.time64("ns")) for k in (1, 0))
    assert_same_fit(*(fit("x ~ fixed(v)", pa.table({"x": data.x, "v": v})) for v in (fine, plain)))


def test_a_stream_that_was_read_elsewhere_is_refused():
    stream = pa.Table.from_pandas(events()).to_reader()
    stream.read_all()
    with pytest.raises(hl.HierLassoError, match="may have been read already"):
        slope(stream)


def test_a_column_that_is_not_in_use_is_never_read():
    data = events().assign(d=lambda f: f.index % 2, g=lambda f: f.index % 3 == 0)
    unreadable = pa.array([10**15] * len(data), pa.timestamp("s", "Nowhere/Land"))
    table = pa.Table.from_pandas(data).append_column("bad", unreadable)
    lazy = pl.from_pandas(data).lazy().with_columns(bad=pl.col("y").cast(pl.Int8))
    relation = duckdb.from_df(data).project("*, y::int bad")
    for own in (table, lazy, relation):
        assert_same_fit(res := fit("x ~ y", own), fit("x ~ y", data))
        np.testing.assert_allclose(res.predict(own), res.predict(data))
    model = hl.HierLasso("x ~ d + y", table)
    assert list(model.fit_effects("d", by="g").params.index) == ["d[g=False]", "d[g=True]"]
    for other in (pickle.loads(pickle.dumps(model)), hl.HierLasso("x ~ d + y", lazy)):
        with pytest.raises(hl.HierLassoError, match="only the columns of its formula"):
            other.fit_effects("d", by="g")


def test_long_whole_numbers_that_floats_merge_are_warned_of():
    data = events().assign(v=lambda f: 2**60 + f.index % 3)
    with pytest.warns(hl.HierLassoWarning, match="'v' holds whole numbers too long"):
        hl.HierLasso(f"x ~ y + I(v == {2**60})", data)
    with pytest.warns(hl.HierLassoWarning, match="'v' holds codes as floats"):
        hl.HierLasso("x ~ y + C(v)", data.astype({"v": float}))
    hl.HierLasso("x ~ v", data.assign(v=2**60 + 10**9 * data.index))  # as nanoseconds are


AMOUNTS = np.arange(200) * 1.25
DAYS = pd.Series(
    pd.date_range("2021-02-01", periods=200, freq="7min") + pd.to_timedelta(range(200), "D")
)
DOUBTFUL = {
    "amounts": ([f"${value}" for value in AMOUNTS], AMOUNTS),
    "a word": (["refused", *map(str, AMOUNTS[1:])], [np.nan, *AMOUNTS[1:]]),
    "dates": (DAYS.dt.strftime("%d/%m/%Y"), DAYS.dt.normalize()),
    "times": (DAYS.dt.strftime("%H:%M"), DAYS - DAYS.dt.normalize()),
}
TABLES = {
    "pandas": lambda data: data,
    "dict": lambda data: data.to_dict("list"),
    "Dask": lambda data: dd.from_pandas(data, 2),
    "Arrow": pa.Table.from_pandas,
    "lazy Polars": lambda data: pl.from_pandas(data).lazy(),
    "DuckDB": lambda data: duckdb.from_df(data),
}


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("kind", DOUBTFUL)
def test_doubtful_text_is_refused_in_any_table_unless_it_is_declared_a_factor(kind, table):
    label = 7 if table in ("pandas", "dict") else "7"
    data = TABLES[table](events().assign(v=DOUBTFUL[kind][0]).rename(columns={"v": label}))
    with pytest.raises(hl.HierLassoError, match=r"Column '7' holds .* as text.* C\(\)"):
        fit("x ~ `7`", data)
    hl.HierLasso("x ~ C(`7`)", data)


@pytest.mark.parametrize(
    ("formula", "options"), [("v ~ x", {}), ("x ~ y", {"weights": "v"}), ("x ~ y + offset(v)", {})]
)
def test_doubtful_text_is_refused_in_any_role(formula, options):
    with pytest.raises(hl.HierLassoError, match="'v' holds numbers as text"):
        hl.HierLasso(formula, events().assign(v=DOUBTFUL["amounts"][0]), **options)
