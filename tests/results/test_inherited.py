import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.iolib.summary2 import summary_col

import hierlasso as hl
from tests.helpers import fit

WEIGHTS = np.random.default_rng(5).uniform(0.2, 3, 400)


def test_statsmodels_tools_work(frame):
    res = fit("y ~ .", frame)
    name, held = res.params.index[1], frame[res.holdout_mask]
    assert res.t_test(f"{name} = 0").pvalue == pytest.approx(res.pvalues[name])
    assert res.f_test(f"{name} = 0").pvalue == pytest.approx(res.pvalues[name])
    assert res.resid.index.equals(held.index)
    plain = sm.OLS(held.y, res.design(held)).fit()
    np.testing.assert_allclose(
        res.get_influence().summary_frame(), plain.get_influence().summary_frame()
    )
    np.testing.assert_allclose(res.get_robustcov_results("HC1").bse, plain.HC1_se)
    assert name in summary_col([res, res.refit()]).as_text()


def test_influence_under_weights_uses_them(frame):
    res = fit("y ~ .", frame, weights=WEIGHTS)
    Q = np.linalg.qr(
        res.design(frame)[res.holdout_mask] * np.sqrt(WEIGHTS[res.holdout_mask, None])
    )[0]
    np.testing.assert_allclose(res.get_influence().hat_matrix_diag, (Q**2).sum(axis=1))


def test_a_design_is_matched_by_name(frame):
    res = fit("y ~ .", frame)
    backwards = res.design(frame).iloc[:, ::-1]
    np.testing.assert_allclose(res.predict(backwards, transform=False), res.predict(frame))
    with pytest.raises(hl.HierLassoError, match="columns of design"):
        res.predict(frame, transform=False)
