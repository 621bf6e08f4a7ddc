"""Slopes, jumps and differences, against predictions and against the truth."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hierlasso as hl
from tests.helpers import fit, mixed_frame, with_family

FRAME = mixed_frame(1500)


def moved(res, rows, name, start, end):
    """The mean change in the design."""
    return (
        res.design(rows.assign(**{name: end})) - res.design(rows.assign(**{name: start}))
    ).mean()


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_each_slope_is_a_t_test_of_the_mean_change_on_its_rows(family):
    data = with_family(FRAME, family)
    res = fit("y ~ fixed(g * x + z + pmax(x, 4) + pmax(x, 7))", data, family=family)
    table, held = res.slopes("x", alpha=0.1, at=[0.5, 4, 7, 10]), data[res.holdout_mask]
    assert list(table.index) == ["0.5 to 4", "4 to 7", "7 to 10"]
    assert table.rows.sum() == res.nobs
    for row in table.itertuples():
        rows = held[(held.x <= row.end) & ((held.x > row.start) | (row.start == table.start.min()))]
        test = res.t_test(
            moved(res, rows, "x", row.start, row.end).to_numpy() / (row.end - row.start)
        )
        expected = [test.effect[0], test.sd.item(), *test.conf_int(0.1)[0], test.pvalue, len(rows)]
        np.testing.assert_allclose(row[4:10], expected, rtol=1e-5)


def test_a_kink_and_a_jump_are_found():
    y = 2 * np.maximum(FRAME.x - 4, 0) + 3 * (FRAME.x > 7) + FRAME.z / 10
    table = fit("y ~ ramps(x, knots=[4]) + steps(x, knots=[7])", FRAME.assign(y=y), 2).slopes("x")
    assert list(table.index[1:3]) == ["4 to 7", "jump at 7"]
    assert list(table.kind) == ["slope", "slope", "jump", "slope"]
    np.testing.assert_allclose(table.estimate, [0, 2, 3, 2], atol=0.05)
    # The equation is flat before the kink, but the rows could have shown a slope there.
    assert table.lower.iloc[0] < 0 < table.upper.iloc[0]


@pytest.mark.parametrize(("name", "levels"), [("g", ["a", "b", "c"]), ("flag", [False, True])])
def test_each_level_is_compared_with_the_first_on_all_the_rows(name, levels):
    res = fit("y ~ fixed(g * x + flag * z) + u", FRAME, 1)
    table, held = res.slopes(name), FRAME[res.holdout_mask]
    assert list(table.index) == [f"{name}[T.{level}]" for level in levels[1:]]
    expected = [moved(res, held, name, levels[0], level) @ res.params for level in levels[1:]]
    np.testing.assert_allclose(table.estimate, expected, atol=1e-12)


def test_knots_in_an_expression_are_given_in_the_units_asked_for():
    data = FRAME.assign(
        y=3 * np.maximum(np.log(FRAME.x) - 1, 0) + 2 * (FRAME.x >= 8) + FRAME.z / 100
    )
    res = fit("y ~ ramps(log(x), knots=[1]) + fixed(I(x >= 8))", data, 1)
    by_log, by_x = res.slopes("log(x)"), res.slopes("x")
    np.testing.assert_allclose(by_log.estimate, [0, 3], atol=0.02)
    np.testing.assert_allclose(by_x.start.iloc[-3:], [np.e, 8, 8])
    np.testing.assert_allclose(
        by_x.estimate.iloc[-3:-1], [3 * (np.log(8) - 1) / (8 - np.e), 2], atol=0.02
    )


def test_a_column_that_is_also_in_the_offset_moves_there_too():
    res = fit("y ~ fixed(z) + offset(2 * z)", FRAME)
    assert res.slopes("z").estimate.item() == pytest.approx(res.params["z"] + 2)


def test_dates_have_slopes_per_day_and_ends_as_dates():
    data = FRAME.assign(
        day=pd.Timestamp("2024-01-01") + pd.to_timedelta(FRAME.u, "D"), y=FRAME.u / 2 + FRAME.z
    )
    table = fit("y ~ ramps(day, knots=['2024-01-11']) + fixed(day)", data, 1).slopes("day")
    assert table.index[0] == "2024-01-01 to 2024-01-11"
    assert table.end.iloc[0] == pd.Timestamp("2024-01-11")
    np.testing.assert_allclose(table.estimate, 0.5, atol=0.06)


@given(st.floats(1e-6, 1e6), st.floats(-1e4, 1e4))
def test_units_and_origin_only_rescale_a_slope(scale, origin):
    data = FRAME[:200].assign(x=lambda f: (f.x + origin) * scale)
    res = fit("y ~ fixed(x + z)", data)
    found = res.slopes("x").iloc[0]
    np.testing.assert_allclose(
        [found.estimate, found.se], [res.params["x"], res.bse["x"]], rtol=1e-6
    )


def test_dask_gives_the_same():
    data = FRAME.assign(held=FRAME.index % 3 == 0)
    here, there = (
        fit("y ~ x + g", d, holdout="held") for d in (data, dd.from_pandas(data, npartitions=3))
    )
    for name in ("x", "g"):
        pd.testing.assert_frame_equal(there.slopes(name), here.slopes(name), rtol=1e-6)


def test_slopes_that_cannot_be_trusted_say_so():
    with pytest.warns(hl.HierLassoWarning, match="not valid"):
        fit("y ~ x", FRAME, holdout=0).slopes("x")
    with pytest.raises(hl.HierLassoError, match="No term of the model uses a column 'z'"):
        fit("y ~ x", FRAME).slopes("z")


@pytest.mark.parametrize(
    ("term", "name", "jumps"),
    [
        ("I(k >= 4)", "k", {"jump at 4": 3}),
        ("I(k > 0)", "k", {"jump at 0": 3}),
        ("I(k == 2)", "k", {"jump onto 2": 3, "jump past 2": -3}),
        ("ifelse(x > 4, 1, 0)", "x", {"jump at 4": 3}),
        ("I(x * (x > 4))", "x", {"jump at 4": 12}),
        ("floor(x / 6)", "x", {"jump at 6": 3}),
        ("ifelse(x > 4, x - 4, 0)", "x", {}),
    ],
)
def test_the_jumps_of_an_expression_are_found(term, name, jumps):
    data = FRAME.assign(k=FRAME.u % 15)
    column = fit(f"y ~ fixed({term})", data).design(data).iloc[:, 1]
    table = fit(f"y ~ fixed({term})", data.assign(y=3 * column + FRAME.z / 100)).slopes(name)
    assert table.estimate[table.kind == "jump"].to_dict() == pytest.approx(jumps, abs=0.02)


@pytest.mark.parametrize(
    "term", ["I(x > 5 & m == 1)", "ifelse(m == 1, x, 0)", "I(m == k)", "I(m %in% c(1, 2))"]
)
def test_a_code_inside_an_expression_moves_from_each_value_to_the_next(term):
    data = FRAME[:600].assign(m=FRAME.u % 4, k=FRAME.u % 3)
    res = fit(f"y ~ fixed(z + {term})", data, holdout=0)
    found = res.slopes("m")
    assert list(found.index) == ["0 to 1", "1 to 2", "2 to 3"]
    for start, estimate in enumerate(found.estimate):
        rows = data[data.m.between(start + (start > 0), start + 1)]
        assert estimate == pytest.approx(moved(res, rows, "m", start, start + 1) @ res.params)


def test_a_jump_inside_a_condition_on_two_columns_is_found():
    data = FRAME[:600]
    res = fit("y ~ fixed(I(x > 5 & flag))", data, holdout=0)
    found = res.slopes("x").estimate
    assert found["jump at 5"] == pytest.approx(res.params.iloc[1] * data.flag.mean())
    assert list(found.drop("jump at 5")) == [0, 0]


def test_the_ends_of_the_data_are_rounded_in_labels_alone():
    found = fit("y ~ fixed(z)", FRAME).slopes("z")
    assert found.index[0] == f"{FRAME.z.min():.4g} to {FRAME.z.max():.4g}"
    assert (found.start.iloc[0], found.end.iloc[0]) == (FRAME.z.min(), FRAME.z.max())


def test_a_fixed_variable_has_its_own_slope_in_each_subgroup_or_a_warning():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"d": rng.integers(0, 2, 2000), "g": rng.choice(["a", "b"], 2000)})
    data["x"] = rng.normal(size=2000)
    data["y"] = 2 * data.d * (data.g == "b") + data.x + rng.normal(size=2000)
    searched = hl.HierLasso("y ~ fixed(d) + g + x", data, max_degree=1).fit()
    own = hl.HierLasso("y ~ fixed(d * g + x)", data, holdout=0).fit()
    for res in (searched, own):
        np.testing.assert_allclose(res.slopes("d", by="g").estimate, [0, 2], atol=0.3)
    with pytest.warns(hl.HierLassoWarning, match=r"write fixed\(d \* g\)"):
        hl.HierLasso("y ~ fixed(d + g + x)", data, holdout=0).fit().slopes("d", by="g")


def test_a_slope_past_the_data_is_the_slope_as_far_as_the_data_goes(frame):
    model = hl.HierLasso("y ~ x + z", frame)
    for res in (model.fit(), model.fit_regularized(), model.fit_effects("x")):
        past, within = (res.slopes("x", at=[6, end]) for end in (12, frame.x.max()))
        assert past["estimate"].iloc[0] == pytest.approx(within["estimate"].iloc[0], rel=0.02)
