"""The smoother: a penalized regression of any family, with penalties estimated from the data.

It minimizes  D(β) + Σ Λⱼ·βⱼ²,  where D is the weighted deviance. Each pass over the rows gives the
least-squares problem of a step of Fisher scoring. The penalties Λ are set on that problem (see
`penalties`) before the step is taken. Least squares needs one pass.

Two recipes feed it. `smoother_of` is for the tests and bands by variable, and
`_search.shrinkage.penalized` for the shrunken fits.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hierlasso._families.family import Family
from hierlasso._families.links import Identity
from hierlasso._fit.clusters import GroupSums
from hierlasso._fit.exchangeable import decorrelated, likeliest_correlation, noise_gram
from hierlasso._fit.penalties import FREE, MAX_UPDATES, Penalty, PooledModel, WorkingModel
from hierlasso._fit.rows import Block, Blocks
from hierlasso._fit.standardized import StandardRows
from hierlasso._support.arrays import Array, FieldSums, row_blocks
from hierlasso._support.newton import MAX_STEPS, NEGLIGIBLE, ROUGH, Iterate, newton
from hierlasso._support.tolerances import CONSTANT, DEPENDENT, PERFECT
from hierlasso._support.untyped import Untyped

WEAK_SD, LARGEST_SD = 10.0, 2.0


class SmoothFit(NamedTuple):
    model: WorkingModel
    penalty: Penalty
    coefs: Array  # of the standardized columns, as a vector
    deviance: float
    gls_model: WorkingModel  # `model`, but allowing for any correlation within clusters
    noise_gram: Array  # the covariance of Z'Wz under that correlation, at a dispersion of one
    rows: Untyped  # the `Blocks` that were fitted
    family: Family
    is_smooth: bool  # whether the deviance is, so that the steps used its information

    def with_information(self) -> "SmoothFit":
        """The fit with the information in place of the Gram matrix of its steps, for inference."""
        if self.is_smooth:
            return self
        block, model = self.rows.whole(), self.model
        gram = block.likelihood(self.family).information(block.X, block.eta(self.coefs))
        change = (gram - model.gram) @ self.coefs
        moments, squares = model.moments + change, model.squares + change @ self.coefs
        model = replace(model, gram=gram, moments=moments, squares=squares)
        return self._replace(model=model, gls_model=model, noise_gram=gram, is_smooth=True)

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
    slack: float
    clusters: GroupSums  # by cluster, the sums of the weighted columns, the response, and ones


def _sums(
    family: Family, is_clustered: bool, coefs: Array | None, near: Array | None, block: Block
) -> _Sums:
    likelihood, clusters = block.likelihood(family), GroupSums()
    eta = near if coefs is None else block.eta(family.shaped(coefs))
    eta = likelihood.starting_eta() if eta is None else eta
    assert eta is not None
    fitted = (eta.T - block.offset).T
    if is_clustered and block.groups is not None and family.is_glm:
        root, residual = family.working(block.y, eta, block.weights)
        others = np.column_stack([root * fitted + residual, np.ones(len(root))])
        for rows in row_blocks(len(root)):
            M = np.hstack([block.X[rows] * root[rows, None], others[rows]])
            clusters += GroupSums.of(M, block.groups[rows])
    sums = likelihood.working_sums(block.X, eta, fitted)
    deviance = float(likelihood.deviances(eta).sum())
    return _Sums(*sums, deviance, likelihood.slack(deviance), clusters)


@dataclass(frozen=True)
class Smoother:
    """Some standardized columns on some rows, and how each coefficient is penalized."""

    rows: Blocks
    family: Family
    blocks: Array  # the coefficients of a block share a penalty; `FREE` if there is none
    shapes: Array  # relative penalties within a block
    is_clustered: bool
    weak: Array | float = 0.0  # a penalty that is not estimated
    weak_precisions: Array | float = 0.0  # another, which the dispersion multiplies
    least: Array | float = 0.0  # a floor for the estimated penalties
    parts: Array | None = None  # if given, each part of a block has a penalty: see `PooledModel`
    near: Array | None = None  # a linear predictor to start from, if the rows are one block

    def fit(
        self,
        held: Array | None = None,
        ridge: Array | None = None,
        coefs: Array | None = None,
        n_updates: int = MAX_UPDATES,
        max_steps: int = MAX_STEPS,
    ) -> SmoothFit:
        """Fit the smoother, estimating its penalties along with its coefficients.

        It starts from any `ridge` and `coefs`, and updates the penalties up to `n_updates` times
        before each step. The coefficients `held` stay at zero.
        """
        family, known = self.family, 1.0 if self.family.is_categorical else None
        if coefs is None and self.near is None and not family.is_glm:  # a GLM starts from y
            coefs = np.zeros(len(self.blocks))
        sums = self._sums(coefs)
        dispersion = known or sums.deviance / sums.size
        for _ in range(max_steps):
            model = self._model(sums, dispersion, held)
            gls_model, noise = _with_correlation(model, sums.clusters)
            penalty = gls_model.penalty(known, ridge, n_updates)
            penalty = penalty._replace(ridge=np.maximum(penalty.ridge, self.least))
            ridge, dispersion = penalty.ridge, penalty.dispersion
            aim = model.solve(ridge, model.moments)
            if family.is_least_squares:
                coefs, deviance = aim, model.squares - aim @ (model.moments + ridge * aim)
                break
            before, enough = np.inf, NEGLIGIBLE * dispersion + ROUGH * sums.deviance
            if coefs is not None:
                before, step = float(sums.deviance + ridge @ coefs**2), aim - coefs
                # So short a step needs no pass over the rows to check it.
                if (fall := step @ model.gram @ step + ridge @ step**2) < enough:
                    coefs, deviance = aim, before - fall - ridge @ aim**2
                    break
            start = Iterate(0 * aim if coefs is None else coefs, sums.deviance, before, sums)
            coefs, deviance, after, sums = self._step(ridge, start, aim)
            if before - after < NEGLIGIBLE * dispersion:
                break
        assert coefs is not None
        return SmoothFit(
            model, penalty, coefs, deviance, gls_model, noise, self.rows, family, not sums.slack
        )

    def _sums(self, coefs: Array | None) -> _Sums:
        return self.rows.total(partial(_sums, self.family, self.is_clustered, coefs, self.near))

    def _model(self, sums: _Sums, dispersion: float, held: Array | None) -> WorkingModel:
        weak = PERFECT * np.maximum(np.diag(sums.gram), sums.gram[0, 0])
        weak += self.weak + dispersion * self.weak_precisions
        if held is not None:
            weak[held] = sums.gram[0, 0] / DEPENDENT
        fields = sums.gram, sums.moments, sums.squares, sums.size, self.blocks, self.shapes, weak
        return WorkingModel(*fields) if self.parts is None else PooledModel(*fields, self.parts)

    def _step(self, ridge: Array, start: Iterate, aim: Array) -> Iterate:
        def at(coefs: Array, _: Iterate) -> Iterate:
            sums = self._sums(coefs)
            return Iterate(coefs, sums.deviance, sums.deviance + ridge @ coefs**2, sums)

        return newton(at, lambda _: aim, start, lambda *_: True, 1, start.state.slack)


def _with_correlation(model: WorkingModel, sums: GroupSums) -> tuple[WorkingModel, Array]:
    if not sums.parts:
        return model, model.gram
    clusters = sums.table()
    correlation = likeliest_correlation(model, clusters)
    return decorrelated(model, clusters, correlation), noise_gram(model, clusters, correlation)


def smoother_of(
    rows: Blocks,
    family: Family,
    typical: Block,
    blocks: Array,
    variances: Array,
    is_clustered: bool = False,
    weak_sd: float = WEAK_SD,
) -> Smoother:
    """The smoother of raw columns, whose scales come from a `typical` block of the rows.

    Each column has a block, and a prior variance up to a factor for each block.

    Columns without a penalty still get a weak one, so aliased columns need not be found and
    dropped. A contrast that the rows cannot determine is recognized because its variance comes from
    the weak penalty. In a GLM, that is the prior that a column changes the linear predictor by
    N(0, `weak_sd`²) over its range.

    With few events, lighter penalties can separate them, which makes still lighter ones look right.
    So for a class or an event, a block's prior standard deviation is at most `LARGEST_SD`.
    """
    standard = StandardRows.of(rows, family, typical)
    variances, ranges = variances * standard.scales**2, np.ptp(typical.X, axis=0) / standard.scales
    shapes = np.bincount(blocks - FREE, variances)[blocks - FREE] / variances
    precisions = (np.where(ranges > CONSTANT, ranges, 1.0) / weak_sd) ** 2
    precisions[(blocks != FREE) | (family.link == Identity())] = precisions[0] = 0.0
    blocks, shapes, precisions = (
        np.tile(vector, family.n_predictors) for vector in (blocks, shapes, precisions)
    )
    least = np.where(family.is_categorical & (blocks != FREE), shapes / LARGEST_SD**2, 0.0)
    return Smoother(
        standard, family, blocks, shapes, is_clustered, weak_precisions=precisions, least=least
    )
