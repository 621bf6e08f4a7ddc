import pickle
import sqlite3
from types import SimpleNamespace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge, RidgeCV

import hierlasso as hl
from hierlasso._families.distributions import FAMILIES, GLMS
from hierlasso._refit.regularized import AllRows
from hierlasso._search.regression import Regression
from hierlasso._search.shrinkage.average import Pair, validate_shrinkage
from hierlasso._search.shrinkage.penalized import fit_penalized
from hierlasso._terms.functions import Linear
from tests.helpers import mixed_frame, training, with_family
from tests.search.test_choice import weak_effects


@pytest.fixture(scope="module")
def reg():
    return hl.HierLasso("y ~ .", mixed_frame()).fit_regularized()


def test_it_finds_the_shapes_and_keeps_every_plain_term(reg):
    new = mixed_frame(2000, seed=1)
    assert (reg.predict(new) - new.y).std() < 1.06
    assert {"x", "z", "flag[True]", "u"} <= set(reg.params.index)
    assert reg.terms.searched[reg.terms.effect[reg.terms.degree > 1].abs().idxmax()]
    assert reg.importance().index[-1] == "u"
    assert reg.importance().sum() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:.*unlike the training rows")
def test_on_many_weak_effects_it_is_no_worse_than_ridge_regression():
    new, ratios = weak_effects(4000, 99, 30), []
    for seed in range(8):
        data = weak_effects(120, seed, 30)
        ours = hl.HierLasso("y ~ .", data).fit_regularized().predict(new)
        ridge = RidgeCV(np.logspace(-2, 4, 25)).fit(data.iloc[:, :-1], data.y)
        ratios.append((ours - new.y).std() / (ridge.predict(new.iloc[:, :-1]) - new.y).std())
    assert np.mean(ratios) < 1.01


@given(st.integers(0, 99))
def test_leaving_rows_out_is_a_refit_without_them_at_the_same_penalty(seed):
    data, parts = weak_effects(80, seed, 12), [np.arange(20), np.arange(50, 80, 3)]
    sample = training("y ~ .", data).sample
    regression = Regression.build(sample, np.empty((80, 0)), {}, FAMILIES["gaussian"])
    X = data.iloc[:, :-1]
    fit = fit_penalized(regression, [{(Linear(name),): 1 / X[name].var() for name in X}])
    X = (X - X.mean()) / X.std(ddof=0)
    for rows, coefs in zip(parts, fit.without_each(regression, parts), strict=True):
        expected = Ridge(fit.penalty).fit(X.drop(rows), data.y.drop(rows)).coef_
        np.testing.assert_allclose(coefs[1:] * regression.y_scale, expected, atol=1e-9)


@given(st.integers(0, 99))
def test_one_block_is_scikit_learns_ridge_at_a_penalty_near_the_likeliest(seed):
    data = weak_effects(80, seed, 12)
    sample = training("y ~ .", data).sample
    regression = Regression.build(sample, np.empty((80, 0)), {}, FAMILIES["gaussian"])
    X = data.iloc[:, :-1]
    fit = fit_penalized(regression, [{(Linear(name),): 1 / X[name].var() for name in X}])
    X = ((X - X.mean()) / X.std(ddof=0)).to_numpy()
    expected = Ridge(fit.penalty).fit(X, data.y).coef_
    np.testing.assert_allclose(fit.coefs[1:] * regression.y_scale, expected, atol=1e-9)

    def marginal_deviance(penalty):
        V, y = np.eye(80) + X @ X.T / penalty, data.y - data.y.mean()
        return 79 * np.log(y @ np.linalg.solve(V, y)) + np.linalg.slogdet(V)[1]

    assert marginal_deviance(fit.penalty) < min(map(marginal_deviance, np.logspace(-1, 4))) + 1


