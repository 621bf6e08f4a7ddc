"""Ordered classes, by proportional odds: P(y ≤ k) = F(θₖ − η), where F is the logistic function.

A row of class k lies between the thresholds b = θₖ₋₁ − η and a = θₖ − η, and has the log-likelihood

    log F(a) + log(1 − F(b)) + log(1 − exp(b − a)).

The thresholds are profiled out: at each η they take their best values, as a baseline hazard does.
So the coefficients are those of one linear predictor, and adding a constant to it changes nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from hierlasso._families.binomial import Binomial
from hierlasso._families.family import Family, Label
from hierlasso._families.likelihood import (
    Conditional,
    Likelihood,
    Profile,
    WorkingSums,
    centred,
    from_derivatives,
)
from hierlasso._families.links import LEAST_BINOMIAL_VARIANCE, Log, Logit
from hierlasso._support.arrays import Array
from hierlasso._support.newton import Iterate, newton

LOGISTIC_VARIANCE = np.pi**2 / 3
LAST_STEP = 1e-5  # in the thresholds; the error that remains is about its square


@dataclass(frozen=True)
class Grades(Binomial):
    """Ordered classes at known thresholds, which is a GLM. A response is an index into `labels`."""

    labels: tuple[Label, ...] = ()
    cuts: tuple[float, ...] = ()

    responses, links, outcome = "ordered classes", (Logit,), "grades"
    events = "rows outside its commonest class"

    def _odds(self, y: Array, eta: Array) -> Array:
        """Each row's odds of a lower class than its own, exp(b), and of a higher one, exp(−a)."""
        cuts, classes = np.array([-np.inf, *self.cuts, np.inf]), y.astype(int, copy=False)
        return Log().inverse(np.array([cuts[classes] - eta, eta - cuts[classes + 1]]))

    def tails(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """Each row's chances of a lower class and of a higher one, and the densities at b and a."""
        within = 1 / (1 + (odds := self._odds(y, eta)))
        return odds * within, odds * within**2

    def deviance(self, y: Array, eta: Array) -> Array:
        lower, higher = self._odds(y, eta)
        gaps = np.log(-np.expm1(-np.diff([-np.inf, *self.cuts, np.inf])))
        return 2 * (np.log((1 + lower) * (1 + higher)) - gaps[y.astype(int, copy=False)])

    def working(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        (lower, higher), densities = self.tails(y, eta)
        information = np.maximum(densities.sum(axis=0), LEAST_BINOMIAL_VARIANCE)
        return np.sqrt(weights * information), np.sqrt(weights / information) * (lower - higher)

    def tally_events(self, y: Array, weights: Array | None) -> Array:
        return np.array([len(y) - np.bincount(y.astype(int), minlength=1).max()])


class Ordinal(Grades):
    """The proportional odds model. A positive coefficient makes the higher classes likelier."""

    name, model, remedy = "ordinal", "OrderedModel", "A weak prior"
    has_intercept = is_glm = False

    @property
    def classes(self) -> tuple[Label, ...]:
        return self.labels

    @property
    def thresholds(self) -> tuple[float, ...]:
        return self.cuts

    def with_classes(self, labels: tuple[Label, ...]) -> Family:
        return replace(self, labels=labels)

    def with_thresholds(self, values: Array) -> Family:
        return replace(self, cuts=tuple(values.tolist()))

    def for_trials(self) -> None:
        return None

    def modelled(self, mean: str) -> str:
        return "log odds of a higher class"

    def likelihood(
        self, y: Array, weights: Array, times: Array | None = None
    ) -> "OrderedLikelihood":
        return OrderedLikelihood(y, weights)

    def mean(self, eta: Array) -> Array:
        """The probability of each class, along a new last axis."""
        return np.diff(expit(np.array(self.cuts) - eta[..., None]), prepend=0, append=1)

    def means_and_slopes(self, eta: Array) -> Iterator[tuple[Array, Array]]:
        cumulative = expit(np.array(self.cuts) - eta)
        densities, chances = cumulative * (1 - cumulative), np.diff(cumulative, prepend=0, append=1)
        for k, signs in enumerate(-np.diff(np.eye(len(self.labels)))):
            slopes = densities * signs
            yield chances[..., k], np.concatenate([-slopes.sum(axis=-1, keepdims=True), slopes], -1)


class OrderedLikelihood(Likelihood):
    """The profile likelihood of the classes that occur on these rows."""

    def __init__(self, y: Array, weights: Array) -> None:
        self._y = (np.cumsum(np.bincount(y.astype(int)) > 0) - 1)[y.astype(int)]
        self._weights, self._totals = weights, np.bincount(self._y, weights)
        self._last: tuple[Array | None, Grades] = None, Grades(Logit())

    def _given(self, eta: Array) -> Grades:
        """The GLM with the best thresholds at η."""
        seen, family = self._last
        if seen is eta:
            return family

        def at(cuts: Array, _: Iterate | None = None) -> Iterate:
            family = Grades(Logit(), cuts=tuple(cuts))
            deviance = float(self._weights @ family.deviance(self._y, eta))  # NaN if out of order
            return Iterate(cuts, deviance, deviance, family)

        def proposal(now: Iterate) -> Array:
            at_below, at_above, information = self._in_thresholds(now.state, eta)
            score = self._by_threshold(at_below, at_above)
            return now.coefs + np.linalg.solve(information, score)

        def is_done(before: Iterate, now: Iterate) -> bool:
            return bool((np.abs(now.coefs - before.coefs) < LAST_STEP).all())

        logits = logit(np.cumsum(self._totals)[:-1] / self._totals.sum())
        start = eta.mean() + logits * np.sqrt(1 + eta.var() / LOGISTIC_VARIANCE)
        with np.errstate(divide="ignore"):  # thresholds that meet are never kept
            self._last = eta, newton(at, proposal, at(start), is_done).state
        return self._last[1]

    def _in_thresholds(self, family: Grades, eta: Array) -> tuple[Array, Array, Array]:
        """Each row's scores for its lower and upper thresholds, and the thresholds' information."""
        (lower, higher), densities = family.tails(self._y, eta)
        gaps = np.diff([-np.inf, *family.cuts, np.inf])
        pushes = np.exp(-gaps) / -np.expm1(-gaps)  # the derivative of log(1 − exp(−gap))
        differences = np.diff(np.eye(len(gaps)))
        information = differences.T * (self._totals * pushes * (1 + pushes)) @ differences
        sums = self._by_threshold(*self._weights * densities)
        scores = self._weights * np.array([-lower - pushes[self._y], higher + pushes[self._y]])
        return scores[0], scores[1], information + np.diag(sums)

    def _by_threshold(self, at_below: Array, at_above: Array) -> Array:
        """The sum at each threshold of what the rows have at their lower and upper thresholds."""
        return np.bincount(self._y, at_below)[1:] + np.bincount(self._y, at_above)[:-1]

    def _spread(self, at_below: Array, at_above: Array) -> sparse.csr_array:
        """The same, unsummed: a matrix with a column for each threshold."""
        entries = np.column_stack([at_below, at_above]).ravel()
        places, starts = np.add.outer(self._y, [0, 1]).ravel(), 2 * np.arange(len(self._y) + 1)
        return sparse.csr_array((entries, places, starts))[:, 1:-1]

    def _crossed(self, eta: Array) -> sparse.csr_array:
        """The derivative of each row's score in η, in each threshold."""
        return self._spread(*self._weights * self._given(eta).tails(self._y, eta)[1])

    def profile(self, X: Array, eta: Array) -> Profile:
        family = self._given(eta)
        at_below, at_above, information = self._in_thresholds(family, eta)
        cov = np.linalg.inv(information)
        influences = self._spread(at_below, at_above) @ cov
        return Profile(np.array(family.cuts), cov @ (self._crossed(eta).T @ X), cov, influences)

    def deviances(self, eta: Array) -> Array:
        return self._weights * self._given(eta).deviance(self._y, eta)

    def working_sums(self, X: Array, eta: Array, fitted: Array) -> WorkingSums:
        family, crossed = self._given(eta), self._crossed(eta)
        root, residual = family.working(self._y, eta, self._weights)
        cov, sums = np.linalg.inv(self._in_thresholds(family, eta)[2]), crossed.T @ X
        rooted = X * root[:, None]
        weighted = root**2 * fitted - crossed @ (cov @ (fitted @ crossed))
        found = from_derivatives(
            X, rooted.T @ rooted - sums.T @ cov @ sums, root * residual, weighted, fitted
        )
        return centred(found, X, eta, fitted, self._weights)

    def scores(self, X: Array, eta: Array, T: Array) -> Array:
        root, residual = self._given(eta).working(self._y, eta, self._weights)
        through_thresholds = self.profile(X, eta).influences @ (self._crossed(eta).T @ X @ T)
        return (root * residual)[:, None] * (X @ T) + through_thresholds

    def roots(self, X: Array, eta: Array, T: Array) -> Array:
        """Approximate roots, which take each row's two thresholds to move together."""
        root, crossed = self._given(eta).working(self._y, eta, self._weights)[0], self._crossed(eta)
        means = crossed @ (self.profile(X, eta).slopes @ T) / root[:, None]
        return (root[:, None] * (X @ T) - means)[:, None]

    def conditionals(self, eta: Array) -> list[Conditional]:
        return [Conditional(self._given(eta), self._y, np.array(1.0), np.zeros(len(eta)))]

    def unparallel(self, X: Array, eta: Array) -> tuple[Array, Array]:
        """The rows' scores and the information, for a slope of each column in each threshold.

        They run threshold by threshold. The first column of X must be the intercept.
        """
        family, size = self._given(eta), len(self._totals) - 1
        at_below, at_above, _ = self._in_thresholds(family, eta)
        by_threshold = self._spread(at_below, at_above).toarray()
        information = np.zeros((size, X.shape[1]) * 2)
        for k, gap in enumerate(np.diff(family.cuts), 1):  # a middle class links its two thresholds
            rows, signs = self._y == k, np.diff(np.eye(size + 1))[k]
            gram = X[rows].T * self._weights[rows] @ X[rows] * np.exp(-gap) / np.expm1(-gap) ** 2
            information += np.einsum("j,k,ab->jakb", signs, signs, gram)
        for j, densities in enumerate(self._crossed(eta).toarray().T):
            information[j, :, j] += X.T * densities @ X
        scores = (by_threshold[:, :, None] * X[:, None]).reshape(len(X), -1)
        return scores, information.reshape(size * X.shape[1], -1)
