"""Each method that a fit inherits, and the usual functions that take one: right, or refused."""

import inspect
import io
import pickle
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.outliers_influence import summary_table

import hierlasso as hl
from tests.helpers import fit, mixed_frame, with_family, with_outcomes

DATA = mixed_frame(240).assign(site=np.arange(240) // 2 % 75, years=lambda f: f.x / 3)
COUNTS = with_family(DATA, "poisson")
RATE = "y ~ z + g + offset(log(years))"


def arguments_of(res):
    """For each public method that needs some."""
    model, k = res.model, len(res.params)
    smaller = None if model.exog is None else sm.OLS(model.endog, model.exog[:, :2]).fit()
    return {
        **dict.fromkeys(
            ("compare_f_test", "compare_lm_test", "compare_lr_test"), (smaller or res,)
        ),
        **dict.fromkeys(("t_test", "f_test", "wald_test"), (np.eye(k)[1:],)),
        **dict.fromkeys(
            ("plot_added_variable", "plot_partial_residuals", "plot_ceres_residuals"), (1,)
        ),
        "conf_int_el": (1,),
        "el_test": (np.zeros(1), np.array([1])),
        "info_criteria": ("aic",),
        "t_test_pairwise": ("g",),
        "score_test": (np.arange(res.nobs)[:, None],),
    }


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("has_data", [True, False])
@pytest.mark.parametrize("options", [{}, {"weights": "x"}, {"groups": "site"}])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "tweedie"])
def test_no_inherited_name_raises_a_raw_error(family, options, has_data):
    res = fit("y ~ fixed(z + g)", with_family(DATA, family), family=family, **options)
    assert not raw_errors(res, arguments_of(res), has_data)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("has_data", [True, False])
@pytest.mark.parametrize("options", [{}, {"weights": "w", "groups": "id"}])
@pytest.mark.parametrize(("response", "family"), [("Surv(t, e)", "cox"), ("k", "multinomial")])
def test_nor_does_one_of_a_cox_or_multinomial_fit(response, family, options, has_data):
    res = fit(f"{response} ~ fixed(z + g)", with_outcomes(), family=family, **options)
    tests = dict.fromkeys(("t_test", "f_test", "wald_test"), (np.eye(res.params.size)[1:],))
    tests |= {"info_criteria": ("aic",), "t_test_pairwise": ("g",)}
    assert not raw_errors(res, tests, has_data)


def raw_errors(res, arguments, has_data):
    failures = {}
    if not has_data:
        res.remove_data()
    inherited = {
        n
        for base in type(getattr(res, "_results", res)).__mro__
        if "statsmodels" in base.__module__
        for n in vars(base)
    }
    for name in sorted(inherited - {"initialize", "load", "save", "remove_data"}):
        try:
            value = None if name.startswith("_") else getattr(res, name)
            if inspect.ismethod(value):
                value(*arguments.get(name, ()))
        except hl.HierLassoError:
            continue
        except Exception as error:
            failures[name] = repr(error)
    return failures


def test_pairwise_tests_equal_statsmodels_and_anova_lm_points_to_ours():
    res = hl.HierLasso("y ~ fixed(g + z)", DATA, holdout=0).fit("nonrobust")
    theirs = smf.ols("y ~ g + z", DATA).fit().t_test_pairwise("g").result_frame
    pd.testing.assert_frame_equal(res.t_test_pairwise("g").result_frame, theirs)
    for each in (res, pickle.loads(pickle.dumps(res))):
        with pytest.raises(hl.HierLassoError, match=r"res\.anova\(\)"):
            sm.stats.anova_lm(each, typ=2)


def test_levels_in_one_group_differ_by_nothing():
    table = (
        fit("y ~ g", DATA.assign(y=DATA.z + 9 * (DATA.g == "b")), 1)
        .t_test_pairwise("g")
        .result_frame
    )
    assert (table.coef["c-a"], list(table.iloc[:, 3].isna())) == (0, [False, True, False])


def test_models_are_compared_only_if_they_are_nested():
    full, smaller, other = (
        hl.HierLasso(f"y ~ fixed({t})", DATA).fit("nonrobust") for t in ("x + z", "x", "u")
    )
    assert full.compare_f_test(smaller)[1] == pytest.approx(full.pvalues["z"])
    for wrong in (other, hl.HierLasso("y ~ fixed(x)", DATA, seed=1).fit("nonrobust")):
        for method in (full.compare_f_test, full.compare_lr_test, full.compare_lm_test):
            with pytest.raises(hl.HierLassoError, match="must be nested"):
                method(wrong)


