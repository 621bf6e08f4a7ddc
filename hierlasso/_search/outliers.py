"""Large values: whether the model explains them, and what the search does if it does not.

A value is never judged from its own column alone. That only makes it a suspect, which is then
predicted from the other rows.

- A predictor's long tail is held flat if the fit to the bulk of the rows then predicts the tail
  clearly better than it does when carried on. Otherwise those few rows would decide a slope that
  they defy.
- A response that stands far from all others is left out of the search if the model misses it
  too. The refit sees every response as it is.
- A skewed amount y is capped at `CAP`·mean(y / ŷ)·ŷ, where ŷ is the linear model's fitted mean.
"""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hierlasso._search.pool import screened
from hierlasso._search.regression import Regression
from hierlasso._support.arrays import Array, inverse_factor
from hierlasso._support.limits import MAX_PLAIN
from hierlasso._support.outliers import FAR, is_far_out
from hierlasso._support.tolerances import FULL_LEVERAGE
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.products import Term

ROWS_PER_JUDGING_TERM = 10  # in a model that judges rows, or a dispersion
CLEARLY = 1.0  # a fall in deviance, in units of φ
MISSED = 5.0  # a studentized residual
LEAST_CAPPED = 5  # rows
# The cap on y / ŷ, as a multiple of its mean, and the largest share of the positive amounts that
# may be capped.
CAP, MOST_CAPPED = 4.0, 0.05
# Amounts are capped only if the upper quartile of y / ŷ is at least this many times the lower. For
# an exponential distribution, that ratio is 4.8.
NOISY = 3.0


def judging_terms(
    regression: Regression, terms: Sequence[Term], most: int = MAX_PLAIN
) -> list[Term]:
    """As many of the terms as the rows can estimate well, and at most `most`."""
    return screened(regression, terms, min(len(regression) // ROWS_PER_JUDGING_TERM, most))


def with_tails_judged(
    regression: Regression,
    terms: Sequence[Term],
    ranges: Mapping[str, Clamp],
    tails: Mapping[str, Mapping[str, float]],
) -> Regression:
    """The regression with each long tail of the terms' variables either held or set free."""
    names = sorted({f.variable for term in terms for f in term if tails.get(f.variable)})
    if not names:
        return regression
    free = regression.within({**regression.clamps, **{name: ranges[name] for name in names}})
    glm, beyond = free.conditionals(free.fit(terms))[0][0], {}
    for name in names:
        for end, start in tails[name].items():
            x = glm.sample.values[name]
            beyond[name, end] = x < start if end == "low" else x > start
    fit = glm.take(np.flatnonzero(~np.any(list(beyond.values()), axis=0))).fit(terms)
    clamps = dict(free.clamps)
    for (name, end), rows in beyond.items():
        if not rows.any():  # as in a sample of the rows
            continue
        held = replace(clamps[name], **{end: tails[name][end]})
        as_free = glm.take(np.flatnonzero(rows))
        as_held = as_free.within({**free.clamps, name: held})
        flat, carried_on = (rows.deviances(rows.predict(fit)).sum() for rows in (as_held, as_free))
        if carried_on - flat > CLEARLY * fit.noise:
            clamps[name] = held
    return regression if clamps == regression.clamps else regression.within(clamps)


def stray_responses(
    regression: Regression, terms: Sequence[Term], far: float = FAR, share: float = 0.0
) -> Array:
    """A mask of the rows whose response is far out, and which these terms do not explain.

    Predicted from the others, such a row must also keep this `share` of its deviance about the
    mean.
    """
    family, y = regression.family, regression.y
    if family.is_categorical:
        return np.zeros(len(y), dtype=bool)
    eta = replace(regression, base=regression.base[:, :1]).fit(()).eta
    deviances = np.maximum(regression.deviances(eta), 0)
    is_far = is_far_out(np.sign(y - family.link.inverse(eta)) * np.sqrt(deviances), far)
    if is_far.any():
        fit = regression.fit(judging_terms(regression, terms))
        X, suspects = regression.large_design(fit.terms)[0], fit.take(is_far)
        information = regression.working_sums(X, fit.eta)[0]
        whitened = X[np.flatnonzero(is_far)] @ inverse_factor(information / information[0, 0])
        leverages = (whitened**2).sum(axis=1) * suspects.root**2 / information[0, 0]
        deleted = suspects.residual / np.maximum(1 - leverages, FULL_LEVERAGE)
        is_missed = deleted * suspects.residual > MISSED**2 * np.mean(fit.residual[~is_far] ** 2)
        is_far[is_far] = is_missed & (deleted**2 > share * deviances[is_far])
    return is_far


def with_capped_tail(regression: Regression, terms: Sequence[Term]) -> Regression:
    """The regression with skewed amounts capped at a multiple of what `terms` predict.

    The amounts are then rescaled to keep their total. Where a few claims hold much of the variance,
    terms would be chosen for those claims. If the noise is multiplicative, a cap leaves the shape
    of the mean as it was. Only the search sees the capped amounts.
    """
    family, y, weights = regression.family, regression.y, regression.weights
    if not family.is_skewed_amount or MOST_CAPPED * np.count_nonzero(y) < LEAST_CAPPED:
        return regression
    ratios = y / family.link.inverse(regression.fit(terms, regression.fit(())).eta)
    ratios *= np.sqrt(weights)  # a row of little weight can be extreme without moving the fit
    low, _, high = statistics.quantiles(ratios[y > 0], method="inclusive")
    if high < NOISY * low:  # a peak in precise data is real
        return regression
    cap = max(CAP * ratios[y > 0].mean(), np.quantile(ratios[y > 0], 1 - MOST_CAPPED))
    capped = y * (cap / np.maximum(ratios, cap))
    return replace(regression, y=capped * (weights @ y) / (weights @ capped))
