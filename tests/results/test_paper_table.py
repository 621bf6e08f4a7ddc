"""`table()`, and the length of summaries."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary2 import summary_col

import hierlasso as hl
from tests.helpers import mixed_frame, with_family

DATA = mixed_frame(400)


def plain(formula="y ~ fixed(x + g)", data=DATA, **options):
    return hl.HierLasso(formula, data, holdout=0, **options)


def test_it_has_the_fits_numbers_and_a_row_for_each_reference():
    res = plain().fit()
    table = res.table(alpha=0.1)
    assert list(table.columns) == ["estimate", "lower", "upper", "pvalue"]
    assert list(table.index[2:4]) == ["g[a] (reference)", "g[T.b]"]
    np.testing.assert_array_equal(table.iloc[2], [0, np.nan, np.nan, np.nan])
    np.testing.assert_allclose(table.dropna(), np.c_[res.params, res.conf_int(0.1), res.pvalues])


def test_per_is_the_same_as_fitting_in_those_units():
    data, formula = with_family(DATA, "binomial"), "y ~ fixed(x * z + g)"
    ours = plain(formula, data, family="binomial").fit().table(ratios=True, per={"x": 1000})
    theirs = plain(formula, data.assign(x=data.x / 1000), family="binomial").fit()
    assert {"x (per 1,000)", "x:z (per 1,000)", "z"} <= set(ours.index)
    np.testing.assert_allclose(ours, theirs.table(ratios=True), rtol=1e-5)


def test_per_scales_ramps_and_leaves_steps_alone():
    x = np.linspace(0, 10, 400)
    noise = np.random.default_rng(0).normal(0, 0.05, 400)
    data = pd.DataFrame({"x": x, "y": np.maximum(x - 3, 0) + 3 * (x > 7) + noise})
    res = hl.HierLasso("y ~ x", data).fit()
    factors = res.table(per={"x": 10}).estimate.to_numpy() / res.params
    assert {name[:2]: round(factor) for name, factor in factors.items()}.items() >= {
        "h(": 10,
        "I(": 1,
    }.items()


@pytest.mark.parametrize(
    ("per", "message"),
    [
        ({"xx": 10}, "Did you mean 'x'"),
        ({"g": 2}, "no numeric"),
        ({"x": 0}, "above zero"),
        (5, "dict"),
    ],
)
def test_bad_units_are_named(per, message):
    for fit in (plain().fit(), plain().fit_effects()):
        with pytest.raises(hl.HierLassoError, match=message):
            fit.table(per=per)


def test_fits_effects_and_classes_go_side_by_side():
    res, eff = plain().fit(), plain().fit_effects()
    classes = plain("g ~ fixed(x)", family="multinomial").fit()
    both = pd.concat(
        {"fit": res.table(), "effects": eff.table(), "classes": classes.table()}, axis=1
    )
    assert both.loc["x", ("effects", "estimate")] == eff.params["x"]
    assert both.loc["x for b", ("classes", "estimate")] == classes.params.loc["x", "b"]
    assert both.loc["g[a] (reference)"].xs("estimate", level=1).notna().sum() == 2
    cells = summary_col([res, eff], float_format="%.3f").tables[0].loc["x"]
    assert list(cells) == [f"{fit.params['x']:.3f}" for fit in (res, eff)]


def test_a_small_fits_summary_is_short():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"dose": np.tile([0.5, 1, 2], 20), "supp": np.repeat(["OJ", "VC"], 30)})
    data["y"] = 10 * np.log(data.dose) - 4 * (data.supp == "VC") + rng.normal(size=60)
    model = hl.HierLasso("y ~ supp + dose", data)
    for fit, most in ((model.fit(), 22), (model.fit_effects(), 16)):
        assert len(fit.summary().as_text().splitlines()) - len(fit.params) <= most


def test_no_summary_advises_a_method_that_would_be_refused():
    assert "fit_effects" in hl.HierLasso("y ~ x + z", DATA).fit().summary().as_text()
    with pytest.raises(hl.HierLassoError):
        (model := hl.HierLasso("y ~ increasing(x) + z", DATA)).fit_effects()
    assert "fit_effects" not in model.fit().summary().as_text()
