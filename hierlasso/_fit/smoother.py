"""The smoother: a penalized regression of any family, with penalties estimated from the data.

It minimizes  D(β) + Σ Λⱼ·βⱼ²,  where D is the weighted deviance. Each pass over the rows gives the
least-squares problem of a step of Fisher scoring. The penalties Λ are set on that problem (see
`penalties`) before the step is taken. Least squares needs one pass.

Columns without a penalty still get a weak one, so aliased columns need not be found and dropped. A
contrast that the rows cannot determine is recognized because its variance comes from the weak
penalty. In a GLM, the weak penalty is the prior that a column changes the linear predictor by
N(0, `WEAK_SD`²) over its range.

With few events, lighter penalties can separate them, which makes still lighter ones look right. So
for a class or an event, a block's prior standard deviation is at most `LARGEST_SD`.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hierlasso._families.family import Family
from hierlasso._fit.clusters import GroupSums
from hierlasso._fit.exchangeable import decorrelated, likeliest_correlation, noise_gram
from hierlasso._fit.newton import MAX_STEPS, NEGLIGIBLE, Iterate, newton
from hierlasso._fit.penalties import FREE, MAX_UPDATES, Penalty, WorkingModel
from hierlasso._fit.rows import Block, Blocks
from hierlasso._fit.standardized import StandardRows
from hierlasso._support.arrays import Array, FieldSums
from hierlasso._support.tolerances import CONSTANT, DEPENDENT, PERFECT

WEAK_SD, LARGEST_SD = 10.0, 2.0


class SmoothFit(NamedTuple):
    rows: StandardRows
    family: Family
    model: WorkingModel
    penalty: Penalty
    coefs: Array  # of the standardized columns, as a vector
    deviance: float
    gls_model: WorkingModel  # `model`, but allowing for any correlation within clusters
    noise_gram: Array  # the covariance of Z'Wz under that correlation, at a dispersion of one

    def with_ridge(self, ridge: Array) -> "SmoothFit":
        """The fit after one more step of Fisher scoring, under the penalties `ridge`."""
        coefs = self.model.solve(ridge, self.model.moments)
        return self._replace(penalty=self.penalty._replace(ridge=ridge), coefs=coefs)


@dataclass(frozen=True)
class _Sums(FieldSums):
    gram: Array
    moments: Array
    squares: float
    size: int
    deviance: float
    clusters: GroupSums  # by cluster, the sums of the weighted columns, the response, and ones


def _sums(family: Family, is_clustered: bool, coefs: Array | None, block: Block) -> _Sums:
    likelihood, clusters = block.likelihood(family), GroupSums()
    eta = likelihood.starting_eta() if coefs is None else block.eta(family.shaped(coefs))
    assert eta is not None
    fitted = (eta.T - block.offset).T
    if is_clustered and likelihood.is_diagonal:
        root, residual = family.working(block.y, eta, block.weights)
        M = np.column_stack([block.X * root[:, None], root * fitted + residual, np.ones(len(root))])
        clusters = GroupSums.of(M, block.groups)
    sums = likelihood.working_sums(block.X, eta, fitted)
    return _Sums(*sums, float(likelihood.deviances(eta).sum()), clusters)


@dataclass(frozen=True)
class Smoother:
    """Some columns on some rows, and how each column is penalized."""

    rows: Blocks
    family: Family
    typical: Block  # a sample of the rows, which gives the columns' scales
    blocks: Array  # each column's block, whose columns share a penalty; `FREE` if it has none
    variances: Array  # of each coefficient's prior, up to a factor for each block
    is_clustered: bool = False
    weak_sd: float = WEAK_SD

    def fit(self, held: Array | None = None, ridge: Array | None = None) -> SmoothFit:
        """Fit the smoother, estimating its penalties along with its coefficients.

        The coefficients `held` stay at zero. If starting penalties are given in `ridge`, they
        should be nearly right, since each step then updates the penalties only once.
        """
        family, standard = self.family, StandardRows.of(self.rows, self.family, self.typical)
        blocks, shapes, prior = self._priors(standard)
        least = np.where(family.is_categorical & (blocks != FREE), shapes / LARGEST_SD**2, 0.0)
        n_updates, known = (
            MAX_UPDATES if ridge is None else 1,
            1.0 if family.is_categorical else None,
        )
        # A GLM starts from its responses, and any other likelihood from zero.
        coefs = None if family.is_glm else np.zeros(len(blocks))
        sums = standard.total(partial(_sums, family, self.is_clustered, coefs))
        dispersion = known or sums.deviance / sums.size
        for _ in range(MAX_STEPS):
            weak = PERFECT * np.maximum(np.diag(sums.gram), sums.gram[0, 0]) + dispersion * prior
            if held is not None:
                weak[held] = sums.gram[0, 0] / DEPENDENT
            model = WorkingModel(
                sums.gram, sums.moments, sums.squares, sums.size, blocks, shapes, weak
            )
            gls_model, noise = _with_correlation(model, sums.clusters)
            penalty = gls_model.penalty(known, ridge, n_updates)
            ridge, dispersion = np.maximum(penalty.ridge, least), penalty.dispersion
            aim = model.solve(ridge, model.moments)
            if family.is_least_squares:
                coefs, deviance = aim, model.squares - aim @ (model.moments + ridge * aim)
                break
            before = np.inf if coefs is None else sums.deviance + ridge @ coefs**2
            start = Iterate(0 * aim if coefs is None else coefs, sums.deviance, before, sums)
            coefs, deviance, after, sums = self._step(standard, ridge, start, aim)
            if before - after < NEGLIGIBLE * dispersion:
                break
        assert coefs is not None
        penalty = penalty._replace(ridge=ridge)
        return SmoothFit(standard, family, model, penalty, coefs, deviance, gls_model, noise)

    def _priors(self, standard: StandardRows) -> tuple[Array, Array, Array]:
        """Each coefficient's block, its relative penalty, and the precision of its weak prior."""
        variances, blocks = self.variances * standard.scales**2, self.blocks
        shapes = np.bincount(blocks - FREE, variances)[blocks - FREE] / variances
        ranges = np.ptp(self.typical.X, axis=0) / standard.scales
        prior = (np.where(ranges > CONSTANT, ranges, 1.0) / self.weak_sd) ** 2
        prior[(blocks != FREE) | self.family.is_least_squares] = prior[0] = 0.0
        n = self.family.n_predictors
        return np.tile(blocks, n), np.tile(shapes, n), np.tile(prior, n)

    def _step(self, standard: StandardRows, ridge: Array, start: Iterate, aim: Array) -> Iterate:
        def at(coefs: Array, _: Iterate) -> Iterate:
            sums = standard.total(partial(_sums, self.family, self.is_clustered, coefs))
            return Iterate(coefs, sums.deviance, sums.deviance + ridge @ coefs**2, sums)

        return newton(at, lambda _: aim, start, lambda *_: True)


def _with_correlation(model: WorkingModel, sums: GroupSums) -> tuple[WorkingModel, Array]:
    if not sums.parts:
        return model, model.gram
    clusters = sums.table()
    correlation = likeliest_correlation(model, clusters)
    return decorrelated(model, clusters, correlation), noise_gram(model, clusters, correlation)