def test_marginal_effects_are_for_plain_models_only():
    data = with_family(DATA, "binomial")
    res = hl.HierLasso("y ~ fixed(x + z)", data, family="binomial", holdout=0).fit("nonrobust")
    theirs = smf.glm("y ~ x + z", data, family=sm.families.Binomial()).fit().get_margeff()
    pd.testing.assert_frame_equal(
        res.get_margeff().summary_frame(), theirs.summary_frame(), rtol=1e-4
    )
    for terms in ("x * z", "x + I(x**2)", "log(x)"):
        with pytest.raises(hl.HierLassoError, match="slopes"):
            fit(f"y ~ fixed({terms})", data, family="binomial").get_margeff()


def test_an_offset_or_exposure_that_is_given_replaces_the_formulas():
    res = fit(RATE, COUNTS, 2, family="poisson")
    expected, bare = res.predict(COUNTS), COUNTS.drop(columns="years")
    for given in ({"offset": np.log(COUNTS.years)[::-1]}, {"exposure": COUNTS.years.to_numpy()}):
        for rows in (COUNTS, bare):
            np.testing.assert_allclose(res.predict(rows, **given), expected)
            np.testing.assert_allclose(res.get_prediction(rows, **given).predicted, expected)
            np.testing.assert_allclose(res.get_distribution(rows, **given).mean(), expected)
    with pytest.warns(hl.HierLassoWarning, match="replaces that of the formula"):
        np.testing.assert_allclose(res.predict(COUNTS, offset=0), expected / COUNTS.years)
    with pytest.raises(hl.HierLassoError, match="needs a log link"):
        fit("y ~ z", DATA).predict(DATA, exposure=2)


@pytest.mark.parametrize("weights", [None, "x"])
def test_under_an_offset_the_response_is_the_fit_plus_the_residual(weights):
    res = fit("y ~ z + offset(u)", DATA, 1, weights=weights)
    held = DATA[res.holdout_mask]
    np.testing.assert_allclose([res.model.endog, res.fittedvalues + res.resid], [held.y, held.y])
    if weights is None:
        row = summary_table(res)[1][0]
        assert row[1] - row[2] == pytest.approx(row[8])
        theirs = sm.OLS(held.y - held.u, res.design(held)).fit().get_influence()
        pd.testing.assert_frame_equal(res.get_influence().summary_frame(), theirs.summary_frame())
        np.testing.assert_allclose(res.get_influence().cov_ratio, theirs.cov_ratio)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_influence_and_other_covariances_do_not_depend_on_scale(family):
    near = with_family(DATA, family).assign(t=np.arange(240) / 240)
    far = near.assign(t=1.7e9 + 1e5 * near.t, x=1e7 * near.x)
    found = []
    for data in (near, far):
        res = hl.HierLasso("y ~ fixed(t * x)", data, family=family).fit("HAC", {"maxlags": 2})
        influence = res.get_influence()
        again = res.get_robustcov_results("cluster", groups=data.site)
        numbers = influence.hat_matrix_diag, influence.dfbetas[:, -1], influence.cooks_distance[0]
        found.append(np.concatenate([*numbers, [res.tvalues.iloc[-1], again.tvalues[-1]]]))
    np.testing.assert_allclose(*found, rtol=1e-3, atol=1e-6)


def test_glm_influence_and_hac_equal_statsmodels():
    res = hl.HierLasso("y ~ fixed(x + z)", COUNTS, family="poisson", holdout=0).fit(
        "HAC", {"maxlags": 2}
    )
    theirs = smf.glm("y ~ x + z", COUNTS, family=sm.families.Poisson())
    np.testing.assert_allclose(
        res.conf_int(), theirs.fit(cov_type="HAC", cov_kwds={"maxlags": 2}).conf_int(), rtol=1e-6
    )
    pd.testing.assert_frame_equal(
        res.get_influence().summary_frame(),
        theirs.fit(cov_type="HAC", cov_kwds={"maxlags": 2}).get_influence().summary_frame(),
        rtol=1e-4,
    )
    fixed = hl.HierLasso("y ~ fixed(x + z)", COUNTS, family="poisson", holdout=0).fit(
        "fixed scale", {"scale": 4}
    )
    np.testing.assert_allclose(fixed.bse, 2 * theirs.fit().bse, rtol=1e-5)


