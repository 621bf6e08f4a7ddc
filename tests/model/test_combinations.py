"""Options together, through to prediction, saving and plots."""

import itertools
import pickle

import numpy as np
import pytest

import hierlasso as hl
from tests.helpers import mixed_frame, with_family

FAMILIES, SEARCHES = ["gaussian", "binomial", "poisson"], ["scan", "pairs"]
PRUNERS = ["backward", "randomized", "maurey"]


@pytest.mark.filterwarnings("ignore:Separation")
@pytest.mark.parametrize(
    ("family", "search", "prune"), list(itertools.product(FAMILIES, SEARCHES, PRUNERS))
)
def test_everything_at_once(tmp_path, family, search, prune):
    data = with_family(mixed_frame(700), family).assign(
        w=np.arange(700) % 6, c=np.arange(700) % 100
    )
    data.loc[::9, "z"], data.loc[::14, "g"], data.loc[::50, "y"] = np.nan, None, np.nan
    options = {"family": family, "search": search, "prune": prune, "weights": "w", "groups": "c"}
    missing = "drop" if prune == "maurey" else "indicator"
    res = hl.HierLasso(
        "y ~ . + fixed(flag) + offset(u / 400)", data, max_terms=5, missing=missing, **options
    ).fit()
    predicted = res.predict(data)
    assert predicted.corr(data.y) > 0.25
    assert res.cov_type == "cluster"
    res.to_json(tmp_path / "model.json")
    for other in (hl.read_json(tmp_path / "model.json"), pickle.loads(pickle.dumps(res))):
        np.testing.assert_allclose(other.predict(data), predicted, rtol=1e-10)
    np.testing.assert_allclose(res.get_prediction(data).summary_frame()["mean"], predicted)
    assert list(res.refit().params.index) == list(res.params.index)
    if prune == "randomized":
        res.to_html(tmp_path / "report.html")
        assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 5
