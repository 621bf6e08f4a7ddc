"""The four residual plots of R's plot.lm."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri
from statsmodels.nonparametric.smoothers_lowess import lowess

from hierlasso._inference.residuals import residuals
from hierlasso._refit.record import Refit
from hierlasso._support import style
from hierlasso._support.arrays import Array

MAX_POINTS = 5000


def plot_diagnostics(refit: Refit) -> Figure:
    eta, raw, leverages, standardized = residuals(refit, MAX_POINTS)
    known = np.isfinite(standardized)
    standardized = standardized[known]
    fitted, kind = "Linear predictor", "deviance residual"
    if refit.predictor.family.is_least_squares:
        fitted, kind = "Fitted value", "residual"
    figure, (first, second, third, fourth) = style.new_figure(9, 7, 2, 2)

    _scatter(first, eta, raw, smooth=True)
    first.axhline(0, color=style.GREY, linewidth=0.8)
    style.label(first, fitted, kind.capitalize(), "Residuals against fitted")

    quantiles = ndtri((np.arange(len(standardized)) + 0.5) / max(len(standardized), 1))
    _scatter(second, quantiles, np.sort(standardized))
    second.axline((0, 0), slope=1, color=style.GREY, linestyle="--", linewidth=0.8)
    style.label(second, "Normal quantile", f"Standardized {kind}", "Normal Q-Q")

    _scatter(third, eta[known], np.sqrt(np.abs(standardized)), smooth=True)
    style.label(third, fitted, f"Root of |standardized {kind}|", "Scale and location")

    _scatter(fourth, leverages[known], standardized)
    _draw_cooks_distance(fourth, len(refit.predictor.params))
    style.label(
        fourth, "Leverage", f"Standardized {kind}", "Residuals against leverage; Cook's 0.5 and 1"
    )

    n_rows, rows = refit.estimate.n_rows, refit.rows_phrase
    some = f"a sample of {len(eta):,} of " if len(eta) < n_rows else ""
    figure.suptitle(f"Diagnostics on {some}the {n_rows:,} {rows}", fontsize=10, x=0.01, ha="left")
    return figure


def _scatter(axes: Axes, x: Array, y: Array, smooth: bool = False) -> None:
    axes.plot(x, y, "o", color=style.BLUE, markersize=2.5, alpha=0.4, markeredgewidth=0)
    if smooth and len(np.unique(x.round(12))) > 10:
        with np.errstate(all="ignore"):
            axes.plot(*lowess(y, x, frac=0.5, it=0, delta=0.01 * np.ptp(x)).T, color=style.ORANGE)


def _draw_cooks_distance(axes: Axes, n_coefs: int) -> None:
    axes.set_xlim(0, min(axes.get_xlim()[1], 1.0))
    axes.set_ylim(axes.get_ylim())
    h = np.linspace(*axes.get_xlim(), 200)[1:]
    for distance in (0.5, 1.0):
        edge = np.sqrt(distance * n_coefs * (1 - h) / h)
        axes.plot(h, edge, h, -edge, color=style.GREY, linestyle="--", linewidth=0.8)
