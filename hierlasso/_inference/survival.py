"""Survival curves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hierlasso._data.frame import Frame
from hierlasso._data.survival import FollowUp
from hierlasso._data.types import in_array_units
from hierlasso._refit.predictor import LinearPredictor, evaluated, new_frame
from hierlasso._refit.survival import Baseline
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, listed, warn
from hierlasso._support.memory import require_memory
from hierlasso._support.untyped import Value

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
