"""The exported SQL equals predict on three real engines, with and without a dialect."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import hierlasso as hl
from hierlasso._data.text import is_label
from tests.helpers import fit, mixed_frame, with_family, with_outcomes
from tests.report.engines import ENGINES, evaluate
from tests.report.test_equation import CASES, NASTY, new_rows

pytestmark = pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
DATA = mixed_frame(200)
FUNCTIONS = "log log2 log10 log1p exp expm1 sqrt abs floor ceil sin cos tan arctan tanh square"
MORE_CASES = [
    (f"y ~ fixed({' + '.join(f'{name}(abs(x) / 9 + 0.1)' for name in FUNCTIONS.split()[:8])})", {}),
    (f"y ~ fixed({' + '.join(f'{name}(x / 3)' for name in FUNCTIONS.split()[8:])} + sign(z))", {}),
    ("y ~ fixed(np.where(x > 0, log(x), 0) + ifelse(flag, z, 1) + I(g %in% c('a', 'c')))", {}),
    ("y ~ poly(x, 20) + fixed(I(2**z) + I(flag * u) + C(u > 9) + np.maximum(x, z))", {}),
]


@pytest.fixture(scope="module", params=ENGINES)
def engine(request):
    with ENGINES[request.param]() as connection:
        yield request.param, connection


@pytest.fixture(params=["portable", "own dialect"])
def run(request, engine):
    name, connection = engine
    dialect = None if request.param == "portable" else name

    def run(res, data, **types):
        return evaluate(connection, res.equation("sql", dialect=dialect), data, types)

    run.engine, run.dialect, run.connection = name, dialect, connection
    return run


@cache
def case(number):
    formula, options = (CASES + MORE_CASES)[number]
    data = with_family(DATA, options.get("family")).assign(z=DATA.z.mask(DATA.index % 10 == 0))
    return fit(formula, data, **options), new_rows(data)


def assert_equals_predict(found, res, data):
    np.testing.assert_allclose(found, res.predict(data), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("number", range(len(CASES + MORE_CASES)))
def test_sql_equals_predict(run, number):
    res, data = case(number)
    if (run.engine, run.dialect) == ("postgresql", None) and "log2" in res.equation("sql").lower():
        pytest.skip("only its own dialect has a logarithm to base 2")
    assert_equals_predict(run(res, data), res, data)


@pytest.mark.parametrize("how", ["fit", "fit_regularized"])
def test_a_relative_hazard_and_each_class_equal_predict(run, how):
    data = with_outcomes(200).replace({"k": {"mid": 'the "mid", \'d'}})
    cox = getattr(hl.HierLasso("Surv(t, e) ~ x + z + strata(g)", data), how)()
    assert_equals_predict(run(cox, data), cox, data)
    upper = getattr(hl.HierLasso("t ~ x + z + g", data, family="quantile", quantile=0.7), how)()
    assert_equals_predict(run(upper, data), upper, data)
    data["k"] = pd.Categorical(data.k, ordered=True)
    for family, more in {"multinomial": "", "ordinal": " + offset(w / 9)"}.items():
        res = getattr(hl.HierLasso(f"k ~ x + z + g{more}", data, family=family), how)()
        rows, listed = new_rows(data), res.equation("sql", dialect=run.dialect)
        for label, expected in res.predict(rows).items():
            name = label.replace('"', '""')
            own = f'(SELECT "{name}" FROM (SELECT {listed}) AS classes)'
            found = evaluate(run.connection, own, rows, {})
            np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def test_names_and_levels_are_quoted(run):
    data = DATA.assign(g=DATA.g + NASTY + "`").rename(columns={"x": NASTY + "`", "g": "select"})
    res = fit("y ~ .", data)
    assert sum(NASTY in name for name in res.terms.index) > 1
    assert_equals_predict(run(res, data), res, data)


def test_a_table_of_text_as_an_import_of_csv_gives(run):
    res, data = fit("y ~ x + z + flag + C(u)", DATA), DATA.assign(z=DATA.z.mask(DATA.index < 5))
    text = data.astype(object).map(lambda value: "" if pd.isna(value) else str(value))
    assert_equals_predict(run(res, text), res, data)
    text.loc[:2, "x"] = ["1,5", "none at all", "inf"]
    assert list(np.flatnonzero(np.isnan(run(res, text)))) == [0, 1, 2]


@pytest.mark.parametrize("kind", ["INTEGER", "DOUBLE PRECISION", "NUMERIC(5, 2)", "TEXT"])
def test_codes_and_flags_may_have_any_type(run, kind):
    data = DATA.assign(k=DATA.u % 4, y=DATA.y + DATA.u % 4)
    res = fit("y ~ fixed(C(k) + flag)", data)
    stored = data.assign(flag=data.flag.astype(int)).astype(
        dict.fromkeys(["k", "flag"], str if kind == "TEXT" else int)
    )
    assert_equals_predict(run(res, stored, k=kind, flag=kind), res, data)


@pytest.mark.parametrize("term", ["m", "C(m)"])
def test_zeros_and_ones_may_be_stored_as_booleans(run, term):
    res, stored = fit(f"y ~ fixed({term})", DATA.assign(m=DATA.flag * 1)), DATA.assign(m=DATA.flag)
    if (run.engine, run.dialect, term) == ("postgresql", None, "m"):
        with pytest.raises(Exception, match="cannot cast type boolean"):
            run(res, stored)
    else:
        assert_equals_predict(run(res, stored), res, DATA.assign(m=DATA.flag * 1))
        assert_equals_predict(run(res, stored), res, stored)


def test_marks_for_missing_and_malformed_numbers_are_read_as_predict_reads_them(run):
    res = fit("y ~ fixed(x)", DATA)
    readable = pd.DataFrame({"x": ["--", "N/A", "None", "-1e-2", " 3 "]})
    assert_equals_predict(run(res, readable), res, readable)
    assert np.isnan(run(res, pd.DataFrame({"x": ["10-20", "1.2.3", "2020-01-01"]}))).all()


def test_text_is_a_number_exactly_where_predict_reads_one(run):
    """Every text of up to five of these characters."""
    res = fit("y ~ fixed(x)", DATA)
    texts = ["".join(t) for n in range(1, 6) for t in itertools.product("1+-.e", repeat=n)]
    rows = pd.DataFrame({"x": [text for text in texts if not text.endswith("e111")]})
    is_read, found = ~rows.x.map(is_label), run(res, rows)
    assert np.isnan(found[~is_read]).all()
    assert_equals_predict(found[is_read], res, rows[is_read])


ODD_WORDS = r"""3 3.0 03 +3 3e0 .3E1 2.5 -0 NA nan ? inf -Infinity 0x10 1_0 1,5 65+ 1e 1e999 -99e307
    0e999 1e-320 1.7e308 9007199254740993 ' ; -- % \ é"""
