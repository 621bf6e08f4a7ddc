"""Survival curves, and the test that hazards are proportional."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from hierlasso._data.frame import Frame
from hierlasso._data.survival import FollowUp
from hierlasso._data.types import in_array_units
from hierlasso._inference.curves.hypotheses import columns_by_variable, wald
from hierlasso._refit.predictor import LinearPredictor, evaluated, new_frame
from hierlasso._refit.record import Refit
from hierlasso._refit.rows import as_block
from hierlasso._refit.survival import Baseline, partial_likelihood
from hierlasso._support.arrays import Array, by_cluster, standardize
from hierlasso._support.errors import HierLassoError, listed, warn
from hierlasso._support.memory import require_memory
from hierlasso._support.untyped import Value
from hierlasso._terms.sample import Sample

GLOBAL = "(all)"
COMPETING = (
    "Rows of several statuses count as censored. If any is a competing event, such as death from "
    "another cause, the hazard ratios are for this cause, but one minus the survival overstates "
    "its risk."
)
COPIES = 3  # copies of the table of probabilities that must fit in memory


def survival_of(predictor: LinearPredictor) -> tuple[FollowUp, Baseline]:
    follow_up, baseline = predictor.design.encoder.follow_up, predictor.baseline
    if follow_up is None or baseline is None:
        raise HierLassoError(
            "Survival curves need a time to an event, as in 'Surv(time, event) ~ .'. For this "
            "model, use predict()."
        )
    return follow_up, baseline


def predict_survival(
    predictors: Sequence[LinearPredictor], data: object, times: Value
) -> pd.DataFrame:
    """Survival probabilities by row and time, averaged over models fitted on the same rows."""
    follow_up, baseline = survival_of(predictors[0])
    frame = new_frame(predictors, data, *sorted(follow_up.columns))
    frame.require(follow_up.columns)
    labels, points = read_times(times, follow_up, baseline)
    require_memory("The table", (len(frame), len(points)), COPIES, "Give fewer rows or times.")
    strata = _strata(follow_up, baseline, frame, points)
    if follow_up.has_competing_events:
        warn(COMPETING)
    total = np.full((len(frame), len(points)), np.nan)
    total[np.isin(strata, baseline.strata)] = 0.0
    for predictor, (_, eta) in zip(predictors, evaluated(predictors, frame), strict=True):
        for stratum, rows in pd.Series(strata).groupby(strata).indices.items():
            hazards = survival_of(predictor)[1].at(stratum, points)
            total[rows] += np.exp(-np.outer(predictor.family.mean(eta[rows]), hazards))
    return pd.DataFrame(total / len(predictors), frame.index, labels)


def read_times(times: Value, follow_up: FollowUp, baseline: Baseline) -> tuple[pd.Index, Array]:
    """The requested times, as labels and as numbers. The default is every time a curve steps."""
    if times is None:
        steps = np.unique(baseline.times)
        labels = (
            pd.to_timedelta(steps, "D").round("us") if follow_up.unit.kind == "duration" else steps
        )
        return pd.Index(labels, name="time"), steps
    given = list(times) if np.ndim(times) else [times]
    points = in_array_units(given, follow_up.unit)
    if len(points) != len(given) or not np.isfinite(points).all():
        raise HierLassoError(
            f"times must be a list of finite {follow_up.unit.kind}s; got {times!r}."
        )
    return pd.Index(given, name="time"), points


def _strata(follow_up: FollowUp, baseline: Baseline, frame: Frame, points: Array) -> Array:
    """Each row's stratum. Warns of strata and times that the baseline hazard does not cover."""
    strata = follow_up.stratum_codes(frame)
    if not (is_known := np.isin(strata, baseline.strata)).all():
        warn(
            f"{(~is_known).sum():,} of {len(strata):,} rows get no survival curve, since their "
            f"{follow_up.text} is missing or on none of the rows fitted: "
            f"{listed(map(str, frame.index[~is_known]))}."
        )
    end = min(map(baseline.end, np.unique(strata[is_known])), default=np.inf)
    if points.max(initial=-np.inf) > end:
        unit = " days" * (follow_up.unit.kind == "duration")
        where = " in one of these strata" * bool(follow_up.strata)
        warn(
            f"No row fitted was followed past {end:g}{unit}{where}. Later survival is unknown, so "
            "the last estimate is carried forward."
        )
    return strata


def proportional_hazards(refit: Refit) -> pd.DataFrame:
    """Score tests of θ = 0 in β(t) = β + θ·g(t), by variable (Grambsch and Therneau 1994).

    With weights or clusters, the variance of the scores is the sandwich estimate.
    """
    design, separated = refit.predictor.design, refit.estimate.solution.separated
    sample = refit.need_data("test_proportional_hazards()").memory(refit.on_all_rows)[0]
    block, likelihood = as_block(design, sample), partial_likelihood(sample)
    eta, tested = block.eta(refit.predictor.params), np.flatnonzero(~separated)[1:]
    X, g = standardize(block.X[:, tested])[0], _time_scale(sample)[likelihood.sets.events, None]
    information, crossed, timed = (likelihood.covariances(X, eta, g**power) for power in range(3))
    along = np.linalg.solve(information, crossed)
    scores = likelihood.score_residuals(X, eta, g) - likelihood.score_residuals(X, eta) @ along
    cov = timed - crossed @ along
    if sample.weights is not None or sample.groups is not None:
        scores = scores if sample.groups is None else by_cluster(sample.groups) @ scores
        cov = scores.T @ scores
    rows = {}
    for name, columns in (columns_by_variable(design) | {GLOBAL: tested.tolist()}).items():
        places = np.flatnonzero(np.isin(tested, columns))
        chi2 = wald(scores.sum(axis=0)[places], cov[np.ix_(places, places)])
        rows[name] = len(places), chi2, special.chdtrc(len(places), chi2)
    table = pd.DataFrame.from_dict(rows, "index", columns=["df", "chi2", "pvalue"])
    return table.rename_axis("variable")


def _time_scale(sample: Sample) -> Array:
    """g(t) = 1/2 − S(t−) at each row's stop time t, where S is the Kaplan–Meier estimate."""
    assert sample.times is not None
    starts, stops = np.sort(sample.times[:, :2], axis=0).T
    times, n_events = np.unique(sample.times[sample.y > 0, 1], return_counts=True)
    at_risk = np.searchsorted(starts, times) - np.searchsorted(stops, times)
    survival = np.append(1.0, np.cumprod(1 - n_events / at_risk))
    return 1 / 2 - survival[np.searchsorted(times, sample.times[:, 1])]
