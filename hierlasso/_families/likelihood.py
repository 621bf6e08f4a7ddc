"""The likelihood of some rows: all that a fit needs to know of a family.

It is a function of the linear predictor η. That is a vector, or for several classes a matrix with a
column for each class but one. Coefficients have the same shape, and a vector of them holds those of
the first column, then those of the second, and so on.

In a GLM the Hessian in η is diagonal, so a step of Newton's method is a weighted regression. Any
other likelihood has *conditionals*, which are GLMs once all else is held at the current fit:
Poisson given the baseline hazard, or binomial for one class against the rest. The search looks for
terms in those.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._support.untyped import Untyped


class Conditional(NamedTuple):
    """The GLM of `y` whose linear predictor is η @ `contrast` + `offset`."""

    family: Untyped  # a `Family`
    y: Array
    contrast: Array
    offset: Array
    precision: float = 1.0  # it multiplies the weights

    def working(self, eta: Array, weights: Array) -> tuple[Array, Array]:
        return self.family.working(self.y, self.of(eta), self.precision * weights)

    def of(self, eta: Array) -> Array:
        return np.dot(eta, self.contrast) + self.offset


class WorkingSums(NamedTuple):
    """The regression of the working response z on X, where W is minus the Hessian in η."""

    gram: Array  # X'WX: the information
    moments: Array  # X'Wz
    squares: float  # z'Wz
    size: int  # of η


class Profile(NamedTuple):
    """Parameters that a likelihood sets to their best values at each η, as functions of η = Xβ."""

    values: Array
    slopes: Array  # their derivatives in β
    cov: Array  # at a known β, if the model is right
    influences: Array  # each row's share in their error


class Likelihood(ABC):
    """The weighted log-likelihood of some rows."""

    shape: tuple[int, ...] = ()  # of one row's η
    # The search's ridge on the intercept, and on each standardized column. A heavier one would
    # over-shrink classes that lie apart, as they often do, and a fold may lack a class.
    light_ridge: ClassVar[tuple[float, float]] = (0.05, 0.05)
    slight: ClassVar[float] = 1.0  # a search stops once a step lowers the deviance by less

    @abstractmethod
    def deviances(self, eta: Array) -> Array:
        """Each row's share of the deviance."""

    @abstractmethod
    def working_sums(self, X: Untyped, eta: Array, fitted: Array) -> WorkingSums:
        """The sums for a step from `eta`, of which X already explains the part `fitted`.

        If that part is zero, the moments are the score.
        """

    @abstractmethod
    def scores(self, X: Array, eta: Array, T: Array) -> Array:
        """Each row's contribution to the score, times T."""

    @abstractmethod
    def roots(self, X: Array, eta: Array, T: Array) -> Array:
        """For each row, a matrix Q with Q'Q = T'·I·T, where I is its share of the information."""

    def information(self, X: Array, eta: Array) -> Array:
        return self.working_sums(X, eta, eta).gram

    def conditionals(self, eta: Array) -> list[Conditional]:
        """The conditional GLMs at the fit `eta`, the most informative first. A GLM has none."""
        return []

    def profile(self, X: Array, eta: Array) -> Profile:
        """The thresholds of ordered classes."""
        raise NotImplementedError

    def slack(self, deviance: float) -> float:
        """A change in the deviance that the steps cannot resolve, because it is not smooth."""
        return 0.0

    def exact_step(self, X: Array, near: Array) -> Array:
        """The coefficients' change from an η `near` the minimum to it, if there is `slack`."""
        raise NotImplementedError

    def starting_eta(self) -> Array | None:
        """A linear predictor near the responses, if they suggest one."""
        return None

    def pearson(self, eta: Array) -> float:
        """Pearson's chi-squared, if there is such a thing."""
        return math.nan

    def saturated(self, dispersion: float) -> float:
        """The log-likelihood of a perfect fit."""
        return 0.0


def from_derivatives(
    X: Array,
    information: Array,
    gradient: Array,
    weighted: Array,
    fitted: Array,
    pearson: float | None = None,
) -> WorkingSums:
    """The working sums, from the gradient in η and from W times `fitted`.

    Only differences in z'Wz have a meaning, so it is set to leave a residual sum of squares of
    `pearson`, or by default of one for each entry of η.
    """
    squares = float(np.vdot(fitted, weighted + 2 * gradient)) + (pearson or fitted.size)
    return WorkingSums(information, as_vector(X.T @ (weighted + gradient)), squares, fitted.size)


def centred(sums: WorkingSums, X: Array, eta: Array, fitted: Array, weights: Array) -> WorkingSums:
    """The sums with a penalty that holds the weighted mean of η at zero.

    It settles the intercept where adding a constant to η changes nothing.
    """
    total, shares = weights.sum(), weights / weights.sum()
    centre, target = shares @ X, shares @ (fitted - eta)
    return WorkingSums(
        sums.gram + total * np.outer(centre, centre),
        sums.moments + total * target * centre,
        sums.squares + total * (target**2 - (shares @ eta) ** 2),
        sums.size,
    )


def linear_predictor(X: Untyped, coefs: Array, offset: Array) -> Array:
    return ((X @ coefs).T + offset).T


def as_vector(coefs: Array) -> Array:
    """Flatten a matrix of coefficients, with a column for each linear predictor, into a vector."""
    return coefs.ravel(order="F")


def as_matrix(coefs: Array, n_columns: int) -> Array:
    return coefs.reshape(n_columns, -1, order="F")