def test_refit_keeps_the_covariance_or_refuses():
    model = hl.HierLasso("y ~ fixed(x + z)", DATA)
    options = {"maxlags": 3, "kernel": "uniform"}
    theirs = smf.ols("y ~ x + z", DATA).fit(cov_type="HAC", cov_kwds=options, use_t=True)
    np.testing.assert_allclose(model.fit("HAC", options).refit().conf_int(), theirs.conf_int())
    assert model.fit().get_robustcov_results("HC1").refit().cov_type == "HC1"
    clustered = model.fit().get_robustcov_results("cluster", groups=DATA.site)
    assert "cluster (CR1)" in str(clustered.summary())
    with pytest.raises(hl.HierLassoError, match="cannot carry this covariance"):
        clustered.refit()
    assert "clusters" not in str(
        fit("y ~ z", DATA, groups="site").get_robustcov_results("HC1").summary()
    )


def test_intervals_and_tests_use_the_clusters_degrees_of_freedom():
    res = hl.HierLasso("y ~ fixed(z + x)", COUNTS, family="poisson", groups="site").fit("cluster")
    reach = stats.t.ppf(0.975, res.n_groups - 1)
    row = res.design(COUNTS[:1]).to_numpy()
    test = res.t_test(row)
    expected = np.exp(test.effect + np.array([-reach, reach]) * test.sd.item())
    for which in (None, "mean"):
        np.testing.assert_allclose(
            res.get_prediction(COUNTS[:1], which=which).conf_int()[0], expected
        )
    gaussian = hl.HierLasso("y ~ fixed(u + site)", DATA, groups="site").fit("cluster")
    assert gaussian.f_pvalue == pytest.approx(stats.f.sf(gaussian.fvalue, 2, gaussian.n_groups - 1))


def test_the_summary_takes_statsmodels_arguments():
    res = fit("y ~ fixed(x) + z", DATA, 1)
    text = str(res.summary("Y", ["const", "dose", "other"], slim=True))
    assert "\ndose " in text
    assert "Search" not in text
    with pytest.raises(hl.HierLassoError, match="xname must list 3"):
        res.summary(xname=["one"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "cov", [(), ("hac-panel", {"maxlags": 1, "groups": list(np.arange(240) // 8)})]
)
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_remove_data_leaves_no_row_whatever_was_looked_at(family, cov):
    data = with_family(DATA, family)
    res = hl.HierLasso(RATE, data, family=family, weights="x", holdout=0, n_terms=2).fit(*cov)
    for name in dir(res):
        with suppress(Exception):
            getattr(res, name)
    res.get_influence().summary_frame()
    res.remove_data()
    long = []

    class Finder(pickle.Pickler):
        def persistent_id(self, part):
            if isinstance(part, np.ndarray | list | pd.Index) and 240 in np.shape(
                np.array(part, object)
            ):
                long.append(part)

    Finder(io.BytesIO()).dump(res)
    assert long == []


def test_clusters_given_later_are_checked_and_matched_by_label():
    res, groups = fit("y ~ fixed(z)", DATA), DATA[["site", "u"]]
    expected = res.get_robustcov_results("cluster", groups=groups[res.holdout_mask].to_numpy()).bse
    for same in (groups[::-1], groups - 5):
        np.testing.assert_allclose(res.get_robustcov_results("cluster", groups=same).bse, expected)
    for bad, message in ((DATA.u.mask(DATA.u < 9), "is missing on"), (0 * DATA.u, "at least 2")):
        with pytest.raises(hl.HierLassoError, match=message):
            res.get_robustcov_results("cluster", groups=bad)


@pytest.mark.parametrize("family", ["gamma", sm.families.Gaussian(sm.families.links.Log())])
def test_influence_under_another_link_is_near_that_of_leaving_the_row_out(family):
    data = with_family(DATA, "gamma")
    res = fit("y ~ fixed(z)", data, family=family, holdout=0)
    rows = np.argsort(res.resid_pearson.to_numpy())[[0, -1]]
    changes = [
        res.params - fit("y ~ fixed(z)", data.drop(i), family=family, holdout=0).params
        for i in rows
    ]
    errors = np.linalg.norm(res.get_influence().d_params[rows] - changes, axis=1)
    assert (errors < 0.25 * np.linalg.norm(changes, axis=1)).all()
