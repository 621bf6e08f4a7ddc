"""Survival curves."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hierlasso._data.frame import Frame, as_frame
from hierlasso._inference.survival import predict_survival, survival_of
from hierlasso._inference.survival_bands import survival_interval
from hierlasso._refit.predictor import LinearPredictor, columns_needed
from hierlasso._refit.record import Refit
from hierlasso._support import style
from hierlasso._support.errors import quietly

MAX_CURVES, MAX_STEPS = 7, 500
MAX_NAMED = 4  # columns in a legend


def plot_survival(
    predictors: Sequence[LinearPredictor], data: object, ax: Axes | None, refit: Refit | None
) -> Figure:
    """Plot survival curves for rows of `data`, each to the end of its stratum's follow-up.

    The curves have bands if a `refit` is given.
    """
    (follow_up, baseline), frame = survival_of(predictors[0]), as_frame(data)
    times = np.unique(np.append(0.0, baseline.times))
    times = times[np.unique(np.linspace(0, len(times) - 1, MAX_STEPS).astype(int))]
    risks = predict_survival(predictors, data, [baseline.times.min()]).iloc[:, 0].to_numpy()
    with quietly():
        curves = predict_survival(predictors, data, times).to_numpy()
    known = np.flatnonzero(~np.isnan(risks))
    ranked = known[np.argsort(-curves[known].mean(axis=1), kind="stable")]
    places = np.linspace(0, len(ranked) - 1, min(MAX_CURVES, len(ranked))).round().astype(int)
    figure, (axes,) = style.new_figure(6.5, 3.8, ax=ax)
    handles, strata, drawn = [], follow_up.stratum_codes(frame), frame.rows(ranked[places])
    for i, row in enumerate(ranked[places]):
        seen = times[times <= baseline.end(strata[row])]
        handles += axes.step(seen, curves[row, : len(seen)], where="post", **style.line_style(i))
        if refit is not None:
            with quietly():
                band = survival_interval(refit, drawn.iloc[[i]], seen, 0.05)
            axes.fill_between(
                seen,
                band["lower"],
                band["upper"],
                step="post",
                color=style.colour(i),
                alpha=0.15,
                linewidth=0,
            )
    title, labels = _differences(Frame(drawn), [*columns_needed(predictors), *follow_up.columns])
    if len(places) < len(frame):
        title += f" ({len(places)} of {len(frame):,} rows)"
    style.legend(
        axes,
        handles,
        labels,
        title=textwrap.fill(title, 30),
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )
    axes.set(xlim=times[[0, -1]], ylim=(0, 1.02))
    unit = " (days)" * (follow_up.unit.kind == "duration")
    style.label(
        axes,
        f"Time{unit}",
        "Probability of no event",
        predictors[0].response + (", with 95% bands" if refit else ""),
    )
    return figure


def _differences(rows: Frame, columns: Sequence[str]) -> tuple[str, list[str]]:
    """A title that names the columns in which the rows differ, and each row's values of them.

    If those are none or many, the rows are named by their index.
    """
    names = [name for name in dict.fromkeys(columns) if rows[name].nunique(dropna=False) > 1]
    if not 0 < len(names) <= MAX_NAMED:
        return "Row", [str(label) for label in rows.index]
    texts = ([f"{v:.6g}" if isinstance(v, float) else str(v) for v in rows[name]] for name in names)
    return ", ".join(names), [", ".join(values) for values in zip(*texts, strict=True)]
