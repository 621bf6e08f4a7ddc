"""The binomial families, for yes/no responses and for proportions."""

from typing import ClassVar

import numpy as np
from scipy.special import gammaln, xlogy

from hierlasso._families.family import Family
from hierlasso._families.links import LEAST_BINOMIAL_VARIANCE, CLogLog, Link, Logit, Probit
from hierlasso._support.arrays import Array


class Binomial(Family):
    name, responses, has_dispersion = "binomial", "two classes", False
    outcome, is_categorical, events = "binary", True, "rows of its rarer class"
    links: ClassVar[tuple[type[Link], ...]] = (Logit, Probit, CLogLog)
    canonical, largest = Logit, 1.0

    def is_valid(self, y: Array) -> Array:
        return (y == 0) | (y == 1)

    def for_responses(self, y: Array) -> Family:
        is_share = (y % 1).any() and ((y >= 0) & (y <= 1)).all()
        return Proportion(self.link) if is_share else self

    def for_trials(self) -> Family | None:
        return Proportion(self.link)

    def variance(self, mean: Array) -> Array:
        return np.maximum(mean * (1 - mean), LEAST_BINOMIAL_VARIANCE)

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Each row's deviance, which is exact for a response of 0 or 1.

        For a response between them it is off by a constant, which cancels when fits are compared.
        """
        mean = mean.clip(LEAST_BINOMIAL_VARIANCE, 1 - LEAST_BINOMIAL_VARIANCE)
        return -2 * (y * np.log(mean) + (1 - y) * np.log1p(-mean))

    def deviance(self, y: Array, eta: Array) -> Array:
        if isinstance(self.link, Logit):
            # log(1 + exp η), in a form that is four times as fast as np.logaddexp.
            return 2 * (np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))) - y * eta)
        return super().deviance(y, eta)

    def saturated_log_likelihood(self, y: Array, weights: Array, dispersion: float) -> float:
        return 0.0

    def starting_mean(self, y: Array) -> Array:
        return (y + 0.5) / 2

    def tally_events(self, y: Array, weights: Array | None) -> Array:
        return np.array([y.sum(), len(y) - y.sum()])

    def expected_events(self, mean: Array) -> Array:
        return np.minimum(mean, 1 - mean)

    def with_pseudo_rows(self, y: Array, weights: Array, extra: Array) -> tuple[Array, Array]:
        return (weights * y + extra / 2) / (weights + extra), weights + extra


class Proportion(Binomial):
    """The binomial family for a share of trials, or any proportion. It may be overdispersed.

    The weights are the numbers of trials.
    """

    responses, has_trials = "shares from 0 to 1", True
    outcome, is_categorical = "number", False
    events = "trials of its rarer outcome"

    def is_valid(self, y: Array) -> Array:
        return (y >= 0) & (y <= 1)

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return super().unit_deviance(y, mean) + 2 * _saturated(y)

    def deviance(self, y: Array, eta: Array) -> Array:
        return self.unit_deviance(y, self.link.inverse(eta))

    def saturated_log_likelihood(self, y: Array, weights: Array, dispersion: float) -> float:
        hits = weights * y
        ways = gammaln(weights + 1) - gammaln(hits + 1) - gammaln(weights - hits + 1)
        return float(ways.sum() + weights @ _saturated(y))

    def tally_events(self, y: Array, weights: Array | None) -> Array:
        """The numbers of successes and of failures.

        A share above zero counts as at least one success, whatever its number of trials.
        """
        shares = np.array([y, 1 - y])
        counts = np.round(shares * (1.0 if weights is None else weights))
        return np.maximum(counts, shares > 0).sum(axis=1)


def _saturated(y: Array) -> Array:
    return xlogy(y, y) + xlogy(1 - y, 1 - y)
