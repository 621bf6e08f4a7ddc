"""Only the columns in use are read, rows are worked on in blocks, and limits refuse at once."""

import tracemalloc
from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from patsy.parse_formula import parse_formula

import hierlasso as hl
from hierlasso._formula.expansion import _expansion
from hierlasso._inference.curves import errors
from hierlasso._support import memory
from tests.helpers import fit, mixed_frame

DATA = mixed_frame(300)


def peak_bytes(function, *args):
    tracemalloc.start()
    try:
        function(*args)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", ["predict", "contributions"])
def test_the_whole_design_is_never_held(method):
    data = pd.DataFrame({"g": np.arange(1200) % 300, "y": np.sin(np.arange(1200))})
    res, rows = fit("y ~ fixed(C(g))", data, holdout=0), pd.concat([data] * 200)
    assert peak_bytes(getattr(res, method), rows) < 8 * len(rows) * len(res.params) / 2
    np.testing.assert_allclose(res.predict(rows), np.tile(res.design(data) @ res.params, 200))


@pytest.mark.parametrize("method", ["predict", "contributions", "design", "predict_interval"])
def test_a_column_that_is_not_used_is_not_computed(method):
    res = fit("y ~ fixed(x + g)", DATA)
    spoilt = pl.LazyFrame(DATA.to_dict("list")).with_columns(unused=pl.col("g").cast(pl.Int8))
    np.testing.assert_allclose(getattr(res, method)(spoilt), getattr(res, method)(DATA))


def test_a_lazy_prediction_reads_only_its_columns(tmp_path, monkeypatch):
    DATA.to_parquet(tmp_path / "rows.parquet")
    res, seen = fit("y ~ fixed(x)", DATA), set()
    monkeypatch.setattr(
        "hierlasso._data.frame.Frame.require", lambda frame, _: seen.update(frame.columns)
    )
    lazy = res.predict(dd.read_parquet(tmp_path / "rows.parquet"))
    seen.clear()
    found = lazy.compute(scheduler="sync")
    assert seen == {"x"}
    np.testing.assert_allclose(found, res.predict(DATA))


@pytest.mark.parametrize("held_as", [pl.from_pandas, lambda data: dd.from_pandas(data, 3)])
def test_a_model_that_needs_no_column_still_predicts_each_row(held_as):
    found = fit("y ~ 1", DATA, holdout=0).predict(held_as(DATA[["x"]]))
    np.testing.assert_allclose(np.asarray(found), np.full(len(DATA), DATA.y.mean()))


@pytest.mark.parametrize("held_as", [pl.DataFrame, pl.LazyFrame, pa.table])
@pytest.mark.parametrize("name", ["^z$", "*"])
def test_a_name_is_no_pattern(held_as, name):
    data = DATA[["x", "z", "y"]].rename(columns={"x": name})
    res = fit(f"y ~ fixed(`{name}`)", data)
    np.testing.assert_allclose(res.predict(held_as(data.to_dict("list"))), res.predict(data))


def test_an_absent_column_still_gets_its_hint():
    with pytest.raises(hl.HierLassoError, match=r"no column 'flag'.*'flags'"):
        fit("y ~ fixed(flag)", DATA).predict(pa.table({"flags": [True]}))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (f"fixed({'*'.join(f'I(x + {j})' for j in range(30))})", "past the limit of 2,000"),
        (f"fixed(({'+'.join(f'I(x + {j})' for j in range(99))})**5)", "past the limit of 2,000"),
        ("bs(x, knots=np.linspace(1, 9, 19000))", "knots, past the limit of 1,000"),
        ("te(cr(x, df=40), cr(z, df=40))", "1,600 columns; it must give at most 1,000"),
    ],
)
def test_limits_refuse_before_the_memory_is_taken(terms, message):
    def refused(data):
        with pytest.raises(hl.HierLassoError, match=message):
            hl.HierLasso(f"y ~ {terms}", data)

    assert peak_bytes(refused, mixed_frame(20_000)) < 100e6


@pytest.fixture
def capped(monkeypatch, tmp_path):
    """Sets the limit of a container, in megabytes."""
    monkeypatch.setattr(memory, "SURELY_FITS", 0)
    monkeypatch.setattr(memory, "CONTAINER_LIMITS", [tmp_path / "limit"])
    return lambda size: (tmp_path / "limit").write_text(str(int(size * 1e6)))


