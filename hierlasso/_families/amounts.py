"""Measurements and costs, whose variance is a power of the mean times a free dispersion."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from scipy.special import gammaln, wright_bessel

from hierlasso._families.family import Family
from hierlasso._families.links import LEAST_MEAN, Identity, Link, Log
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import TINY

LEAST_START = 0.1  # the least starting mean, as a share of the typical response


@dataclass(frozen=True)
class _Amounts(Family):
    """Base class for the families that have a free dispersion.

    `typical` is the mean absolute response. Under a log link, it lets a fit start from positive
    means whatever the response's units.
    """

    typical: float = field(default=1.0, compare=False, kw_only=True)

    has_dispersion = True

    def for_responses(self, y: Array) -> Family:
        return self if self.is_least_squares else replace(self, typical=float(np.abs(y).mean()))

    def starting_mean(self, y: Array) -> Array:
        if self.is_least_squares:
            return y
        return np.maximum((y + self.typical) / 2, LEAST_START * self.typical)

    def with_pseudo_rows(self, y: Array, weights: Array, extra: Array) -> tuple[Array, Array]:
        return np.maximum(y, 0) + self.typical * extra / weights / 2, weights


class Gaussian(_Amounts):
    name, responses, canonical = "gaussian", "numbers", Identity
    links: ClassVar[tuple[type[Link], ...]] = (Identity, Log)

    @property
    def is_least_squares(self) -> bool:
        return isinstance(self.link, Identity)

    @property
    def model(self) -> str:  # type: ignore[override]
        return "OLS" if self.is_least_squares else "GLM"

    @property
    def unit_power(self) -> float:
        return 2.0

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


class Gamma(_Amounts):
    name, responses, links = "gamma", "numbers above zero", (Log,)
    is_skewed_amount = True

    @property
    def unit_power(self) -> float:
        return 0.0

    def is_valid(self, y: Array) -> Array:
        return y > 0

    def variance(self, mean: Array) -> Array:
        return np.maximum(mean, LEAST_MEAN) ** 2

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        ratio = y / np.maximum(mean, LEAST_MEAN)
        return 2 * (ratio - 1 - np.log(ratio + TINY))

    def saturated_log_likelihood(self, y: Array, weights: Array, dispersion: float) -> float:
        shape = weights / dispersion
        return float((shape * np.log(shape) - shape - gammaln(shape) - np.log(y)).sum())


@dataclass(frozen=True)
class Tweedie(_Amounts):
    """The sum of a Poisson number of gamma amounts, often zero. `power` is between 1 and 2."""

    power: float = 1.5

    name, responses, links = "tweedie", "numbers of zero or more", (Log,)
    is_skewed_amount, events = True, "rows above zero"

    @property
    def parameters(self) -> dict[str, float]:
        return {"var_power": self.power}

    @property
    def unit_power(self) -> float:
        return 2 - self.power

    def is_valid(self, y: Array) -> Array:
        return y >= 0

    def tally_events(self, y: Array, weights: Array | None) -> Array:
        return np.array([np.count_nonzero(y)])

    def variance(self, mean: Array) -> Array:
        return np.maximum(mean, LEAST_MEAN) ** self.power

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        p, mean = self.power, np.maximum(mean, LEAST_MEAN)
        return 2 * (
            y ** (2 - p) / ((1 - p) * (2 - p))
            + mean ** (2 - p) * (1 / (2 - p) - y / mean / (1 - p))
        )

    def saturated_log_likelihood(self, y: Array, weights: Array, dispersion: float) -> float:
        """The saturated log-likelihood, by Dunn and Smyth's series written as Wright's function.

        Where the series overflows, the saddlepoint approximation is used.
        """
        p, spread, y = self.power, dispersion / weights[y > 0], y[y > 0]
        shape = (2 - p) / (p - 1)
        with np.errstate(all="ignore"):
            series = wright_bessel(shape, 0, (y / (p - 1) / spread) ** shape / (2 - p) / spread)
            exact = np.log(series / y) + y ** (2 - p) / ((1 - p) * (2 - p) * spread)
        saddlepoint = -np.log(2 * np.pi * spread * y**p) / 2
        return float(np.where(np.isfinite(exact), exact, saddlepoint).sum())
