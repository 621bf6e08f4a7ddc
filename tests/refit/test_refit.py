import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper
from statsmodels.regression.linear_model import RegressionResultsWrapper

import hierlasso as hl
from hierlasso._inference.curves.hypotheses import columns_by_variable, joint_test
from tests.helpers import assert_same_fit, fit, mixed_frame, with_family

WEIGHTS = np.random.default_rng(5).uniform(0.2, 3, 400)
STATISTICS = [
    "params", "bse", "pvalues", "resid", "fittedvalues", "nobs", "df_resid", "df_model", "rsquared",
    "rsquared_adj", "llf", "aic", "fvalue", "f_pvalue", "scale",
]  # fmt: skip
CLUSTERS = np.arange(400) % 100


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC2", "HC3", "CR1", "HAC"])
def test_equals_statsmodels_on_the_held_out_rows(frame, cov_type, weights):
    lags = {"maxlags": 2} if cov_type == "HAC" else None
    res = hl.HierLasso("y ~ .", frame, n_terms=5, weights=weights, groups=CLUSTERS).fit(
        cov_type, lags
    )
    held = res.holdout_mask
    X, w = res.design(frame)[held], 1.0 if weights is None else weights[held]
    extras = {"groups": CLUSTERS[held]} if cov_type == "CR1" else lags
    plain = sm.WLS(frame.y[held], X, w).fit(
        cov_type=cov_type.replace("CR1", "cluster"), cov_kwds=extras, use_t=True
    )
    assert isinstance(res, RegressionResultsWrapper)
    assert res.cov_type == cov_type
    for name in STATISTICS:
        np.testing.assert_allclose(
            getattr(res, name), getattr(plain, name), rtol=1e-7, err_msg=name
        )
    np.testing.assert_allclose(res.conf_int(), plain.conf_int())
    new = frame.head(len(res.params))
    ours, theirs = (
        res.get_prediction(new, weights=np.mean(w)),
        plain.get_prediction(res.design(new), weights=np.mean(w)),
    )
    np.testing.assert_allclose(ours.se_obs, theirs.se_obs)
    for own in columns_by_variable(res._refit.predictor.design).values():
        test = joint_test(res._refit, own)  # which is `anova`, if nothing was searched
        assert test.pvalue == pytest.approx(
            plain.f_test(np.eye(len(res.params))[own]).pvalue, rel=1e-6
        )


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "CR1"])
def test_glm_equals_statsmodels(family, cov_type):
    data = with_family(mixed_frame(900), family).assign(c=np.arange(900) % 90)
    data["w"] = 1.0 if cov_type == "CR1" else np.resize(WEIGHTS, 900)
    res = hl.HierLasso(
        "y ~ . + offset(0.1 * u / 40)", data, n_terms=3, family=family, weights="w", groups="c"
    ).fit(cov_type)
    held, kind = data[res.holdout_mask], getattr(sm.families, family.capitalize())()
    weights = None if cov_type == "CR1" else held.w
    extras = {"groups": held.c} if cov_type == "CR1" else None
    plain = sm.GLM(held.y, res.design(held), kind, offset=held.u / 400, var_weights=weights)
    plain = plain.fit(cov_type=cov_type.replace("CR1", "cluster"), cov_kwds=extras, tol=1e-13)
    assert isinstance(res, GLMResultsWrapper)
    for name in [
        "params",
        "bse",
        "deviance",
        "null_deviance",
        "pearson_chi2",
        "llf",
        "llnull",
        "aic",
        "fittedvalues",
        "resid_deviance",
    ]:
        np.testing.assert_allclose(
            getattr(res, name), getattr(plain, name), rtol=1e-6, err_msg=name
        )
    np.testing.assert_allclose(res.predict(held), plain.fittedvalues)
    ours, theirs = (
        res.get_prediction(held).summary_frame(),
        plain.get_prediction(offset=held.u.to_numpy() / 400).summary_frame(),
    )
    np.testing.assert_allclose(ours[["mean", "mean_se"]], theirs[["mean", "mean_se"]], rtol=1e-6)
    np.testing.assert_allclose(
        res.get_influence().hat_matrix_diag, plain.get_influence().hat_matrix_diag, rtol=1e-5
    )


