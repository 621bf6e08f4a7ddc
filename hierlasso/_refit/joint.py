"""The refit of a joint family (see `_families.joint`), by Newton's method on all its rows at once.

If the likelihood has no maximum, the separated coefficients are those whose standard errors
diverge. They get finite values from a weak prior, and the rest keep their limits. The prior is that
a column changes the linear predictor by a Cauchy variable of scale `PRIOR_SCALE`, over two standard
deviations or for an indicator from 0 to 1. As in Gelman and others (2008), it is a normal prior
whose variance is found by EM. Its long tail allows large coefficients for classes that lie well
apart.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, orth

from hierlasso._families.distributions import FAMILIES
from hierlasso._families.joint import JointFamily, Likelihood, as_matrix
from hierlasso._refit.rows import Block
from hierlasso._refit.solve import (
    CONVERGED,
    DIVERGING,
    MORE_STEPS,
    NO_WORSE,
    SEPARATED,
    IRLSStep,
    QRFactor,
    Solution,
    check_rows,
    estimable,
)
from hierlasso._search.regression import MAX_STEPS
from hierlasso._support.arrays import Array, independent_columns, standardize, triangular
from hierlasso._support.tolerances import JITTER

PRIOR_SCALE, EM_STEPS = 2.5, 20
INTERCEPT_SPAN = 0.25  # this gives the intercept's prior a scale of 10
# A standardized column is aliased if its length within the risk sets, per event, is below this.
NO_INFORMATION = 1e-6
# Newton's method stops if a long step lowers the deviance by less than this times the mean weight.
NO_GAIN = 1e-9


@dataclass(frozen=True)
class Standardized:
    """The rows of a refit, with centred and scaled columns.

    The coefficients θ of these columns are the ones in which the likelihood is maximized.
    """

    X: Array
    offset: Array
    likelihood: Likelihood
    from_params: Array  # the matrix that takes the reported coefficients, as a vector, to θ
    to_params: Array
    mean_weight: float

    @classmethod
    def of(cls, block: Block, family: JointFamily) -> "Standardized":
        unit, spreads = standardize(block.X[:, 1:])
        scales, means = np.where(spreads > 0, spreads, 1.0), block.X[:, 1:].mean(axis=0)
        forth, back = block_diag(1.0, np.diag(scales)), block_diag(1.0, np.diag(1 / scales))
        forth[0, 1:], back[0, 1:] = means, -means / scales
        return cls(
            np.column_stack([block.X[:, 0], unit * np.sqrt(len(unit))]),
            block.offset[:, None],
            family.likelihood(block.y, block.weights, block.times),
            np.kron(np.linalg.inv(family.coding.T), forth),
            np.kron(family.coding.T, back),
            float(block.weights.mean()),
        )

    def eta(self, theta: Array) -> Array:
        return self.X @ as_matrix(theta, self.X.shape[1]) + self.offset

    def deviance(self, theta: Array) -> float:
        return float(self.likelihood.deviances(self.eta(theta)).sum())

    def root(self, theta: Array) -> Array:
        """A square root of the information, which is given a floor where separation leaves none."""
        values, vectors = np.linalg.eigh(self.likelihood.information(self.X, self.eta(theta)))
        return (vectors * np.sqrt(values.clip(self.least_information))).T

    @property
    def least_information(self) -> float:
        return JITTER**2 / NO_WORSE * self.mean_weight * len(self.X)

    def errors(self, theta: Array) -> Array:
        """The model-based standard errors of the reported coefficients, at θ."""
        return np.linalg.norm(self.to_params @ np.linalg.inv(self.root(theta)), axis=1)

    def maximize(
        self, penalty: Array | None = None, start: Array | None = None, free: Array | None = None
    ) -> tuple[Array, bool]:
        """The θ that minimizes deviance + θ'·penalty·θ, and whether that minimizer is finite.

        θ moves from `start` only along the columns of `free`, which by default are all directions.
        """
        identity = np.eye(len(self.to_params))
        theta, free = (
            0 * identity[0] if start is None else start,
            identity if free is None else free,
        )
        penalty = 0 * identity if penalty is None else penalty
        objective = self.deviance(theta) + theta @ penalty @ theta
        for _ in range(MORE_STEPS):
            eta, before = self.eta(theta), objective
            gram = self.likelihood.information(self.X, eta) + penalty
            gram += self.least_information * identity
            score = self.likelihood.score(self.X, eta) - penalty @ theta
            step = free @ np.linalg.solve(free.T @ gram @ free, score @ free)
            moved = np.abs(self.eta(theta + step) - eta).max()
            for _ in range(MAX_STEPS):
                objective = self.deviance(theta + step) + (theta + step) @ penalty @ (theta + step)
                if objective <= before + NO_WORSE * (abs(before) + self.mean_weight):
                    theta = theta + step
                    break
                step = step / 2
            else:
                break
            if moved < CONVERGED or (
                moved > DIVERGING and before - objective < NO_GAIN * self.mean_weight
            ):
                break
        return theta, moved < DIVERGING


def solve(block: Block, family: JointFamily, barred: Mapping[int, str] | None = None) -> Solution:
    first = IRLSStep(FAMILIES["gaussian"])(block)
    columns, left_out = informative(block, family, first, barred)
    check_rows(first.n_rows, len(columns) * family.n_predictors)
    rows = Standardized.of(block.only(columns), family)
    theta, is_finite = rows.maximize()
    separated = np.zeros(len(theta), dtype=bool)
    if not is_finite:
        theta, separated = _made_finite(rows, theta, family)
    params, R = rows.to_params @ theta, triangular(rows.root(theta) @ rows.from_params)
    R = np.block([[R, (R @ params)[:, None]], [np.zeros(len(R)), np.sqrt(first.n_rows)]])
    qr = replace(first.only(columns), R=R, deviance=rows.deviance(theta), moved=0.0)
    null = Standardized.of(block.only(np.array([0])), family)
    coefs = as_matrix(params, len(columns)) if family.has_classes else params
    null_deviance = null.deviance(null.maximize()[0])
    return Solution(columns, left_out, first.nonzero, coefs, qr, separated, null_deviance)


def informative(
    block: Block, family: JointFamily, first: QRFactor, barred: Mapping[int, str] | None = None
) -> tuple[Array, dict[int, str]]:
    """The estimable columns, and the reason why each other column is left out.

    Beyond the checks of `estimable`, a column that is constant in every risk set is aliased with
    the baseline hazard.
    """
    columns, left_out = estimable(first, barred)
    rows = Standardized.of(block.only(columns), family)
    root = rows.root(np.zeros(len(rows.to_params)))[:, : len(columns)]
    kept = independent_columns(root / np.linalg.norm(root[:, 0]), NO_INFORMATION)
    return columns[kept], left_out | dict.fromkeys(np.delete(columns, kept).tolist(), "aliased")


def _made_finite(rows: Standardized, runaway: Array, family: JointFamily) -> tuple[Array, Array]:
    """A finite θ under separation, and a mask of the reported coefficients that are separated."""
    scales = _prior_scales(rows)
    finite = rows.maximize(_precision(rows, scales))[0]
    before, after = rows.root(runaway), rows.root(finite)
    # The directions in which standard errors grow most and least, whichever class is the reference.
    directions, growths, _ = np.linalg.svd(after @ np.linalg.inv(before))
    # If a column puts every event in order, rounding ends the fit before the standard error of its
    # coefficient is vast.
    free = np.linalg.solve(after, directions[:, growths >= min(SEPARATED, growths[0] / 2)])
    is_level = (np.arange(len(finite)) == 0) & (not family.has_intercept)
    growth = rows.errors(runaway) / rows.errors(finite) * ~is_level
    separated = growth >= min(SEPARATED, growth.max() / 2)
    return rows.maximize(_under_prior(rows, scales, finite), runaway, orth(free))[0], separated


def _prior_scales(rows: Standardized) -> Array:
    """The squared scale of the Cauchy prior, for each standardized column."""
    is_indicator = [len(np.unique(column)) == 2 for column in rows.X.T]
    spans = np.where(is_indicator, np.ptp(rows.X, axis=0), 2 * rows.X.std(axis=0))
    return (PRIOR_SCALE / np.append(INTERCEPT_SPAN, spans[1:])) ** 2


def _precision(rows: Standardized, variances: Array) -> Array:
    """The prior precision matrix of θ. All the coefficients of a column share one variance."""
    return np.diag(np.resize(rows.mean_weight / variances, len(rows.to_params)))


def _under_prior(rows: Standardized, scales: Array, theta: Array) -> Array:
    """The precision of the normal prior at which EM ends."""
    penalty = _precision(rows, scales)
    for _ in range(EM_STEPS):
        information = rows.likelihood.information(rows.X, rows.eta(theta)) + penalty
        squares = theta**2 + rows.mean_weight * np.diag(np.linalg.inv(information))
        variances = np.column_stack([scales, as_matrix(squares, len(scales))]).mean(axis=1)
        penalty = _precision(rows, variances)
        theta = rows.maximize(penalty, theta)[0]
    return penalty
