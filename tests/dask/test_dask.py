import itertools
import os
import pickle
from functools import partial
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import hierlasso as hl
from hierlasso._dask import split
from hierlasso._model.search_inputs import search_inputs
from tests.helpers import assert_same_fit, fit, mixed_frame, with_family

N_ROWS = 3000
DATA = mixed_frame(N_ROWS).assign(w=np.arange(N_ROWS) % 9 / 4, c=np.arange(N_ROWS) % 150)
DATA["test"] = DATA.c >= 50
DATA["site"] = np.where(
    DATA.index < 2900, DATA.u % 2, np.where(DATA.test, 2, 0)
)  # 2 is never selected
DATA["late"] = DATA.test & (DATA.index > 2800) & (DATA.u > 20)
DATA.loc[::31, "z"], DATA.loc[::37, "g"] = np.nan, None
FORMULA = "y ~ x + z + g + flag + fixed(C(site) + late + center(u))"


@pytest.fixture(autouse=True)
def _small_sample(monkeypatch):
    monkeypatch.setattr(split, "SAMPLE_ROWS", 60)


def in_parts(data, cuts=(0, 0, 5, 900, 900, 2900, N_ROWS)):
    pieces = [dask.delayed(data.iloc[a:b]) for a, b in itertools.pairwise(cuts)]
    return dd.from_delayed(pieces, meta=data.iloc[:0])


@pytest.mark.parametrize(
    ("extra", "options"),
    [
        ("", {"n_terms": "auto"}),
        ("", {"weights": "w", "groups": "c", "missing": "drop", "search": "pairs"}),
        (" + offset(u / 50)", {"family": "poisson", "weights": "w"}),
        ("", {"family": "binomial", "groups": "c", "n_terms": 3}),
    ],
)
def test_equals_the_fit_in_memory(extra, options):
    data = with_family(DATA, options.get("family"))
    data = data.assign(y=data.y.where(data.index % 41 > 0))
    small = fit(FORMULA + extra, data, holdout="test", **options)
    for large_data in (in_parts(data), dd.from_pandas(data, 1)):
        large = fit(FORMULA + extra, large_data, holdout="test", **options)
        assert_same_fit(large, small, rtol=1e-8)
        pd.testing.assert_frame_equal(large.terms, small.terms)
        pd.testing.assert_frame_equal(large.anova(), small.anova())
        assert (large.nobs, large.df_resid) == (small.nobs, small.df_resid)
        assert large.aic == pytest.approx(small.aic)
        tables = [[table.data for table in res.summary().tables] for res in (large, small)]
        assert tables[0] == tables[1]
        assert "fit_effects" not in large.summary().as_text()  # Dask frames do not offer it
        assert large.equation() == small.equation()
    np.testing.assert_array_equal(large.holdout_mask, small.holdout_mask)
    assert_same_fit(large.refit(), small.refit(), rtol=1e-8)


@pytest.mark.parametrize("held_as", [pd.DataFrame, in_parts])
@pytest.mark.parametrize("lacking", ["y", "x"])
def test_a_weight_may_be_missing_only_on_a_row_that_is_dropped(held_as, lacking):
    def fitted(data):
        return fit("y ~ fixed(x)", held_as(data), weights="w", missing="drop", holdout="test")

    gaps = DATA.index % 13 == 0
    data = DATA.assign(**{lacking: DATA[lacking].mask(gaps)})
    assert_same_fit(fitted(data.assign(w=data.w.mask(gaps))), fitted(data))
    with pytest.raises(hl.HierLassoError, match="'w' is missing"):
        fitted(DATA.assign(w=data.w.mask(gaps)))


def test_the_search_is_given_the_same_held_out_predictors_as_in_memory():
    def given(data):
        model = hl.HierLasso(FORMULA + " + offset(u)", data, holdout="test", weights="w")
        return search_inputs(model._data.split(0), model._settings)[-1]

    large, small = given(in_parts(DATA)), given(DATA)
    assert not large.predictors.y.any()
    np.testing.assert_array_equal(large.fixed, small.fixed)
    np.testing.assert_array_equal(large.predictors.weights, small.predictors.weights)
    np.testing.assert_array_equal(large.predictors.offset, small.predictors.offset)
    np.testing.assert_equal(dict(large.predictors.values), dict(small.predictors.values))


