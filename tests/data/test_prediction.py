import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from tests.helpers import fit, mixed_frame

DATA = mixed_frame()
RES = fit("y ~ x + z + g + flag + fixed(C(u % 2))", DATA)


@pytest.mark.parametrize(
    "row",
    [
        DATA.iloc[7],
        DATA.iloc[7].to_dict(),
        DATA.iloc[7].to_frame().T,
        DATA.iloc[[7], ::-1].assign(extra="?"),
    ],
)
def test_one_row_in_any_form_equals_the_batch(row):
    assert RES.predict(row).item() == pytest.approx(RES.predict(DATA)[7], rel=1e-12)
    one, batch = (RES.get_prediction(rows).summary_frame() for rows in (row, DATA))
    np.testing.assert_allclose(one.iloc[0], batch.iloc[7])


def test_no_rows_give_no_predictions():
    assert RES.predict(DATA.iloc[:0]).empty


def test_only_the_models_variables_are_needed():
    res = fit("y ~ .", DATA, 1)
    np.testing.assert_array_equal(
        res.predict(DATA[list(res.terms.variables.iloc[0])]), res.predict(DATA)
    )


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.rename(columns={"flag": "Flag"}), "no column 'flag'.*'Flag'"),
        (DATA.assign(x="wide"), "'x' must hold numbers.*'wide'"),
        (DATA.assign(z=np.inf), "'z' has infinite"),
        (DATA.to_numpy(), "must be a pandas DataFrame"),
    ],
)
def test_bad_rows_are_named(data, message):
    with pytest.raises(hl.HierLassoError, match=message):
        RES.predict(data)


def test_levels_match_by_label_whatever_their_type():
    data = DATA.assign(g=DATA.g.map({"a": 4, "b": 6, "c": 8}))
    res = fit("y ~ x + C(g)", data)
    for kind in (float, str, "category"):
        np.testing.assert_array_equal(res.predict(data.astype({"g": kind})), res.predict(data))


def test_a_new_level_is_the_average_level_and_is_never_silent():
    with pytest.warns(hl.HierLassoWarning, match="'g'.*'new'"):
        design = RES.design(DATA.assign(g="new"))
    assert design.filter(like="g[").shape[1] > design.filter(like="flag[").shape[1]
    np.testing.assert_allclose(design, sum(RES.design(DATA.assign(g=g)) for g in "abc") / 3)


def test_a_missing_value_under_each_policy():
    gappy = DATA.head(3).assign(z=[0.0, np.nan, 1.0])
    with pytest.warns(hl.HierLassoWarning, match="'z' is missing.*none of the rows fitted"):
        assert RES.predict(gappy).notna().all()
    assert fit("y ~ .", DATA, missing="drop").predict(gappy).isna().tolist() == [False, True, False]
    with pytest.raises(hl.HierLassoError, match="'z' is missing"):
        fit("y ~ .", DATA, missing="raise").predict(gappy)


def test_missing_values_in_training_under_each_policy():
    data = DATA.copy()
    data.loc[:79, "z"] = np.nan
    data.loc[:79, "y"] += 20
    data.loc[390:, "y"] = np.nan
    kept = fit("y ~ .", data, holdout=0)
    assert kept.nobs == 390
    assert "missing(z)" in kept.terms.index
    assert "10 with no response" in str(kept.summary())
    dropped = fit("y ~ .", data, holdout=0, missing="drop")
    assert np.flatnonzero(dropped.holdout_mask).tolist() == list(range(80, 390))
    with pytest.raises(hl.HierLassoError, match="'z' is missing on 80"):
        fit("y ~ .", data, missing="raise")


def test_searched_terms_are_clamped_and_fixed_ones_are_not():
    far = pd.DataFrame({"x": [DATA.x.max(), 100.0, 200.0], "z": 0.0})
    with pytest.warns(hl.HierLassoWarning, match=r"index: 1, 2\). Values of x lie past the limits"):
        assert fit("y ~ x + fixed(z)", DATA, 1, extrapolate="clamp").predict(far).nunique() == 1
    with pytest.warns(hl.HierLassoWarning, match=r"unlike the training rows \(index: 1, 2"):
        assert fit("y ~ x + z", DATA, 2, extrapolate="linear").predict(far).nunique() == 3
    with pytest.warns(hl.HierLassoWarning, match=r"unlike the training rows \(index: 1, 2"):
        assert fit("y ~ fixed(x) + z", DATA, 1).predict(far).nunique() == 3


def test_a_result_does_not_change_with_the_users_frame():
    data = DATA.copy()
    res = fit("y ~ .", data)
    before = res.refit().params
    data.loc[:, ["x", "y"]] = 0.0
    pd.testing.assert_series_equal(res.refit().params, before)


@pytest.mark.parametrize("missing", ["indicator", "drop", "raise"])
@pytest.mark.parametrize("term", ["u", "log(u + 1)", "fixed(u)"])
def test_a_new_label_among_numbers_held_as_text_is_an_unseen_level(missing, term):
    data = mixed_frame().assign(y=lambda d: d.y + d.u, u=lambda d: d.u.astype(str))
    res = fit(f"y ~ x + {term}", data, 2, missing=missing)
    new = data.head(3).assign(u=["7", "rotary", "12"])
    with pytest.warns(hl.HierLassoWarning, match="'u' has levels never seen.*'rotary'") as caught:
        predicted = res.predict(new)
    middle = np.quantile(data.u[~res.holdout_mask].astype(int), 0.5, method="lower")
    np.testing.assert_allclose(predicted, res.predict(new.assign(u=[7, middle, 12])))
    assert (len(caught), new.u[1]) == (1, "rotary")
    with pytest.raises(hl.HierLassoError, match=r"must hold numbers.*'1,5'"):
        res.predict(new.assign(u="1,5"))
