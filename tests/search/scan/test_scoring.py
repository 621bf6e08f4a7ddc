"""The scan's gains from cumulative sums, against columns built and fitted one by one."""

import numpy as np
import pytest

from hierlasso._families.distributions import FAMILIES
from hierlasso._search import penalties
from hierlasso._search.candidates import CandidateTerms
from hierlasso._search.local_noise import LocalNoise
from hierlasso._search.records import RefitRows, Settings
from hierlasso._search.regression import Regression
from hierlasso._search.scan import scoring, screening
from hierlasso._search.scan.binning import BinnedFactors, BinnedNumbers
from hierlasso._search.support import Support
from tests.helpers import mixed_frame, training

N_ROWS = 300
DATA = mixed_frame(N_ROWS).assign(
    h=np.random.default_rng(1).choice(list("pqrstuv"), N_ROWS), few=np.arange(N_ROWS) % 9.0
)
DATA["y"] += 3 * DATA.h.isin(list("qtu")) + 2 * (DATA.few > 5)
TRAINING = training("y ~ x + few + h", DATA)
CANDIDATES = CandidateTerms(
    TRAINING.encoder.variables, TRAINING.sample, Settings(extrapolate="linear"), True
)
REGRESSION = Regression.build(
    TRAINING.sample, np.empty((N_ROWS, 0)), CANDIDATES.clamps, FAMILIES["gaussian"]
)
ROOT = np.sqrt(np.random.default_rng(2).uniform(0.5, 2, N_ROWS))
PARENT = np.maximum(DATA.z.to_numpy() + 0.5, 0) * ROOT
MODEL = np.column_stack([ROOT, PARENT, DATA.x * ROOT, PARENT * np.maximum(DATA.x - 3.33, 0)])
Y = DATA.y.to_numpy() * ROOT
PENALTIES = penalties.Penalties(CANDIDATES, LocalNoise(REGRESSION, RefitRows(1, None), ()))


def rss(*columns):
    X = np.column_stack(columns)
    return ((Y - X @ np.linalg.lstsq(X, Y, rcond=None)[0]) ** 2).sum()


def pairs_for(binned, basis, replacing):
    Q = np.linalg.qr(MODEL)[0]
    freed = np.array([[0.0, 0, 0, replacing]])  # QR's last direction is the last column's own
    model = np.column_stack([Q, Y - Q @ (Y @ Q)])
    codes = binned.codes[[basis]].T.copy()
    return scoring.Pairs(
        np.array([basis]),
        PARENT[:, None],
        codes,
        model,
        freed,
        freed @ (Y @ Q),
        np.zeros(1),
        np.array([[True]]),
        Support(8, 8, 8, 0),
    )


@pytest.mark.parametrize("replacing", [False, True])
def test_gains_at_every_knot(replacing):
    binned = BinnedNumbers(CANDIDATES, REGRESSION, PENALTIES)
    basis, x = [f.name for f in binned.bases].index("x"), DATA.x.to_numpy()
    unit = (x - binned.centres[basis]) / binned.scales[basis]
    found = scoring.number_gains(binned, pairs_for(binned, basis, replacing), unit[:, None], 1)
    assert len(found) == 6
    for shape, (_, (gains,)) in found.items():
        allowed = np.flatnonzero(gains > -np.inf)
        assert len(allowed) >= (1 if shape == "linear" else 20)
        for at in allowed:
            column = PARENT * scoring.number_function(binned, basis, shape, at)(x)
            assert np.count_nonzero(column) >= 8
            expected = rss(MODEL) - rss(MODEL[:, : 4 - replacing], column)
            assert gains[at] == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_gains_of_level_groups():
    binned = BinnedFactors(CANDIDATES, REGRESSION)
    offers = list(scoring.factor_offers(binned, pairs_for(binned, 0, False)))
    assert (1, 4, 5) in [function.codes for _, function, _ in offers]
    for _, function, net in offers:
        gain = rss(MODEL) - rss(MODEL, PARENT * function(TRAINING.sample.values["h"]))
        assert net == pytest.approx(gain - penalties.group_penalty(7, len(function.codes), False))


def test_the_first_pass_is_near_the_best_gain_beside_the_parent():
    binned, x = (
        BinnedNumbers(CANDIDATES, REGRESSION, PENALTIES),
        DATA.few.to_numpy(),
    )
    basis = np.array([[f.name for f in binned.bases].index("few")])
    moments = np.column_stack([PARENT * Y, PARENT**2]).astype(np.float32)
    rough = screening.screen_numbers(binned, basis, binned.codes[basis], moments).item()
    shapes = [[x > a] for a in range(8)] + [[x, np.maximum(x - a, 0)] for a in range(8)]
    best = max(rss(PARENT) - rss(PARENT, *(PARENT * f for f in shape)) for shape in shapes)
    assert rough == pytest.approx(best, rel=0.1)


def test_built_functions_are_scored_beside_the_parent():
    built = np.sin(np.outer([1, 2, 3], DATA.x))
    gains = screening.screen_directly(built, np.column_stack([PARENT * Y, PARENT**2]))[:, 0]
    np.testing.assert_allclose(
        gains, [rss(PARENT) - rss(PARENT, PARENT * f) for f in built], rtol=1e-3
    )
