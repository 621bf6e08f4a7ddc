"""Survival curves."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hierlasso._data.frame import as_frame
from hierlasso._inference.survival import predict_survival, survival_of
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._support import style
from hierlasso._support.errors import quietly

MAX_CURVES, MAX_STEPS = 7, 500


def plot_survival(predictors: Sequence[LinearPredictor], data: object, ax: Axes | None) -> Figure:
    """Plot survival curves for rows of `data`, each to the end of its stratum's follow-up."""
    (follow_up, baseline), frame = survival_of(predictors[0]), as_frame(data)
    times = np.unique(np.append(0.0, baseline.times))
    risks = predict_survival(predictors, data, [baseline.times.min()]).iloc[:, 0].to_numpy()
    times = times[np.unique(np.linspace(0, len(times) - 1, MAX_STEPS).astype(int))]
    with quietly():
        curves = predict_survival(predictors, data, times).to_numpy()
    known = np.flatnonzero(~np.isnan(risks))
    ranked = known[np.argsort(-curves[known].mean(axis=1), kind="stable")]
    places = np.linspace(0, len(ranked) - 1, min(MAX_CURVES, len(ranked))).round().astype(int)
    figure, (axes,) = style.new_figure(6, 3.8, ax=ax)
    handles, strata = [], follow_up.stratum_codes(frame)
    for i, row in enumerate(ranked[places]):
        seen = times <= baseline.end(strata[row])
        handles += axes.step(times[seen], curves[row, seen], where="post", **style.line_style(i))
    title = f"{len(places)} of {len(frame):,} rows" if len(places) < len(frame) else "Row"
    labels = [str(label) for label in frame.index[ranked[places]]]
    style.legend(axes, handles, labels, title=title, loc="upper left", bbox_to_anchor=(1, 1))
    axes.set(xlim=times[[0, -1]], ylim=(0, 1.02))
    unit = " (days)" * (follow_up.unit.kind == "duration")
    style.label(axes, f"Time{unit}", "Probability of no event", predictors[0].response)
    return figure
