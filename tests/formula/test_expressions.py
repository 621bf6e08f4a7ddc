import logging

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf

import hierlasso as hl
from tests.helpers import fit, training


def waves(a, b):
    return np.column_stack([np.sin(a) * b, np.cos(a)])


@pytest.mark.parametrize(
    "terms",
    [
        "x + z + g",
        "x * g",
        "g:x + flag",
        "C(u % 3) * g",
        "(x + z + flag)**2",
        "g / x",
        "np.log(x) + I(z**2) + I(x / (u + 1))",
        "center(x) + standardize(z) + scale(u, ddof=1)",
        "bs(x, df=5) + g",
        "bs(x, knots=[3, 6], degree=2):flag + flag",
        "cr(x, df=4, constraints='center')",
        "waves(x, z)",
        "x.clip(2, 8) + np.where(z > 0, x, 1)",
    ],
)
def test_fixed_terms_are_those_of_statsmodels(frame, terms):
    ours = hl.HierLasso(f"y ~ fixed({terms})", frame, holdout=0).fit()
    theirs = smf.ols(f"y ~ {terms}", frame).fit(cov_type="HC3")
    np.testing.assert_allclose(ours.predict(frame), theirs.fittedvalues, atol=1e-9)
    assert sorted(ours.params.index) == sorted(
        n.replace("**", " ** ").replace("  ", " ") for n in theirs.params.index
    )
    np.testing.assert_allclose(np.sort(ours.bse), np.sort(theirs.bse))


def test_the_reference_level_can_be_set(frame):
    res = fit("y ~ fixed(C(g, Treatment('b')))", frame)
    assert list(res.params.index) == ["Intercept", "C(g)[T.a]", "C(g)[T.c]"]


@pytest.mark.parametrize("term", ["center(x)", "I(x - x.mean())", "I(x - np.mean(x))"])
def test_a_mean_is_learned_on_the_selection_rows_and_reused(frame, term):
    res = fit(f"y ~ fixed({term})", frame)
    new = frame.head(3).assign(x=[-50.0, 0.0, 50.0])
    np.testing.assert_allclose(res.design(new)[term], new.x - frame.x[~res.holdout_mask].mean())


def test_splines_are_learned_on_the_selection_rows_and_go_on_straight_outside(frame):
    res = fit("y ~ fixed(bs(x, df=5))", frame)
    selection = frame[~res.holdout_mask]
    np.testing.assert_allclose(
        res.design(selection), patsy.dmatrix("bs(x, df=5)", selection), atol=1e-12
    )
    with pytest.warns(hl.HierLassoWarning, match="unlike the training rows"):
        far = res.predict({"x": [20.0, 30.0, 40.0]}).to_numpy()
    assert far[1] - far[0] == pytest.approx(far[2] - far[1])
    assert far[1] > far[0]


@pytest.mark.parametrize(
    "term",
    [
        "x.rank()",
        "np.cumsum(x)",
        "x.shift()",
        "centred(x)",
        "of_most(u)",
        "pd.get_dummies(g)",
        "pd.cut(u, 3)",
    ],
)
def test_a_value_that_depends_on_other_rows_is_refused(frame, term):
    def centred(x):
        return x - x.mean()

    def of_most(x):
        return (1 + x // 10) / (1 + x // 10).max()

    with pytest.raises(hl.HierLassoError, match="depends on the other rows"):
        hl.HierLasso(f"y ~ {term}", frame)


@pytest.mark.parametrize(
    "term", ["I(x > 2)", "center(x)", "np.where(x > 2, 1, 0)", "bs(x, df=4)", "cr(x, df=3)"]
)
def test_a_missing_input_stays_missing(frame, term):
    frame.loc[:4, "x"] = np.nan
    for values in training(f"y ~ {term}", frame).sample.values.values():
        assert np.flatnonzero(np.isnan(values)).tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("log(z)", "undefined"),
        ("log(u)", "infinite"),
        ("I(g * 2)", "text"),
        ("I(u == '2')", "text"),
    ],
)
def test_a_bad_value_names_its_expression(frame, term, message):
    with pytest.raises(hl.HierLassoError, match=message) as error:
        hl.HierLasso(f"y ~ {term}", frame)
    assert term in str(error.value)


def test_the_callers_settings_are_frozen_and_a_logger_does_not_hide_log(frame):
    cutoff, log = 5, logging.getLogger()  # noqa: F841
    model = hl.HierLasso("y ~ fixed(I(x > cutoff) + log(x))", frame)
    cutoff = 0  # noqa: F841
    np.testing.assert_allclose(
        model.fit().design(frame).iloc[:, 1:], np.column_stack([frame.x > 5, np.log(frame.x)])
    )


def test_a_matrix_of_several_columns_uses_them_all(frame):
    frame["y"] += 8 * np.sin(frame.x) * frame.z
    res = hl.HierLasso("y ~ waves(x, z) + x + z + flag", frame, n_terms=12).fit()
    assert res.terms.loc["waves(x, z)[0]", "variables"] == ("x", "z")
    for name, term in res.terms.iterrows():
        if "waves" in name:
            assert term["degree"] == 1 + ("flag" in term["variables"])


def test_an_ordered_category_of_numbers_compares_as_numbers(frame):
    data = frame.assign(u=pd.Categorical(frame.u // 10, ordered=True))
    design = fit("y ~ fixed(I(u == 1) + I(u > 2))", data).design(data)
    np.testing.assert_array_equal(design.iloc[:, 1:], np.column_stack([data.u == 1, data.u > 2]))
