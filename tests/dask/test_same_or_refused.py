"""Frames that Dask reorders, recuts or retypes give the answer of memory, or are refused."""

import copy
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import hierlasso as hl
from hierlasso._dask import split
from tests.helpers import assert_same_fit, fit, mixed_frame

DATA = mixed_frame(600).assign(held=lambda f: f.index % 3 == 0)
LAZY = dd.from_pandas(DATA, npartitions=4)


def reordered():
    rng = np.random.default_rng(0)
    return LAZY.map_partitions(lambda part: part.iloc[rng.permutation(len(part))], meta=DATA[:0])


@pytest.mark.parametrize(
    "make", [reordered, lambda: LAZY.shuffle("u"), lambda: LAZY.merge(LAZY[["z"]], on="z")]
)
def test_rows_in_a_changing_order_give_one_fit_with_no_leak(make):
    frame = make()
    res, again = (fit("y ~ x + z + g", frame) for _ in range(2))
    assert_same_fit(res, again)
    # The refit's rows are exactly those that the search did not have.
    chosen = hl.HierLasso("y ~ x + z + g", frame)._data.split(0).selection.y
    held = DATA[~DATA.y.isin(chosen)]
    np.testing.assert_allclose(res.params, sm.OLS(held.y, res.design(held)).fit().params)


def test_rows_that_change_are_refused():
    rng = np.random.default_rng(0)
    drawn = LAZY.map_partitions(
        lambda part: part.assign(held=rng.random(len(part)) < 0.3), meta=DATA[:0]
    )
    with pytest.raises(hl.HierLassoError, match="persist"):
        fit("y ~ x + z", drawn, holdout="held")
    assert fit("y ~ x + z", drawn.persist(), holdout="held").nobs > 100


def test_a_frame_that_was_cut_anew(tmp_path):
    dd.from_pandas(DATA, npartitions=10).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path).repartition(npartitions=2)
    assert_same_fit(
        fit("y ~ x + z + g", frame, weights="x"), fit("y ~ x + z + g", LAZY, weights="x")
    )


@pytest.mark.parametrize("ordered", [False, True])
def test_partitions_with_their_own_categories_keep_the_event(tmp_path, ordered):
    labels = pd.Categorical(np.where(DATA.y > 4, "sick", "well"), ["well", "sick"], ordered)
    data = DATA.assign(y=labels).sort_values("y").reset_index(drop=True)
    for i in range(4):
        part = data[150 * i : 150 * (i + 1)]
        part.assign(y=part.y.cat.remove_unused_categories()).to_parquet(tmp_path / f"{i}.parquet")
    here, there = (
        fit("y ~ fixed(x)", d, family="binomial", holdout="held")
        for d in (data, dd.read_parquet(tmp_path))
    )
    assert_same_fit(there, here, rtol=1e-6)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("v", DATA.flag),
        ("v", DATA.x),
        ("C(v)", (DATA.u % 3).astype(float)),
        ("I(v * x)", DATA.flag),
        ("v", (pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.u, "D")).dt.date),
        ("C(v)", pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.u % 3, "D")),
        ("v", pd.to_timedelta(DATA.u, "h")),
        ("C(v)", DATA.u.map(lambda u: f"0{u % 3}")),
    ],
)
def test_objects_that_dask_turns_into_strings_keep_their_meaning(term, column):
    data = DATA.assign(v=column.astype(object).mask(DATA.index % 13 == 0, None))
    lazy = dd.from_pandas(data, npartitions=3)
    here, there = (fit(f"y ~ fixed({term})", d, holdout="held") for d in (data, lazy))
    assert_same_fit(there, here)
    for res in (here, there):
        np.testing.assert_allclose(res.predict(lazy).compute(), here.predict(data))
    np.testing.assert_allclose(there.predict(data), here.predict(data))


@pytest.mark.parametrize("is_whole", [True, False])
def test_a_pickle_holds_no_task_graph(monkeypatch, is_whole):
    monkeypatch.setattr(split, "SAMPLE_ROWS", 600 if is_whole else 200)
    res = fit("y ~ x + z", LAZY.map_partitions(lambda part: part))
    saved = pickle.dumps(res)
    opened = pickle.loads(saved)
    assert b"dask." not in saved
    assert str(opened.summary()) == str(res.summary())
    drawn = [fit.partial_effects("x").effect for fit in (opened, res)]
    np.testing.assert_allclose(*drawn)
    assert_same_fit(copy.deepcopy(res).refit(), res.refit())
    if is_whole:
        assert_same_fit(opened.refit(), res.refit())
    else:
        with pytest.raises(hl.HierLassoError, match="a pickle does not keep"):
            opened.refit()


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_influence_is_not_offered_from_a_sample(monkeypatch, family):
    monkeypatch.setattr(split, "SAMPLE_ROWS", 200)
    res = fit(f"{'y' if family == 'gaussian' else 'flag'} ~ fixed(z)", LAZY, family=family)
    for name in (
        "get_influence",
        "outlier_test" if family == "gaussian" else "get_hat_matrix_diag",
    ):
        with pytest.raises(hl.HierLassoError, match="needs every row in memory"):
            getattr(res, name)()


def test_a_direction_is_kept_as_in_memory():
    data = DATA.assign(y=DATA.y - 1.5 * np.maximum(DATA.x - 8, 0) ** 2)  # it falls at the end
    with pytest.warns(hl.HierLassoWarning, match="goes against"):
        res, in_memory = (
            fit("y ~ increasing(x) + z + g", frame, holdout="held")
            for frame in (dd.from_pandas(data, npartitions=4), data)
        )
    assert_same_fit(res, in_memory, rtol=1e-6)
    grid = DATA.iloc[[0] * 50].assign(x=np.linspace(0.5, 10, 50))
    assert (np.diff(res.predict(grid)) >= 0).all()
