import subprocess
import sys

import numpy as np
import pytest

import hierlasso as hl
from tests.helpers import assert_same_fit, fit, mixed_frame

DATA = mixed_frame()
MASK = np.arange(400) % 4 == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"search": "pair"}, "search must be one of.*Did you mean 'pairs'"),
        ({"prune": "forward"}, "prune"),
        ({"family": "gamma"}, "family"),
        ({"missing": None}, "missing"),
        ({"extrapolate": True}, "extrapolate"),
        ({"n_terms": 2.5}, "n_terms"),
        ({"n_terms": "best"}, "n_terms"),
        ({"n_terms": 10**6}, "n_terms"),
        ({"n_terms": 200}, "Too few rows for n_terms=200"),
        ({"n_terms": 10, "n_lasso": 5}, "n_lasso"),
        ({"max_terms": 0}, "max_terms"),
        ({"max_degree": 0}, "max_degree"),
        ({"interactions": ["x", "z"]}, "lists of column names"),
        ({"interactions": [["x", "flg"]]}, "'flg'.*'flag'"),
        ({"holdout": 30}, "holdout must be a share"),
        ({"holdout": None}, "holdout must be a share"),
        ({"holdout": "nothing"}, "not a column"),
        ({"holdout": "u"}, "True for each held-out row"),
        ({"holdout": MASK[:9]}, "one value for each of the 400"),
        ({"holdout": np.ones(400, dtype=bool)}, "every usable row"),
        ({"holdout": MASK, "groups": "g"}, "both sides"),
        ({"weights": "z"}, "'z' is negative"),
        ({"weights": np.r_[np.nan, np.ones(399)]}, "missing on 1"),
        ({"weights": np.zeros(400)}, "No rows are left"),
        ({"groups": DATA.g.where(MASK)}, "groups must name"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"progress": "yes"}, "progress"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(hl.HierLassoError, match=message):
        hl.HierLasso("y ~ .", DATA, **options).fit()


@pytest.mark.parametrize(
    ("cov_type", "message"),
    [("HC9", "cov_type must be"), ("cluster", "needs groups="), ("HAC", "maxlags")],
)
def test_a_bad_covariance_is_named(cov_type, message):
    with pytest.raises(hl.HierLassoError, match=message):
        hl.HierLasso("y ~ x", DATA, n_terms=1).fit(cov_type)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.assign(y=1.0), "'y' is constant"),
        (DATA.assign(y=DATA.g), "'y' holds text"),
        (DATA.assign(y=np.nan), "no response"),
        (DATA.head(5), "Too few rows"),
        (DATA.head(0), "no rows"),
        (DATA.to_numpy(), "pandas DataFrame"),
    ],
)
def test_bad_data_is_named(data, message):
    with pytest.raises(hl.HierLassoError, match=message):
        hl.HierLasso("y ~ .", data).fit()


def test_holdout_as_a_share_a_mask_or_a_column():
    assert fit("y ~ .", DATA, holdout=0.25).nobs == 100
    res = fit("y ~ .", DATA, holdout=MASK)
    np.testing.assert_array_equal(res.holdout_mask, MASK)
    assert_same_fit(res, fit("y ~ .", DATA.assign(test=MASK), holdout="test"))


def test_importing_is_light():
    heavy = ("sklearn", "dask", "matplotlib", "statsmodels")
    code = f"import sys, hierlasso; sys.exit(any(name in sys.modules for name in {heavy}))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_data_sets():
    assert hl.datasets.load("concrete").shape == (1030, 9)
    with pytest.raises(hl.HierLassoError, match="Did you mean 'abalone'"):
        hl.datasets.load("abalon")
    noisy, true = (hl.datasets.simulate_steps(200_000, noise=noise).y for noise in (True, False))
    assert true.var() / noisy.var() == pytest.approx(0.9, abs=0.005)
