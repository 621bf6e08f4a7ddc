"""The smoother: a penalized regression of any family, with penalties estimated from the data.

It minimizes  D(β) + Σ Λⱼ·βⱼ²,  where D is the weighted deviance. Each pass over the rows gives the
least-squares problem of a step of Fisher scoring. The penalties Λ are set on that problem (see
`smoothing`) before the step is taken. Least squares needs one pass.

Columns without a penalty still get a weak one, so aliased columns need not be found and dropped. A
contrast that the rows cannot determine is recognized because its variance comes from the weak
penalty. In a GLM, the weak penalty is the prior that a column changes the linear predictor by
N(0, `WEAK_SD`²) over its range.

With few events, lighter penalties can separate them, which makes still lighter ones look right. So
for a class or an event, a block's prior standard deviation is at most `LARGEST_SD`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hierlasso._data.kept import Total
from hierlasso._families.family import Family
from hierlasso._families.joint import JointFamily, Likelihood, as_matrix
from hierlasso._lasso.exchangeable import decorrelated, likeliest_correlation, noise_gram
from hierlasso._lasso.smoothing import FREE, MAX_UPDATES, Penalty, WorkingModel
from hierlasso._refit.clusters import GroupSums, score_sums
from hierlasso._refit.design import Design
from hierlasso._refit.rows import Block, Rows, as_block
from hierlasso._refit.solve import working
from hierlasso._search.newton import working_sums
from hierlasso._search.regression import MAX_STEPS, NEGLIGIBLE
from hierlasso._support.arrays import Array, FieldSums, standardize
from hierlasso._support.tolerances import DEPENDENT, PERFECT
from hierlasso._terms.sample import Sample

WEAK_SD, LARGEST_SD = 10.0, 2.0


class Columns(NamedTuple):
    """A design, and how each of its columns is penalized."""

    design: Design
    blocks: Array  # each column's block, whose columns share a penalty; `FREE` if it has none
    variances: Array  # of each coefficient's prior, up to a factor for each block


@dataclass(frozen=True)
class StandardRows:
    """Rows whose columns, apart from the intercept, are approximately standardized."""

    rows: Rows
    means: Array
    scales: Array
    centre: float  # of the linear predictor; it goes into the offset
    family: Family

    @property
    def has_groups(self) -> bool:
        return self.rows.has_groups

    def total(self, measure: Callable[[Block], Total]) -> Total:
        standardized = partial(_standardized, self.means, self.scales, self.centre)
        return self.rows.total(partial(_composed, measure, standardized))

    @cached_property
    def whole(self) -> tuple[Block, Likelihood]:
        """All the standardized rows as one block, and their likelihood. Joint families only."""
        assert isinstance(self.family, JointFamily)
        block = _standardized(self.means, self.scales, self.centre, self.rows.whole())
        return block, self.family.likelihood(block.y, block.weights, block.times)

    def contrasts(self, raw: Array) -> Array:
        """Contrasts of the raw coefficients, rewritten for the standardized coefficients."""
        raw = raw.reshape(len(raw), self.family.n_predictors, len(self.means))
        standard = self.family.coding @ ((raw - raw[..., :1] * self.means) / self.scales)
        return standard.reshape(len(raw), self.family.n_predictors * len(self.means))

    def params(self, coefs: Array) -> Array:
        """The coefficients of the raw columns; for several classes, a column for each."""
        params = as_matrix(coefs, len(self.means)) @ self.family.coding / self.scales[:, None]
        params[0] += self.centre - self.means @ params
        return params if self.family.has_classes else params[:, 0]


def _standardized(means: Array, scales: Array, centre: float, block: Block) -> Block:
    return replace(block, X=(block.X - means) / scales, offset=block.offset + centre)


def _composed(
    measure: Callable[[Block], Total], first: Callable[[Block], Block], block: Block
) -> Total:
    return measure(first(block))


class PenalizedFit(NamedTuple):
    rows: StandardRows
    family: Family
    model: WorkingModel
    penalty: Penalty
    coefs: Array  # of the standardized columns
    for_penalties: WorkingModel  # `model`, but allowing for any correlation within clusters
    noise_gram: Array  # the covariance of Z'Wz under that correlation, at a dispersion of one

    def with_ridge(self, ridge: Array) -> "PenalizedFit":
        """The fit after one more step of Fisher scoring, under the penalties `ridge`."""
        coefs = self.model.solve(ridge, self.model.moments)
        return self._replace(penalty=self.penalty._replace(ridge=ridge), coefs=coefs)


@dataclass(frozen=True)
class _Sums(FieldSums):
    gram: Array  # of the weighted columns and, last, the working response
    deviance: float
    n_rows: int
    clusters: GroupSums  # sums by cluster of the columns in `gram`, and of a column of ones


def _sums(family: Family, is_clustered: bool, coefs: Array | None, block: Block) -> _Sums:
    root, residual, eta = working(block, family, coefs)
    M = np.column_stack([block.X * root[:, None], root * (eta - block.offset) + residual])
    clusters = GroupSums()
    if is_clustered:
        clusters = score_sums(np.column_stack([M, np.ones(len(M))]), block.groups)
    return _Sums(M.T @ M, float(block.weights @ family.deviance(block.y, eta)), len(M), clusters)


def _joint_sums(rows: StandardRows, coefs: Array) -> _Sums:
    block, likelihood = rows.whole
    fitted = block.X @ as_matrix(coefs, block.X.shape[1])
    eta = fitted + block.offset[:, None]
    gram, moments, squares, n_rows = working_sums(likelihood, block.X, eta, fitted)
    gram = np.block([[gram, moments[:, None]], [moments, squares]])
    return _Sums(gram, float(likelihood.deviances(eta).sum()), n_rows, GroupSums())


def fit_smoother(
    rows: Rows,
    columns: Columns,
    family: Family,
    typical: Sample,
    is_clustered: bool,
    held: Array | None = None,
    ridge: Array | None = None,
) -> PenalizedFit:
    """Fit the smoother, estimating its penalties along with its coefficients.

    The columns' scales are taken from `typical`, a sample of the rows. The coefficients of the
    columns `held` stay at zero. If starting penalties are given in `ridge`, they should be nearly
    right, since each step then updates the penalties only once.
    """
    standard, ranges = _standard_rows(rows, family, typical)
    variances, blocks = columns.variances * standard.scales**2, columns.blocks
    shapes = np.bincount(blocks - FREE, variances)[blocks - FREE] / variances
    prior = (not family.is_least_squares) * (blocks == FREE) * (ranges / WEAK_SD) ** 2

    blocks, shapes, prior = (np.tile(each, family.n_predictors) for each in (blocks, shapes, prior))

    least = np.where(family.is_categorical & (blocks != FREE), shapes / LARGEST_SD**2, 0.0)

    def measure(coefs: Array | None) -> _Sums:
        if coefs is not None and not family.is_glm:
            return _joint_sums(standard, coefs)
        return standard.total(partial(_sums, family, is_clustered, coefs))

    # A GLM starts from its responses. A joint family starts from zero, so that its first Newton
    # step can be halved if it overshoots.
    coefs = None if family.is_glm else np.zeros(len(blocks))
    sums, n_updates = measure(coefs), MAX_UPDATES if ridge is None else 1
    dispersion = 1.0 if family.is_categorical else sums.deviance / sums.n_rows
    for _ in range(MAX_STEPS):
        gram, moments, squares = sums.gram[:-1, :-1], sums.gram[:-1, -1], sums.gram[-1, -1]
        weak = PERFECT * np.maximum(np.diag(gram), gram[0, 0]) + dispersion * prior
        if held is not None:
            weak[held] = gram[0, 0] / DEPENDENT
        model = WorkingModel(gram, moments, squares, sums.n_rows, blocks, shapes, weak)
        for_penalties, noise = _with_correlation(model, sums.clusters)
        penalty = for_penalties.penalty(1.0 if family.is_categorical else None, ridge, n_updates)
        penalty = penalty._replace(ridge=np.maximum(penalty.ridge, least))
        ridge, dispersion = penalty.ridge, penalty.dispersion
        if family.is_least_squares:
            coefs = model.solve(ridge, moments)
            break
        coefs, sums, fall = _step(measure, ridge, coefs, model.solve(ridge, moments), sums)
        if fall < NEGLIGIBLE * dispersion:
            break
    assert coefs is not None
    return PenalizedFit(standard, family, model, penalty, coefs, for_penalties, noise)


def _with_correlation(model: WorkingModel, sums: GroupSums) -> tuple[WorkingModel, Array]:
    if not sums.parts:
        return model, model.gram
    clusters = sums.table().to_numpy()
    correlation = likeliest_correlation(model, clusters)
    return decorrelated(model, clusters, correlation), noise_gram(model, clusters, correlation)


def _standard_rows(rows: Rows, family: Family, typical: Sample) -> tuple[StandardRows, Array]:
    """The rows with standardized columns, and the range of each standardized column."""
    block = as_block(rows.design, typical)
    spreads, means = standardize(block.X)[1], block.X.mean(axis=0)
    scales = np.where(spreads > 0, spreads, np.maximum(np.abs(means), 1.0))
    ranges = np.where(spreads > 0, np.ptp(block.X, axis=0) / scales, 1.0)
    means[0] = ranges[0] = 0.0
    centre = np.mean(family.link(family.starting_mean(block.y)) - block.offset) * family.is_glm
    return StandardRows(rows, means, scales, float(centre), family), ranges


def _step(
    measure: Callable[[Array], _Sums], ridge: Array, old: Array | None, new: Array, at_old: _Sums
) -> tuple[Array, _Sums, float]:
    """Take a step from `old` to `new`, and halve it while it raises the penalized deviance.

    Returns the coefficients, the sums at those coefficients, and the fall in penalized deviance.
    """
    before = np.inf if old is None else at_old.deviance + ridge @ old**2
    for _ in range(MAX_STEPS):
        with np.errstate(over="ignore", invalid="ignore"):  # a step that overflows is never kept
            sums = measure(new)
        fall = before - (sums.deviance + ridge @ new**2)
        if fall > -PERFECT * before:
            break
        new = (new + (0.0 if old is None else old)) / 2
    return new, sums, fall
