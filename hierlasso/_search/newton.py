"""Newton's method for the penalized deviance  D(β) + Σ λⱼ·βⱼ²  of a joint family."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from hierlasso._families.joint import Likelihood, as_matrix, as_vector
from hierlasso._search.regression import MAX_STEPS, NEGLIGIBLE
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import JITTER, TIED

# Newton's method stops after a step whose expected gain is below this, since only a small part of
# that gain then remains.
SLIGHT = 1.0


class Iterate(NamedTuple):
    coefs: Array  # a column for each linear predictor
    eta: Array
    deviance: float
    objective: float


@dataclass(frozen=True)
class PenalizedDeviance:
    likelihood: Likelihood
    X: Array
    offset: Array
    ridge: Array

    def at(self, coefs: Array) -> Iterate:
        eta = self.X @ coefs + self.offset
        deviance = float(self.likelihood.deviances(eta).sum())
        return Iterate(coefs, eta, deviance, deviance + float(self.ridge @ as_vector(coefs) ** 2))

    def solved(self, gram: Array, right: Array) -> Array:
        """(gram + Λ)⁻¹·`right` as a matrix of coefficients, where Λ is diag(`ridge`)."""
        gram = gram + np.diag(self.ridge + JITTER * np.diag(gram))
        return as_matrix(dposv(gram.T, right, overwrite_a=True)[1], self.X.shape[1])

    def descent(self, start: Iterate, step: Array) -> Iterate:
        """The iterate after a step from `start`, which is halved until the objective falls."""
        tried = (self.at(start.coefs + step / 2**k) for k in range(MAX_STEPS))
        return next((own for own in tried if own.objective < start.objective + TIED), start)

    def minimum(self, starts: Sequence[Array]) -> Iterate:
        """Minimize the objective by Newton's method, from the best coefficients in `starts`."""
        now = min(map(self.at, starts), key=lambda own: own.objective)
        for _ in range(MAX_STEPS):
            score = self.likelihood.score(self.X, now.eta) - self.ridge * as_vector(now.coefs)
            step = self.solved(self.likelihood.information(self.X, now.eta), score)
            before, now = now, self.descent(now, step)
            if score @ as_vector(step) < SLIGHT or before.objective - now.objective < NEGLIGIBLE:
                break
        return now


def working_sums(
    likelihood: Likelihood, X: Array, eta: Array, fitted: Array
) -> tuple[Array, Array, float, int]:
    """X'WX, X'Wz, z'Wz and the size of η for a joint likelihood (see `Regression.working_sums`).

    `fitted` is the linear predictor η less the offset. Only differences in z'Wz have a meaning, so
    it is set to make the residual sum of squares one for each entry of η.
    """
    gradient, weighted = likelihood.gradient(eta), likelihood.weighted(eta, fitted)
    squares = float(np.vdot(fitted, weighted + 2 * gradient)) + eta.size
    return likelihood.information(X, eta), as_vector(X.T @ (weighted + gradient)), squares, eta.size
