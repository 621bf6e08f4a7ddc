"""Each row's residual from the fit that leaves out that row, or its whole cluster.

No model is refitted. The update is exact for least squares, and is one Newton step for a GLM.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._data.splitters import draw_holdout
from hierlasso._families.family import Family
from hierlasso._fit.clusters import ClusterLeverages, members_of
from hierlasso._fit.whitening import Whitener
from hierlasso._refit.record import Refit
from hierlasso._refit.rows import as_block
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError
from hierlasso._support.tolerances import FULL_LEVERAGE, TINY
from hierlasso._terms.sample import Sample

CALIBRATION_ROWS = 5000  # the most that are used; more would hardly move the quantiles
SPREAD_ROWS = 10_000
WEIGHT = "\0weight"  # a name that no variable has


class LeftOut(NamedTuple):
    """Rows with their residuals, each from the fit that leaves out the row or its cluster."""

    sample: Sample
    shifts: Array  # the full fit's coefficients minus those of the fit without each row
    eta: Array
    residuals: Array  # divided by `deviations`
    deviations: Array  # the standard deviations that the family and any weights imply

    def by_weight(self, power: float) -> "LeftOut":
        """The rows under a variance in proportion to weight**(-power), with the weight as a
        variable.
        """
        roots = self.sample.row_weights ** (power / 2)
        return self._replace(
            sample=with_weight_as_variable(self.sample),
            residuals=self.residuals * roots,
            deviations=self.deviations / roots,
        )

    def as_population(self) -> "LeftOut":
        """A systematic resample, in which each row occurs in proportion to its weight."""
        order = np.argsort(self.residuals, kind="stable")
        totals = np.cumsum(self.sample.row_weights[order])
        rows = order[
            np.searchsorted(totals, (np.arange(len(order)) + 0.5) / len(order) * totals[-1])
        ]
        return LeftOut(self.sample.take(rows), *(array[rows] for array in self[1:]))


def with_weight_as_variable(sample: Sample) -> Sample:
    return replace(sample, values={**sample.values, WEIGHT: sample.row_weights})


def scaling_family(fit: Refit) -> Family:
    """The family whose variance function scales the residuals, chosen on the selection rows."""
    kept, predictor = fit.need_data("predict_interval()"), fit.predictor
    some = _some(_own_variables(fit).take(~kept.held_out), SPREAD_ROWS)
    return predictor.family.for_spread(some.y, predictor.family.mean(predictor.on_rows(some)))


def left_out_rows(fit: Refit, scaling: Family) -> tuple[LeftOut, LeftOut]:
    """The rows on which the spread is learned, and the rows that calibrate the interval."""
    kept = fit.need_data("predict_interval()")
    is_held = kept.held_out
    if not is_held.any():
        is_held = draw_holdout(len(is_held), kept.sample.groups, 0.5, seed=0)
    sides, sample = ((~is_held, SPREAD_ROWS), (is_held, CALIBRATION_ROWS)), _own_variables(fit)
    first, second = (
        _left_out(fit, scaling, _some(sample.take(side), most), is_fitted)
        for (side, most), is_fitted in zip(sides, (fit.on_all_rows, True), strict=True)
    )
    if min(len(first.sample), len(second.sample)) < 2:
        raise HierLassoError("Too few rows for predict_interval. Use get_prediction() instead.")
    return first, second


def _own_variables(fit: Refit) -> Sample:
    sample = fit.need_data("predict_interval()").sample
    return replace(
        sample, values={v: sample.values[v] for v in fit.predictor.design.encoder.variables}
    )


def _some(sample: Sample, most: int) -> Sample:
    """At most `most` rows, sorted so that the order of the user's rows does not decide folds."""
    sample = sample.thinned(most)
    return sample.take(np.lexsort([*sample.values.values(), sample.y]))


def _left_out(fit: Refit, scaling: Family, sample: Sample, is_fitted: bool) -> LeftOut:
    """The rows' leave-one-out residuals. Rows that were not fitted keep their ordinary ones."""
    predictor, family = fit.predictor, fit.predictor.family
    block = as_block(predictor.design, sample)
    shifts, is_free = np.zeros_like(block.X), np.ones(len(sample), dtype=bool)
    if is_fitted:
        whiten = replace(
            Whitener.at(fit.estimate.solution, family), columns=np.arange(block.X.shape[1])
        )
        Q, residuals, _ = whiten.working(block)
        is_free = (Q**2).sum(axis=1) < 1 - FULL_LEVERAGE  # a leverage of one leaves no residual
        shifts = _dfbetas(Q, residuals, block.groups) @ whiten.inverse.T
    eta = (block.X * (predictor.params - shifts)).sum(axis=1) + block.offset
    mean = family.link.inverse(eta)
    deviation = np.sqrt(scaling.variance(mean))
    arrays = shifts, eta, (block.y - mean) / deviation, deviation
    return LeftOut(sample.take(is_free), *(array[is_free] for array in arrays))


def _dfbetas(Q: Array, residuals: Array, groups: Array | None) -> Array:
    """The change in the whitened coefficients due to each row, or with groups to its cluster."""
    if groups is None:
        free = np.maximum(1 - (Q**2).sum(axis=1), FULL_LEVERAGE)
        return Q * (residuals / free)[:, None]
    dfbetas = np.empty_like(Q)
    for rows in members_of(groups):
        _, roots, directions = np.linalg.svd(Q[rows], full_matrices=False)
        scores = residuals[rows] @ Q[rows]
        cluster = ClusterLeverages(roots[None] ** 2, directions.T[None], scores[None], power=1.0)
        dfbetas[rows] = cluster.dfbetas()
    return dfbetas


def variance_df(sides: Sequence[LeftOut]) -> float:
    """Satterthwaite's degrees of freedom for the variance of the residuals.

    They are few if the clusters are few and most of the variance is between clusters.
    """
    residuals = np.hstack([side.residuals for side in sides])
    groups = np.hstack([side.sample.groups for side in sides if side.sample.groups is not None])
    means = pd.Series(residuals).groupby(groups).transform("mean").to_numpy()
    n_rows, n_groups = len(residuals), len(np.unique(groups))
    within = ((residuals - means) ** 2).sum() / max(n_rows - n_groups, 1)
    share = max(1 - within / (residuals.var() + TINY), 0.0)
    return 1 / (share**2 / max(n_groups - 1, 1) + (1 - share) ** 2 / max(n_rows - n_groups, 1))
