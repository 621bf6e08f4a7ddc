"""What the families that are no GLMs share with the other fits, and what they refuse."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import special

import hierlasso as hl
from tests.helpers import assert_same_fit, with_outcomes
from tests.report.test_equation import run_python

DATA = with_outcomes(500).eval("q = log(t) - z")
RESPONSES = {
    "cox": "Surv(t, e)",
    "multinomial": "k",
    "ordinal": "I((t > 0.2) * 1 + (t > 0.6))",
    "quantile": "q",
}
each_family = pytest.mark.parametrize("family", RESPONSES)


def model(family, terms="x + z + g + flag", data=DATA, **options):
    return hl.HierLasso(f"{RESPONSES[family]} ~ {terms}", data, family=family, **options)


@each_family
@pytest.mark.parametrize("options", [{}, {"weights": "w", "groups": "id"}, {"search": "pairs"}])
def test_no_held_out_response_reaches_the_search(family, options):
    held = DATA.id % 3 == 0
    other = DATA.copy()
    other.loc[held, [*"teqk"]] = with_outcomes(500, 7).eval("q = log(t) - z").loc[held, [*"teqk"]]
    with pytest.MonkeyPatch.context() as patch:  # the noise may fit worse than a line
        patch.setattr("hierlasso._refit.cautions.warn", print)
        first, second = (
            model(family, data=d, holdout=held, **options).fit() for d in (DATA, other)
        )
    pd.testing.assert_frame_equal(first.design(DATA), second.design(DATA))
    pd.testing.assert_frame_equal(first.history, second.history)
    assert not np.allclose(first.params, second.params)


@each_family
@pytest.mark.parametrize("how", ["fit", "fit_regularized"])
def test_a_fit_is_the_same_when_saved_or_exported(family, how, tmp_path):
    data = DATA.assign(z=DATA.z.mask(DATA.u < 3))
    terms = "x + z + flag + " + ("strata(g) + offset(w / 9)" if family == "cox" else "g")
    res = getattr(model(family, terms, data, weights="w"), how)()
    res.to_json(tmp_path / "model.json")
    np.testing.assert_allclose(run_python(res, data), res.predict(data), rtol=1e-9)
    for other in (hl.read_json(tmp_path / "model.json"), pickle.loads(pickle.dumps(res))):
        assert other.predict(data).equals(res.predict(data))
        assert other.params.equals(res.params.loc[other.params.index])
        assert other.design(data).equals(res.design(data))
        assert other.equation("latex") == res.equation("latex")
        if family == "cox":
            assert other.predict_survival(data, [0.5, 1]).equals(
                res.predict_survival(data, [0.5, 1])
            )


@pytest.mark.parametrize("first, gap", [(2**53, 1), (-(2**60) - 7, 1), (10**17 + 1, 10**15)])
def test_long_whole_labels_keep_every_digit_when_saved_or_exported(first, gap, tmp_path):
    data = DATA.assign(k=first + gap * pd.factorize(DATA.k)[0])
    labels, path = sorted(set(data.k)), tmp_path / "model.json"
    res = model("multinomial", data=data).fit()
    res.to_json(path)
    path.write_text(json.dumps(json.loads(path.read_text(), parse_int=float)))  # as jq reads it
    for other in (res, hl.read_json(path), pickle.loads(pickle.dumps(res))):
        assert sorted(other.predict(data).columns.tolist()) == labels
        assert other.predict(data).equals(res.predict(data))
    assert sorted(run_python(res, data).columns.tolist()) == labels
    assert all(str(label) in res.equation("sql") for label in labels)


@each_family
def test_every_report_is_made(family, tmp_path):
    res = model(family).fit()
    res.to_html(tmp_path / "report.html")
    assert "data:image/png" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert res.anova().pvalue["z"] < 0.01 and res.importance().sum() == pytest.approx(1)
    for fit in (res, model(family).fit_regularized(), model(family).fit_ensemble(2)):
        assert family != "quantile" or "fit_effects" not in str(fit.summary())


@each_family
@pytest.mark.parametrize("terms", ["1", "u"])
def test_a_model_of_no_terms_predicts_the_average(family, terms):
    res = model(family, terms).fit()
    held = DATA[res.holdout_mask]
    classes = held.k if family == "multinomial" else (held.t > 0.2) * 1 + (held.t > 0.6)
    shares = classes.value_counts(normalize=True).sort_index()
    if family == "quantile":
        assert (held.q < res.predict(held)).mean() == pytest.approx(0.5, abs=1 / len(held))
    else:
        np.testing.assert_allclose(res.predict(DATA).iloc[0], 1.0 if family == "cox" else shares)
    assert family != "cox" or res.test_proportional_hazards().df.tolist() == [0]
    assert "with 0 terms" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("how", ["fit", "fit_regularized", "fit_ensemble"])
@each_family
def test_each_fit_finds_a_product_that_no_line_shows(family, how):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(size=(1500, 4)), columns=[*"abcd"])
    eta = 2.5 * (data.a > 0.5) * (data.b > 0.4) + 5 * abs(data.c - 0.5) - 2
    chances = special.softmax(np.column_stack([0 * eta, eta, 3 * data.d - 1.5]), axis=1)
    data["k"] = (np.log(chances) + rng.gumbel(size=chances.shape)).argmax(axis=1)
    data["t"], data["e"] = rng.exponential(np.exp(-eta)), 1
    if family in ("ordinal", "quantile"):
        data["t"] = data["q"] = eta + rng.logistic(size=1500) * (1 if family == "ordinal" else 0.5)

    def error(seed):
        own = model(family, "a + b + c + d", data, seed=seed)
        linear = getattr(own, how)(*[3] * (how == "fit_ensemble")).predict(data, which="linear")
        return (eta - (linear[1] if family == "multinomial" else linear)).std()

    assert np.median([*map(error, range(3 if how == "fit" else 1))]) < 0.4 * eta.std()


@each_family
def test_the_units_of_the_weights_and_of_time_change_nothing(family):
    times = pd.to_timedelta(np.exp(DATA.t), "D") if family == "cox" else DATA.t
    other = DATA.assign(w=DATA.w * 1e6, t=times)
    assert_same_fit(*(model(family, data=d, weights="w").fit() for d in (DATA, other)), rtol=1e-6)


@pytest.mark.parametrize(
    "event", [DATA.e > 0, DATA.e + 1, DATA.e.astype("Int64"), DATA.e.astype("category")]
)
def test_each_coding_of_the_event_gives_the_same_fit(event):
    assert_same_fit(model("cox").fit(), model("cox", data=DATA.assign(e=event)).fit())


def test_the_dot_leaves_out_times_and_strata():
    data = DATA[["x", "g", "t", "e"]].assign(start=DATA.t / 3)
    res = hl.HierLasso("Surv(start, t, e) ~ . + strata(g)", data, n_terms=4).fit()
    assert res.anova().index.tolist() == ["x"]


@pytest.mark.parametrize("column", [(DATA.e == 0) & (DATA.u < 9), -DATA.t])
def test_a_hazard_ratio_with_no_finite_estimate_gets_no_p_value(column):
    with pytest.warns(hl.HierLassoWarning, match="Separation .* for s"):
        res = model("cox", "fixed(s)", DATA.assign(s=column * 1.0)).fit()
    assert np.isnan(res.pvalues["s"]) and np.isfinite(res.params["s"])
    assert res.predict_survival(DATA.assign(s=0.0), 1).stack().between(0, 1).all()


def test_a_separated_level_does_not_widen_the_band_of_another_variable():
    data = DATA.assign(e=DATA.e * (DATA.g != "c"))
    with pytest.warns(hl.HierLassoWarning, match="Separation"):
        res = model("cox", "fixed(z + g)", data, holdout=0).fit()
    band = np.log(res.partial_effects("z"))
    expected = 2 * 1.96 * res.bse["z"] * abs(band.index - data.z.mean())
    np.testing.assert_allclose(band.upper - band.lower, expected, rtol=0.02)


def test_durations_stay_durations():
    data = DATA.assign(t=pd.to_timedelta(np.ceil(DATA.t * 10), "h"))
    res = model("cox", "z", data).fit()
    curves = res.predict_survival(data.head())
    assert curves.columns[0] == pd.Timedelta("1h")
    np.testing.assert_array_equal(res.predict_survival(data.head(), curves.columns), curves)


def test_an_ensemble_averages_linear_predictors_too():
    ensemble = model("cox").fit_ensemble(2)
    np.testing.assert_allclose(
        ensemble.predict(DATA, "linear"), ensemble.contributions(DATA).sum(axis=1)
    )


def test_crossing_hazards_are_found():
    time = np.random.default_rng(0).weibull(np.where(DATA.flag, 3, 1))
    res = model("cox", "fixed(flag + z)", DATA.assign(t=time), holdout=0, groups="id").fit()
    assert res.test_proportional_hazards().pvalue.lt(0.01).tolist() == [True, False, True]


def test_small_strata_keep_their_power_if_given_as_groups():
    assert model("cox", "z + strata(id)", groups="id").fit().pvalues["z"] < 0.01


def test_survival_curves_say_where_they_do_not_reach():
    res = model("cox", "z + strata(g)").fit()
    with pytest.warns(hl.HierLassoWarning, match="followed past"):
        assert res.predict_survival(DATA.head(1), [0, 50, 99]).iloc[0].diff().iloc[-1] == 0
    with pytest.warns(hl.HierLassoWarning, match=r"strata\(g\) is missing or on none"):
        assert res.predict_survival(DATA.head(1).assign(g="new"), 1).isna().all(axis=None)


def test_an_ensemble_and_a_regularized_fit_are_calibrated():
    data = with_outcomes(1500).assign(e=1)
    for fit in (model("cox", data=data).fit_ensemble(2), model("cox", data=data).fit_regularized()):
        assert fit.predict_survival(data, 0.5)[0.5].mean() == pytest.approx(
            (data.t > 0.5).mean(), abs=0.02
        )
        assert len(fit.plot_survival(data.head(3)).axes[0].lines) == 3


@each_family
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda family: model(family).fit_effects("flag", estimand="ate"), "not offered"),
        (lambda family: model(family).fit_modifiers("flag"), "fit_modifiers is not offered"),
        (lambda family: model(family).fit().predict_interval(DATA), "predict_interval.*[Uu]se"),
        (lambda family: model(family).fit().get_prediction(DATA), "get_prediction.*Use"),
        (lambda family: model(family).fit("HAC", {"maxlags": 2}), "HAC"),
        (lambda family: model(family, data=dd.from_pandas(DATA, 2)), r"Dask.*compute\(\)"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(family, call, message):
    with pytest.raises(hl.HierLassoError, match=message):
        call(family)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(t, u) ~ x", {}, r"'u' holds 0, 1, 2.*Surv\(t, u == 39\)"),
        ("Surv(t, g) ~ x", {}, r"Surv\(t, g == 'c'\)"),
        ("Surv(t, e * 0) ~ x", {}, "every row is censored"),
        ("Surv(z, e) ~ x", {}, "'z' is negative"),
        ("Surv(w, t, e) ~ x", {}, "'t' is not after 'w'"),
        ("Surv(g, e) ~ x", {}, "numbers or durations"),
        ("Surv(t) ~ x", {}, r"Write Surv\(time, event\)"),
        ("Surv(t, e) ~ x + t", {}, "'t' is also a predictor"),
        ("Surv(t, e) ~ x + offset(log(t))", {}, r"'t' is also in offset\(\)"),
        ("Surv(t, e) ~ x + strata(e)", {}, "'e' is also in"),
        ("Surv(t, e) ~ x", {"family": "poisson"}, "leave out family='poisson'"),
        ("t ~ x", {"family": "cox"}, r"such as Surv\(time, event\)"),
        ("t ~ x + strata(g)", {}, r"strata\(\) is for Surv"),
        ("k ~ x", {}, "family='multinomial'"),
        ("k ~ x", {"family": "binomial"}, "family='multinomial'"),
        ("u ~ x", {"family": "multinomial"}, "from 2 to 30 classes"),
        ("k ~ x + offset(w)", {"family": "multinomial"}, r"offset\(\) has no meaning"),
    ],
)
def test_a_bad_response_is_told_what_to_write(formula, options, message):
    with pytest.raises(hl.HierLassoError, match=message):
        hl.HierLasso(formula, DATA, **options)
