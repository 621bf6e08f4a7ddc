"""Times, strata and censoring, as people record them."""

import numpy as np
import pandas as pd
import pytest

import hierlasso as hl
from tests.helpers import with_outcomes

DATA = with_outcomes()


def cox(formula, data=DATA, **options):
    return hl.HierLasso(formula, data, **{"holdout": 0} | options).fit()


def test_times_that_differ_by_rounding_are_tied_everywhere():
    tenths = np.ceil(10 * DATA.t)
    data = DATA.assign(exact=tenths, rough=(DATA.u + tenths / 10) - DATA.u)
    exact, rough = (cox(f"Surv({time}, e) ~ fixed(z)", data) for time in ("exact", "rough"))
    pd.testing.assert_series_equal(exact.params, rough.params)
    np.testing.assert_allclose(
        exact.predict_survival(data, [1, 3]), rough.predict_survival(data, [0.1, 0.3])
    )


@pytest.mark.parametrize("method", ["slopes", "partial_effects"])
def test_a_stratum_has_no_hazard_ratio(method):
    res = cox("Surv(t, e) ~ fixed(z + z:g) + strata(g)")
    with pytest.raises(hl.HierLassoError, match="'g' is in strata"):
        getattr(res, method)("g")


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
def test_a_stratum_with_no_held_out_row_has_a_curve():
    res = cox("Surv(t, e) ~ z + strata(u)", groups="u", holdout=0.3)
    has_events = DATA.groupby("u").e.transform("any")
    assert res.predict_survival(DATA[has_events], [0.1]).notna().all(axis=None)


def test_baselines_are_keyed_by_the_strata():
    data = DATA.assign(site=DATA.u % 3 + 1)
    res = cox("Surv(t, e) ~ fixed(z) + strata(site)", data)
    hazards = res.baseline_cumulative_hazard_function
    assert set(hazards) == {1, 2, 3}
    survival = res.predict_survival({"z": 0.0, "site": 1}, [0.5]).iloc[0, 0]
    assert survival == pytest.approx(np.exp(-hazards[1](0.5)))


def test_losing_the_censored_rows_is_refused():
    with pytest.raises(hl.HierLassoError, match="censored"):
        cox("Surv(t, e) ~ z", DATA.assign(t=DATA.t.where(DATA.e == 1)))


def test_competing_events_are_remarked_on():
    res = cox("Surv(t, status == 1) ~ fixed(z)", DATA.assign(status=DATA.e * (1 + DATA.flag)))
    assert "competing" in str(res.summary())
    with pytest.warns(hl.HierLassoWarning, match="competing"):
        res.predict_survival(DATA, [0.5])
    assert "competing" not in str(cox("Surv(t, e == 1) ~ fixed(z)").summary())


@pytest.mark.parametrize("seed", range(3))
def test_few_events_among_many_skewed_variables_give_possible_slopes(seed):
    rng = np.random.default_rng(seed)
    logs = 0.7 * (rng.normal(size=(400, 16)) + rng.normal(size=(400, 1)))
    t, end = rng.exponential(np.exp(-logs[:, :5].sum(axis=1) / 2)), rng.exponential(0.5, 400)
    data = pd.DataFrame(np.exp(logs)).add_prefix("x").assign(t=np.minimum(t, end), e=t < end)
    res = cox("Surv(t, e) ~ .", data, holdout=0.3)
    name = res.importance().index[0]
    assert np.abs(res.slopes(name, at=[0.5, 3])[["estimate", "se"]].to_numpy()).max() < 3
    assert np.isfinite(res.plot_effects(name).axes[0].get_ylim()).all()
