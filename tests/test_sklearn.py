import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from hierlasso.sklearn import HierLassoClassifier, HierLassoRegressor
from tests.helpers import assert_same_fit, fit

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
