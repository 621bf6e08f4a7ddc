"""Formulas as R users type them: each has R's meaning, or says what to write."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hierlasso as hl
from tests.helpers import fit, mixed_frame

DATA = mixed_frame(200).assign(k=lambda f: f.u % 2, c=lambda f: f.u % 3)
x, u, k, g, flag = (DATA[name] for name in ("x", "u", "k", "g", "flag"))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(u > 20 & k == 1)", (u > 20) & (k == 1)),
        ("I(u > 20 | k == 1 & x < 3)", (u > 20) | ((k == 1) & (x < 3))),
        ("I(u > 20 && flag)", (u > 20) & flag),
        ("I(u < 5 || u > 30)", (u < 5) | (u > 30)),
        ("I((flag & k) == 0)", ~(flag & (k == 1))),
        ("I(g == 'a&b' | g == 'b')", g == "b"),
        ("!flag", ~flag),
        ("I(!x > 3)", x <= 3),
        ("I(flag & !k)", flag & (k == 0)),
        ("I(x != 3 & flag == TRUE)", (x != 3) & flag),
        ("I(flag == FALSE)", ~flag),
        ("g %in% c('a', 'c')", g != "b"),
        ("I(!u %in% c(1, 2, 3) & c == 1)", ~u.isin([1, 2, 3]) & (DATA.c == 1)),
        ("I((u + 1) %in% c(5, 6))", u.isin([4, 5])),
        ("I(x * (k %in% 1))", x * k),
        ("ifelse(x > 3 & flag, u, 0)", u * ((x > 3) & flag)),
        ("pmin(x, 4)", x.clip(upper=4)),
        ("as.factor(k)", k),
        ("factor(k)", k),
    ],
)
def test_a_term_means_what_it_does_in_r(term, expected, tmp_path):
    res = fit(f"y ~ fixed({term})", DATA)
    np.testing.assert_array_equal(res.design(DATA).iloc[:, 1], expected.astype(float))
    res.to_json(tmp_path / "model.json")
    assert hl.read_json(tmp_path / "model.json").predict(DATA).equals(res.predict(DATA))


def test_what_already_worked_keeps_its_name_and_the_callers_functions_win():
    def ifelse(x):
        return x**2

    res = hl.HierLasso("y ~ fixed(I((x > 3) & (u < 9)) + ifelse(z))", DATA).fit()
    assert list(res.params.index[1:]) == ["I((x > 3) & (u < 9))[T.True]", "ifelse(z)"]
    assert fit("y ~ ramps(x, knots=c(4))", DATA, 1).terms.index[0] == "h(x-4)"


@pytest.mark.parametrize(
    ("terms", "hint"),
    [
        ("s(x)", "the search finds its shape"),
        ("te(x, z)", "a \\+ b"),
        ("x + (1 | g)", "groups="),
        ("(1 + x || g)", "groups="),
        ("is.na(x)", r"x\.isna\(\)"),
        ("as.numeric(g)", "once it holds numbers"),
        ("I(u %% 2)", "Write % for the remainder"),
        ("I(x * k %in% c(1))", "Use brackets"),
        ("I(x %in% z)", "%in% needs from 1"),
        ("I(flag == T)", "Write True"),
        ("I(x - mean(x))", r"x\.mean\(\)"),
        ("I(k = 1)", "write ==|no column"),
        ("data$x", "without its data frame"),
        ("I(k %in% 1:2)", "list its values"),
        ("I(x * !flag)", "in brackets"),
        ("cut(x, 3)", "bins"),
    ],
)
def test_the_rest_say_what_to_write(terms, hint):
    with pytest.raises(hl.HierLassoError, match=hint):
        fit(f"y ~ {terms}", DATA)


ATOMS = st.sampled_from(
    [
        "x",
        "g",
        "flag",
        "u",
        "y",
        ".",
        "1",
        "0",
        "2.5",
        "'a'",
        "TRUE",
        "None",
        "`x`",
        "[]",
        "np",
        "é",
    ]
)
CALLS = st.sampled_from(
    [
        "I",
        "C",
        "c",
        "log",
        "fixed",
        "offset",
        "steps",
        "ramps",
        "poly",
        "bins",
        "haar",
        "linear",
        "bs",
        "cr",
        "center",
        "scale",
        "ifelse",
        "Q",
        "Treatment",
        "np.clip",
        "x.mean",
        "as.factor",
    ]
)
JOINS = st.sampled_from([*"+-*/:|&<,=~%", "**", "==", "%in%", ", knots=", ", df=", " if ", " "])
TERMS = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.builds("{}({})".format, CALLS, inner),
        st.builds("{}{}{}".format, inner, JOINS, inner),
        st.builds(
            str.format, st.sampled_from(["({})", "[{}]", "!{}", "-{}", "{}.a", "{}[0]"]), inner
        ),
    ),
    max_leaves=5,
)


@pytest.mark.filterwarnings("ignore")
@given(
    st.builds("y ~ {}".format, TERMS)
    | st.builds("{} ~ x".format, TERMS)
    | st.text(max_size=12).map("y ~ x{}".format)
)
@settings(max_examples=400)
def test_any_formula_is_read_or_refused_clearly(formula):
    with suppress(hl.HierLassoError):
        model = hl.HierLasso(formula, DATA[:40])
        assert model.formula == formula.strip()
        model._data.split(0)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("scale(x, 5, 2)", (x - 5) / 2),
        ("scale(x, center=5, scale=FALSE)", x - 5),
        ("scale(x, FALSE, scale=4)", x / 4),
        ("scale(x, 5)", (x - 5) / np.sqrt(((x - 5) ** 2).sum() / (len(x) - 1))),
        ("scale(x, center=FALSE, scale=TRUE)", x / np.sqrt((x**2).sum() / (len(x) - 1))),
        ("standardize(x, center=False)", x / x.std(ddof=0)),
        ("I(code %in% c('01', '7'))", DATA.c == 1),
        ("I(code.isin(['01', '7']))", DATA.c == 1),
        ("I(x / max(x.max(), 1))", x / x.max()),
        ("ifelse(x > 3, x, np.nan)", x.where(x > 3, x[x > 3].median())),
    ],
)
@pytest.mark.filterwarnings("ignore:Column 'code'")
def test_arguments_keep_their_meaning(term, expected):
    data = DATA.assign(code="0" + DATA.c.astype(str))
    found = fit(f"y ~ fixed({term})", data, holdout=0).design(data)
    np.testing.assert_allclose(
        found.drop(columns=found.filter(like="missing")).iloc[:, 1], expected
    )


@pytest.mark.parametrize(
    ("symbol", "in_r"),
    [
        ("|", [0, 1, np.nan, 1, 1, 1, np.nan, 1, np.nan]),
        ("&", [0, 0, 0, 0, 1, np.nan, 0, np.nan, np.nan]),
    ],
)
def test_one_side_can_settle_and_or_or_though_the_other_is_missing(symbol, in_r):
    res = fit(f"y ~ fixed(I((x > 3) {symbol} (z > 0)))", DATA, holdout=0, missing="drop")
    rows = pd.MultiIndex.from_product([[-9, 9, np.nan]] * 2, names=["x", "z"]).to_frame(index=False)
    expected, exported = res.params.iloc[0] + res.params.iloc[1] * np.array(in_r), {}
    exec(res.equation("python"), exported)
    np.testing.assert_allclose(res.predict(rows), expected)
    np.testing.assert_allclose(exported["predict"](rows), expected)


def test_a_written_nan_excuses_no_other_undefined_value():
    assert fit("y ~ fixed(log(ifelse(z <= 0, np.nan, z)))", DATA).params.notna().all()
    with pytest.raises(hl.HierLassoError, match="is undefined on"):
        fit("y ~ fixed(log(ifelse(z > 1, np.nan, z)))", DATA)


def test_max_of_two_is_told_of_pmax():
    with pytest.raises(hl.HierLassoError, match="write pmax"):
        fit("y ~ max(x, 3)", DATA)