def faint_shapes(n_rows, seed, bends, products):
    """Eight variables, whose bends or products are each too faint for a search to find."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1.7, 1.7, (n_rows, 8))).add_prefix("x")
    total, squares = X.sum(axis=1), (X**2).sum(axis=1)
    mean = 0.3 * total + bends * squares + products * (total**2 - squares) / 2
    return X.assign(y=mean + rng.normal(size=n_rows))


@pytest.mark.filterwarnings("ignore:.*unlike the training rows")
@pytest.mark.parametrize(("bends", "products"), [(0.2, 0.0), (0.0, 0.14)])
def test_many_faint_bends_or_products_are_fitted_together(bends, products):
    new, ratios = faint_shapes(4000, 99, bends, products), []
    for seed in range(4):
        data = faint_shapes(300, seed, bends, products)
        ours, linear = (
            hl.HierLasso(formula, data, max_degree=degree).fit_regularized().predict(new) - new.y
            for formula, degree in (("y ~ .", 2), ("y ~ linear(.)", 1))
        )
        ratios.append(ours.std() / linear.std())
    assert np.mean(ratios) < 0.96


@pytest.mark.filterwarnings("ignore:.*unlike the training rows")
def test_the_folds_terms_even_out_where_a_jump_is_put(monkeypatch):
    def mean_error():
        new, errors = pd.DataFrame({"x": np.linspace(0, 1, 2000)}), []
        for seed in range(12):
            rng = np.random.default_rng(seed)
            data = pd.DataFrame({"x": rng.uniform(size=400)})
            data["y"] = (data.x > 0.4) + rng.normal(size=400)
            predicted = hl.HierLasso("y ~ steps(x)", data).fit_regularized().predict(new)
            errors.append(((predicted - (new.x > 0.4)) ** 2).mean())
        return np.mean(errors)

    ours = mean_error()
    monkeypatch.setattr("hierlasso._model.regularized.AllRows", lambda *args: AllRows(*args[:-1]))
    assert ours < 0.97 * mean_error()


def test_one_wild_validation_row_does_not_settle_the_share():
    data = weak_effects(1000, 0, 1)
    held = Regression.build(
        training("y ~ .", data).sample, np.empty((1000, 0)), {}, FAMILIES["gaussian"]
    )
    smooth, searched = np.zeros(1000), held.y / 20

    def share(searched):
        pair = Pair(
            *(SimpleNamespace(predict=lambda _, eta=eta: eta) for eta in (smooth, searched))
        )
        return validate_shrinkage([(pair, held)]).share

    assert share(-held.y / 2) == 0 < 0.95 < share(held.y)
    searched[0], held.y[0] = 30.0, -30.0
    assert share(searched) > 0.2


def test_the_smoother_keeps_to_the_formula():
    data = faint_shapes(600, 0, 0.3, 0.3)
    formula = "y ~ linear(x0) + steps(x1) + x2 + x3 + x4"
    terms = hl.HierLasso(formula, data, interactions=[["x2", "x3"]]).fit_regularized().terms
    assert set(terms.variables[terms.degree > 1]) == {("x2", "x3")}
    assert not terms.index.str.contains(r"h\([^)]*x[01]").any()
    assert not terms.searched[terms.index.str.contains(r"h\([^)]*x4")].all()


def test_straight_lines_mostly_give_an_equation_without_bends_or_products():
    fits = [hl.HierLasso("y ~ .", faint_shapes(300, k, 0, 0)).fit_regularized() for k in range(9)]
    assert sum(len(fit.terms) < 20 for fit in fits) >= 2


@pytest.mark.parametrize("search", ["scan", "pairs"])
@pytest.mark.parametrize("family", GLMS)
def test_it_is_one_equation_that_can_be_exported_and_saved(tmp_path, family, search):
    data = with_family(mixed_frame(600), family).assign(w=np.arange(600) % 5, c=np.arange(600) % 90)
    data.loc[::9, "z"], data.loc[::14, "g"] = np.nan, None
    options = {"family": family, "search": search, "weights": "w", "groups": "c", "max_terms": 5}
    reg = hl.HierLasso("y ~ . + fixed(flag) + offset(u / 400)", data, **options).fit_regularized()
    predicted = reg.predict(data)
    assert predicted.corr(data.y) > 0.35
    assert np.average(predicted, weights=data.w) == pytest.approx(
        np.average(data.y, weights=data.w), rel=0.02
    )
    eta = reg.design(data) @ reg.params + data.u / 400
    np.testing.assert_allclose(eta, reg.predict(data, which="linear"))
    reg.to_json(tmp_path / "model.json")
    saved, scope = hl.read_json(tmp_path / "model.json"), {}
    exec(reg.equation("python"), scope)
    for predict in (saved.predict, pickle.loads(pickle.dumps(reg)).predict, scope["predict"]):
        np.testing.assert_allclose(predict(data), predicted, rtol=1e-9)
    with pytest.raises(hl.HierLassoError, match="no p-values"):
        saved.cov_params()


def test_its_sql_equals_its_predictions(reg):
    data = mixed_frame()
    with sqlite3.connect(":memory:") as database:
        data.to_sql("t", database)
        found = database.execute(f"SELECT {reg.equation('sql')} FROM t").fetchall()
    np.testing.assert_allclose(np.ravel(found), reg.predict(data))


def test_fixed_terms_are_not_shrunk(frame):
    alone = hl.HierLasso("y ~ fixed(x + g)", frame, holdout=0)
    pd.testing.assert_series_equal(alone.fit_regularized().params, alone.fit().params)
    reg = hl.HierLasso("y ~ fixed(z) + .", frame).fit_regularized()
    assert (frame.y - reg.predict(frame)) @ frame.z == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("power", [-9, 7])
def test_units_holdout_and_n_jobs_change_nothing(reg, frame, power):
    scaled = frame.assign(x=frame.x * 10.0**power, y=frame.y * 10.0**power)
    other = hl.HierLasso("y ~ .", scaled, holdout=0.6, n_jobs=2).fit_regularized()
    np.testing.assert_allclose(other.predict(scaled) / 10.0**power, reg.predict(frame), rtol=1e-6)


def test_it_offers_no_inference_and_says_where_to_get_it(reg):
    for name in ("pvalues", "bse", "conf_int", "anova"):
        assert not hasattr(reg, name)
        with pytest.raises(hl.HierLassoError, match=r"use fit\(\)"):
            getattr(reg, name)
    assert "P>|" not in str(reg.summary())


def test_the_summary_shows_the_largest_terms_and_counts_the_rest(reg, frame):
    effects = (reg.params * reg.design(frame).std(ddof=0)).iloc[1:]
    np.testing.assert_allclose(reg.terms.effect, effects)
    summary = reg.summary(max_terms=3)
    shown = [row[0] for row in summary.tables[1].data[2:]]
    assert shown == effects.abs().nlargest(3).index.tolist()
    assert f"{len(effects) - 3} smaller terms are not shown" in str(summary)


def test_its_effects_average_its_predictions_and_have_no_bands(reg, frame):
    table = reg.partial_effects("g")
    assert list(table.columns) == ["effect"]
    np.testing.assert_allclose(table.effect, [reg.predict(frame.assign(g=g)).mean() for g in "abc"])
    assert len(reg.plot_effects(["x", ("x", "g")]).axes) == 2


def test_more_columns_than_it_can_hold_are_screened(monkeypatch):
    monkeypatch.setattr("hierlasso._search.shrinkage.smooth_terms.MAX_PLAIN", 10)
    data = weak_effects(200, 0, 45).assign(y=lambda d: d.y / 9 + d.x40)
    reg = hl.HierLasso("y ~ linear(.)", data, max_terms=2).fit_regularized()
    assert (reg.terms.degree == 1).sum() <= 14
    assert reg.params["x40"] == pytest.approx(1, abs=0.05)


def test_a_dask_frame_is_refused_with_advice(frame):
    with pytest.raises(hl.HierLassoError, match="needs a pandas frame"):
        hl.HierLasso("y ~ .", dd.from_pandas(frame, npartitions=2)).fit_regularized()
