"""Families of response. Each has its canonical link, so the variance is the working weight."""

import numpy as np
from scipy.special import expit, logit, xlogy

from hierlasso._variables import Array


class Gaussian:
    name = "gaussian"
    is_linear = True

    def link(self, mean: Array) -> Array:
        return mean

    def mean(self, eta: Array) -> Array:
        return eta

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def deviance(self, y: Array, eta: Array) -> Array:
        """Each row's deviance, at a weight of one."""
        return (y - eta) ** 2


class Binomial(Gaussian):
    name = "binomial"
    is_linear = False

    def link(self, mean: Array) -> Array:
        return logit(np.clip(mean, 1e-10, 1 - 1e-10))

    def mean(self, eta: Array) -> Array:
        return expit(eta)

    def variance(self, mean: Array) -> Array:
        return np.maximum(mean * (1 - mean), 1e-15)

    def deviance(self, y: Array, eta: Array) -> Array:
        return 2 * (np.logaddexp(0, eta) - y * eta)


class Poisson(Gaussian):
    name = "poisson"
    is_linear = False

    def link(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, 1e-300))

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, 300))  # so that its square is finite too

    def variance(self, mean: Array) -> Array:
        return np.maximum(mean, 1e-100)

    def deviance(self, y: Array, eta: Array) -> Array:
        return 2 * (xlogy(y, y) - y * eta - y + self.mean(eta))


Response = Gaussian
RESPONSES: dict[str, Response] = {r.name: r for r in (Gaussian(), Binomial(), Poisson())}
