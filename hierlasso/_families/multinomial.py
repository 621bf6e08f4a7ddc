"""Several classes, by the multinomial logit.

The likelihood works in contrasts of the classes that are orthogonal and of equal length, so that a
ridge penalty treats every class alike. What is reported are the log odds against the first class.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import helmert
from scipy.special import log_softmax, logsumexp, softmax

from hierlasso._families.binomial import Binomial
from hierlasso._families.family import Family, Label
from hierlasso._families.likelihood import Conditional, Likelihood, WorkingSums, from_derivatives
from hierlasso._families.links import Logit
from hierlasso._support.arrays import Array, gram_of
from hierlasso._support.errors import HierLassoError
from hierlasso._support.memory import require_memory

COPIES = 3  # held at once, of the square roots of the rows' information


@dataclass(frozen=True)
class Multinomial(Binomial):
    """The multinomial logit family.

    A response is the index of its class in `labels`. The first class is the reference.
    """

    labels: tuple[Label, ...] = ()

    name, responses, links = "multinomial", "classes", (Logit,)
    model, remedy, outcome = "MNLogit", "A weak prior", "classes"
    events, is_glm = "rows for each class but the commonest", False

    @property
    def classes(self) -> tuple[Label, ...]:
        return self.labels

    @property
    def equations(self) -> tuple[Label, ...]:
        return self.labels[1:]

    def with_classes(self, labels: tuple[Label, ...]) -> Family:
        if len(labels) < 2:
            raise HierLassoError(f"family={self.name!r} needs at least two classes.")
        return replace(self, labels=labels)

    def modelled(self, mean: str) -> str:
        return f"log odds of {mean} against {self.labels[0]}"

    @property
    def coding(self) -> Array:
        contrasts = _contrasts(len(self.labels))
        return (contrasts[1:] - contrasts[0]).T

    def likelihood(self, y: Array, weights: Array, times: Array | None = None) -> Likelihood:
        return MultinomialLikelihood(y.astype(int), weights, len(self.labels))

    def for_trials(self) -> None:
        return None

    def mean(self, eta: Array) -> Array:
        """The probability of each class, along the last axis."""
        return softmax(np.concatenate([np.zeros((*eta.shape[:-1], 1)), eta], axis=-1), axis=-1)

    def means_and_slopes(self, eta: Array) -> Iterator[tuple[Array, Array]]:
        chances = self.mean(eta)
        for k, is_own in enumerate(np.eye(len(self.labels))):
            yield chances[..., k], chances[..., [k]] * (is_own - chances)[..., 1:]

    def tally_events(self, y: Array, weights: Array | None) -> Array:
        """The mean number of rows in the classes other than the commonest.

        For two classes, that is the number of rows in the rarer one.
        """
        return np.array([(len(y) - self.class_counts(y).max()) // (len(self.labels) - 1)])


def _contrasts(n_classes: int) -> Array:
    """Scaled Helmert contrasts, of shape (classes, classes − 1).

    Any two rows differ by a vector of length one.
    """
    return -helmert(n_classes).T / np.sqrt(2)


class MultinomialLikelihood(Likelihood):
    """The likelihood of the multinomial logit.

    Its arrays have a row for each class, since sums over a short last axis are slow.
    """

    def __init__(self, classes: Array, weights: Array, n_classes: int) -> None:
        self.shape = (n_classes - 1,)
        self._weights, self._contrasts = weights, _contrasts(n_classes)
        self._observed = (np.arange(n_classes)[:, None] == classes).astype(float)

    def _log_probabilities(self, eta: Array) -> Array:
        return log_softmax(self._contrasts @ eta.T, axis=0)

    def _probabilities(self, eta: Array) -> Array:
        return softmax(self._contrasts @ eta.T, axis=0)

    def deviances(self, eta: Array) -> Array:
        return -2 * self._weights * (self._observed * self._log_probabilities(eta)).sum(axis=0)

    def _gradient(self, eta: Array) -> Array:
        return (self._weights * (self._observed - self._probabilities(eta))).T @ self._contrasts

    def working_sums(self, X: Array, eta: Array, fitted: Array) -> WorkingSums:
        shares, moves = self._probabilities(eta), self._contrasts @ fitted.T
        moves -= (shares * moves).sum(axis=0)
        weighted = (self._weights * shares * moves).T @ self._contrasts
        return from_derivatives(X, self._information(X, eta), self._gradient(eta), weighted, fitted)

    def _information(self, X: Array, eta: Array) -> Array:
        """The information matrix of the coefficients of the columns X.

        A row's covariance is the sum over pairs of classes of pₖ·pₗ·(cₖ − cₗ)(cₖ − cₗ)', where pₖ
        is the probability of class k and cₖ is its row of the contrasts.
        """
        shares = self._probabilities(eta)
        firsts, seconds = np.triu_indices(len(shares), 1)
        grams = [
            gram_of(X, self._weights * shares[k] * shares[m])
            for k, m in zip(firsts, seconds, strict=True)
        ]
        differences = self._contrasts[firsts] - self._contrasts[seconds]
        blocks = np.tensordot(differences[:, :, None] * differences[:, None], grams, (0, 0))
        return blocks.transpose(0, 2, 1, 3).reshape(eta.shape[1] * X.shape[1], -1)

    def scores(self, X: Array, eta: Array, T: Array) -> Array:
        return (self._gradient(eta)[:, :, None] * X[:, None]).reshape(len(X), -1) @ T

    def roots(self, X: Array, eta: Array, T: Array) -> Array:
        shape = len(X), len(self._contrasts) * T.shape[1]
        require_memory("The leverage", shape, COPIES, "Use fewer terms, or cov_type='HC0'.")
        shares = self._probabilities(eta)[:, :, None]
        moves = X @ np.tensordot(self._contrasts, T.reshape(eta.shape[1], X.shape[1], -1), 1)
        moves -= (shares * moves).sum(axis=0)
        moves *= np.sqrt(shares * self._weights[:, None])
        return moves.transpose(1, 0, 2)

    def conditionals(self, eta: Array) -> list[Conditional]:
        """A binomial GLM of each class against the rest. Two classes need only one such GLM."""
        logs, n_classes = self._log_probabilities(eta), len(self._contrasts)
        # The rows break a tie, since the order of the classes changes with the reference.
        commonest = np.lexsort([self._observed.argmax(axis=1), -self._observed @ self._weights])
        found = []
        for k in commonest[: n_classes if n_classes > 2 else 1]:
            log_odds = logs[k] - logsumexp(np.delete(logs, k, axis=0), axis=0)
            contrast = self._contrasts[k] * n_classes / (n_classes - 1)  # less the others' mean
            found.append(
                Conditional(
                    Binomial(Logit()), self._observed[k], contrast, log_odds - eta @ contrast
                )
            )
        return found
