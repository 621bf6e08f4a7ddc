"""The maximum of a likelihood that is no GLM's, and its remedy for separation: a weak prior.

If the likelihood has no maximum, the separated coefficients are those whose standard errors
diverge. They get finite values from a weak prior, and the rest keep their limits. The prior is that
a column changes the linear predictor by a Cauchy variable of scale `PRIOR_SCALE`, over two standard
deviations or for an indicator from 0 to 1. As in Gelman and others (2008), it is a normal prior
whose variance is found by EM. Its long tail allows large coefficients for classes that lie well
apart.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import orth

from hierlasso._families.family import Family
from hierlasso._families.likelihood import as_matrix, as_vector
from hierlasso._fit.gram import PenalizedDeviance
from hierlasso._fit.rows import Block
from hierlasso._fit.standardized import StandardRows
from hierlasso._support.arrays import Array, column_lengths
from hierlasso._support.newton import CONVERGED, DIVERGING, MORE_STEPS, NO_WORSE, Iterate, newton
from hierlasso._support.tolerances import JITTER, SEPARATED

PRIOR_SCALE, EM_STEPS = 2.5, 20
INTERCEPT_SPAN = 0.25  # this gives the intercept's prior a scale of 10
# Newton's method stops if a long step lowers the deviance by less than this times the mean weight.
NO_GAIN = 1e-9


class FullFit:
    """A likelihood on all its standardized rows at once. θ is always a vector here."""

    def __init__(self, block: Block, family: Family) -> None:
        self.rows = StandardRows.of(block, family, block)
        standard, self._weight = self.rows.whole(), float(block.weights.mean())
        self._X, self.zeros = standard.X, np.zeros(standard.X.shape[1] * family.n_predictors)
        floor = JITTER**2 / NO_WORSE * block.weights.sum()  # where separation leaves no information
        likelihood = standard.likelihood(family)
        self._objective = PenalizedDeviance(
            likelihood, self._X, standard.offset, self.zeros, None, floor
        )

    def at(self, theta: Array) -> Iterate:
        return self._objective.at(self.rows.family.shaped(theta))

    def information(self, theta: Array) -> Array:
        return self._objective.likelihood.information(self._X, self.at(theta).state)

    def root(self, theta: Array) -> Array:
        """A square root of the information."""
        values, vectors = np.linalg.eigh(self.information(theta))
        return (vectors * np.sqrt(values.clip(self._objective.floor))).T

    def estimate(self) -> tuple[Array, Array]:
        """θ, and a mask of the reported coefficients that diverge."""
        likelihood, none = self._objective.likelihood, self.zeros != 0
        if likelihood.slack(1.0):
            rough = self._objective.rough_minimum(self.zeros)
            return rough.coefs + likelihood.exact_step(self._X, rough.state), none
        theta, is_finite = self.maximum(self.zeros, self.zeros)
        return (theta, none) if is_finite else self.made_finite(theta)

    def maximum(self, ridge: Array, start: Array, free: Array | None = None) -> tuple[Array, bool]:
        """The θ that minimizes the penalized deviance, and whether it is finite.

        θ moves from `start` only along the columns of `free`, which by default are all directions.
        """
        constrain = None if free is None else partial(_along, start, free)
        objective, moved = replace(self._objective, ridge=ridge, constrain=constrain), np.inf

        def proposal(now: Iterate) -> Array:
            nonlocal moved
            coefs = objective.proposal(now)
            moved = np.abs(self._X @ (coefs - now.coefs)).max()
            return coefs

        def is_done(before: Iterate, now: Iterate) -> bool:
            is_stagnant = before.objective - now.objective < NO_GAIN * self._weight
            return moved < CONVERGED or (moved > DIVERGING and is_stagnant)

        now = objective.at(self.rows.family.shaped(start))
        now = newton(objective.at, proposal, now, is_done, MORE_STEPS, NO_WORSE * self._weight)
        return as_vector(now.coefs), moved < DIVERGING

    def made_finite(self, runaway: Array) -> tuple[Array, Array]:
        """A finite θ under separation, and a mask of the reported coefficients that diverge."""
        ridge = self._precisions(self._prior_scales)
        finite = self.maximum(ridge, self.zeros)[0]
        before, after = np.linalg.inv(self.root(runaway)), np.linalg.inv(self.root(finite))
        # The directions in which standard errors grow most, whichever class is the reference.
        directions, growths, _ = np.linalg.svd(np.linalg.solve(after, before))
        # If a column puts every event in order, rounding ends the fit before the standard error of
        # its coefficient is vast.
        free = after @ directions[:, growths >= min(SEPARATED, growths[0] / 2)]
        reported = self.rows.contrasts(np.eye(len(finite)))
        growth = column_lengths((reported @ before).T) / column_lengths((reported @ after).T)
        if not self.rows.family.has_intercept:
            growth[0] = 0.0
        for _ in range(EM_STEPS):
            variances = np.diag(np.linalg.inv(self.information(finite) + np.diag(ridge)))
            squares = as_matrix(finite**2 + self._weight * variances, self._X.shape[1])
            ridge = self._precisions(np.column_stack([self._prior_scales, squares]).mean(axis=1))
            finite = self.maximum(ridge, finite)[0]
        theta = self.maximum(ridge, runaway, orth(free))[0]
        return theta, growth >= min(SEPARATED, growth.max() / 2)

    @cached_property
    def _prior_scales(self) -> Array:
        """The squared scale of the Cauchy prior, for each standardized column."""
        is_indicator = [len(np.unique(column)) == 2 for column in self._X.T]
        spans = np.where(is_indicator, np.ptp(self._X, axis=0), 2 * self._X.std(axis=0))
        return (PRIOR_SCALE / np.append(INTERCEPT_SPAN, spans[1:])) ** 2

    def _precisions(self, variances: Array) -> Array:
        """The prior precisions of θ. All the coefficients of a column share one variance."""
        return np.resize(self._weight / variances, len(self.zeros))


def _along(start: Array, free: Array, gram: Array, aim: Array) -> Array:
    """The point nearest to `aim`, in the metric `gram`, that `start` can reach along `free`."""
    return start + free @ np.linalg.solve(free.T @ gram @ free, free.T @ gram @ (aim - start))
