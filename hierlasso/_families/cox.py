"""Time to an event, by Cox's partial likelihood.

A row with weight w and linear predictor η has the risk r = w·exp(η). Let S be the sum of r over an
event's risk set. The log-likelihood is the sum over the events of w·η − w̄·log S, where w̄ is the
mean weight of the events tied with that one. The baseline hazard jumps by w̄ / S there. So a row
expects μ events, which is r times the sum of the jumps while it is at risk, and given the baseline
its event is a Poisson count with that mean.

Adding a constant to η changes nothing. The intercept is therefore held to where the weighted mean
of η is zero, by a quadratic penalty in `working_sums`.
"""

import numpy as np

from hierlasso._families.counts import Poisson
from hierlasso._families.likelihood import (
    Conditional,
    Likelihood,
    WorkingSums,
    centred,
    from_derivatives,
)
from hierlasso._families.links import LEAST_MEAN, Log
from hierlasso._families.risk_sets import RiskSets
from hierlasso._support.arrays import Array

LEAST_LOG_RISK = -300  # relative to the largest log risk, so that no risk set sums to zero


class Events(Poisson):
    """Whether each row ends in an event, given the baseline hazard."""

    responses, events, is_categorical, is_count = "events", "events", True, False


class Cox(Events):
    """Cox's proportional hazards model.

    The response is 1 for an event, and 0 if censored. The times are in the `Sample`.
    """

    name, relative = "cox", "Hazard ratio, against the mean"
    model, remedy, outcome = "PHReg", "A weak prior", "event"
    has_intercept = is_glm = False
    sandwiches = ("HC0", "CR0")  # Lin and Wei's, as in R's coxph

    @property
    def ratio(self) -> str:
        return "hazard ratio"

    def modelled(self, mean: str) -> str:
        return "log relative hazard"

    def likelihood(
        self, y: Array, weights: Array, times: Array | None = None
    ) -> "PartialLikelihood":
        assert times is not None
        return PartialLikelihood(y, weights, times)

    def is_constant(self, y: Array) -> bool:
        return not y.any()


class PartialLikelihood(Likelihood):
    """Cox's partial likelihood. Within, an array by row or by event is a column vector."""

    def __init__(self, y: Array, weights: Array, times: Array) -> None:
        self.sets, self._y, self._weights = RiskSets(times, y > 0), y, weights[:, None]
        self._observed = weights * y
        self._tied_weights = self.sets.tied_means(self._weights[self.sets.events])
        self._centring = weights * max(weights @ y, weights.mean()) / weights.sum()

    def _risks(self, eta: Array) -> tuple[Array, Array]:
        """Each row's risk r = w·exp(η), and each risk set's sum S, both divided by exp(max η)."""
        risks = self._weights * np.exp(np.maximum(eta - eta.max(), LEAST_LOG_RISK))[:, None]
        # Late entries are subtracted, and rounding could then take S below its lower bound.
        least = self.sets.tied_means(risks[self.sets.events]) / 2
        return risks, np.maximum(self.sets.sums(risks), least)

    def expected(self, eta: Array) -> Array:
        """Each row's expected number of events, μ."""
        risks, sums = self._risks(eta)
        return (risks * self.sets.while_at_risk(self._tied_weights / sums)).clip(0)[:, 0]

    def hazards(self, eta: Array) -> Array:
        """The jump at each event in the cumulative hazard of a row whose η is zero."""
        return (self._tied_weights / self._risks(eta)[1] * np.exp(-eta.max()))[:, 0]

    def hazard_residuals(self, eta: Array, jumps: Array) -> Array:
        """Each row's share ∫ dM / S in the error of the sum of some of the `hazards`."""
        (risks, sums), events = self._risks(eta), self.sets.events
        residuals = -risks * self.sets.while_at_risk(jumps[:, None] / sums)
        residuals[events] += self._weights[events] * self.sets.tied_means(
            jumps[:, None] / self._tied_weights
        )
        return residuals[:, 0]

    def risk_set_means(self, X: Array, eta: Array) -> Array:
        """For each event, the mean of X over its risk set, weighted by the risks."""
        risks, sums = self._risks(eta)
        return self.sets.sums(risks * X) / sums

    def deviances(self, eta: Array) -> Array:
        """Each row's share of minus twice the partial log-likelihood.

        Twice each row's martingale residual is subtracted. These residuals add up to zero, so they
        leave the total unchanged, and they give the censored rows their shares.
        """
        events, logs = self.sets.events, self.sets.tied_means(np.log(self._risks(eta)[1]))
        halves = self.expected(eta) - self._observed
        halves[events] += self._observed[events] * (logs[:, 0] - eta[events] + eta.max())
        return 2 * halves

    def working_sums(self, X: Array, eta: Array, fitted: Array) -> WorkingSums:
        gradient = self._observed - self.expected(eta)
        weighted = self._less_risk_sets(fitted[:, None], eta)[:, 0]
        sums = from_derivatives(X, self.covariances(X, eta), gradient, weighted, fitted)
        return centred(sums, X, eta, fitted, self._centring)

    def _less_risk_sets(self, X: Array, eta: Array, by_event: Array | float = 1.0) -> Array:
        """For each row i, the sum over the events e of μᵢₑ·(xᵢ − x̄ₑ), each times `by_event`.

        Here x̄ₑ is the mean of X over the risk set of e, and μᵢₑ is the number of events that the
        row expects there.
        """
        risks, sums = self._risks(eta)
        jumps, means = by_event * self._tied_weights / sums, self.risk_set_means(X, eta)
        return risks * (X * self.sets.while_at_risk(jumps) - self.sets.while_at_risk(jumps * means))

    def covariances(self, X: Array, eta: Array, by_event: Array | float = 1.0) -> Array:
        """The sum over the events of the covariance of X in the risk set, times w̄·`by_event`.

        Here w̄ is the mean weight of the tied events.
        """
        (risks, sums), weights = self._risks(eta), self._tied_weights * by_event
        means = self.sets.sums(risks * X) / sums
        at_risk = risks * self.sets.while_at_risk(weights / sums)
        return X.T @ (at_risk * X) - means.T @ (weights * means)

    def scores(self, X: Array, eta: Array, T: Array) -> Array:
        return self.score_residuals(X @ T, eta)

    def score_residuals(self, X: Array, eta: Array, by_event: Array | float = 1.0) -> Array:
        """Each row's score residual ∫ (x − x̄) dM, for its martingale M and risk-set means x̄."""
        events, scores = self.sets.events, -self._less_risk_sets(X, eta, by_event)
        means = self.sets.tied_means(self.risk_set_means(X, eta))
        scores[events] += by_event * self._weights[events] * (X[events] - means)
        return scores

    def roots(self, X: Array, eta: Array, T: Array) -> Array:
        """Approximate square roots of each row's share of the information.

        They ignore how the risk set's mean drifts while the row is at risk.
        """
        expected = self.expected(eta)[:, None]
        roots = self._less_risk_sets(X @ T, eta) / np.sqrt(np.where(expected > 0, expected, np.inf))
        return roots[:, None]

    def conditionals(self, eta: Array) -> list[Conditional]:
        logs = np.log(np.maximum(self.expected(eta) / self._weights[:, 0], LEAST_MEAN))
        return [Conditional(Events(Log()), self._y, np.array(1.0), logs - eta)]
