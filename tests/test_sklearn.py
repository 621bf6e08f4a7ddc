import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import hierlasso as hl
from hierlasso.sklearn import HierLassoClassifier, HierLassoRegressor
from tests.helpers import assert_same_fit, fit, with_outcomes

pytestmark = pytest.mark.filterwarnings("ignore::hierlasso.HierLassoWarning")


@parametrize_with_checks([HierLassoRegressor(max_terms=3), HierLassoClassifier(max_terms=3)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_is_the_same_fit_as_the_formula_gives(frame):
    X, weights = frame.drop(columns="y"), frame.x.to_numpy()
    model = HierLassoRegressor(n_terms=5).fit(X, frame.y, sample_weight=weights)
    assert_same_fit(model.results_, fit("y ~ .", frame, weights=weights))
    np.testing.assert_array_equal(model.predict(X), model.results_.predict(frame))


def test_in_a_pipeline_a_grid_search_and_cross_validation(frame):
    numbers = frame[["x", "z"]].to_numpy()
    pipeline = make_pipeline(StandardScaler(), HierLassoRegressor())
    grid = GridSearchCV(pipeline, {"hierlassoregressor__n_terms": [1, 2]}, cv=3).fit(
        numbers, frame.y
    )
    assert grid.best_params_ == {"hierlassoregressor__n_terms": 2}
    labels = np.where(frame.y > 4, "high", "low")
    X = frame.drop(columns="y").rename(columns={"x": "y"})
    assert cross_val_score(HierLassoClassifier(n_terms=4), X, labels, cv=3).mean() > 0.85


def test_many_classes_keep_their_labels_and_order():
    data = with_outcomes()
    X, labels = data[["x", "z", "g"]], data.k.map({"low": 30, "mid": 10, "top": 20})
    model = HierLassoClassifier(n_terms=3).fit(X, labels)
    same = hl.HierLasso("k ~ .", X.assign(k=labels), n_terms=3, family="multinomial").fit()
    np.testing.assert_allclose(model.predict_proba(X), same.predict(X))
    np.testing.assert_array_equal(model.predict(X), same.predict(X).idxmax(axis=1))
    assert model.__sklearn_tags__().classifier_tags.multi_class


def test_groups_and_no_jobs(frame):
    X, groups = frame[["x", "g"]], np.arange(len(frame)) // 4
    found = HierLassoRegressor(n_terms=3, n_jobs=None).fit(X, frame.y, groups=groups).results_
    assert_same_fit(found, hl.HierLasso("y ~ x + g", frame, n_terms=3, groups=groups).fit())


@pytest.mark.parametrize("kind", [HierLassoRegressor, HierLassoClassifier])
def test_a_failed_fit_leaves_no_fit(frame, kind):
    X = frame[["x", "z"]]
    estimator = kind(n_terms=1).fit(X, frame.flag).set_params(n_terms=-1)
    with pytest.raises(hl.HierLassoError, match="n_terms"):
        estimator.fit(X, frame.flag)
    with pytest.raises(NotFittedError):
        estimator.predict(X)


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("explainer", ["KernelExplainer", "ExactExplainer", "PermutationExplainer"])
def test_shap_can_explain_an_estimator(frame, explainer):
    shap, X = pytest.importorskip("shap"), frame[["x", "z"]]
    model = HierLassoRegressor(n_terms=3).fit(X, frame.y)
    found = getattr(shap, explainer)(model.predict, X[:20])(X[:2])
    np.testing.assert_allclose(found.values.sum(axis=1) + found.base_values, model.predict(X[:2]))


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_a_frame_with_text_may_come_back_as_an_array(frame):
    X = frame[["x", "g", "flag"]]
    model = HierLassoRegressor(n_terms=4).fit(X, frame.y)
    np.testing.assert_array_equal(model.predict(X.to_numpy()), model.predict(X))


def test_a_sparse_matrix_gives_the_fit_of_a_dense_one(frame):
    X = pd.get_dummies(frame[["x", "g"]]).to_numpy(float)
    dense, thin = (
        HierLassoRegressor().fit(A, frame.y).predict(A) for A in (X, sparse.csr_array(X))
    )
    np.testing.assert_allclose(dense, thin)


def test_on_few_rows_no_invalid_test_is_offered(frame):
    res = HierLassoRegressor().fit(frame[["x", "z"]][:40], frame.y[:40]).results_
    assert res.pvalues.isna().all() and res.conf_int().isna().all(axis=None)
    assert np.isnan(res.f_pvalue) and "Intercept" in str(res.summary())
    with pytest.raises(ValueError, match="No test is valid"):
        res.anova()


def test_a_rare_class_is_named_by_its_label(frame):
    with pytest.warns(UserWarning, match="'rowan'"):
        HierLassoClassifier().fit(frame[["x"]], frame.g.where(frame.index > 1, "rowan"))
