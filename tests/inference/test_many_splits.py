import numpy as np
import pandas as pd

import hierlasso as hl
from hierlasso._inference.many_splits import combine_pvalues, variable_pvalues


def test_the_combination_rule():
    pvalues = np.random.default_rng(0).beta(0.2, 5, (40, 6))
    levels = np.linspace(0.05, 1, 3801)
    quantiles = np.quantile(pvalues, levels - 1e-12, axis=0, method="inverted_cdf")
    expected = (quantiles / levels[:, None]).min(axis=0) * (1 - np.log(0.05))
    np.testing.assert_allclose(combine_pvalues(pvalues), np.minimum(expected, 1))


def test_a_variable_that_only_rides_on_another_is_not_significant():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=400), "rider": rng.normal(1, 0.3, 400)})
    held = np.arange(400) >= 200
    data["y"] = 5 * data.x * np.where(held, 1, data.rider) + rng.normal(size=400)  # a fluke
    res = hl.HierLasso("y ~ linear(.)", data, n_terms=3, holdout=held, search="pairs").fit()
    assert "rider:x" in res.params and res.f_pvalue < 1e-9
    assert res.anova().pvalue["rider"] > 0.05
    assert variable_pvalues(res._refit.selected, res._refit.data)["rider"] > 0.05
