"""The families on offer."""

import numpy as np
from scipy.special import gammaln, xlogy

from hierlasso._families.family import Family
from hierlasso._families.links import LEAST_BINOMIAL_VARIANCE, LEAST_MEAN, Identity, Log, Logit
from hierlasso._support.arrays import Array


class Gaussian(Family):
    name, responses, has_dispersion = "gaussian", "numbers", True

    @property
    def is_least_squares(self) -> bool:
        return isinstance(self.link, Identity)

    def is_valid(self, y: Array) -> Array:
        return np.isfinite(y)

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return (y - mean) ** 2

    def saturated_log_likelihood(self, y: Array, weights: Array, dispersion: float) -> float:
        return float(np.log(weights / (2 * np.pi * dispersion)).sum() / 2)

    def working(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        if not self.is_least_squares:
            return super().working(y, eta, weights)
        root = np.sqrt(weights)
        return root, root * (y - eta)


class Binomial(Family):
    name, responses, has_dispersion = "binomial", "two classes", False
    is_binary, events = True, "rows of its rarer class"

    def is_valid(self, y: Array) -> Array:
        return (y == 0) | (y == 1)

    def variance(self, mean: Array) -> Array:
        return np.maximum(mean * (1 - mean), LEAST_BINOMIAL_VARIANCE)

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Exact for 0 and 1. Between them it is off by a constant, which no comparison sees."""
        mean = mean.clip(LEAST_BINOMIAL_VARIANCE, 1 - LEAST_BINOMIAL_VARIANCE)
        return -2 * (y * np.log(mean) + (1 - y) * np.log1p(-mean))

    def deviance(self, y: Array, eta: Array) -> Array:
        if isinstance(self.link, Logit):
            return 2 * (np.logaddexp(0, eta) - y * eta)
        return super().deviance(y, eta)

    def saturated_log_likelihood(self, y: Array, weights: Array, dispersion: float) -> float:
        return 0.0

    def starting_mean(self, y: Array) -> Array:
        return (y + 0.5) / 2

    def count_events(self, total: Array | float, n_rows: float) -> Array | float:
        return np.minimum(total, n_rows - total)

    def with_pseudo_rows(self, y: Array, weights: Array, extra: Array) -> tuple[Array, Array]:
        return (weights * y + extra / 2) / (weights + extra), weights + extra


class Poisson(Family):
    name, responses, has_dispersion = "poisson", "counts", False
    is_count, events = True, "counts in all"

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

    def count_events(self, total: Array | float, n_rows: float) -> Array | float:
        return total

    def with_pseudo_rows(self, y: Array, weights: Array, extra: Array) -> tuple[Array, Array]:
        return (weights * y + extra / 2) / weights, weights


FAMILIES: dict[str, Family] = {
    family.name: family for family in (Gaussian(Identity()), Binomial(Logit()), Poisson(Log()))
}
