"""A quantile τ of the response, by the check loss R(u) = u·(τ − 1(u < 0)) of each residual u.

The deviance is twice the exact loss. That has no curvature, so a step follows the gradient of the
loss smoothed by a kernel. It weighs the rows by about 1 / |u|, as in Hunter and Lange (2000),
scaled to the density of u at zero. The refit then finds the exact minimum, by linear programming,
and its information Σ K(u)·xx' is the bread of Powell's sandwich. The kernels follow the *width* of
the residuals: the distance between their quantiles τ ± b, for Hall and Sheather's b.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import linprog

from hierlasso._families.amounts import Gaussian
from hierlasso._families.likelihood import Conditional, Likelihood, WorkingSums, from_derivatives
from hierlasso._families.links import Identity
from hierlasso._support.arrays import Array, gram_of
from hierlasso._support.errors import HierLassoError
from hierlasso._support.tolerances import PERFECT, TINY

ROWS_BEYOND = 5  # the quantile, on each side of a split
# The scales of the logistic kernels for the density and for the steps, as shares of the width.
KERNEL_SCALE, STEP_SCALE = 0.2, 0.3
PRIOR_ROWS = 2.0  # each row's density is drawn towards the mean density, by this many rows in all
UNRESOLVED = 0.1  # a change in the deviance, as a share of one row's
ON_THE_FIT = 1e-9  # a residual is zero if it is under this share of the mean absolute residual
FIRST_ROWS = 20  # for each coefficient, in the first linear program


@dataclass(frozen=True)
class Quantile(Gaussian):
    quantile: float = 0.5

    name, model, links = "quantile", "QuantReg", (Identity,)
    is_glm = is_least_squares = has_effects = False  # type: ignore[assignment]
    sandwiches, unit_power = ("HC1", "CR1"), 1.0  # type: ignore[assignment]

    @property
    def parameters(self) -> dict[str, float]:
        return {"quantile": self.quantile}

    @property
    def least_rows(self) -> int:
        return math.ceil(round(ROWS_BEYOND / min(self.quantile, 1 - self.quantile), 6))

    def modelled(self, mean: str) -> str:
        return f"the {self.quantile:g} quantile of {mean[2:-1] if mean.startswith('E(') else mean}"

    def tally_events(self, y: Array, weights: Array | None) -> Array:
        """Twice the rows beyond the quantile, since those limit what can be estimated."""
        return np.array([2 * len(y) * min(self.quantile, 1 - self.quantile)])

    def likelihood(self, y: Array, weights: Array, times: Array | None = None) -> Likelihood:
        return CheckLoss(self.quantile, y, weights)


def _is_on_the_fit(residuals: Array) -> Array:
    return np.abs(residuals) <= ON_THE_FIT * np.abs(residuals).mean()


class CheckLoss(Likelihood):
    slight = 0.0

    def __init__(self, quantile: float, y: Array, weights: Array) -> None:
        self._tau, self._y, self._weights = quantile, y, weights
        z = special.ndtri(quantile)
        rule = 1.5 * special.ndtri(0.975) ** 2 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1)
        self._reach = min((rule / len(y)) ** (1 / 3), quantile, 1 - quantile)  # b

    def deviances(self, eta: Array) -> Array:
        residuals = self._y - eta
        return 2 * self._weights * residuals * (self._tau - (residuals < 0))

    def slack(self, deviance: float) -> float:
        return UNRESOLVED * deviance / len(self._y) + TINY

    def starting_eta(self) -> Array:
        return np.full(len(self._y), np.quantile(self._y, self._tau))

    def _width(self, residuals: Array) -> float:
        """The distance between the quantiles τ ± b. Ties could make it zero, so it has a floor."""
        low, high = np.quantile(residuals, [self._tau - self._reach, self._tau + self._reach])
        typical = np.abs(residuals - np.median(residuals)).mean() + PERFECT * np.abs(self._y).mean()
        return float(high - low if high - low > ON_THE_FIT * typical else self._reach * typical)

    def _densities(self, eta: Array) -> Array:
        """Each row's kernel estimate of its density at the fit."""
        residuals = self._y - eta
        width, prior = self._width(residuals), PRIOR_ROWS / (2 * self._reach * len(eta))
        below = special.expit(-residuals / (KERNEL_SCALE * width))
        # An exact fit passes through some rows, which say nothing of the density there, unless they
        # are many and so are ties in the response.
        is_zero = _is_on_the_fit(residuals)
        kernel = (
            below
            * (1 - below)
            / (KERNEL_SCALE * width)
            * ~(is_zero & (is_zero.mean() < self._reach))
        )
        return (kernel + prior * 2 * self._reach / width) / (1 + prior)

    def _signs(self, eta: Array) -> Array:
        """Each row's derivative of R. One on the fit counts at the root of its variance."""
        residuals = self._y - eta
        return np.where(
            _is_on_the_fit(residuals),
            math.sqrt(self._tau * (1 - self._tau)),
            self._tau - (residuals < 0),
        )

    def pearson(self, eta: Array) -> float:
        mean_density = 2 * self._reach / self._width(self._y - eta)
        return float(self._weights.sum() * self._tau * (1 - self._tau) / mean_density)

    def working_sums(self, X: Array, eta: Array, fitted: Array) -> WorkingSums:
        residuals = self._y - eta
        width = self._width(residuals)
        gradient = self._weights * (self._tau - special.expit(-residuals / (STEP_SCALE * width)))
        secants = 1 / np.hypot(residuals, 2 * STEP_SCALE * width)
        weights = self._weights * secants * (2 * self._reach / width / secants.mean())
        return from_derivatives(
            X, gram_of(X, weights), gradient, weights * fitted, fitted, self.pearson(eta)
        )

    def information(self, X: Array, eta: Array) -> Array:
        return gram_of(X, self._weights * self._densities(eta))

    def scores(self, X: Array, eta: Array, T: Array) -> Array:
        return X @ T * (self._weights * self._signs(eta))[:, None]

    def roots(self, X: Array, eta: Array, T: Array) -> Array:
        return (X @ T * np.sqrt(self._weights * self._densities(eta))[:, None])[:, None]

    def conditionals(self, eta: Array) -> list[Conditional]:
        """The least-squares problem of a step of scoring, at the mean density."""
        mean, zeros = 2 * self._reach / self._width(self._y - eta), np.zeros(len(eta))
        working = eta + (self._tau - (self._y < eta)) / mean
        return [Conditional(Gaussian(Identity()), working, np.array(1.0), zeros, mean)]

    def exact_step(self, X: Array, near: Array) -> Array:
        """The step to the exact fit, from the dual linear program on the rows nearest to the rough
        fit.

        The other rows are taken to stay on their side. If any does not, twice as many rows are
        tried (Portnoy and Koenker 1997).
        """
        rough, weights = self._y - near, self._weights / self._weights.mean()
        scale = np.abs(rough).mean() or 1.0
        order, size = np.argsort(np.abs(rough)), FIRST_ROWS * X.shape[1]
        while True:
            close, far = np.split(order, [size := 2 * size])
            pull = (weights[far] * (self._tau - (rough[far] < 0))) @ X[far]
            bounds = np.outer(weights[close], [self._tau - 1, self._tau])
            found = linprog(-rough[close] / scale, A_eq=X[close].T, b_eq=-pull, bounds=bounds)
            if found.success:
                move = -scale * found.eqlin.marginals
                if ((rough[far] - X[far] @ move) * rough[far] >= 0).all():
                    return move
            if not len(far):
                raise HierLassoError(f"The quantile's linear program failed: {found.message}")
