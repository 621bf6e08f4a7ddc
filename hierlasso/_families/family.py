"""What the search and the refit may ask of a distribution. Neither asks which one it is."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hierlasso._families.links import Link
from hierlasso._support.arrays import Array


@dataclass(frozen=True)
class Family(ABC):
    """An exponential dispersion family, with a link.

    To add one, write a subclass with the class variables and abstract methods below, and enter it
    in `FAMILIES`. Give it the class name of statsmodels' own family, which results use.
    """

    link: Link

    name: ClassVar[str]
    responses: ClassVar[str]  # the valid ones, in words
    has_dispersion: ClassVar[bool]  # a free scale; without one, the mean fixes the variance
    is_binary: ClassVar[bool] = False  # two classes, which cannot be overdispersed
    is_count: ClassVar[bool] = False
    events: ClassVar[str] = "events"  # what `count_events` counts, in words

    @abstractmethod
    def is_valid(self, y: Array) -> Array:
        """Which responses the distribution can give."""

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """The variance function, never quite zero."""

    @abstractmethod
    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Each row's deviance, at a weight of one."""

    @abstractmethod
    def saturated_log_likelihood(self, y: Array, weights: Array, dispersion: float) -> float:
        """The log-likelihood if each mean were its own response."""

    @property
    def is_least_squares(self) -> bool:
        """Whether one weighted regression gives the fit, so that iteration can be skipped."""
        return False

    def deviance(self, y: Array, eta: Array) -> Array:
        """`unit_deviance` at a linear predictor. Override it where a link has a steadier form."""
        return self.unit_deviance(y, self.link.inverse(eta))

    def working(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        """Roots of the weights for a step of Fisher scoring, and working residuals times those."""
        mean = self.link.inverse(eta)
        slope = self.link.inverse_derivative(eta, mean)
        root = np.sqrt(weights * slope * (slope / self.variance(mean)))
        return root, root * (y - mean) / slope

    def starting_mean(self, y: Array) -> Array:
        """Near each response, but inside the range of the mean."""
        return y

    def count_events(self, total: Array | float, n_rows: float) -> Array | float:
        """The events behind responses of this `total`, if they limit what can be estimated."""
        return math.inf

    def with_pseudo_rows(self, y: Array, weights: Array, extra: Array) -> tuple[Array, Array]:
        """Responses and weights once `extra` pseudo-observations pull each row off the boundary."""
        return y, weights
