"""Coefficients, from a triangular factor built up over blocks of rows.

statsmodels solves with a pseudo-inverse of the unscaled design. That loses small columns beside
large ones, as products of variables give, and quietly shares an effect between aliased columns. A
Householder QR does not mind scale, shows which columns cannot be estimated, and can be merged
across blocks. A GLM repeats it for each step of Newton's method.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from hierlasso._families.family import Family
from hierlasso._refit.rows import Block, Blocks
from hierlasso._search.regression import MAX_STEPS
from hierlasso._support.arrays import Array, independent_columns, triangular
from hierlasso._support.errors import HierLassoError, warn
from hierlasso._support.tolerances import CONSTANT, TINY

ALIASED = 1e-7  # the tolerance of R's lm, but relative to the centred column
NO_WORSE = 1e-10  # a rise in deviance that rounding could give
# These are thresholds for the change in the linear predictor in one step. With a canonical link,
# the error that remains is about the square of the last change.
CONVERGED, DIVERGING = 1e-6, 1e-3
# With another link the error only shrinks by a factor in each step.
FULLY_CONVERGED, MORE_STEPS = 1e-9, 100
# With a non-canonical link, a step of over twice this is cut to it, and later steps are damped.
LONGEST_MOVE = 5.0
STAGNANT = 1e-14  # a share of the deviance; if long steps gain no more, there is no maximum
LEAST_PSEUDO_WEIGHT = 0.1  # a share of the events in an average row
# A term is separated if its standard error is this many times larger without a penalty than with
# one.
SEPARATED = 100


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
class FirthAdjustment:
    """Adds pseudo-observations to a block: half an event and half a non-event for each column.

    They are shared among the rows in proportion to leverage. This is Firth's penalty with the
    leverages held at their starting values. It keeps every coefficient finite.
    """

    inverse: Array
    event_weight: float  # what one event weighs

    def __call__(self, block: Block, family: Family) -> Block:
        root = working(block, family, None)[0]
        extra = self.event_weight * ((block.X * root[:, None] @ self.inverse) ** 2).sum(axis=1)
        y, weights = family.with_pseudo_rows(block.y, block.weights, extra)
        return replace(block, y=y, weights=weights)


@dataclass(frozen=True)
class IRLSStep:
    """One step of iteratively reweighted least squares, which gives a block's `QRFactor`.

    The weights are taken at `coefs`, or at the family's starting values if there are none.
    """

    family: Family
    columns: Array | None = None
    coefs: Array | None = None
    previous: Array | None = None
    firth: FirthAdjustment | None = None
    held: Array | None = None  # coefficients of all the block's columns, to go into the offset
    is_damped: bool = False  # weigh a row by its observed information, where that is the greater

    def __call__(self, block: Block) -> QRFactor:
        if self.held is not None:
            block = replace(block, offset=block.offset + block.X @ self.held)
        block = block if self.columns is None else block.only(self.columns)
        block = self.firth(block, self.family) if self.firth else block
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


@dataclass(frozen=True)
class Solution:
    columns: Array  # the indices of the estimable columns
    left_out: dict[int, str]  # why each other column is not estimable
    nonzero: Array  # the number of non-zero rows in every column, estimable or not
    coefs: Array
    qr: QRFactor  # at the solution, on the estimable columns
    separated: Array  # mask over the estimable columns
    null_deviance: float


@dataclass(frozen=True)
class Whitener:
    """Takes a block's rows to coordinates in which the information is the identity."""

    family: Family
    columns: Array
    coefs: Array
    inverse: Array  # R⁻¹, where the weighted design is QR

    @classmethod
    def at(cls, solution: Solution, family: Family) -> "Whitener":
        return cls(family, solution.columns, solution.coefs, solution.qr.inverse())

    def __call__(self, block: Block) -> tuple[Array, Array, Array]:
        """The rows of Q, the weighted working residuals, and the linear predictor."""
        block = block.only(self.columns)
        root, residual, eta = working(block, self.family, self.coefs)
        return block.X * root[:, None] @ self.inverse, residual, eta


def solve(rows: Blocks, family: Family, barred: Mapping[int, str] | None = None) -> Solution:
    first = rows.total(IRLSStep(family))
    columns, left_out = estimable(first, barred)
    check_rows(first.n_rows, len(columns))
    start = first.only(columns)
    separated = np.zeros(len(columns), dtype=bool)
    if family.is_least_squares:
        null = float(start.R[1:, -1] @ start.R[1:, -1])
        return Solution(columns, left_out, first.nonzero, start.coefs(), start, separated, null)
    step = IRLSStep(family, columns)
    coefs, qr = fisher_scoring(rows, step, start.coefs())
    if qr.moved > DIVERGING:  # the likelihood has no maximum
        coefs, separated = _made_finite(rows, step, first, coefs, qr)
        qr = rows.total(replace(step, coefs=coefs))
    intercept = np.array([0])
    null = fisher_scoring(rows, IRLSStep(family, intercept), start.only(intercept).coefs())[
        1
    ].deviance
    return Solution(columns, left_out, first.nonzero, coefs, qr, separated, null)


