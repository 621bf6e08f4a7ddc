"""Links: from the mean of the response to the linear predictor, and back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import TINY

LEAST_PROBABILITY = 1e-10  # keeps the logit of a starting value finite
LEAST_BINOMIAL_VARIANCE = 1e-15  # below this, 1 - p is rounding error
LEAST_MEAN = 1e-100  # keeps a working weight, and its square, above zero
LARGEST_LOG_MEAN = 300  # so that the square of a mean is finite too


@dataclass(frozen=True)
class Link(ABC):
    """A link function. Each subclass is named after the statsmodels link that results use."""

    name: ClassVar[str]
    ratio: ClassVar[str | None] = (
        None  # what the exponential of a coefficient is called, if anything
    )

    @abstractmethod
    def __call__(self, mean: Array) -> Array:
        """The linear predictor that gives this mean."""

    @abstractmethod
    def inverse(self, eta: Array) -> Array:
        """The mean at the linear predictor `eta`."""

    @abstractmethod
    def inverse_derivative(self, eta: Array, mean: Array) -> Array:
        """The derivative d mean / d eta, never quite zero.

        Both `eta` and `mean` are passed, since either may give the cheaper formula.
        """


class Identity(Link):
    name = "identity"

    def __call__(self, mean: Array) -> Array:
        return mean

    def inverse(self, eta: Array) -> Array:
        return eta

    def inverse_derivative(self, eta: Array, mean: Array) -> Array:
        return np.ones_like(eta)


class Logit(Link):
    name, ratio = "logit", "odds ratio"

    def __call__(self, mean: Array) -> Array:
        return logit(np.clip(mean, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY))

    def inverse(self, eta: Array) -> Array:
        return expit(eta)

    def inverse_derivative(self, eta: Array, mean: Array) -> Array:
        return np.maximum(mean * (1 - mean), LEAST_BINOMIAL_VARIANCE)


class Log(Link):
    name, ratio = "log", "ratio"

    def __call__(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, TINY))

    def inverse(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, LARGEST_LOG_MEAN))

    def inverse_derivative(self, eta: Array, mean: Array) -> Array:
        return np.maximum(mean, LEAST_MEAN)


class Probit(Link):
    name = "probit"

    def __call__(self, mean: Array) -> Array:
        return ndtri(np.clip(mean, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY))

    def inverse(self, eta: Array) -> Array:
        return ndtr(eta)

    def inverse_derivative(self, eta: Array, mean: Array) -> Array:
        return np.maximum(np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi), LEAST_BINOMIAL_VARIANCE)


class CLogLog(Link):
    name, ratio = "cloglog", "hazard ratio"

    def __call__(self, mean: Array) -> Array:
        return np.log(-np.log1p(-np.clip(mean, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)))

    def inverse(self, eta: Array) -> Array:
        return -np.expm1(-np.exp(np.minimum(eta, LARGEST_LOG_MEAN)))

    def inverse_derivative(self, eta: Array, mean: Array) -> Array:
        eta = np.minimum(eta, LARGEST_LOG_MEAN)
        return np.maximum(np.exp(eta - np.exp(eta)), LEAST_BINOMIAL_VARIANCE)


@dataclass(frozen=True)
class Logged(Link):
    """The link from the mean of y to that of a response log(y + shift), by smearing (Duan 1983)."""

    of: str  # the name of y
    unit: float  # one unit of the response, in natural logs
    shift: float
    smearing: float = 1.0  # the mean of the exponentials of the residuals

    def __call__(self, mean: Array) -> Array:
        return Log()((mean + self.shift) / self.smearing) / self.unit

    def inverse(self, eta: Array) -> Array:
        return self.smearing * Log().inverse(self.unit * eta) - self.shift

    def inverse_derivative(self, eta: Array, mean: Array) -> Array:
        return np.maximum(self.unit * (mean + self.shift), LEAST_MEAN)

    def smeared(self, residuals: Array, weights: Array) -> "Logged":
        exponentials = Log().inverse(self.unit * residuals)
        return replace(self, smearing=float(np.average(exponentials, weights=weights)))


LINKS: dict[str, type[Link]] = {link.name: link for link in (Identity, Logit, Log, Probit, CLogLog)}
