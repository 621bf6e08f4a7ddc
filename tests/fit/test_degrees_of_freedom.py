"""Each coefficient's own degrees of freedom, and the covariance that the summary names."""

import dask.dataframe as dd
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.linalg import block_diag, fractional_matrix_power

import hierlasso as hl
from hierlasso._fit import clusters, degrees_of_freedom
from hierlasso._support.tolerances import FULL_LEVERAGE
from tests.helpers import fit, mixed_frame, with_family

DATA = mixed_frame(120).assign(rare=lambda f: f.index < 6, w=lambda f: f.x)
FORMULA = "y ~ fixed(x + z + rare)"


def by_definition(X, contrast, groups, power):
    """Satterthwaite's, from the eigenvalues of the quadratic form in the errors."""
    residual_maker = np.eye(len(X)) - X @ np.linalg.pinv(X)
    weights = contrast @ np.linalg.pinv(X)
    parts = [np.flatnonzero(groups == g) for g in np.unique(groups)]
    blocks = (fractional_matrix_power(residual_maker[np.ix_(p, p)], -power).real for p in parts)
    A = block_diag(*(weights[p] @ block for p, block in zip(parts, blocks, strict=True)))
    values = np.linalg.eigvalsh(A @ residual_maker @ A.T)
    return values.sum() ** 2 / (values**2).sum()


def whole(data=DATA, cov_type=None, **options):
    return hl.HierLasso(FORMULA, data, holdout=0, **options).fit(cov_type)


@pytest.mark.filterwarnings("ignore:Only .* clusters")
@pytest.mark.parametrize(("size", "power"), [(1, 1), (3, 1), (10, 0.5)])
@pytest.mark.parametrize("weights", [None, "w"])
def test_they_are_those_of_the_definition(size, power, weights):
    data, groups = DATA.assign(rare=DATA.index % 19 == 0), np.arange(120) // size
    res = whole(data, weights=weights, groups=groups if size > 1 else None)
    contrasts = np.vstack([np.eye(4), [1, 2, -1, 3]])
    expected = [by_definition(res.model.wexog, c, groups, power) for c in contrasts]
    np.testing.assert_allclose(res.t_test(contrasts).df_denom, expected)


@pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")
@pytest.mark.parametrize(("size", "power"), [(1, 1), (3, 1), (10, 0.5)])
def test_rounding_does_not_inflate_them_when_one_wild_value_sets_a_slope(size, power):
    data, groups = DATA.assign(rare=DATA.index % 19 == 0), np.arange(120) // size
    largest = np.sqrt(120 * data.x.var() / FULL_LEVERAGE)  # beyond it, the leverage counts as one
    for wild in largest * np.linspace(0.6, 0.9, 16):
        data.loc[50, "x"] = wild
        res = whole(data, groups=groups if size > 1 else None)
        contrast = 1.0 * (res.params.index == "x")
        expected = by_definition(res.model.wexog, contrast, groups, power)
        assert 1 <= res.t_test(contrast).df_denom < 1.01 * expected


def test_a_glm_uses_its_working_weights():
    res = whole(with_family(DATA, "poisson"), family="poisson")
    X = res.model.exog * np.sqrt(res.predict().to_numpy())[:, None]
    expected = [by_definition(X, c, np.arange(120), 1) for c in np.eye(4)]
    np.testing.assert_allclose(res.t_test(np.eye(4)).df_denom, expected, rtol=1e-6)


