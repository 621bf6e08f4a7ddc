import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from patsy import EvalEnvironment

import hierlasso as hl
from hierlasso._formula.parse import parse_formula
from tests.helpers import mixed_frame

COLUMNS = ["y", "a", "b", "w", "x y", "class", "Sepal.Length", "\N{MICRO SIGN}g", "log", "C"]
REST = [f"auto {name}" for name in COLUMNS[4:]]


def requests(formula, columns=COLUMNS):
    parsed = parse_formula(formula, columns, ["w"], EvalEnvironment([{"grid": [1, 2]}]))
    return [
        " ".join(str(part) for part in (r.basis, r.predictor.written, r.size or r.knots) if part)
        for r in parsed.requests
    ]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ a + b", ["auto a", "auto b"]),
        ("y ~ 1", []),
        ("y ~ .", ["auto a", "auto b", *REST]),
        ("y~.-a", ["auto b", *REST]),
        ("y ~ . - (a + b)", REST),
        ("y ~ a + b - a", ["auto b"]),
        ("log(y) ~ log(a) + . + fixed(b)", ["auto log(a)", *REST]),
        ("y ~ . + offset(log(a)) - b", REST),
        (
            "y ~ steps(a, 32) + ramps(a, b, knots=[1, 2])",
            ["steps a 32", "ramps a (1, 2)", "ramps b (1, 2)"],
        ),
        ("y ~ ramps(a, grid)", ["ramps a (1, 2)"]),
        ("y ~ linear(. - a - b)", [r.replace("auto", "linear") for r in REST]),
        ("y ~ bins(a, 3) + poly(b, degree=2) + haar(a, 4)", ["bins a 3", "poly b 2", "haar a 4"]),
        ("y ~ `x y` + Q('class') + Sepal.Length", ["auto x y", "auto class", "auto Sepal.Length"]),
        ("y ~ class + \N{MICRO SIGN}g", ["auto class", "auto \N{MICRO SIGN}g"]),
        (
            "y ~ log(log) + C(C) + I(`x y` * .5)",
            ["auto log(log)", "auto C(C)", "auto I(`x y` * 0.5)"],
        ),
        ("y ~ a +\n    b", ["auto a", "auto b"]),
    ],
)
def test_reads(formula, expected):
    assert requests(formula) == expected


@pytest.mark.parametrize(
    ("formula", "marked", "message"),
    [
        ("y ~ a:b", "a:b", "fixed"),
        ("y ~ `x y` + a*b", "a*b", "interactions"),
        ("y ~ I(a^2)", "^", r"I\(x\*\*2\)"),
        ("y ~ a**2", "a**2", "poly"),
        ("y ~ a - 1", "1", "intercept"),
        ("y ~ 0 + a", "0", "intercept"),
        ("y ~ log(a", "(", "not closed"),
        ("y ~ a)", ")", "closes nothing"),
        ("y ~ `a", "`", "not closed"),
        ("y ~ a +", "+", "malformed"),
        ("y ~ a b", "a b", "backticks"),
        ("y ~ clas", "clas", "Did you mean 'class'"),
        ("y ~ . - Sepal", "Sepal", "no column 'Sepal'"),
        ("y ~ I(a * nothing)", "I(a * nothing)", "no column 'nothing'"),
        ("y ~ grid", "grid", "no column 'grid'"),
        ("y ~ step(a)", "step(a)", "Did you mean 'steps'"),
        ("y ~ steps(a, spacing='even')", "steps(a, spacing='even')", "'uniform'"),
        ("y ~ steps(a, 1000000)", "steps(a, 1000000)", "knots must be"),
        ("y ~ poly(a, knots=3)", "poly(a, knots=3)", "no option 'knots'"),
        ("y ~ log(steps(a))", "log(steps(a))", "cannot be used inside"),
        ("y ~ a + (1|b)", "(1|b)", "groups="),
        ("y ~ log(a, 2)", "log(a, 2)", "takes 1"),
        ("y ~ x y", "x y", "`x y`"),
        ("y + a ~ b", "y + a", "one response"),
    ],
)
def test_errors_put_carets_under_the_cause(formula, marked, message):
    with pytest.raises(hl.HierLassoError, match=message) as error:
        requests(formula)
    line, carets = str(error.value).splitlines()[-2:]
    assert line[carets.index("^") : len(carets)] == marked


@pytest.mark.parametrize("formula", ["y ~ y + a", "log(y) ~ I(y + a)", "y ~ fixed(y)"])
def test_the_response_cannot_predict_itself(formula):
    with pytest.raises(hl.HierLassoError, match="also a predictor"):
        requests(formula)


def test_thousands_of_terms():
    names = [f"x{j}" for j in range(5000)]
    assert len(requests("y ~ " + " + ".join(names), ["y", *names])) == 5000
    parsed = parse_formula(
        f"y ~ fixed({' + '.join(names[:900])})", ["y", *names], (), EvalEnvironment([])
    )
    assert len(parsed.fixed) == 900


@pytest.mark.parametrize("term", ["(" * 400 + "a" + ")" * 400, "I(" + "+".join("a" * 5000) + ")"])
def test_deep_nesting_is_refused(term):
    with pytest.raises(hl.HierLassoError, match="nesting"):
        requests(f"y ~ {term}")


def test_data_in_the_callers_scope_is_not_taken_for_a_column():
    data, outside = mixed_frame(), np.ones(400)  # noqa: F841
    with pytest.raises(hl.HierLassoError, match="'outside' is not a column"):
        hl.HierLasso("y ~ I(x * outside)", data)


PIECES = [
    *"yxzg.~+-*:/(),=`'[]^0 2", "flag", "steps(", "C(", "I(", "log(", "fixed(", "offset(", "bs(",
    "poly(", "center(", "knots=", "df=4", "Q(", "np.", ">", "==", "'a'", ".5", "mean()",
]  # fmt: skip
SHAPES = [
    "{} + {}", "{}:{}", "{} - {}", "I({} > {})", "I({} * {})", "log({})", "C({})", "steps({}, {})",
    "bins({}, {})", "fixed({})", "offset({})", "bs({}, {})", "center({})", "cr({}, df=3)",
    "np.where({}, {}, 1)", "{}.abs()", "I({}[{}])",
]  # fmt: skip
TERMS = st.recursive(
    st.sampled_from(["x", "z", "g", "flag", "u", ".", "3", "'a'", "None", "[1, 2]"]),
    lambda inner: st.builds(str.format, st.sampled_from(SHAPES), inner, inner),
    max_leaves=4,
)


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
@settings(max_examples=500)
@given(
    st.one_of(
        st.text(max_size=20),
        st.lists(st.sampled_from(PIECES), max_size=10).map(lambda p: "y ~ " + "".join(p)),
        TERMS.map("y ~ {}".format),
    )
)
@example("")
def test_any_text_gives_a_model_or_our_error(formula):
    data = mixed_frame(60)
    try:
        res = hl.HierLasso(formula, data, n_terms=2).fit()
    except hl.HierLassoError as error:
        assert str(error)
    else:
        assert isinstance(res.params, pd.Series)
        assert np.isfinite(res.params).all()
