"""Coefficients, from a triangular factor built up over blocks of rows.

statsmodels solves with a pseudo-inverse of the unscaled design. That loses small columns beside
large ones, as products of variables give, and quietly shares an effect between aliased columns. A
Householder QR does not mind scale, shows which columns cannot be estimated, and can be merged
across blocks. A GLM repeats it for each step of Newton's method.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from hierlasso._errors import HierLassoError, warn
from hierlasso._lasso.arrays import triangular
from hierlasso._lasso.prune import independent_columns
from hierlasso._refit.rows import Block, Rows
from hierlasso._refit.weak import Yardstick
from hierlasso._responses import Response
from hierlasso._variables import Array

ALIASED = 1e-7  # as in R's lm, but relative to the centred column
MAX_STEPS = 30
SEPARATED = 100  # growth of a standard error, once the likelihood is let run, that marks a term


@dataclass(frozen=True)
class Triangle:
    """R of the weighted [X, working response], and sums made in the same pass."""

    R: Array
    n_rows: int
    nonzero: Array  # rows, for each column
    weight: float
    weighted_y: float
    deviance: float
    moved: float  # largest change in the linear predictor in the last step

    def __add__(self, other: "Triangle") -> "Triangle":
        sums = ("n_rows", "nonzero", "weight", "weighted_y", "deviance")
        return Triangle(
            triangular(np.vstack([self.R, other.R])),
            moved=max(self.moved, other.moved),
            **{name: getattr(self, name) + getattr(other, name) for name in sums},
        )

    def only(self, columns: Array) -> "Triangle":
        R = triangular(self.R[:, [*columns, -1]])
        return replace(self, R=R, nonzero=self.nonzero[columns])

    def coefs(self) -> Array:
        return solve_triangular(self.R[:-1, :-1], self.R[:-1, -1])

    def inverse(self) -> Array:
        return solve_triangular(self.R[:-1, :-1], np.eye(len(self.R) - 1))


@dataclass(frozen=True)
class Smoothing:
    """Adds half an event, and half a non-event, for each column, shared by leverage.

    This is Firth's penalty with the leverages held at their starting values. It keeps every
    coefficient finite.
    """

    inverse: Array
    mean_weight: float

    def __call__(self, block: Block, response: Response) -> Block:
        root = working(block, response, None)[0]
        extra = self.mean_weight * ((block.X * root[:, None] @ self.inverse) ** 2).sum(axis=1)
        weights = block.weights + extra if response.name == "binomial" else block.weights
        return replace(block, y=(block.weights * block.y + extra / 2) / weights, weights=weights)


@dataclass(frozen=True)
class Step:
    """Measures a block at `coefs`, or at the usual starting values."""

    response: Response
    columns: Array | None = None
    coefs: Array | None = None
    previous: Array | None = None
    smoothing: Smoothing | None = None
    held: Array | None = None  # coefficients of all the block's columns, to go into the offset

    def __call__(self, block: Block) -> Triangle:
        if self.held is not None:
            block = replace(block, offset=block.offset + block.X @ self.held)
        block = block if self.columns is None else block.only(self.columns)
        block = self.smoothing(block, self.response) if self.smoothing else block
        root, residual, eta = working(block, self.response, self.coefs)
        M = np.empty((len(root), block.X.shape[1] + 1), order="F")
        M[:, :-1], M[:, -1] = block.X * root[:, None], root * (eta - block.offset) + residual
        moved = np.inf
        if self.coefs is not None and self.previous is not None:
            moved = np.abs(block.X @ (self.coefs - self.previous)).max()
        weights, deviances = block.weights, self.response.deviance(block.y, eta)
        counts = np.count_nonzero(block.X, axis=0)
        sums = weights.sum(), float(weights @ block.y), float(weights @ deviances)
        return Triangle(triangular(M), len(M), counts, *sums, moved)


def working(block: Block, response: Response, coefs: Array | None) -> tuple[Array, Array, Array]:
    """Roots of the working weights, Pearson residuals, and the linear predictor."""
    if coefs is not None:
        eta = block.X @ coefs + block.offset
    elif response.is_linear:
        eta = block.y
    else:
        eta = response.link((block.y + 0.5) / (2 if response.name == "binomial" else 1))
    mean = response.mean(eta)
    variance = response.variance(mean)
    root = np.sqrt(block.weights * variance)
    return root, root * (block.y - mean) / variance, eta


@dataclass(frozen=True)
class Solution:
    columns: Array  # the estimable ones
    left_out: dict[int, str]  # why each other column is not
    nonzero: Array  # for all columns
    coefs: Array
    triangle: Triangle  # at the solution, on the estimable columns
    separated: Array  # mask over the estimable columns
    null_deviance: float


def solve(rows: Rows, response: Response, yardstick: Yardstick | None = None) -> Solution:
    first = rows.total(Step(response))
    columns, left_out = _estimable(first)
    if first.n_rows <= len(columns):
        raise HierLassoError(
            f"Too few rows: {first.n_rows:,} in the refit, for {len(columns):,} coefficients. "
            "Lower n_terms, fix fewer terms, or change holdout."
        )
    if yardstick is not None:
        left_out |= dict.fromkeys(yardstick.weak_columns(first.R, columns), "nearly aliased")
        columns = np.setdiff1d(columns, list(left_out))
    start = first.only(columns)
    separated = np.zeros(len(columns), dtype=bool)
    if response.is_linear:
        null = float(start.R[1:, -1] @ start.R[1:, -1])
        return Solution(columns, left_out, first.nonzero, start.coefs(), start, separated, null)
    step = Step(response, columns)
    coefs, triangle = _newton(rows, step, start.coefs())
    if triangle.moved > 1e-3:  # the likelihood has no maximum
        coefs, separated = _made_finite(rows, step, first, coefs, triangle)
        triangle = rows.total(replace(step, coefs=coefs))
    intercept = np.array([0])
    null = _newton(rows, Step(response, intercept), start.only(intercept).coefs())[1].deviance
    return Solution(columns, left_out, first.nonzero, coefs, triangle, separated, null)


def _made_finite(
    rows: Rows, step: Step, first: Triangle, coefs: Array, runaway: Triangle
) -> tuple[Array, Array]:
    """Find the separated terms and give them finite values. The rest keep their limits."""
    assert step.columns is not None

    def smoothed(columns: Array, held: Array | None, start: Array | None) -> tuple[Array, Triangle]:
        own = first.only(columns)
        smoothing = Smoothing(own.inverse(), own.weight / own.n_rows)
        plan = replace(step, columns=columns, smoothing=smoothing, held=held)
        return _newton(rows, plan, own.coefs() if start is None else start)

    finite, triangle = smoothed(step.columns, None, None)
    errors = [np.linalg.norm(found.inverse(), axis=1) for found in (runaway, triangle)]
    separated = errors[0] > SEPARATED * errors[1]
    if not separated.any():
        warn("The GLM did not converge, so it was fitted with Firth's penalty.")
        return finite, separated
    held = np.zeros(len(first.nonzero))
    held[step.columns] = np.where(separated, 0.0, coefs)
    coefs = coefs.copy()
    coefs[separated] = smoothed(step.columns[separated], held, finite[separated])[0]
    return coefs, separated


def _estimable(triangle: Triangle) -> tuple[Array, dict[int, str]]:
    """Columns that are not empty, and do not depend on earlier ones."""
    R = triangle.R[:-1, :-1]
    R = R / np.maximum(np.abs(R).max(axis=0), np.finfo(float).tiny)
    centred = np.linalg.norm(R[1:], axis=0)  # the first row is the intercept's part
    unit = R[1:] / np.where(centred > 1e-13, centred, np.inf)
    columns = np.array([0, *independent_columns(unit, ALIASED)])
    others = np.setdiff1d(np.arange(len(R)), columns).tolist()
    return columns, {j: "aliased" if triangle.nonzero[j] else "empty" for j in others}


def _newton(rows: Rows, step: Step, coefs: Array) -> tuple[Array, Triangle]:
    """Iterate until the linear predictor stands still, halving any step that overshoots."""
    triangle = rows.total(replace(step, coefs=coefs))
    for _ in range(MAX_STEPS):
        proposal = triangle.coefs()
        for _ in range(30):
            trial = rows.total(replace(step, coefs=proposal, previous=coefs))
            if trial.deviance <= triangle.deviance * (1 + 1e-10) + 1e-10 * triangle.weight:
                break
            proposal = (proposal + coefs) / 2
        coefs, triangle = proposal, trial
        if triangle.moved < 1e-6:  # convergence is quadratic, so the error left is about 1e-12
            break
    return coefs, triangle
