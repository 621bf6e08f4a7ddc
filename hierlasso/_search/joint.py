"""The regression that the search solves for a joint family (see `_families.joint`).

As for a GLM, a fit minimizes  D(β) + λ‖β‖²,  but by Newton's method. A term has a coefficient in
each linear predictor, and those coefficients enter and leave the model together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from hierlasso._families.family import Family
from hierlasso._families.joint import Conditional, JointFamily, Likelihood
from hierlasso._search.newton import PenalizedDeviance, working_sums
from hierlasso._search.regression import (
    Constrain,
    Fit,
    Matrix,
    Regression,
    Scaling,
)
from hierlasso._support.arrays import Array
from hierlasso._support.memory import require_memory
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.products import Term
from hierlasso._terms.sample import Sample

# This ridge is lighter than a GLM's, which would over-shrink classes that are well separated, as
# they often are. It applies to the intercepts too, since a fold may lack a class.
RIDGE = 0.05
COPIES = 5  # copies of a design that are in memory while its information matrix is computed


def regression_of(
    sample: Sample, fixed: Array, clamps: Mapping[str, Clamp], family: Family
) -> Regression:
    """The kind of regression that this family needs."""
    if family.is_glm:
        return Regression.build(sample, fixed, clamps, family)
    built = JointRegression.build(sample, fixed, clamps, family)
    return replace(built, offset=built.offset[:, None])


@dataclass(frozen=True)
class JointRegression(Regression):
    """The regression for a joint family, such as the Cox or the multinomial.

    A fit's coefficients and linear predictors are matrices. Its working weights and residuals are
    from its first conditional GLM.
    """

    family: JointFamily

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.family.likelihood(self.y, self.weights, self.sample.times)

    def large_design(
        self, terms: Sequence[Term], like: Scaling | None = None
    ) -> tuple[Array, Scaling]:
        """The design matrix and its scaling.

        The matrix is held whole, since a likelihood need not be a sum over blocks of rows.
        """
        shape = len(self), self.base.shape[1] + len(terms)
        require_memory("The design", shape, COPIES, "Use a sample of the rows.")
        return self.design(terms, like)

    def fit(self, terms: Sequence[Term], near: Fit | None = None) -> Fit:
        X, scaling = self.large_design(terms)
        coefs, eta, deviance = self.solve(
            X, self.light_ridge(X), None if near is None else near.eta
        )
        own = self.likelihood.conditionals(eta)[0]
        working = self.family.working(own.y, eta @ own.contrast + own.offset, self.weights)
        null = deviance if near is None else near.null_deviance
        return Fit(tuple(terms), scaling, coefs, eta, deviance, *working, 1.0, null)

    def deviances(self, eta: Array) -> Array:
        return self.likelihood.deviances(eta)

    def light_ridge(self, X: Matrix) -> Array:
        return np.full(X.shape[1] * self.family.n_predictors, RIDGE)

    def working_sums(self, X: Matrix, eta: Array) -> tuple[Array, Array, float, int]:
        assert isinstance(X, np.ndarray)
        return working_sums(self.likelihood, X, eta, eta - self.offset)

    def solve(
        self, X: Matrix, ridge: Array, start: Array | None, constrain: Constrain | None = None
    ) -> tuple[Array, Array, float]:
        assert constrain is None
        objective = self.objective(X, ridge)
        starts = [np.zeros((X.shape[1], self.family.n_predictors))]
        if start is not None:  # `start` may be outside the span of X, so one step is taken from it
            starts.append(objective.solved(*self.working_sums(X, start)[:2]))
        return objective.minimum(starts)[:-1]

    def objective(self, X: Matrix, ridge: Array) -> PenalizedDeviance:
        assert isinstance(X, np.ndarray)
        return PenalizedDeviance(self.likelihood, X, self.offset, ridge)

    def conditionals(self, fit: Fit) -> list[tuple[Regression, Fit]]:
        return [self._conditional(fit, own) for own in self.likelihood.conditionals(fit.eta)]

    def _conditional(self, fit: Fit, own: Conditional) -> tuple[Regression, Fit]:
        """One conditional GLM, and the fit expressed in that GLM.

        The fit keeps the joint deviances, which say how much is left to explain.
        """
        eta = fit.eta @ own.contrast + own.offset
        root, residual = self.family.working(own.y, eta, self.weights)
        coefs = fit.coefs @ own.contrast
        return self._glm(own), replace(fit, coefs=coefs, eta=eta, root=root, residual=residual)

    def _glm(self, own: Conditional) -> Regression:
        shared = Regression(*(getattr(self, field.name) for field in fields(Regression)))
        glm = replace(shared, y=own.y, offset=self.offset[:, 0] + own.offset)
        vars(glm)["_builder"] = self._builder  # this shares the cached columns
        return glm

    def as_glm(self, eta: Array) -> Regression:
        return self._glm(self.likelihood.conditionals(eta[:, None])[0])

    def reported(self, coefs: Array) -> Array:
        reported = coefs @ self.family.coding
        return reported if self.family.has_classes else reported[:, 0]

    def even_roots(self, fit: Fit) -> Array:
        """The roots of the rows' own weights. A working weight would depend on the response."""
        return np.sqrt(self.weights)
