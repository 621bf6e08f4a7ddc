"""Average effects in the partially linear model (Robinson 1988; Chernozhukov et al. 2018).

The part of the treatment that the other variables do not predict is the instrument for it, in a
regression of the response less their predicted part. A mistake in either prediction then biases the
effect only as far as the other is mistaken too, and noise in them only widens the interval.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hierlasso._data.split import RowCounts, Split
from hierlasso._families.distributions import FAMILIES
from hierlasso._inference.curves.additive import AdditiveModel
from hierlasso._inference.effects.adjustment import (
    Predictions,
    fixed_controls,
    offset_as_variable,
)
from hierlasso._inference.effects.confounders import confounders
from hierlasso._inference.effects.treatments import Treatment
from hierlasso._inference.effects.within import Within
from hierlasso._refit.covariance import Estimate, estimate
from hierlasso._refit.rows import Block, block_of
from hierlasso._refit.solve import IRLSStep, estimable, solve
from hierlasso._refit.wald import wald_table
from hierlasso._support.arrays import Array
from hierlasso._support.checks import check_alpha
from hierlasso._support.errors import HierLassoError, quietly
from hierlasso._support.untyped import Untyped
from hierlasso._terms.sample import Sample

LEAST_ROWS = 20
FEW_OUTCOMES = 10  # rows of a treated or untreated group that differ from its commonest response


@dataclass(frozen=True)
class Effect:
    """Of one treatment. The arrays have an entry for each of its columns."""

    name: str
    labels: tuple[str, ...]
    kind: str  # of the variable
    reference: str | None
    coefs: Array
    errors: Array
    dfs: Array
    explained: Array  # share of the column's variance that the other variables predict
    spreads: Array  # the column's standard deviation; NaN if it has two values
    n_rows: int
    estimator: str | None  # of the covariance
    n_clusters: int | None
    unadjusted: tuple[str, ...]  # factors of too many levels to be adjusted for in full
    is_pooled: bool  # several levels in one regression
    absorbed: str | None  # a factor that was adjusted for by its levels' means

    def __add__(self, other: "Effect") -> "Effect":
        """With those of other levels of the same factor."""
        names = ("coefs", "errors", "dfs", "explained", "spreads")
        arrays: Untyped = {n: np.append(getattr(self, n), getattr(other, n)) for n in names}
        return replace(
            self,
            labels=self.labels + other.labels,
            unadjusted=tuple(dict.fromkeys(self.unadjusted + other.unadjusted)),
            absorbed=self.absorbed or other.absorbed,
            **arrays,
        )


@dataclass(frozen=True)
class AverageEffects:
    """The record that the reports of `fit_effects` are written from."""

    formula: str
    response: str
    event: str | None
    effects: tuple[Effect, ...]
    counts: RowCounts
    left_out: Mapping[str, str]
    n_folds: int
    n_repeats: int
    seed: int
    weighted: bool
    cautions: tuple[str, ...]
    has_trials: bool  # which the weights count
    additive: AdditiveModel | None = None  # an old pickle has none

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        check_alpha(alpha)
        tables = (
            wald_table(e.coefs, e.errors, e.dfs, alpha).set_axis(e.labels) for e in self.effects
        )
        return pd.concat(tables)


def check_rows(whole: Split, treatment: Treatment) -> None:
    n_fixed, n_rows = len(whole.training.fixed), len(treatment.matrix)
    least = LEAST_ROWS + 2 * (n_fixed + len(treatment.labels))
    if n_rows < least:
        raise HierLassoError(
            f"Too few rows for the effect of {treatment.name!r}: there are {n_rows:,}, and "
            f"cross-fitting needs at least {least:,}."
        )


def estimate_effect(whole: Split, treatment: Treatment, repeats: Sequence[Predictions]) -> Effect:
    """The predictions are averaged over the repeats, so that the seed matters less."""
    sample = offset_as_variable(whole.training.sample.take(treatment.known))
    matrix, found = treatment.matrix, [fold for each in repeats for fold in each.found]
    others = confounders(sample, fixed_controls(whole, treatment), treatment, found)
    within = Within.of(sample, treatment.absorbed) if treatment.absorbed else None
    fit, size = _last_regression(sample, matrix, others, within, repeats), matrix.shape[1]
    (coefs, errors, dfs), explained = np.full((3, size), np.nan), np.ones(size)
    if fit is not None:
        coefs, (errors, dfs) = fit.solution.coefs[-size:], _errors(fit, sample, matrix, within)
        centred = matrix - np.average(matrix, axis=0, weights=sample.weights)
        left = (fit.solution.qr.R[-size - 1 : -1, -size - 1 : -1] ** 2).sum(axis=0)
        total = fit.solution.qr.weight * np.average(centred**2, axis=0, weights=sample.weights)
        explained = np.maximum(1 - left / total, 0.0)
    return Effect(
        name=treatment.name,
        labels=treatment.labels,
        kind=treatment.variable.kind,
        reference=treatment.reference,
        coefs=coefs,
        errors=errors,
        dfs=dfs,
        explained=explained,
        spreads=np.array([x.std() if len(np.unique(x)) > 2 else np.nan for x in matrix.T]),
        n_rows=len(sample),
        estimator=None if fit is None else fit.estimator,
        n_clusters=None if fit is None else fit.n_clusters,
        unadjusted=treatment.unadjusted,
        is_pooled=size > 1,
        absorbed=treatment.absorbed,
    )


def _last_regression(
    sample: Sample,
    matrix: Array,
    others: Array,
    within: Within | None,
    repeats: Sequence[Predictions],
) -> Estimate | None:
    y = sample.y - np.mean([each.rest for each in repeats], axis=0)
    instruments = matrix - np.mean([each.treatment for each in repeats], axis=0)
    if within:
        y, matrix, instruments = within(y[:, None])[:, 0], within(matrix), within(instruments)
    block = block_of(np.column_stack([np.ones(len(y)), others]), replace(sample, y=y))
    return _two_stage(block, matrix, instruments)


def _errors(
    fit: Estimate, sample: Sample, matrix: Array, within: Within | None
) -> tuple[Array, Array]:
    """The treatment's errors and degrees of freedom.

    A group with hardly any events has hardly any residuals, and a sandwich would take its mean for
    certain. It gets at least the error of the pooled variance. A group of one row gets none.
    """
    size = matrix.shape[1]
    variances = np.diag(fit.cov)[-size:]
    dfs = np.full(size, fit.df) if fit.dfs is None else fit.dfs[-size:]
    rows, outcomes = np.array([_smaller_group(sample.y, matrix, j) for j in range(size)]).T
    if within:
        dfs = np.minimum(
            dfs, np.clip(within.dfs(matrix), 1, max(fit.df_resid - within.n_levels, 1))
        )
        outcomes = np.minimum(outcomes, dfs)
    pooled = fit.scale * np.diag(fit.bread)[-size:]
    errors = np.sqrt(np.where(outcomes < FEW_OUTCOMES, np.maximum(variances, pooled), variances))
    if within:
        errors *= within.inflation(matrix, sample.groups)
    return errors, np.where(rows > 1, dfs, np.nan)


def _smaller_group(y: Array, matrix: Array, j: int) -> tuple[float, float]:
    """Of the two that a column compares: the fewest rows, and the fewest unlike the commonest."""
    x = matrix[:, j]
    if len(np.unique(x)) > 2:
        return np.inf, np.inf
    groups = y[x == x.max()], y[matrix.sum(axis=1) == x.min()]
    unlike = (len(own) - np.unique(own, return_counts=True)[1].max() for own in groups)
    return min(map(len, groups)), min(unlike)


def _two_stage(block: Block, matrix: Array, instruments: Array) -> Estimate | None:
    """Two-stage least squares, with the treatment's coefficients last.

    None if a column of it is aliased, since the other levels might then have the wrong reference.
    """
    family, n_others = FAMILIES["gaussian"], block.X.shape[1]

    def beside(columns: Array) -> Block:
        return replace(block, X=np.hstack([block.X, columns]))

    first = beside(instruments)
    first = first.only(estimable(first.total(IRLSStep(family)))[0])
    root = np.sqrt(block.weights)[:, None]
    Q = np.linalg.qr(first.X * root)[0]
    fitted = Q @ (Q.T @ (matrix * root)) / root
    second = beside(fitted)
    solution = solve(second, family)
    if max(solution.left_out, default=0) >= n_others:
        return None
    # This response has the same coefficients on `fitted`, and the residuals of the real treatment.
    second = replace(second, y=block.y - (matrix - fitted) @ solution.coefs[-matrix.shape[1] :])
    found = _least_squares(second)
    return _without_lone_clusters(found, beside(matrix), matrix.shape[1])


def _least_squares(block: Block) -> Estimate:
    family = FAMILIES["gaussian"]
    with quietly():  # few clusters are warned of once, for all the treatments
        return estimate(block, solve(block, family), family, None)


def _without_lone_clusters(found: Estimate, plain: Block, size: int) -> Estimate:
    """Noise in the instruments would hide that one cluster alone has the treatment."""
    own = _least_squares(plain).dfs if plain.has_groups else None
    if own is None or found.dfs is None:
        return found
    dfs = found.dfs.copy()
    dfs[-size:] = np.where(np.isnan(own[-size:]), np.nan, dfs[-size:])
    return replace(found, dfs=dfs)
