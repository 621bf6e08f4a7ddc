import warnings

import numpy as np
import pytest

import hierlasso as hl
from tests.helpers import fit, mixed_frame

RARE = mixed_frame(200).assign(y=np.arange(200) % 14 == 0)
pytestmark = pytest.mark.filterwarnings("ignore:.*eparation")


def test_a_split_is_drawn_again_only_when_it_has_too_few_events():
    n_redrawn = 0
    for seed in range(12):
        first = fit("x ~ z", RARE, 1, seed=seed).holdout_mask
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            res = fit("y ~ z", RARE, 1, family="binomial", seed=seed)
        is_short = not 5 <= RARE.y[first].sum() <= 10
        assert any("split again" in str(w.message) for w in caught) == is_short
        assert ("split again" in " ".join(str(res.summary()).split())) == is_short
        assert (res.holdout_mask == first).all() != is_short
        assert 5 <= RARE.y[res.holdout_mask].sum() <= 10
        n_redrawn += is_short
    assert 0 < n_redrawn < 12


def test_an_unlucky_split_does_not_abort_an_ensemble():
    with pytest.warns(hl.HierLassoWarning, match="split again"):
        ensemble = hl.HierLasso("y ~ x + z", RARE, family="binomial").fit_ensemble(6)
    assert ensemble.predict(RARE).mean() == pytest.approx(RARE.y.mean(), rel=0.05)


def test_the_users_own_split_is_never_replaced():
    with pytest.raises(hl.HierLassoError, match="Too few events: on the held-out rows"):
        fit("y ~ z", RARE, 1, family="binomial", holdout=np.arange(200) < 30)
