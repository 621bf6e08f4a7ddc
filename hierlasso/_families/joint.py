"""Families whose likelihood is not a sum over rows that each have one linear predictor.

In Cox's partial likelihood a row is compared with the others at risk, and in a multinomial one it
has a linear predictor for each class but one. The other stages ask two things of such a family.

- Its `Likelihood` on some rows gives the deviance, the score and the information. Every fit is
  Newton's method on those three.
- With all else held at the current fit, each *conditional* is an ordinary GLM with an offset:
  Poisson given the baseline hazard, or binomial for one class against the rest. The search looks
  for terms in those GLMs. The methods that the family inherits from a GLM family describe them.

Here η always has a column for each of the m linear predictors. A vector of coefficients holds those
of the first predictor, then those of the second, and so on.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from hierlasso._families.family import Family
from hierlasso._support.arrays import Array


class Conditional(NamedTuple):
    """The GLM of `y` whose linear predictor is η @ `contrast` + `offset`."""

    y: Array
    contrast: Array
    offset: Array


class Likelihood(ABC):
    """The weighted log-likelihood of some rows, as a function of their linear predictors."""

    @abstractmethod
    def deviances(self, eta: Array) -> Array:
        """Each row's share of minus twice the log-likelihood."""

    @abstractmethod
    def gradient(self, eta: Array) -> Array:
        """The derivative of the log-likelihood in each entry of η."""

    @abstractmethod
    def weighted(self, eta: Array, move: Array) -> Array:
        """Minus the Hessian of the log-likelihood in η, times `move`, which has the shape of η."""

    @abstractmethod
    def information(self, X: Array, eta: Array) -> Array:
        """Minus the Hessian of the log-likelihood in the coefficients of the columns X."""

    @abstractmethod
    def scores(self, X: Array, eta: Array) -> Array:
        """Each row's contribution to the score, from which a sandwich covariance is made."""

    @abstractmethod
    def roots(self, X: Array, eta: Array, T: Array) -> Array:
        """For each row, a matrix Q with Q'Q = T'·I·T, where I is its share of the information."""

    @abstractmethod
    def conditionals(self, eta: Array) -> list[Conditional]:
        """The conditional GLMs at the fit `eta`, with the most informative one first."""

    def score(self, X: Array, eta: Array) -> Array:
        return (self.gradient(eta).T @ X).ravel()


class JointFamily(Family):
    """Base class for a family that is not a GLM, and is fitted through its `Likelihood`.

    To add one, write a subclass and its `Likelihood`, and enter it in `JOINT_FAMILIES`.
    """

    is_categorical, is_glm = True, False
    is_binary = is_count = False
    # The default sandwich, for independent rows and for clusters.
    sandwiches: ClassVar[tuple[str, str]] = ("HC3", "cluster")

    @abstractmethod
    def likelihood(self, y: Array, weights: Array, times: Array | None) -> Likelihood:
        """The likelihood of these rows. `times` has the form of `Sample.times`."""

    def for_responses(self, y: Array) -> Family:
        return self

    def for_trials(self) -> None:
        return None


def as_vector(coefs: Array) -> Array:
    """Flatten a matrix of coefficients, with a column for each linear predictor, into a vector."""
    return coefs.ravel(order="F")


def as_matrix(coefs: Array, n_columns: int) -> Array:
    return coefs.reshape(n_columns, -1, order="F")
