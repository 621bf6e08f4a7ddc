"""The penalized deviance  D(β) + Σ λⱼ·βⱼ²  of standardized columns, by the normal equations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from hierlasso._families.likelihood import Likelihood, as_vector, linear_predictor
from hierlasso._support.arrays import Array
from hierlasso._support.newton import MAX_STEPS, ROUGH, Iterate, newton
from hierlasso._support.tolerances import JITTER, TIED
from hierlasso._support.untyped import Untyped

# A constraint maps the Gram matrix and the free solution to the nearest allowed solution.
Constrain = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class PenalizedDeviance:
    """An objective for rows in memory. An iterate's state is its linear predictor."""

    likelihood: Likelihood
    X: Untyped  # a matrix, or for a GLM a stand-in that builds blocks of its rows
    offset: Array
    ridge: Array
    constrain: Constrain | None = None
    floor: float = 0.0  # added to the information's diagonal; by default, its rounding error is

    def at(self, coefs: Array, _: Iterate | None = None) -> Iterate:
        eta = linear_predictor(self.X, coefs, self.offset)
        deviance = float(self.likelihood.deviances(eta).sum())
        return Iterate(coefs, deviance, deviance + float(self.ridge @ as_vector(coefs) ** 2), eta)

    @property
    def zeros(self) -> Array:
        return np.zeros((self.X.shape[1], *self.likelihood.shape))

    def solved(self, gram: Array, right: Array, start: Array | float = 0.0) -> Array:
        """The allowed coefficients nearest to `start` + (`gram` + Λ)⁻¹·`right`."""
        gram = gram + np.diag(self.ridge + (self.floor or JITTER * np.diag(gram)))
        coefs = start + dposv(gram, right)[1]
        coefs = self.constrain(gram, coefs) if self.constrain else coefs
        return coefs.reshape(-1, *self.likelihood.shape, order="F")

    def proposal(self, now: Iterate) -> Array:
        gram, score, *_ = self.likelihood.working_sums(self.X, now.state, 0 * now.state)
        coefs = as_vector(now.coefs)
        return self.solved(gram, score - self.ridge * coefs, coefs)

    def step_from(self, eta: Array) -> Array:
        """The coefficients after one step from a linear predictor, which X need not span."""
        return self.solved(*self.likelihood.working_sums(self.X, eta, (eta.T - self.offset).T)[:2])

    def rough_minimum(self, start: Array, aim: Array | None = None) -> Iterate:
        """The minimum, well enough to compare deviances. The first step goes towards any `aim`."""

        def is_done(before: Iterate, now: Iterate) -> bool:
            slight = self.likelihood.slight + self.likelihood.slack(now.deviance)
            return before.objective - now.objective < slight + ROUGH * now.deviance

        now = self.at(start)
        if aim is not None:
            before, now = now, newton(self.at, lambda _: aim, now, is_done, 1, TIED)
            if start.any() and is_done(before, now):  # it began near the minimum
                return now
        return newton(
            self.at,
            self.proposal,
            now,
            is_done,
            MAX_STEPS,
            self.likelihood.slack(now.deviance) or TIED,
        )
