import numpy as np
import pytest
import statsmodels.api as sm

import hierlasso as hl
from tests.helpers import fit, mixed_frame

DATA = mixed_frame()


def test_importance_is_the_cost_of_dropping_a_variable(frame):
    res = fit("y ~ .", frame)
    held = frame[res.holdout_mask]
    rises = {}
    for variable in res.importance().index:
        others = ["Intercept", *res.terms.index[[variable not in v for v in res.terms.variables]]]
        rises[variable] = sm.OLS(held.y, res.design(held)[others]).fit().ssr - res.ssr
    np.testing.assert_allclose(
        res.importance(), np.array(list(rises.values())) / sum(rises.values())
    )


def test_partial_effects_average_the_predictions():
    res = fit("y ~ log(x) + z + g + flag", DATA, 8)
    held = DATA[res.holdout_mask]
    table = res.partial_effects("x", by="g")
    for (x, g), row in table.iloc[::9].iterrows():
        test = res.t_test(res.design(held.assign(x=x, g=g)).mean().to_numpy())
        np.testing.assert_allclose(row, [test.effect.item(), *test.conf_int()[0]])
    assert len(res.plot_effects(["x", ("x", "g")]).axes) == 2
    with pytest.raises(hl.HierLassoError, match="uses a column 'u'"):
        res.plot_effects("u")
