"""What the search and the refit may ask of a distribution. Neither asks which one it is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hierlasso._families.links import Link
from hierlasso._support.arrays import Array

MAX_STEPS = 40  # towards a parameter
STEP = 1e-5  # in the linear predictor, for a central difference

Label = str | float  # of a class


@dataclass(frozen=True)
class Family(ABC):
    """An exponential dispersion family, with a link.

    To add one, write a subclass with the class variables and abstract methods below, and enter it
    in `FAMILIES`. Its name is that of statsmodels' own family, which results use.
    """

    link: Link

    name: ClassVar[str]
    responses: ClassVar[str]  # the valid ones, in words
    links: ClassVar[tuple[type[Link], ...]]  # those that keep every mean valid
    canonical: ClassVar[type[Link] | None] = None
    largest: ClassVar[float] = math.inf  # of the responses
    has_dispersion: ClassVar[bool]  # a free scale; without one, the mean fixes the variance
    is_glm: ClassVar[bool] = True  # or else it is a `JointFamily`
    is_binary: ClassVar[bool] = False  # two classes
    # A class or an event, which cannot be overdispersed or far out.
    is_categorical: ClassVar[bool] = False
    has_classes: ClassVar[bool] = False  # with a linear predictor for each but the first
    has_times: ClassVar[bool] = False  # over which rows are followed
    has_intercept: ClassVar[bool] = True  # that has a meaning, and is reported
    has_trials: ClassVar[bool] = False  # which the weights count
    is_count: ClassVar[bool] = False
    is_skewed_amount: ClassVar[bool] = False  # never negative, and often with a heavy tail
    events: ClassVar[str] = "events"  # what `tally_events` counts, in words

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

    @property
    def is_canonical(self) -> bool:
        """Whether the observed information is the expected, so that scoring is Newton's method."""
        return type(self.link) is self.canonical

    @property
    def classes(self) -> tuple[Label, ...]:
        """If it `has_classes`: their labels, with the reference first."""
        return ()

    @property
    def n_predictors(self) -> int:
        """The linear predictors of a row, and so the coefficients of a term."""
        return max(len(self.classes) - 1, 1)

    @property
    def coding(self) -> Array:
        """The matrix that takes the fitted linear predictors to those that are reported."""
        return np.eye(1)

    def class_counts(self, y: Array) -> Array:
        """The rows in each of the `classes`."""
        return (y == np.arange(len(self.classes))[:, None]).sum(axis=1)

    @property
    def ratio(self) -> str | None:
        """What the exponential of a coefficient is called, if anything."""
        return "rate ratio" if self.is_count else self.link.ratio

    def mean(self, eta: Array) -> Array:
        """What is predicted, from the linear predictor."""
        return self.link.inverse(eta)

    def is_constant(self, y: Array) -> bool:
        """Whether these responses leave nothing to fit."""
        return bool(y.min() == y.max())

    @property
    def parameters(self) -> dict[str, float]:
        """Of the variance function, named as statsmodels' family takes them."""
        return {}

    @property
    def unit_power(self) -> float | None:
        """The deviance grows as this power of the response's units; None if it has no units."""
        return None

    def for_responses(self, y: Array) -> "Family":
        """The family that these responses need, which only ever differs in how it is fitted."""
        return self

    def for_trials(self) -> "Family | None":
        """The family for successes out of trials, if this one has such a form."""
        return None

    @property
    def needs_estimate(self) -> bool:
        """Whether `parameters` come from the data, by the next two methods."""
        return False

    def parameter_scores(self, y: Array, mean: Array, weights: Array) -> Array:
        """Sums over these rows, from which `after_step` finds better parameters."""
        return np.empty(0)

    def after_step(self, scores: Array) -> "Family":
        return self

    def for_spread(self, y: Array, mean: Array) -> "Family":
        """For counts, the family whose variance function best scales these residuals."""
        return self

    def curvature(self, y: Array, eta: Array) -> Array:
        """Each row's observed information, over its expected."""
        if self.is_canonical:
            return np.ones_like(eta)

        def log_score_factor(at: Array) -> Array:
            mean = self.link.inverse(at)
            return np.log(self.link.inverse_derivative(at, mean)) - np.log(self.variance(mean))

        slope = (log_score_factor(eta + STEP) - log_score_factor(eta - STEP)) / (2 * STEP)
        mean = self.link.inverse(eta)
        return 1 - (y - mean) / self.link.inverse_derivative(eta, mean) * slope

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

    def tally_events(self, y: Array, weights: Array | None) -> Array:
        """Sums over these rows, of which the least limits what can be estimated."""
        return np.array([math.inf])

    def expected_events(self, mean: Array) -> Array:
        """What each row is likely to add to that least sum."""
        return np.full_like(mean, math.inf)

    def with_pseudo_rows(self, y: Array, weights: Array, extra: Array) -> tuple[Array, Array]:
        """Responses and weights once `extra` pseudo-observations pull each row off the boundary."""
        return y, weights


def with_estimates(
    family: Family, scores_under: Callable[[Family], Array], tolerance: float
) -> Family:
    """`scores_under` fits the means and sums the scores, until the parameters stand still."""
    for _ in range(MAX_STEPS * family.needs_estimate):
        family, before = family.after_step(scores_under(family)), family.parameters
        if all(abs(math.log(family.parameters[k] / before[k])) < tolerance for k in before):
            break
    return family