ODD_TEXT = st.one_of(
    st.builds(
        "{}{}{}".format,
        st.sampled_from(["", " ", "\t", "\r\n"]),
        st.sampled_from([*ODD_WORDS.split(), "", "9" * 400]),
        st.sampled_from(["", " ", "\r", "\n"]),
    ),
    st.text("0123456789+-.eE \r", max_size=5),
    st.none(),
)
EXTREME = st.floats(-1e150, 1e150) | st.sampled_from([5e-324, -1e-310, 2.0**63, np.nan])
NAMES = st.sampled_from(["eta", "z", "ETA_", "predictor", "select", 'a"b', "a'b", "--", "é ?", "1"])


@cache
def odd_fit(term, name, family):
    data = with_family(DATA, family and "binomial").assign(v=np.resize([3, 2.5, 0, np.nan, 7], 200))
    probit = family and sm.families.Binomial(sm.families.links.Probit())
    data = data[["y", "v", "x"]].rename(columns={"v": name})
    return fit(f"y ~ fixed({term.format(f'`{name}`')})", data, family=probit or "gaussian")


def predicted_or_refused(res, rows):
    def one(i):
        try:
            return res.predict(rows.iloc[[i]]).item()
        except hl.HierLassoError:
            return np.nan

    return [*map(one, range(len(rows)))]


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    term=st.sampled_from(["{}", "C({})", "{} * x", "log1p({})"]),
    name=NAMES,
    family=st.sampled_from([None, "probit"]),
    values=st.lists(ODD_TEXT, min_size=6, max_size=12) | st.lists(EXTREME, min_size=4, max_size=8),
)
def test_sql_equals_predict_or_is_null_where_that_refuses(run, term, name, family, values):
    res, rows = odd_fit(term, name, family), pd.DataFrame({name: values, "x": 1e-250})
    np.testing.assert_allclose(
        run(res, rows), predicted_or_refused(res, rows), rtol=1e-8, atol=1e-8
    )


