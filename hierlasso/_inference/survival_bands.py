"""Pointwise intervals for survival curves, as R's survfit gives them.

A row with relative hazard r has the cumulative hazard r·Λ(t). Its variance is r²·(v + q'Vq), where
V is the covariance of the coefficients, v is the variance of Λ(t) at known coefficients, and q = ∫
(x − x̄) dΛ for the risk sets' means x̄. The interval is formed on the log of the survival. With
weights or clusters, v is the sandwich estimate.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hierlasso._fit.degrees_of_freedom import t_quantile
from hierlasso._inference.survival import predict_survival, read_times, survival_of
from hierlasso._refit.predictor import LinearPredictor, new_frame
from hierlasso._refit.record import Refit
from hierlasso._refit.rows import as_block
from hierlasso._refit.survival import partial_likelihood, rows_for_baseline
from hierlasso._support.arrays import Array, by_cluster
from hierlasso._support.checks import check_alpha
from hierlasso._support.errors import quietly
from hierlasso._support.untyped import Value
from hierlasso._terms.sample import Sample


def survival_interval(refit: Refit, data: object, times: Value, alpha: float) -> pd.DataFrame:
    check_alpha(alpha)
    predictor = refit.predictor
    curves = predict_survival([predictor], data, times)
    follow_up, baseline = survival_of(predictor)
    kept = refit.need_data("survival_interval()")
    fitted = rows_for_baseline(kept.sample, kept.in_refit(refit.on_all_rows))
    frame = new_frame([predictor], data, *follow_up.columns)
    points = read_times(times, follow_up, baseline)[1]
    with quietly():
        new = as_block(predictor.design, predictor.design.encoder.encode(frame))
    strata, errors = follow_up.stratum_codes(frame), np.full(curves.shape, np.nan)
    assert fitted.times is not None
    for stratum in np.intersect1d(strata, baseline.strata):
        rows, X = strata == stratum, new.X[strata == stratum]
        in_stratum = fitted.take(fitted.times[:, 2] == stratum)
        for j, (hazard, variance, moment) in enumerate(
            _integrals(predictor, in_stratum, points + baseline.slack)
        ):
            errors[rows, j] = np.sqrt(variance + refit.variances(hazard * X - moment))
    df = refit.estimate.df if refit.estimate.n_clusters else np.inf
    reach = (
        t_quantile(df, alpha) * errors * predictor.family.mean(new.eta(predictor.params))[:, None]
    )
    survival = curves.to_numpy()
    with np.errstate(divide="ignore"):  # a survival of zero stays there
        lower, upper = (np.exp(np.minimum(np.log(survival) + sign * reach, 0)) for sign in (-1, 1))
    index = pd.MultiIndex.from_product([frame.index.to_flat_index(), curves.columns])
    columns = {"survival": survival, "lower": lower, "upper": upper}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def _integrals(
    predictor: LinearPredictor, sample: Sample, points: Array
) -> Iterator[tuple[float, float, Array]]:
    """Λ(t), v and ∫ x̄ dΛ at each point, from the rows of one stratum."""
    assert sample.times is not None
    likelihood, block = partial_likelihood(sample), as_block(predictor.design, sample)
    eta, event_times = block.eta(predictor.params), sample.times[likelihood.sets.events, 1]
    jumps, means = likelihood.hazards(eta), likelihood.risk_set_means(block.X, eta)
    for point in points:
        reached = np.where(event_times <= point, jumps, 0.0)
        parts = reached
        if sample.weights is not None or sample.groups is not None:
            parts = likelihood.hazard_residuals(eta, reached)
            parts = parts if sample.groups is None else by_cluster(sample.groups) @ parts
        yield reached.sum(), float(parts @ parts), reached @ means