def many_levels():
    data = mixed_frame(12_000)
    return data.assign(k=pd.Categorical(data.index % 100), flag=data.flag * 1)


@pytest.mark.parametrize(
    ("terms", "options", "call"),
    [
        ("x + fixed(k)", {}, lambda model: model.fit()),
        ("x + fixed(k)", {}, lambda model: model.fit_regularized()),
        ("x + fixed(k)", {}, lambda model: model.fit_ensemble(2)),
        ("x + flag + fixed(k)", {}, lambda model: model.fit_effects("flag")),
        ("x + flag + fixed(k)", {}, lambda model: model.fit_modifiers("flag")),
        ("steps(x, 200)", {"search": "pairs"}, lambda model: model.fit()),
    ],
)
def test_a_fit_that_would_not_fit_in_memory_is_refused_first(capped, terms, options, call):
    def refused(model):
        with pytest.raises(hl.HierLassoError, match="past the limit of this process's memory"):
            call(model)

    fit("y ~ x", DATA)  # so that no import is counted
    capped(20)
    assert peak_bytes(refused, hl.HierLasso(f"y ~ {terms}", many_levels(), **options)) < 9e6


def test_only_what_holds_the_whole_design_is_refused_for_its_size(capped, tmp_path):
    data = many_levels()
    capped(10)
    res = fit("y ~ fixed(k)", data)  # with no search, it needs the held-out rows' design alone
    assert len(res.predict(data)) == len(res.contributions(data)) == len(data)
    whole = res.design, res.get_prediction, res.predict_interval
    calls = [*(partial(method, data) for method in whole), res.refit, res.get_influence]
    for call in [*calls, partial(res.save, tmp_path / "res")]:
        with pytest.raises(hl.HierLassoError, match="The design has 100 columns"):
            call()
    res.save(tmp_path / "res", remove_data=True)


def test_a_matrix_or_subgroups_are_refused_before_they_are_built(capped):
    data = many_levels().assign(k=lambda f: "site " + (f.index % 4000).astype(str) + " a")

    def refused():
        with pytest.raises(hl.HierLassoError, match="300 columns of 12,000 rows"):
            hl.HierLasso("y ~ cr(x, df=300)", data)
        with pytest.raises(hl.HierLassoError, match="'k' makes 4,000"):
            hl.HierLasso("y ~ x + flag", data).fit_effects("flag", by="k")

    capped(20)
    assert peak_bytes(refused) < 20e6


def test_the_system_is_asked_where_no_container_sets_a_limit():
    with pytest.raises(hl.HierLassoError, match="needs about 8000000000"):
        memory.require_memory("It", (10**12, 10**6), 1, "")


FORMULAS = st.recursive(
    st.sampled_from("abcde"),
    lambda part: (
        st.tuples(part, st.sampled_from("+-:*/"), part).map("({0[0]}{0[1]}{0[2]})".format)
        | st.tuples(part, st.integers(1, 3)).map("({0[0]}**{0[1]})".format)
    ),
    max_leaves=8,
)


@given(FORMULAS)
def test_the_count_of_terms_is_never_too_low(code):
    try:
        n_terms = len(patsy.ModelDesc.from_formula(code).rhs_termlist) - 1
    except patsy.PatsyError:
        n_terms = 0
    assert n_terms <= _expansion(parse_formula(code).args[-1]).n_terms


def test_degrees_of_freedom_from_a_sample_of_rows_are_near_those_from_all(monkeypatch):
    data = mixed_frame(20_000)
    data["k"] = np.select([data.index < 30, data.index < 300], ["rare", "few"], "common")

    def dfs():
        res = fit("y ~ x + fixed(k)", data, 1)
        found = res._answers.wider.main
        return found.errors.dfs(np.eye(len(found.design.products))), found.errors._kept_rows[0]

    whole, _ = dfs()
    monkeypatch.setattr(errors, "KEPT_CELLS", 20_000)
    sampled, kept = dfs()
    assert kept.size < 22_000
    assert whole.min() < 20
    np.testing.assert_allclose(sampled, whole, rtol=0.25)
    data["y"] *= 1000
    assert dfs()[1].shape == kept.shape, "the units of y must not change which rows are drawn"