def test_an_expression_that_overflows_is_null(run):
    if run.engine == "postgresql":
        pytest.skip("it stops the query, as the manual says")
    assert np.isnan(run(fit("y ~ fixed(I(x * x))", DATA), pd.DataFrame({"x": [1e200]}))).all()


def test_whole_numbers_past_the_precision_of_a_float_are_numbers(run):
    data = DATA.assign(t=1_700_000_000_000_000_001 + DATA.u * 10**14)
    res = fit("y ~ fixed(t)", data)
    assert_equals_predict(run(res, data, t="BIGINT"), res, data)


def test_one_side_can_settle_and_or_or(run):
    terms = "I((x > 3) | (log(z) > 0)) + I((x > 3) & (z > 1) & (u %in% c(1, 2, 3, 4, 5, 6, 7, 8)))"
    res = fit(f"y ~ fixed({terms})", DATA.assign(z=DATA.z.abs()), missing="drop")
    values = {"x": [1, 9, np.nan], "z": [0.5, 9, np.nan], "u": [2, 20, np.nan]}
    rows = pd.DataFrame(itertools.product(*values.values()), columns=list(values))
    rows.loc[len(rows)] = 9, -1, 2  # the undefined side does not matter
    assert_equals_predict(run(res, rows), res, rows)


def test_a_probit_may_have_columns_with_the_names_of_its_subqueries(run):
    names = {"x": "Eta", "u": "eta_", "flag": "predictor"}
    data = with_family(DATA, "binomial").rename(columns=names).eval("scaled = z * z")
    probit = sm.families.Binomial(sm.families.links.Probit())
    res = fit("y ~ fixed(Eta + eta_ + z + predictor + scaled)", data, family=probit)
    assert_equals_predict(run(res, data), res, data)


def test_booleans_as_levels_and_nan_as_missing(run):
    res, data = fit("y ~ fixed(C(flag) + z)", DATA), DATA.assign(z=DATA.z.mask(DATA.index < 5))
    stored = data.assign(z=data.z.astype(object).map(repr))
    kind = "TEXT" if run.engine == "sqlite" else "DOUBLE PRECISION"
    assert_equals_predict(run(res, stored, z=kind), res, data)


def test_floor_division_and_remainders_of_floats_are_numpys(run):
    data = DATA.assign(x=(DATA.x - 5).round(1), u=DATA.u - 20)
    res = fit("y ~ fixed(I(x // 0.1) + I(x % 0.3) + I(x % -0.7) + I(u // 7) + I(u % -3))", data)
    if run.engine != "postgresql":
        return assert_equals_predict(run(res, data), res, data)
    with pytest.raises(
        Exception, match="no remainder of floats" if run.dialect else "function mod"
    ):
        run(res, data)


