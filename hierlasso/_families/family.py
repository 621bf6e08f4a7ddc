"""The interface of a family. The search and the refit use it, and never ask which family it is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hierlasso._families.likelihood import Likelihood, WorkingSums
from hierlasso._families.links import Link
from hierlasso._support.arrays import Array, row_blocks
from hierlasso._support.untyped import Untyped

MAX_STEPS = 40  # iterations in estimating a parameter of the variance function
STEP = 1e-5  # the change in the linear predictor for a central difference

Label = str | float  # the label of a class


@dataclass(frozen=True)
class Family(ABC):
    """An exponential dispersion family, with a link.

    To add one, write a subclass with the class variables and abstract methods below, and enter it
    in `FAMILIES`; if it is no GLM, give it a `likelihood` too. Its name is that of statsmodels' own
    family, which results use.
    """

    link: Link

    name: ClassVar[str]
    responses: ClassVar[str]  # the valid responses, in words
    links: ClassVar[tuple[type[Link], ...]]  # the links that keep every mean valid
    canonical: ClassVar[type[Link] | None] = None
    largest: ClassVar[float] = math.inf  # the largest valid response
    has_dispersion: ClassVar[bool]  # a free scale; without one, the mean fixes the variance
    is_glm: ClassVar[bool] = True  # its likelihood is a `GlmLikelihood`
    sandwiches: ClassVar[tuple[str, str]] = ("HC3", "cluster")  # without clusters, and with
    model: ClassVar[str] = "GLM"  # the model of statsmodels whose results a refit has
    remedy: ClassVar[str] = "Firth's penalty"  # what gives a separated term a finite value
    outcome: ClassVar[str] = "number"  # which reader in `_data.response` the response needs
    # If the linear predictor has no natural zero, curves are of its exponential, under this name.
    relative: ClassVar[str] = ""
    # Whether the response is a class or an event, which cannot be overdispersed or an outlier.
    is_categorical: ClassVar[bool] = False
    has_intercept: ClassVar[bool] = True  # the intercept has a meaning, and is reported
    has_effects: ClassVar[bool] = True  # `fit_effects` is offered
    has_trials: ClassVar[bool] = False  # the weights are numbers of trials
    is_count: ClassVar[bool] = False
    is_skewed_amount: ClassVar[bool] = False  # never negative, and often with a heavy tail
    events: ClassVar[str] = "events"  # what `tally_events` counts, in words

    @abstractmethod
    def is_valid(self, y: Array) -> Array:
        """A mask of the responses that are in the distribution's support."""

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """The variance function, never quite zero."""

    @abstractmethod
    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Each row's deviance, at a weight of one."""

    @abstractmethod
    def saturated_log_likelihood(self, y: Array, weights: Array, dispersion: float) -> float:
        """The log-likelihood if each mean were its own response."""

    def likelihood(self, y: Array, weights: Array, times: Array | None = None) -> Likelihood:
        """The likelihood of these rows. `times` has the form of `Sample.times`."""
        return GlmLikelihood(self, y, weights)

    @property
    def is_least_squares(self) -> bool:
        """Whether one weighted regression gives the fit, so that iteration can be skipped."""
        return False

    @property
    def is_canonical(self) -> bool:
        """Whether the link is canonical, so that Fisher scoring is Newton's method.

        The observed information then equals the expected information.
        """
        return type(self.link) is self.canonical

    @property
    def classes(self) -> tuple[Label, ...]:
        """The labels of the classes, with the reference first. `mean` has a column for each."""
        return ()

    @property
    def equations(self) -> tuple[Label, ...]:
        """The labels of the linear predictors, if η is a matrix with a column for each."""
        return ()

    @property
    def thresholds(self) -> tuple[float, ...]:
        """The points on the scale of η that lie between ordered classes."""
        return ()

    def with_thresholds(self, values: Array) -> "Family":
        return self

    @property
    def least_rows(self) -> int:
        """The fewest rows that any fit needs, whatever their responses."""
        return 0

    def with_classes(self, labels: tuple[Label, ...]) -> "Family":
        return self

    def modelled(self, mean: str) -> str:
        """What the linear predictor models, in words, given a name for the mean such as E(y)."""
        return f"{self.link.name} {mean}"

    @property
    def n_predictors(self) -> int:
        """The number of linear predictors for each row, and so of coefficients for each term."""
        return len(self.equations) or 1

    @property
    def coding(self) -> Array:
        """The matrix that takes the likelihood's linear predictors to those that are reported."""
        return np.eye(1)

    def shaped(self, coefs: Array) -> Array:
        """A vector of coefficients, with a column per linear predictor if there are classes."""
        return coefs.reshape(-1, self.n_predictors, order="F") if self.equations else coefs

    def reported(self, coded: Array) -> Array:
        """The likelihood's coefficients or linear predictors, as they are reported."""
        return coded @ self.coding if self.equations else coded

    def coded(self, reported: Array) -> Array:
        """The inverse of `reported`."""
        return reported @ np.linalg.inv(self.coding) if self.equations else reported

    def class_counts(self, y: Array) -> Array:
        """The number of rows in each of the `classes`."""
        return (y == np.arange(len(self.classes))[:, None]).sum(axis=1)

    @property
    def ratio(self) -> str | None:
        """What the exponential of a coefficient is called, if anything."""
        return "rate ratio" if self.is_count else self.link.ratio

    def mean(self, eta: Array) -> Array:
        """The predicted mean at the linear predictor `eta`."""
        return self.link.inverse(eta)

    def means_and_slopes(self, eta: Array) -> Iterator[tuple[Array, Array]]:
        """The mean, or each class's, with its derivatives in η and then in any `thresholds`.

        The last axis of η is over the linear predictors, even if there is only one.
        """
        means = self.link.inverse(eta)
        yield means[..., 0], self.link.inverse_derivative(eta, means)

    def is_constant(self, y: Array) -> bool:
        """Whether these responses leave nothing to fit."""
        return bool(y.min() == y.max())

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters of the variance function, under their names in statsmodels' family."""
        return {}

    @property
    def unit_power(self) -> float | None:
        """The power of the response's units by which the deviance scales, or None if unitless."""
        return None

    def for_responses(self, y: Array) -> "Family":
        """This family, adapted to the responses `y`. It differs only in how it is fitted."""
        return self

    def for_trials(self) -> "Family | None":
        """The family for successes out of trials, if this one has such a form."""
        return None

    @property
    def needs_estimate(self) -> bool:
        """Whether `parameters` are estimated from the data, by the next two methods."""
        return False

    def parameter_scores(self, y: Array, mean: Array, weights: Array) -> Array:
        """The scores of the `parameters`, summed over these rows, in the form for `after_step`."""
        return np.empty(0)

    def after_step(self, scores: Array) -> "Family":
        return self

    def for_spread(self, y: Array, mean: Array) -> "Family":
        """The family whose variance function best scales the residuals. It differs for counts."""
        return self

    def curvature(self, y: Array, eta: Array) -> Array:
        """The ratio of each row's observed information to its expected information."""
        if self.is_canonical:
            return np.ones_like(eta)

        def log_score_factor(at: Array) -> Array:
            mean = self.link.inverse(at)
            return np.log(self.link.inverse_derivative(at, mean)) - np.log(self.variance(mean))

        slope = (log_score_factor(eta + STEP) - log_score_factor(eta - STEP)) / (2 * STEP)
        mean = self.link.inverse(eta)
        return 1 - (y - mean) / self.link.inverse_derivative(eta, mean) * slope

    def deviance(self, y: Array, eta: Array) -> Array:
        """Each row's `unit_deviance`, computed from the linear predictor.

        Override it where a link has a form that is numerically more stable.
        """
        return self.unit_deviance(y, self.link.inverse(eta))

    def working(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        """√w and √w·r, for the working weights w and working residuals r of Fisher scoring."""
        mean = self.link.inverse(eta)
        slope = self.link.inverse_derivative(eta, mean)
        root = np.sqrt(weights * slope * (slope / self.variance(mean)))
        return root, root * (y - mean) / slope

    def starting_mean(self, y: Array) -> Array:
        """Starting values for the means: near each response, but inside the range of the mean."""
        return y

    def tally_events(self, y: Array, weights: Array | None) -> Array:
        """Counts of events in these rows, the smallest of which limits what can be estimated.

        A binary response has a count for each class. The count is infinite if there is no limit.
        """
        return np.array([math.inf])

    def expected_events(self, mean: Array) -> Array:
        """Each row's expected contribution to the smallest count of `tally_events`."""
        return np.full_like(mean, math.inf)

    def with_pseudo_rows(self, y: Array, weights: Array, extra: Array) -> tuple[Array, Array]:
        """Responses and weights once `extra` pseudo-observations pull each row off the boundary."""
        return y, weights


class GlmLikelihood(Likelihood):
    """The likelihood of a GLM, with the expected information in place of the observed."""

    light_ridge, slight = (0.0, 1.0), 0.05

    def __init__(self, family: Family, y: Array, weights: Array) -> None:
        self._family, self._y, self._weights = family, y, weights

    def deviances(self, eta: Array) -> Array:
        return self._weights * self._family.deviance(self._y, eta)

    def working_sums(self, X: Untyped, eta: Array, fitted: Array) -> WorkingSums:
        """The working sums. X is read a block of rows at a time, and need not be held whole."""
        root, residual = self._family.working(self._y, eta, self._weights)
        target, gram, moments = root * fitted + residual, 0.0, 0.0
        for rows in row_blocks(len(X) or 1):
            block = X[rows] * root[rows, None]
            gram, moments = gram + block.T @ block, moments + target[rows] @ block
        return WorkingSums(np.asarray(gram), np.asarray(moments), target @ target, len(X))

    def scores(self, X: Array, eta: Array, T: Array) -> Array:
        root, residual = self._family.working(self._y, eta, self._weights)
        return X @ T * (root * residual)[:, None]

    def roots(self, X: Array, eta: Array, T: Array) -> Array:
        return (X @ T * self._family.working(self._y, eta, self._weights)[0][:, None])[:, None]

    def starting_eta(self) -> Array:
        return self._family.link(self._family.starting_mean(self._y))

    def pearson(self, eta: Array) -> float:
        residual = self._family.working(self._y, eta, self._weights)[1]
        return float(residual @ residual)

    def saturated(self, dispersion: float) -> float:
        return self._family.saturated_log_likelihood(self._y, self._weights, dispersion)


def with_estimates(
    family: Family, scores_under: Callable[[Family], Array], tolerance: float
) -> Family:
    """The family with its parameters estimated, by iterating until they converge.

    `scores_under` fits the means under a given family, and returns its `parameter_scores`.
    """
    for _ in range(MAX_STEPS * family.needs_estimate):
        family, before = family.after_step(scores_under(family)), family.parameters
        if all(abs(math.log(family.parameters[k] / before[k])) < tolerance for k in before):
            break
    return family
