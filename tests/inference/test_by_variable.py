import numpy as np
import pytest
import statsmodels.api as sm

import hierlasso as hl
from tests.helpers import fit, mixed_frame, with_family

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


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_a_partial_band_is_the_delta_method_on_the_weighted_mean_prediction(family):
    data = with_family(DATA, family).assign(w=1 + DATA.u * (family != "binomial"))
    res = fit("y ~ fixed(g * x + z)", data, family=family, weights="w", holdout=0)
    link = getattr(res, "family", sm.families.Gaussian()).link
    for g, row in res.partial_effects("g").iterrows():
        X = res.design(data.assign(g=g))
        mean = np.average(res.predict(data.assign(g=g)), weights=data.w)
        slopes = link.inverse_deriv((X @ res.params).to_numpy()) * data.w / data.w.sum()
        test = res.t_test(slopes.to_numpy() @ X.to_numpy() * link.deriv(mean))
        limits = link.inverse(link(mean) + test.conf_int()[0] - test.effect)
        np.testing.assert_allclose(row, [mean, *limits], rtol=1e-6)


def test_partial_effects_average_the_predictions():
    res = fit("y ~ log(x) + z + g + flag", DATA, 8)
    held = DATA[res.holdout_mask]
    table = res.partial_effects("x", by="g")
    for (x, g), row in table.iloc[::9].iterrows():
        test = res.t_test(res.design(held.assign(x=x, g=g)).mean().to_numpy())
        assert row.effect == pytest.approx(test.effect.item())
        assert row.lower <= row.effect <= row.upper
    assert len(res.plot_effects(["x", ("x", "g")]).axes) == 2
    with pytest.raises(hl.HierLassoError, match="uses a column 'u'"):
        res.plot_effects("u")
