"""Coefficients, from a triangular factor built up over blocks of rows.

statsmodels solves with a pseudo-inverse of the unscaled design. That loses small columns beside
large ones, as products of variables give, and quietly shares an effect between aliased columns. A
Householder QR does not mind scale, shows which columns cannot be estimated, and can be merged
across blocks. A GLM repeats it for each step of Newton's method.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from hierlasso._families.family import Family
from hierlasso._fit.rows import Block, Blocks
from hierlasso._support.arrays import Array, independent_columns, triangular
from hierlasso._support.newton import (
    CONVERGED,
    DIVERGING,
    MAX_STEPS,
    MORE_STEPS,
    NO_WORSE,
    Iterate,
    newton,
)
from hierlasso._support.tolerances import CONSTANT

ALIASED = 1e-7  # the tolerance of R's lm, but relative to the centred column
FULLY_CONVERGED = 1e-9  # without a canonical link, the error only shrinks by a factor in each step
# With a non-canonical link, a step of over twice this is cut to it, and later steps are damped.
LONGEST_MOVE = 5.0
STAGNANT = 1e-14  # a share of the deviance; if long steps gain no more, there is no maximum


@dataclass(frozen=True)
class QRFactor:
    """The R of a QR of the weighted [X, working response], and sums made in the same pass."""

    R: Array
    n_rows: int
    nonzero: Array  # the number of non-zero rows in each column
    weight: float
    weighted_y: float
    deviance: float
    moved: float  # largest change in the linear predictor in the last step

    def __add__(self, other: "QRFactor") -> "QRFactor":
        sums = ("n_rows", "nonzero", "weight", "weighted_y", "deviance")
        return QRFactor(
            triangular(np.vstack([self.R, other.R])),
            moved=max(self.moved, other.moved),
            **{name: getattr(self, name) + getattr(other, name) for name in sums},
        )

    def only(self, columns: Array) -> "QRFactor":
        R = triangular(self.R[:, [*columns, -1]])
        return replace(self, R=R, nonzero=self.nonzero[columns])

    def coefs(self) -> Array:
        return solve_triangular(self.R[:-1, :-1], self.R[:-1, -1])

    def inverse(self) -> Array:
        return solve_triangular(self.R[:-1, :-1], np.eye(len(self.R) - 1))

    @property
    def pearson(self) -> float:
        """Pearson's chi-squared, if this factor was taken at the solution."""
        return float(self.R[-1, -1] ** 2)


@dataclass(frozen=True)
class IRLSStep:
    """One step of iteratively reweighted least squares, which gives a block's `QRFactor`.

    The weights are taken at `coefs`, or at the family's starting values if there are none.
    """

    family: Family
    columns: Array | None = None
    coefs: Array | None = None
    previous: Array | None = None
    adjust: Callable[[Block], Block] | None = None  # as by adding pseudo-observations
    held: Array | None = None  # coefficients of all the block's columns, to go into the offset
    is_damped: bool = False  # weigh a row by its observed information, where that is the greater

    def __call__(self, block: Block) -> QRFactor:
        if self.held is not None:
            block = replace(block, offset=block.offset + block.X @ self.held)
        block = block if self.columns is None else block.only(self.columns)
        block = self.adjust(block) if self.adjust else block
        root, residual, eta = working(block, self.family, self.coefs)
        if self.is_damped:
            damping = np.sqrt(np.maximum(self.family.curvature(block.y, eta), 1.0))
            root, residual = root * damping, residual / damping
        M = np.empty((len(root), block.X.shape[1] + 1), order="F")
        M[:, :-1], M[:, -1] = block.X * root[:, None], root * (eta - block.offset) + residual
        moved = np.inf
        if self.coefs is not None and self.previous is not None:
            moved = np.abs(block.X @ (self.coefs - self.previous)).max()
        weights, deviances = block.weights, self.family.deviance(block.y, eta)
        counts = np.count_nonzero(block.X, axis=0)
        sums = weights.sum(), float(weights @ block.y), float(weights @ deviances)
        return QRFactor(triangular(M), len(M), counts, *sums, moved)


def working(block: Block, family: Family, coefs: Array | None) -> tuple[Array, Array, Array]:
    """√w, √w·r and the linear predictor, for the working weights w and working residuals r."""
    if coefs is None:
        eta = family.link(family.starting_mean(block.y))
    else:
        eta = block.X @ coefs + block.offset
    return *family.working(block.y, eta, block.weights), eta


def estimable(
    qr: QRFactor, barred: Mapping[int, str] | None = None
) -> tuple[Array, dict[int, str]]:
    """The indices of the estimable columns, and the reason why each other column is left out.

    A column is left out if it is all zeros, aliased with earlier columns, or `barred`, which
    maps columns to their reasons.
    """
    R = qr.R[:-1, :-1]
    R = R / np.maximum(np.abs(R).max(axis=0), np.finfo(float).tiny)
    centred = np.linalg.norm(R[1:], axis=0)  # the first row is the intercept's part
    unit = R[1:] / np.where(centred > CONSTANT, centred, np.inf)
    unit[:, list(barred or ())] = 0.0
    columns = np.array([0, *independent_columns(unit, ALIASED)])
    others = np.setdiff1d(np.arange(len(R)), columns).tolist()
    left_out = {j: "aliased" if qr.nonzero[j] else "empty" for j in others}
    return columns, {**left_out, **(barred or {})}


def fisher_scoring(
    rows: Blocks,
    step: IRLSStep,
    coefs: Array,
    tolerance: float | None = None,
    max_steps: int | None = None,
) -> tuple[Array, QRFactor]:
    """Fit a GLM by Fisher scoring from `coefs`, and return its coefficients and QR factor.

    It stops when the linear predictor converges or, under a non-canonical link, when long steps no
    longer lower the deviance.
    """
    is_canonical = step.family.is_canonical
    usual = (CONVERGED, MAX_STEPS) if is_canonical else (FULLY_CONVERGED, MORE_STEPS)

    def at(coefs: Array, before: Iterate) -> Iterate:
        nonlocal step
        qr = rows.total(replace(step, coefs=coefs, previous=before.coefs))
        # Scoring can leap to a mean of 1e-100, where the deviance is flat and there is no way back.
        if 2 * LONGEST_MOVE < qr.moved < np.inf and not is_canonical:
            step = replace(step, is_damped=True)
            return at(before.coefs + (coefs - before.coefs) * LONGEST_MOVE / qr.moved, before)
        return Iterate(coefs, qr.deviance, qr.deviance, qr)

    def is_done(before: Iterate, now: Iterate) -> bool:
        is_stagnant = abs(before.deviance - now.deviance) <= STAGNANT * before.deviance
        is_running = is_stagnant and now.state.moved > DIVERGING and not is_canonical
        return now.state.moved < (tolerance or usual[0]) or is_running

    qr = rows.total(replace(step, coefs=coefs))
    # Amounts have a deviance in their own units, which no absolute allowance fits.
    slack = NO_WORSE * qr.weight if step.family.unit_power is None else 0.0
    start = Iterate(coefs, qr.deviance, qr.deviance, qr)
    coefs, _, _, qr = newton(
        at, lambda now: now.state.coefs(), start, is_done, max_steps or usual[1], slack
    )
    if step.is_damped:
        qr = replace(rows.total(replace(step, coefs=coefs, is_damped=False)), moved=qr.moved)
    return coefs, qr
