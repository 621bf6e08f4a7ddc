"""The Poisson and negative binomial families, for counts."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import digamma, gammaln, xlogy

from hierlasso._families.family import Family, with_estimates
from hierlasso._families.links import LEAST_MEAN, Link, Log
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import TINY

LEAST_ALPHA, MOST_ALPHA = 1e-5, 1e3
# The variance is 1 + alpha * mean times the Poisson's, so large counts need a lower floor on alpha.
LEAST_EXCESS = 1e-3
ROUGHLY = 1e-3  # the tolerance in log alpha, where a rough estimate will do
# These are changes in log alpha: the step of a finite difference, and the longest Newton step.
STEP, LONGEST_STEP = 1e-3, 2.0


class Poisson(Family):
    name, responses, has_dispersion = "poisson", "counts", False
    is_count, events = True, "counts in all"
    links = (Log,)
    canonical: ClassVar[type[Link] | None] = Log

    def is_valid(self, y: Array) -> Array:
        return y >= 0

    def variance(self, mean: Array) -> Array:
        return np.maximum(mean, LEAST_MEAN)

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (xlogy(y, y / self.variance(mean)) - y + mean)

    def deviance(self, y: Array, eta: Array) -> Array:
        if isinstance(self.link, Log):
            return 2 * (xlogy(y, y) - y * eta - y + self.link.inverse(eta))
        return super().deviance(y, eta)

    def saturated_log_likelihood(self, y: Array, weights: Array, dispersion: float) -> float:
        return float(weights @ (xlogy(y, y) - y - gammaln(y + 1)))

    def starting_mean(self, y: Array) -> Array:
        return y + 0.5

    def for_spread(self, y: Array, mean: Array) -> Family:
        """A negative binomial family, with alpha estimated at these means.

        Overdispersion grows with the mean, and exposures can make the mean vary a thousandfold.
        This family is kept if it already has an alpha, or if the responses are not whole numbers.
        """
        if self.parameters or (y % 1).any():
            return self
        ones = np.ones(len(y))
        return with_estimates(
            NegativeBinomial(self.link),
            lambda family: family.parameter_scores(y, mean, ones),
            ROUGHLY,
        )

    def tally_events(self, y: Array, weights: Array | None) -> Array:
        """The total count. A rate above zero counts as at least one, whatever its exposure."""
        return np.array([np.ceil(y).sum()])

    def expected_events(self, mean: Array) -> Array:
        return mean

    def with_pseudo_rows(self, y: Array, weights: Array, extra: Array) -> tuple[Array, Array]:
        return (weights * y + extra / 2) / weights, weights


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """The negative binomial family, whose variance is mean + alpha * mean²."""

    alpha: float = 1.0
    is_estimated: bool = True  # if so, `alpha` is the starting value, and later the estimate

    name, canonical = "negative_binomial", None

    @property
    def parameters(self) -> dict[str, float]:
        return {"alpha": self.alpha}

    def variance(self, mean: Array) -> Array:
        return np.maximum(mean * (1 + self.alpha * mean), LEAST_MEAN)

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        logs = np.log1p(self.alpha * y) - np.log1p(self.alpha * mean)
        return 2 * (xlogy(y, y / np.maximum(mean, LEAST_MEAN)) - (y + 1 / self.alpha) * logs)

    def deviance(self, y: Array, eta: Array) -> Array:
        return self.unit_deviance(y, self.link.inverse(eta))

    def saturated_log_likelihood(self, y: Array, weights: Array, dispersion: float) -> float:
        size = 1 / self.alpha
        ways = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
        return float(weights @ (ways + xlogy(y, y / size) - (y + size) * np.log1p(y / size)))

    def parameter_scores(self, y: Array, mean: Array, weights: Array) -> Array:
        """The score for log alpha, at `alpha` and just above it, followed by Σ w·mean and Σ w."""
        size = 1 / (self.alpha * np.exp([[0.0], [STEP]]))
        slopes = (
            digamma(y + size) - digamma(size) - np.log1p(mean / size) + (mean - y) / (mean + size)
        )
        return np.append(-size[:, 0] * (slopes @ weights), [weights @ mean, weights.sum()])

    @property
    def needs_estimate(self) -> bool:
        return self.is_estimated

    def after_step(self, scores: Array) -> Family:
        """The family after one Newton step towards the maximum likelihood estimate of alpha."""
        curvature = (scores[0] - scores[1]) / STEP
        step = scores[0] / max(curvature, abs(scores[0]) / LONGEST_STEP, TINY)
        least = min(LEAST_ALPHA, LEAST_EXCESS * scores[3] / max(scores[2], TINY))
        return replace(self, alpha=float(np.clip(self.alpha * np.exp(step), least, MOST_ALPHA)))
