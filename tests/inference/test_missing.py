"""An answer uses the rows on which its confounders are known, and keeps all others."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import hierlasso as hl
from tests.benchmarks.defaults import EFFECT, incomplete, trial

DATA = incomplete(0, 3000)
N_COMPLETE = DATA.x.notna().sum()


def test_an_effect_uses_the_complete_rows_and_says_how_many():
    eff = hl.HierLasso("y ~ .", DATA).fit_effects("d")
    assert abs(eff.params["d"] - EFFECT) < 3 * eff.bse["d"]
    assert f"{N_COMPLETE:,}" in str(eff.summary())
    assert eff.anova().loc["d", "rows"] == N_COMPLETE


@pytest.mark.parametrize("confounder", ["x", "C(x > 0)"])
def test_fixed_terms_equal_r_on_the_complete_rows(confounder):
    ours = hl.HierLasso(f"y ~ fixed(d + {confounder} + z)", DATA, holdout=0).fit()
    theirs = smf.ols(f"y ~ d + {confounder} + z", DATA.dropna()).fit()
    assert ours.nobs == N_COMPLETE
    assert ours.params["d"] == pytest.approx(theirs.params["d"])


def test_a_slope_is_not_biased_and_the_search_keeps_every_row():
    res = hl.HierLasso("y ~ .", DATA).fit()
    slope = res.slopes("d", at=[-1, 1]).iloc[0]
    assert abs(slope["estimate"] - EFFECT) < 3 * slope["se"]
    assert res.nobs == 0.3 * len(DATA) and res.predict(DATA).notna().all()
    assert not (res.interactions()["pvalue"] < 0.01).any()


def test_a_report_has_the_tests_of_incomplete_data(tmp_path):
    hl.HierLasso("y ~ .", DATA[:600]).fit().to_html(tmp_path / "report.html")
    assert "<th>rows</th>" in (tmp_path / "report.html").read_text()


def test_modifiers_do_not_mistake_a_gap_for_an_effect():
    mod = hl.HierLasso("y ~ .", DATA).fit_modifiers("d")
    assert np.abs(mod.predict(DATA.dropna()) - EFFECT).max() < 0.2


def test_a_randomized_trial_keeps_its_patients():
    data = trial(200, 3, 0)
    data.loc[::5, "x0"] = np.nan
    assert hl.HierLasso("y ~ fixed(d + x0)", data, holdout=0).fit().nobs == 200
    assert "rows" not in hl.HierLasso("y ~ .", data).fit_effects("d").anova()


def test_a_variable_that_does_not_matter_costs_no_row():
    data = DATA.dropna().assign(u=lambda own: own.d.where(np.arange(len(own)) % 3 > 0) + own.z**2)
    data["u"] += np.random.default_rng(1).normal(size=len(data))
    assert hl.HierLasso("y ~ fixed(d + x + z + u)", data, holdout=0).fit().nobs == len(data)


def test_dask_drops_the_same_rows():
    dd = pytest.importorskip("dask.dataframe")
    data = DATA.assign(held=np.arange(len(DATA)) % 3 == 0)
    fits = [
        hl.HierLasso("y ~ fixed(d + x) + z", own, holdout="held").fit()
        for own in (data, dd.from_pandas(data, 3))
    ]
    pd.testing.assert_series_equal(*(res.params for res in fits))
    assert fits[1].nobs == (data.held & data.x.notna()).sum()
