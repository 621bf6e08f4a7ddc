"""Diagnostic plots: the four residual plots of R's plot.lm.

A yes/no response gets binned residuals instead. A model that is no GLM gets calibration plots.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri
from statsmodels.nonparametric.smoothers_lowess import lowess

from hierlasso._inference.residuals import Binned, Residuals, binned, calibration, residuals
from hierlasso._refit.record import Refit
from hierlasso._support import style
from hierlasso._support.arrays import Array

MAX_POINTS = 5000


def plot_diagnostics(refit: Refit) -> Figure:
    if not refit.predictor.family.is_glm:
        return _plot_calibration(refit)
    family, found = refit.predictor.family, residuals(refit, MAX_POINTS)
    fitted, kind = "Linear predictor", "deviance residual"
    if family.is_least_squares:
        fitted, kind = "Fitted value", "residual"
    if family.is_categorical:
        figure, (*panels, last) = style.new_figure(12, 4, 1, 3)
        _draw_binned(panels, binned(found, family))
    else:
        figure, (*panels, last) = style.new_figure(9, 7, 2, 2)
        _draw_residuals(panels, found, fitted, kind)

    known = np.isfinite(found.standardized)
    _scatter(last, found.leverages[known], found.standardized[known])
    _draw_cooks_distance(last, len(refit.predictor.params))
    style.label(
        last, "Leverage", f"Standardized {kind}", "Leverage, with Cook's distances of 0.5 and 1"
    )

    n_rows, rows = refit.estimate.n_rows, refit.rows_phrase
    some = f"a sample of {len(known):,} of " if len(known) < n_rows else ""
    title = f"Diagnostics on {some}the {n_rows:,} {rows}"
    figure.suptitle(title, fontsize="medium", x=0.01, ha="left")
    return figure


def _plot_calibration(refit: Refit) -> Figure:
    panels = calibration(refit)
    figure, grid = style.new_panels(len(panels), 3.9, 3.4)
    for axes, (title, bins) in zip(grid, panels.items(), strict=False):
        _draw_calibration(axes, bins)
        style.label(axes, "Expected", "Observed", title)
    rows = f"the {refit.estimate.n_rows:,} {refit.rows_phrase}"
    title = f"Calibration on {rows}, ± 2 standard errors"
    figure.suptitle(title, fontsize="medium", x=0.01, ha="left")
    return figure


def _draw_calibration(axes: Axes, bins: Binned) -> None:
    axes.errorbar(
        bins.fitted, bins.observed, 2 * bins.errors, fmt="o", color=style.colour(0), markersize=4
    )
    axes.axline((bins.fitted[0],) * 2, slope=1, color=style.GREY, linestyle="--", linewidth=0.8)


def _draw_residuals(panels: Sequence[Axes], found: Residuals, fitted: str, kind: str) -> None:
    (first, second, third), known = panels, np.isfinite(found.standardized)
    standardized = found.standardized[known]
    _scatter(first, found.eta, found.deviance, smooth=True)
    first.axhline(0, color=style.GREY, linewidth=0.8)
    style.label(first, fitted, kind.capitalize(), "Residuals against fitted")

    quantiles = ndtri((np.arange(len(standardized)) + 0.5) / max(len(standardized), 1))
    _scatter(second, quantiles, np.sort(standardized))
    second.axline((0, 0), slope=1, color=style.GREY, linestyle="--", linewidth=0.8)
    style.label(second, "Normal quantile", f"Standardized {kind}", "Normal Q-Q")

    _scatter(third, found.eta[known], np.sqrt(np.abs(standardized)), smooth=True)
    style.label(third, fitted, f"Root of |standardized {kind}|", "Scale and location")


def _draw_binned(panels: Sequence[Axes], bins: Binned) -> None:
    first, second = panels
    first.fill_between(
        bins.fitted, -2 * bins.errors, 2 * bins.errors, color=style.GREY, alpha=0.2, linewidth=0
    )
    first.axhline(0, color=style.GREY, linewidth=0.8)
    first.plot(bins.fitted, bins.observed - bins.fitted, "o", color=style.colour(0), markersize=4)
    style.label(
        first, "Fitted probability", "Mean residual", "Binned residuals, and two standard errors"
    )

    _draw_calibration(second, bins)
    style.label(second, "Fitted probability", "Observed share", "Calibration")


def _scatter(axes: Axes, x: Array, y: Array, smooth: bool = False) -> None:
    axes.plot(x, y, "o", color=style.colour(0), markersize=2.5, alpha=0.4, markeredgewidth=0)
    if smooth and len(np.unique(x.round(12))) > 10:
        with np.errstate(all="ignore"):
            axes.plot(
                *lowess(y, x, frac=0.5, it=0, delta=0.01 * np.ptp(x)).T, color=style.colour(1)
            )


def _draw_cooks_distance(axes: Axes, n_coefs: int) -> None:
    axes.set_xlim(0, min(axes.get_xlim()[1], 1.0))
    axes.set_ylim(axes.get_ylim())
    h = np.linspace(*axes.get_xlim(), 200)[1:]
    for distance in (0.5, 1.0):
        edge = np.sqrt(distance * n_coefs * (1 - h) / h)
        axes.plot(h, edge, h, -edge, color=style.GREY, linestyle="--", linewidth=0.8)
