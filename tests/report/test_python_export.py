"""The Python equation equals `predict`, or gives no number."""

import datetime
from contextlib import suppress
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from tests.helpers import mixed_frame

pytestmark = pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
TERMS = {
    "x": ["x", "log(x)", "I(sqrt(x) > 2)", "ifelse(x > 2, log(x), 0)"],
    "flag": ["flag", "C(flag)"],
    "code": ["C(code)", "C(code // 2)"],
    "g": ["g", "I(g == '1')"],
    "day": ["day"],
    "zoned": ["zoned"],
    "span": ["span"],
}
VALUES = [
    *(0, 1, 2.0, -1, 3.5, np.inf, np.nan, None, True, False, Decimal("1"), b"1"),
    *("1", "1.0", " 2 ", "1_0", "True", "a", "?", "inf", "2020-01-05", "01/05/2020", "1 days"),
    *(pd.Timestamp("2020-01-05"), pd.Timestamp("2020-01-05", tz="Asia/Tokyo")),
    *(datetime.date(2020, 1, 5), pd.Timedelta(days=2), datetime.time(3)),
]


@cache
def fitted(term):
    data = mixed_frame(120)
    span = pd.to_timedelta(data.u, "D")
    day = pd.Timestamp("2020-01-01") + span
    data = data.assign(code=data.u % 5, g=data.g.replace("b", "1"), span=span, day=day)
    data["zoned"] = day.dt.tz_localize("Europe/Paris")
    res, scope = hl.HierLasso(f"y ~ fixed({term})", data, holdout=0).fit(), {}
    exec(res.equation("python"), scope)
    return res, scope["predict"], data


@pytest.mark.parametrize(("column", "term"), [(c, t) for c, own in TERMS.items() for t in own])
def test_it_equals_predict_or_gives_no_number(column, term):
    res, exported, data = fitted(term)
    np.testing.assert_allclose(exported(data), res.predict(data))
    for value in VALUES:
        row, got, want = pd.DataFrame({column: [value]}), np.nan, np.nan
        with suppress(ValueError, TypeError), np.errstate(all="ignore"):
            got = exported(row).iloc[0]
        with suppress(hl.HierLassoError):
            want = res.predict(row).iloc[0]
        assert np.isnan(got) or got == pytest.approx(want), value