def test_large_whole_numbers_and_extreme_predictions_do_not_overflow(run):
    data = DATA.assign(u=DATA.u * 50_000_000)
    res = fit("y ~ fixed(I(u * u * u) + I(u + u))", data)
    assert_equals_predict(run(res, data), res, data)
    for family in ("binomial", "poisson"):
        res = fit("y ~ fixed(z)", with_family(DATA, family), family=family)
        far = pd.DataFrame({"z": [-1e6, -40.0, 1e6]})
        np.testing.assert_allclose(run(res, far), res.predict(far), atol=1e-300)


@pytest.mark.parametrize(
    "term", ["log(x)", "sqrt(x - 0.1)", "I(1 / x / (x + 5))", "I(x**-0.5)", "offset(log(x))"]
)
def test_what_predict_refuses_is_null_and_a_missing_value_is_not(run, term):
    res = fit(f"y ~ z + {term if 'offset' in term else f'fixed({term})'}", DATA, 1)
    rows = pd.DataFrame({"x": [0.0, -5.0, 2.0, np.nan], "z": 1.0})
    found = run(res, rows)
    assert np.isnan(found[:2]).all()
    assert_equals_predict(found[2:], res, rows[2:])


@pytest.mark.parametrize("absent", ["x", "g", "flag"])
def test_an_absent_column_gives_no_number(run, absent):
    res, rows = fit("y ~ fixed(x + g + flag)", DATA), DATA.drop(columns=absent)
    if (run.engine, run.dialect) == ("sqlite", None):
        assert np.isnan(run(res, rows)).all()
    else:
        with pytest.raises(Exception, match=absent):
            run(res, rows)


@cache
def wide_fit():
    data = pd.DataFrame({"g": [f"g{j % 1200}" for j in range(2400)], "y": np.arange(2400) % 7})
    return hl.HierLasso("y ~ fixed(g)", data, holdout=0).fit("nonrobust"), data[::80]


def test_more_terms_than_an_engine_nests(run):
    res, data = wide_fit()
    assert_equals_predict(run(res, data), res, data)


def test_what_sql_cannot_say_is_refused():
    res = fit("y ~ fixed(x + X)", DATA.rename(columns={"z": "X"}))
    assert res.equation("sql", dialect="postgresql")
    for arguments, message in {
        ("sql", None): "take for one column",
        ("sql", "oracle"): "dialect must be one of",
        ("text", "sqlite"): "dialect is for format='sql'",
    }.items():
        with pytest.raises(hl.HierLassoError, match=message):
            res.equation(*arguments)


@pytest.mark.parametrize(
    ("label", "dialect", "message"),
    [("MID", "postgresql", "take for one column"), ("", "sqlite", "class named ''")],
)
def test_classes_that_cannot_name_a_column_are_refused(label, dialect, message):
    data = with_outcomes(200)
    data["k"] = data.k.astype(str).mask(data.index % 5 == 0, label)
    res = hl.HierLasso("k ~ fixed(x)", data, family="multinomial").fit()
    assert f' AS "{label}"' in res.equation("sql", dialect=dialect)
    with pytest.raises(hl.HierLassoError, match=message):
        res.equation("sql")


@pytest.mark.parametrize("link", [sm.families.links.Probit(), sm.families.links.CLogLog()])
def test_other_links(run, link):
    res = fit("y ~ fixed(z)", with_family(DATA, "binomial"), family=sm.families.Binomial(link))
    etas = np.r_[-1e5, np.linspace(-30, 12, 85), 1e-9, 1.3e-3, -1.5e-3, 1e5]
    rows = pd.DataFrame({"z": (etas - res.params.iloc[0]) / res.params.iloc[1]})
    atol = 1e-290 if res.family.link.__class__.__name__ == "Probit" else 1e-15
    np.testing.assert_allclose(run(res, rows), res.predict(rows), rtol=1e-9, atol=atol)