def test_longley_has_nists_certified_digits():
    res = hl.HierLasso(
        "TOTEMP ~ fixed(GNPDEFL + GNP + UNEMP + ARMED + POP + YEAR)",
        sm.datasets.longley.load_pandas().data,
        holdout=0,
    ).fit("nonrobust")
    certified = [-3482258.63459582, 15.0618722713733, -0.358191792925910e-1, -2.02022980381683,
                 -1.03322686717359, -0.511041056535807e-1, 1829.15146461355]  # fmt: skip
    errors = [890420.383607373, 84.9149257747669, 0.334910077722432e-1, 0.488399681651699,
              0.214274163161675, 0.226073200069370, 455.478499142212]  # fmt: skip
    np.testing.assert_allclose(res.params, certified, rtol=1e-9)
    np.testing.assert_allclose(res.bse, errors, rtol=1e-9)


@pytest.mark.parametrize("power", [-12, -3, 5, 14])
@pytest.mark.parametrize("search", ["scan", "pairs"])
def test_units_change_nothing(frame, power, search):
    options, unit = {"search": search, "n_terms": "auto" if search == "scan" else 8}, 10.0**power
    res = fit("y ~ .", frame, **options)
    for columns in (["x"], ["y"], ["x", "z", "u", "y"]):
        data = frame.assign(**{name: frame[name] * unit for name in columns})
        scaled = fit("y ~ .", data, **options)
        np.testing.assert_allclose(scaled.tvalues, res.tvalues, rtol=1e-6)
        np.testing.assert_allclose(
            scaled.predict(data), res.predict(frame) * (unit if "y" in columns else 1), rtol=1e-7
        )
        assert scaled.fvalue == pytest.approx(res.fvalue)
        np.testing.assert_allclose(scaled.anova().F, res.anova().F, rtol=1e-6)


def test_a_zero_weight_is_a_deleted_row(frame):
    data = frame.assign(w=WEIGHTS * (np.arange(400) % 7 > 0), c=CLUSTERS)
    data.loc[0, ["x", "g"]] = [1e9, "only here"]
    zeroed, deleted = (
        fit("y ~ .", d, "auto", weights="w", groups="c") for d in (data, data[data.w > 0])
    )
    assert_same_fit(zeroed, deleted)
    assert (zeroed.nobs, zeroed.df_resid) == (deleted.nobs, deleted.df_resid)
    assert not zeroed.holdout_mask[::7].any()


def test_weights_steer_the_search():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 2)), columns=["a", "b"])
    first = np.arange(400) < 200
    data["y"] = np.where(first, data.a, data.b)
    for name, heavy in (("a", first), ("b", ~first)):
        assert list(fit("y ~ .", data, 1, weights=np.where(heavy, 100, 1)).terms.index) == [name]


def test_arrays_stay_aligned_when_rows_are_dropped(frame):
    data = frame.set_axis(np.arange(400)[::-1] // 2)
    data.iloc[::11, 0], data.iloc[::13, -1] = np.nan, np.nan
    options = {"weights": WEIGHTS, "groups": CLUSTERS, "holdout": CLUSTERS < 40}
    whole = data.notna().all(axis=1).to_numpy()
    res = fit("y ~ .", data, missing="drop", **options)
    assert_same_fit(res, fit("y ~ .", data[whole], **{k: v[whole] for k, v in options.items()}))
    np.testing.assert_array_equal(res.holdout_mask, whole & (CLUSTERS < 40))


def test_groups_stay_whole_and_few_get_a_warning(frame):
    with pytest.warns(hl.HierLassoWarning, match="clusters"):
        held = fit("y ~ .", frame, groups="u").holdout_mask
    assert not set(frame.u[held]) & set(frame.u[~held])


def test_validation_by_group_is_not_fooled_by_a_groups_own_noise():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(100, 4)), columns=["a", "b", "c", "y"]).loc[
        np.repeat(range(100), 8)
    ]
    assert len(fit("y ~ .", data, "auto", groups=data.index).terms) <= 2
    assert len(fit("y ~ .", data, "auto").terms) > 10


