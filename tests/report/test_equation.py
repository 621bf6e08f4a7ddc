import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from tests.helpers import fit, mixed_frame, with_family

pytestmark = pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
NASTY = "a\"b'); DROP <&$_%\\\n{0}"
CASES = [
    ("y ~ .", {"n_terms": 25}),
    ("y ~ .", {"missing": "drop", "extrapolate": "linear"}),
    ("y ~ . + offset(0.01 * u)", {"family": "binomial"}),
    ("y ~ . + offset(log(1 + u))", {"family": "poisson"}),
    ("y ~ fixed(g + g:u + C(u % 3):x)", {}),  # no level is a reference
    ("y ~ fixed(C(z > 0) + C(z > 0):u)", {}),  # the same, with missing values in training
    ("y ~ poly(x, 3) + haar(z, 3) + bins(u, 4) + C(flag)", {"n_terms": 12}),
    ("y ~ bs(x, df=6) + fixed(bs(z, df=4, degree=2) + center(u):g)", {}),
    ("y ~ fixed(sqrt(abs(x)) + I(u / 7) + C(u % 3) + I(u // 9) + np.minimum(z, 1) + I(-z**2))", {}),
    (
        "y ~ fixed(I((x > 3) & ~(z < 0)) + np.where(z > 1, u, 2) + I(g == 'b') + np.clip(x, 2, 5))",
        {},
    ),
]


def new_rows(data):
    """With values out of range, missing, on a knot up to rounding, and a new level."""
    new = data.copy()
    new["x"] = np.r_[np.arange(0, 10, 0.1), np.linspace(-20, 40, len(new) - 100)]
    new.loc[::7, "z"], new.loc[::11, "g"], new.loc[::13, "g"] = np.nan, None, "unseen"
    return new


def run_python(res, data):
    scope = {}
    exec(res.equation("python"), scope)
    return scope["predict"](data)


@pytest.mark.parametrize(("formula", "options"), CASES)
def test_code_equals_predict(formula, options):
    data = with_family(mixed_frame(), options.get("family"))
    data.loc[::10, "z"] = np.nan
    res, new = fit(formula, data, **options), new_rows(data)
    np.testing.assert_allclose(run_python(res, new), res.predict(new), rtol=1e-9, atol=1e-9)


def test_names_and_levels_are_quoted(frame):
    data = frame.assign(g=frame.g + NASTY).rename(columns={"x": NASTY, "g": "select", "z": "np"})
    res = fit("y ~ .", data)
    assert sum(NASTY in name for name in res.terms.index) > 1
    np.testing.assert_allclose(run_python(res, data), res.predict(data))


def test_what_a_format_cannot_express_is_an_error(frame):
    data = frame.assign(x=pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.x, unit="D"))
    res = fit("y ~ x + z", data)
    np.testing.assert_allclose(run_python(res, data), res.predict(data))
    with pytest.raises(hl.HierLassoError, match="dates or durations of 'x'"):
        res.equation("sql")
    with pytest.raises(hl.HierLassoError, match=r"cannot express np\.cbrt"):
        fit("y ~ np.cbrt(x)", frame).equation("python")
    with pytest.raises(hl.HierLassoError, match="format must be"):
        res.equation("r")


def test_text_and_latex_give_every_term_and_the_clamps(frame):
    res = fit("y ~ .", frame.rename(columns={"x": "x_1 %"}), extrapolate="clamp")
    text, latex = res.equation(), res.equation("latex")
    assert all(f"{abs(res.params[name]):.6g} * {name}" in text for name in res.terms.index)
    assert f"x_1 % is held within [{frame.x.min()}, {frame.x.max()}]" in text
    assert latex.count(r"\cdot") == res.terms.degree.sum()
    assert r"\text{x\_1 \%}" in latex