def test_on_few_clusters_the_default_equals_clubsandwich():
    """From R: coef_test(lm(y ~ x + z), vcov = "CR2", cluster = site), version 0.5.8."""
    with pytest.warns(hl.HierLassoWarning, match="Only 8 clusters"):
        res = hl.HierLasso("y ~ fixed(x + z)", DATA, holdout=0, groups=DATA.u % 8).fit()
    np.testing.assert_allclose(res.bse, [0.272720011, 0.0448277154, 0.328946451], rtol=1e-6)
    np.testing.assert_allclose(
        res.t_test(np.eye(3)).df_denom, [5.99103452, 6.29190474, 5.86046999], rtol=1e-6
    )
    assert "cluster (CR2), 8 clusters" in str(res.summary())


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_every_test_and_interval_uses_them(family):
    res = whole(with_family(DATA, family), family=family)
    name, j = "rare[T.True]", list(res.params.index).index("rare[T.True]")
    test = res.t_test(np.eye(4)[j])
    assert 4 < test.df_denom < 7
    pvalue = 2 * stats.t.sf(abs(res.tvalues[name]), test.df_denom)
    found = res.pvalues[name], test.pvalue, res.f_test(np.eye(4)[j]).pvalue
    found += res.anova().pvalue["rare"], res.slopes("rare").pvalue.iloc[0]
    np.testing.assert_allclose(found, pvalue)
    reach = stats.t.ppf(0.95, test.df_denom) * res.bse[name]
    np.testing.assert_allclose(res.conf_int(0.1).loc[name], res.params[name] + [-reach, reach])
    np.testing.assert_allclose(res.summary2().tables[1].iloc[:, -2:], res.conf_int())
    assert res.summary().tables[1].data[1 + j][-1] == f"{test.df_denom:.1f}"
    res.remove_data()
    assert res.t_test(np.eye(4)[j]).df_denom == test.df_denom
    assert res.t_test(np.ones(4)).df_denom == test.df_denom  # the fewest among its coefficients


def test_a_named_covariance_has_the_usual_degrees_of_freedom():
    res = whole()
    theirs = sm.OLS(DATA.y, res.design(DATA)).fit(cov_type="HC3", use_t=True)
    for named in (
        whole(cov_type="HC3"),
        whole(cov_type="HC3").refit(),
        res.get_robustcov_results("HC3"),
    ):
        np.testing.assert_allclose(named.conf_int(), theirs.conf_int())
        np.testing.assert_allclose(named.pvalues, theirs.pvalues)
        assert "Bell" not in str(named.summary())
    assert res.refit().conf_int().equals(res.conf_int())


def test_the_shortcut_for_many_rows_errs_on_the_safe_side(monkeypatch):
    exact = whole().t_test(np.eye(4)).df_denom
    monkeypatch.setattr(degrees_of_freedom, "EXACT_WORK", 0)
    ratios = whole().t_test(np.eye(4)).df_denom / exact
    assert ((ratios > 0.9) & (ratios < 1)).all()


@pytest.mark.parametrize("groups", [None, "u"])
def test_dask_gives_the_same(groups):
    here, there = (whole(d, groups=groups) for d in (DATA, dd.from_pandas(DATA, npartitions=3)))
    np.testing.assert_allclose(there.conf_int(), here.conf_int())
    np.testing.assert_allclose(there.t_test(np.ones(4)).df_denom, here.t_test(np.ones(4)).df_denom)


def test_what_one_cluster_determines_gets_no_error():
    with pytest.warns(hl.HierLassoWarning, match=r"One cluster alone determines each of rare\["):
        res = whole(groups=np.arange(120) // 6)
    assert list(res.bse.index[res.bse.isna()]) == ["rare[T.True]"]
    assert res.pvalues.isna().equals(res.bse.isna())
    assert res.anova().pvalue.isna().to_dict() == {"rare": True, "x": False, "z": False}
    assert "one cluster" in str(res.summary())
    assert [text.get_text() for text in res.plot_terms().axes[0].texts] == [*res.params.index[1:]]


def test_slopes_and_bands_survive_a_fixed_effect_for_each_cluster():
    with pytest.warns(hl.HierLassoWarning, match="One cluster alone"):
        res = fit(
            "y ~ fixed(x + C(site))", DATA.assign(site=DATA.index % 24), holdout=0, groups="site"
        )
    assert res.bse.notna().sum() == 1
    assert res.slopes("x").se.iloc[0] == pytest.approx(res.bse["x"])
    assert res.partial_effects("x").notna().all(axis=None)


def test_the_summary_names_each_fallback(monkeypatch):
    def text(res):
        return " ".join(str(res.summary()).split())

    assert f"cluster (CR3), {DATA.u.nunique()} clusters; Bell" in text(whole(groups="u"))
    assert "pooled variance for 1 row of leverage one" in text(
        whole(DATA.assign(rare=DATA.index == 0))
    )
    monkeypatch.setattr(clusters, "HELD_CELLS", 10)
    res = whole(groups="u")
    assert "cluster (CR1)" in text(res)
    assert "too many clusters and coefficients for CR3" in text(res)
    np.testing.assert_allclose(res.conf_int(), whole(cov_type="CR1", groups="u").conf_int())