def test_the_search_works_on_what_fixed_terms_and_offsets_leave(frame):
    data = frame.assign(z_again=frame.z, y=frame.y + 50 * frame.z)
    assert not any("z_again" in v for v in fit("y ~ . + fixed(z)", data, 3).terms.variables)
    shifted = fit("y ~ x + g + offset(50 * z)", data)
    assert_same_fit(shifted, fit("y ~ x + g", frame), rtol=1e-7)
    np.testing.assert_allclose(
        shifted.predict(data), fit("y ~ x + g", frame).predict(frame) + 50 * frame.z
    )
    np.testing.assert_allclose(shifted.fittedvalues + shifted.resid, data.y[shifted.holdout_mask])


@pytest.mark.parametrize("why", ["empty", "aliased"])
def test_a_term_that_the_held_out_rows_cannot_estimate_is_named(frame, why):
    held = np.arange(400) >= 250
    data = frame.assign(other=np.where(held, frame.flag & (why == "aliased"), frame.u < 20))
    res = fit(
        "y ~ flag + other",
        data.assign(y=3 * data.flag + 9 * data.other + data.z / 9),
        2,
        holdout=held,
    )
    assert res.terms.estimable.to_dict() == {"flag[True]": True, "other[True]": False}
    assert list(res.pvalues.index) == ["Intercept", "flag[True]"]
    assert f"being {why}" in str(res.summary())


def test_a_row_of_leverage_one_spoils_no_error(frame):
    data = frame.assign(lone=frame.index == 399)
    res, without = (
        fit("y ~ fixed(z + lone)", data, holdout=0),
        fit("y ~ fixed(z)", data[:399], holdout=0),
    )
    np.testing.assert_allclose(res.bse[:2], without.bse)
    np.testing.assert_allclose(res.HC3_se, res.bse)
    assert res.bse.iloc[2] == pytest.approx(np.sqrt(res.scale), rel=0.02)


def test_refit_and_no_split_say_that_p_values_are_not_valid(frame):
    res = fit("y ~ .", frame)
    assert "not valid" not in str(res.summary())
    np.testing.assert_allclose(res.refit().params, sm.OLS(frame.y, res.design(frame)).fit().params)
    for invalid in (res.refit(), fit("y ~ .", frame, holdout=0)):
        assert invalid.holdout_mask.all()
        assert "not valid" in str(invalid.summary())
        with pytest.warns(hl.HierLassoWarning, match="not valid"):
            invalid.anova()


def test_a_reference_level_with_no_held_out_row_is_reported(frame):
    held = (frame.g != "a") & (frame.u < 20)
    with pytest.warns(hl.HierLassoWarning) as caught:
        res = fit("y ~ fixed(g)", frame, holdout=held)
    for text in (str(caught[-1].message), " ".join(str(res.summary()).split())):
        assert "compared with g[T.c] instead" in text


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_prediction_errors_do_not_depend_on_the_origin(frame, family):
    near = with_family(frame, family)
    errors = [
        fit("y ~ fixed(x + z)", d, family=family).get_prediction(d).summary_frame().mean_se
        for d in (near, near.assign(x=near.x + 1.7e9))
    ]
    np.testing.assert_allclose(*errors, rtol=1e-4)


def test_a_constant_factor_does_not_take_its_product_with_it(frame):
    one = frame[frame.g == "a"]
    np.testing.assert_allclose(fit("y ~ fixed(g / x)", one).params, fit("y ~ fixed(x)", one).params)


def test_clustered_errors_are_the_jackknife_over_clusters(frame):
    res = fit("y ~ .", frame, groups=CLUSTERS)
    kept = [frame[res.holdout_mask & (g != CLUSTERS)] for g in set(CLUSTERS[res.holdout_mask])]
    moves = np.array([sm.OLS(rows.y, res.design(rows)).fit().params - res.params for rows in kept])
    np.testing.assert_allclose(res.cov_params(), moves.T @ moves, atol=1e-12)
    assert (res.cov_type, res.df_resid_inference) == ("cluster", 29)
