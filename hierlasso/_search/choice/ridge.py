"""Ridge regression on the plain terms, beside any selected ones, averaged over its penalty.

On standardized columns, a fit minimizes  D + λ·Σ βⱼ² + Σ (g·φ / bₖ²)·βₖ².  The first sum is over
the plain terms. The second is over the selected ones, whose unshrunk coefficients are bₖ: it
multiplies each by about t² / (t² + g), which spares the strong ones.

The fits for a falling sequence of λ are averaged with weights ∝ exp(−(V/2 + M) / 2), where V is the
validation loss over the dispersion and M is minus twice the log marginal likelihood. Validation
alone often picks far too light a penalty on a few dozen rows. With clusters, V alone is used.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from hierlasso._search.choice.linear import screened
from hierlasso._search.regression import Fit, Regression, normal_equations
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import LEAST_NOISE, PERFECT
from hierlasso._terms.functions import Levels, Missing
from hierlasso._terms.products import Term

HEAVIEST, PENALTY_RATIO = 10.0, 10**0.5  # λ starts at this times the rows, and falls at this rate
HOPELESS = 12  # a rise in V or M at which a weight is negligible
GARROTE = 8  # g
LEAST_INDICATOR_SD = 0.25  # a rare level is shrunk as if this were its standard deviation


class RidgePath:
    """Fits on one set of rows: of `selected` terms and of the `plain` ones not among them."""

    def __init__(
        self, regression: Regression, plain: Sequence[Term], selected: Sequence[Term] = ()
    ) -> None:
        self.regression, self.null = regression, regression.fit(())
        plain = screened(regression, self.null, [term for term in plain if term not in selected])
        self.terms = [*selected, *plain]
        self.X, self.scaling = regression.large_design(self.terms)
        self.n_base = regression.base.shape[1]
        self._own = regression.light_ridge(self.X)
        if selected:
            self._adapt(regression.fit(selected, self.null))
        self._shared = np.zeros(self.X.shape[1])
        self._shared[self.n_base + len(selected) :] = self._relative_penalties(len(selected))
        self._known: dict[float, Array] = {}
        self._eta = self.null.eta

    def _adapt(self, fit: Fit) -> None:
        """Set the garrote on the selected terms. Precise amounts also need a lighter ridge."""
        family = self.regression.family
        if family.has_dispersion and not family.is_least_squares:
            self._own *= min(fit.noise, 1.0)
        garrote = GARROTE * fit.noise / (fit.coefs[self.n_base :] ** 2 + LEAST_NOISE)
        self._own[self.n_base :][: len(garrote)] += garrote

    def _relative_penalties(self, first: int) -> Array:
        is_indicator = np.array([isinstance(t[0], Levels | Missing) for t in self.terms[first:]])
        floors = np.where(is_indicator, LEAST_INDICATOR_SD, 0.0)
        return np.maximum(floors / self.scaling.scales[first:], 1.0) ** 2 * np.mean(
            self.null.root**2
        )

    @cached_property
    def normal_equations(self) -> tuple[Array, Array]:
        """At the fit of the base columns. For least squares they hold at every fit."""
        return normal_equations(self.X, self.null.root, self.regression.target(self.null))

    @property
    def lightest(self) -> float:
        """The least penalty worth trying: it shrinks no direction in the data by much.

        Nearly collinear columns have directions of tiny variance, which may hold all the signal.
        """
        variances = np.linalg.eigvalsh(self.normal_equations[0]) / np.mean(self.null.root**2)
        return min(variances[variances > PERFECT * variances[-1]][0], 1.0) / HEAVIEST

    def coefs(self, penalty: float) -> Array:
        if penalty not in self._known:
            ridge = self._own + penalty * self._shared
            if self.regression.family.is_least_squares:
                gram, moments = self.normal_equations
                self._known[penalty] = dposv(gram + np.diag(ridge), moments)[1]
            else:
                self._known[penalty], self._eta, _ = self.regression.solve(self.X, ridge, self._eta)
        return self._known[penalty]

    def marginal_deviance(self, penalty: float) -> float:
        """Minus twice the log marginal likelihood, up to a constant; for a GLM, roughly."""
        regression, coefs = self.regression, self.coefs(penalty)
        ridge, eta = self._own + penalty * self._shared, self.X @ coefs + self.regression.offset
        misfit = regression.deviances(eta).sum() + ridge @ coefs**2
        root = regression.family.working(regression.y, eta, regression.weights)[0]
        gram = self.normal_equations[0] * (root @ root) / (self.null.root @ self.null.root)
        is_shared = self._shared > 0
        spread = np.linalg.slogdet(gram + np.diag(ridge))[1] - np.log(ridge[is_shared]).sum()
        if regression.family.is_binary:
            return misfit + spread
        return (len(eta) - np.count_nonzero(~is_shared)) * math.log(misfit + LEAST_NOISE) + spread

    def average(self, weights: Mapping[float, float]) -> Array:
        """The coefficients, averaged over penalties."""
        return np.sum([weight * self.coefs(penalty) for penalty, weight in weights.items()], axis=0)


class ValidatedPath(NamedTuple):
    weights: dict[float, float]  # by penalty
    eta: Array  # of the average, on the validation rows of all the folds


class ValidationRows:
    """The validation rows of several folds, end to end."""

    def __init__(self, parts: Sequence[Regression]) -> None:
        self.parts = parts
        self._ends = np.cumsum([len(part) for part in parts])[:-1]

    def losses(self, eta: Array) -> Array:
        pieces = zip(self.parts, np.split(eta, self._ends), strict=True)
        return np.concatenate([part.deviances(own) for part, own in pieces])

    def excess(self, mean_losses: Array) -> Array:
        """Each total loss past the least, in noise variances."""
        least = mean_losses.min()
        noise = 1.0 if self.parts[0].family.is_binary else max(least, LEAST_NOISE)
        return (mean_losses - least) * sum(map(len, self.parts)) / noise


def likelihood_weights(deviances: Array) -> Array:
    """In proportion to the likelihood. Averaging with these is steadier than taking the best."""
    weights = np.exp((deviances.min() - deviances) / 2)
    weights[deviances > deviances.min() + HOPELESS] = 0.0  # not worth a fit on all the rows
    return weights / weights.sum()


def validate_penalty(paths: Sequence[RidgePath], rows: ValidationRows) -> ValidatedPath:
    """Each path was fitted on the training rows of the fold whose validation rows match it."""
    designs = [
        part.design(path.terms, path.scaling)[0]
        for path, part in zip(paths, rows.parts, strict=True)
    ]
    offset = np.concatenate([part.offset for part in rows.parts])
    penalty, etas = HEAVIEST * len(paths[0].X), {}
    losses: list[float] = []
    marginal: list[float] = []
    lightest = paths[0].lightest
    while penalty > lightest and (not losses or rows.excess(np.array(losses))[-1] < 2 * HOPELESS):
        pieces = [X @ path.coefs(penalty) for X, path in zip(designs, paths, strict=True)]
        etas[penalty] = np.concatenate(pieces) + offset
        losses.append(rows.losses(etas[penalty]).mean())
        marginal.append(float(np.mean([path.marginal_deviance(penalty) for path in paths])))
        penalty /= PENALTY_RATIO
    deviances = rows.excess(np.array(losses))
    if rows.parts[0].sample.groups is None:  # the marginal likelihood takes rows to be independent
        deviances = deviances / 2 + np.array(marginal)
    weights = likelihood_weights(deviances)
    used = {penalty: float(w) for penalty, w in zip(etas, weights, strict=True) if w}
    return ValidatedPath(used, weights @ np.array(list(etas.values())))
