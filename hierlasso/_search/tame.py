"""Extra penalties for the terms that make a model wild where the data is thin.

Each term has support of its own, but the difference of two need not: h(x-3) less h(x-3.1), times
anything, may be all but zero except on a row or two. It then fits those rows exactly, with a
steepness that is wild for the next row there. The sign of it is a row of high leverage.

And where variables are tied together, terms can cancel on the data and not off it. The sign of that
is a wild prediction once each variable's values are shuffled among the rows.
"""

import numpy as np

from hierlasso._search.clamps import PRECISE
from hierlasso._search.gains import inverse_factor
from hierlasso._search.plain import is_plain
from hierlasso._search.regression import Fit, Regression
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import TINY
from hierlasso._terms.products import Term

MOST_LEVERAGE = 0.5  # past this, a row counts for more than all the others in its own fitted value
# In a small sample all leverages are high, so this much of the average is allowed too.
TIMES_AVERAGE = 4
LEAST_PART = 0.25  # of a row's leverage, that a term must account for to be blamed
SHUFFLED_ROWS = 300  # enough to meet a wild region that covers a hundredth of the box
OFF_RANGE = 1.0  # ranges outside the linear predictor's own, that a shuffled row may be predicted
# Shares of the deviance left, which a blamed term must explain to stay. Shuffled rows may never
# occur, so there the penalty only settles a near tie.
LEVERAGE_SHARE, OFF_DATA_SHARE = 0.5, 0.05
BLAME_DIGITS = 6  # so that rounding error does not decide between two terms


def wildness_penalties(regression: Regression, fit: Fit) -> dict[Term, float]:
    """For the terms most to blame, in units of deviance. A plain term is never blamed."""
    blamable = np.flatnonzero([not is_plain(term) for term in fit.terms])
    if not len(blamable) or fit.unexplained < PRECISE:  # precise data shows real detail on few rows
        return {}
    X = regression.design(fit.terms, fit)[0]
    X *= fit.root[:, None]
    inverse = inverse_factor(X)
    own = inverse[X.shape[1] - len(fit.terms) + blamable]
    own /= np.linalg.norm(own, axis=1)[:, None]  # the direction that each term alone adds
    Q = X @ inverse
    effects = own @ (regression.target(fit) @ Q)
    shares = dict.fromkeys(
        _wild_off_the_data(regression, fit, inverse @ own.T * effects), OFF_DATA_SHARE
    )
    shares |= dict.fromkeys(_behind_high_leverage(Q, own), LEVERAGE_SHARE)
    return {fit.terms[blamable[j]]: share * fit.deviance for j, share in shares.items()}


def _behind_high_leverage(Q: Array, own: Array) -> list[int]:
    leverages = np.einsum("ij,ij->i", Q, Q)
    high = leverages > max(MOST_LEVERAGE, TIMES_AVERAGE * Q.shape[1] / len(Q))
    parts = (Q[high] @ own.T) ** 2
    blamed = parts.round(BLAME_DIGITS).argmax(axis=1)
    return blamed[parts.max(axis=1) > LEAST_PART * leverages[high]].tolist()


def _wild_off_the_data(regression: Regression, fit: Fit, changes: Array) -> list[int]:
    """Column j of `changes` is what the coefficients lose if term j is dropped."""
    if regression.family.is_binary:  # a probability is never out of range
        return []
    X = regression.shuffled(SHUFFLED_ROWS).design(fit.terms, fit)[0]
    eta, seen = X @ fit.coefs, fit.eta - regression.offset

    def excess(eta: Array) -> Array:
        outside = np.maximum(eta - seen.max(), seen.min() - eta) / (np.ptp(seen) + TINY)
        return np.maximum(outside - OFF_RANGE, 0).mean(axis=0)

    if not (before := excess(eta)):
        return []
    after = (excess(eta[:, None] - X @ changes) / before).round(BLAME_DIGITS)
    return [int(after.argmin())] if after.min() < 1 - LEAST_PART else []
