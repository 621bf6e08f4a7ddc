"""What a user's type checker must see. `.ci/run` checks this against the installed wheel."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray
from typing_extensions import assert_type

import hierlasso as hl
from hierlasso.sklearn import HierLassoRegressor


def use(data: pd.DataFrame) -> None:
    model = hl.HierLasso("y ~ .", data, weights=data["w"], holdout=data["test"] > 0)
    res = assert_type(model.fit(), hl.HierLassoResults)
    assert_type(res.anova(), pd.DataFrame)
    assert_type(res.refit().params, pd.Series)
    assert_type(res.predict(data), pd.Series)
    assert_type(res.predict({"x": 1.0}), pd.Series)
    assert_type(res.holdout_mask, NDArray[np.bool_])
    assert_type(res.plot_path(), Figure)
    assert_type(res.equation("sql"), str)
    print(res.rsquared)  # statsmodels' own attributes are untyped, but not errors
    assert_type(model.fit_regularized().terms, pd.DataFrame)
    assert_type(model.fit_ensemble().pvalues, pd.Series)
    assert_type(hl.read_json("model.json").predict(data), pd.Series)
    assert_type(hl.lasso_path(data, data["y"]), hl.LassoPath)
    assert_type(HierLassoRegressor().fit(data, data["y"]).results_, hl.HierLassoResults)