def check_rows(n_rows: int, n_coefs: int) -> None:
    if n_rows <= n_coefs:
        raise HierLassoError(
            f"Too few rows: {n_rows:,} in the refit, for {n_coefs:,} coefficients. Lower n_terms, "
            "put fewer terms in fixed(...), or change holdout."
        )


def _made_finite(
    rows: Blocks, step: IRLSStep, first: QRFactor, coefs: Array, runaway: QRFactor
) -> tuple[Array, Array]:
    """Find the separated terms and give them finite values. The rest keep their limits."""
    assert step.columns is not None

    def smoothed(columns: Array, held: Array | None, start: Array | None) -> tuple[Array, QRFactor]:
        own = first.only(columns)
        firth = FirthAdjustment(own.inverse(), _event_weight(step.family, runaway))
        plan = replace(step, columns=columns, firth=firth, held=held)
        return fisher_scoring(rows, plan, own.coefs() if start is None else start)

    finite, qr = smoothed(step.columns, None, None)
    errors = [np.linalg.norm(found.inverse(), axis=1) for found in (runaway, qr)]
    separated = errors[0] > SEPARATED * errors[1]
    if not separated.any():
        warn("The GLM did not converge, so it was fitted with Firth's penalty.")
        return finite, separated
    held = np.zeros(len(first.nonzero))
    held[step.columns] = np.where(separated, 0.0, coefs)
    coefs = coefs.copy()
    coefs[separated] = smoothed(step.columns[separated], held, finite[separated])[0]
    return coefs, separated


def _event_weight(family: Family, qr: QRFactor) -> float:
    """The weight of one pseudo-event in Firth's penalty.

    It is the mean weight of a row. But if rows have many trials or much exposure, it is the
    dispersion.
    """
    mean_weight = qr.weight / qr.n_rows
    if family.is_binary or family.has_dispersion:
        return mean_weight
    in_a_row = mean_weight * family.expected_events(np.array(qr.weighted_y / qr.weight))
    dispersion = qr.pearson / (qr.n_rows - len(qr.R) + 1)
    return min(mean_weight, max(dispersion, LEAST_PSEUDO_WEIGHT * float(in_a_row), TINY))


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
    tolerance, qr = tolerance or usual[0], rows.total(replace(step, coefs=coefs))
    for _ in range(max_steps or usual[1]):
        before = qr.deviance
        step, coefs, qr = _advance(rows, step, coefs, qr)
        is_stagnant = qr.moved > DIVERGING and abs(before - qr.deviance) <= STAGNANT * before
        if qr.moved < tolerance or (is_stagnant and not is_canonical):
            break
    if step.is_damped:
        qr = replace(rows.total(replace(step, coefs=coefs, is_damped=False)), moved=qr.moved)
    return coefs, qr


def rough_deviance(rows: Blocks, step: IRLSStep, coefs: Array, negligible: float) -> float:
    """An approximate deviance, from iterating until a step lowers it by less than `negligible`.

    That takes few steps, even under separation.
    """
    qr = rows.total(replace(step, coefs=coefs))
    for _ in range(MAX_STEPS):
        before = qr.deviance
        step, coefs, qr = _advance(rows, step, coefs, qr)
        if before - qr.deviance < negligible:
            break
    return qr.deviance


def _advance(
    rows: Blocks, step: IRLSStep, coefs: Array, qr: QRFactor
) -> tuple[IRLSStep, Array, QRFactor]:
    """Take one step of Fisher scoring, halving it for as long as it raises the deviance.

    Scoring can leap to a mean of 1e-100, where the deviance is flat and there is no way back.
    """
    # Amounts have a deviance in their own units, which no absolute allowance fits.
    slack = NO_WORSE * qr.weight * (step.family.unit_power is None)
    proposal = qr.coefs()
    for _ in range(MAX_STEPS):
        with np.errstate(over="ignore", invalid="ignore"):  # such a trial is never kept
            trial = rows.total(replace(step, coefs=proposal, previous=coefs))
        if trial.moved > 2 * LONGEST_MOVE and not step.family.is_canonical:
            proposal = coefs + (proposal - coefs) * LONGEST_MOVE / trial.moved
            step = replace(step, is_damped=True)
        elif trial.deviance <= qr.deviance * (1 + NO_WORSE) + slack:
            break
        else:
            proposal = (proposal + coefs) / 2
    return step, proposal, trial