def test_selection_is_a_seeded_sample_and_the_refit_gets_the_rest():
    fits = [
        fit("y ~ x + z + g", d, max_selection_rows=500)
        for d in (in_parts(DATA), dd.from_pandas(DATA, 7))
    ]
    assert_same_fit(*fits, rtol=1e-8)
    assert fits[0].nobs == N_ROWS - 500
    assert_same_fit(fits[0], fit("y ~ x + z + g", DATA, holdout=fits[0].holdout_mask), rtol=1e-8)
    held = fit("y ~ x", in_parts(DATA), groups="c", max_selection_rows=500).holdout_mask
    assert (~held).sum() == 500
    assert not set(DATA.c[held]) & set(DATA.c[~held])
    assert fit("y ~ x", in_parts(DATA), holdout=0, max_selection_rows=500).nobs == N_ROWS
    capped = fit("y ~ x", in_parts(DATA), holdout="test", max_selection_rows=500)
    assert "500 for selection, 2,000 held out" in str(capped.summary())


def test_categories_that_only_some_partitions_hold():
    lazy = in_parts(DATA).astype({"site": "category"})
    assert_same_fit(
        fit("y ~ x + fixed(site)", lazy, holdout="test"),
        fit("y ~ x + fixed(site)", DATA.astype({"site": "category"}), holdout="test"),
        1e-8,
    )


def test_an_id_column_is_still_left_out():
    data = DATA[["x", "y"]].assign(id=[f"row{i}" for i in range(N_ROWS)])
    assert "id (unique to each row)" in str(fit("y ~ .", in_parts(data)).summary())


def test_what_needs_rows_uses_a_stated_sample_or_says_why_not(tmp_path):
    res = fit(FORMULA, in_parts(DATA), holdout="test")
    assert "random sample" in " ".join(str(res.summary()).split())
    assert "a sample of" in res.plot_diagnostics().get_suptitle()
    for refused in (
        res.get_influence,
        lambda: res.get_robustcov_results("HC1"),
    ):
        with pytest.raises(hl.HierLassoError, match="every row in memory"):
            refused()
    np.testing.assert_allclose(res.HC1_se, fit(FORMULA, DATA, holdout="test").HC1_se)
    res.to_json(tmp_path / "model.json")
    for saved in (hl.read_json(tmp_path / "model.json"), pickle.loads(pickle.dumps(res))):
        assert saved.predict(DATA).equals(res.predict(DATA))


def test_predict_is_lazy():
    res, seen = fit(FORMULA, DATA, holdout="test"), []
    lazy = res.predict(
        in_parts(DATA).map_partitions(lambda part: seen.append(1) or part, meta=DATA.iloc[:0])
    )
    assert isinstance(lazy, dd.Series)
    assert not seen
    np.testing.assert_allclose(lazy.compute(), res.predict(DATA))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": np.ones(N_ROWS)}, "name of a column"),
        ({"holdout": "flag", "groups": "c"}, "both sides"),
        ({"missing": "raise"}, "'z' is missing"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(hl.HierLassoError, match=message):
        fit("y ~ z", in_parts(DATA), **options)


def load_or_die(marker, start):
    """A partition. Its worker dies, once, if it is asked for during the refit."""
    if start == 1500 and Path(marker).exists():
        Path(marker).unlink()
        os._exit(1)
    return DATA.iloc[start : start + 500]


def test_a_worker_lost_during_the_refit_changes_nothing(tmp_path, monkeypatch):
    marker, keep = tmp_path / "die", split.DaskSplit.keep
    monkeypatch.setattr(
        split.DaskSplit, "keep", lambda *a: marker.touch() or keep(*a)
    )  # just before the refit
    lazy = dd.from_map(partial(load_or_die, str(marker)), range(0, N_ROWS, 500), meta=DATA.iloc[:0])
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster):
        res = fit(FORMULA, lazy, holdout="test", groups="c")
        events = [str(event) for event in cluster.scheduler.get_events("all")]
    assert not marker.exists()
    assert any("remove-worker" in event for event in events)
    assert_same_fit(res, fit(FORMULA, DATA, holdout="test", groups="c"), rtol=1e-8)
