"""Histograms of the propensity score, for the rows that had a treatment and those that did not."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from hierlasso._inference.effects.overlap import POOR, Overlap
from hierlasso._inference.effects.records import AverageEffects
from hierlasso._support import style
from hierlasso._support.errors import HierLassoError


def plot_overlap(record: AverageEffects, ax: Axes | None) -> Figure:
    """Plot the propensity scores, with a panel for each level of each treatment.

    A treatment with two levels gets a panel only for the second, since the first would mirror it.
    """
    panels = [
        (effect.name, overlap, arm)
        for effect in record.effects
        if (overlap := effect.overlap) is not None
        for arm in range(len(overlap.values) == 2, len(overlap.values))
    ]
    if not panels:
        raise HierLassoError(
            "plot_overlap is for a yes/no treatment or a factor, under a GLM. It is not offered "
            "when rows are "
            'compared within the levels of another factor. For a dose, see "predicted" in the '
            "summary."
        )
    if ax is not None and len(panels) > 1:
        raise HierLassoError(f"ax takes one panel, and this plot has {len(panels)}. Leave ax out.")
    figure, grid = style.new_panels(len(panels), 4.3, 3.2, ax)
    for axes, panel in zip(grid, panels, strict=False):
        _draw(axes, *panel, record.estimand == "att")
    return figure


def _draw(axes: Axes, name: str, overlap: Overlap, arm: int, of_treated: bool) -> None:
    (in_arm, others), value = overlap.histograms[arm], f"{name} = {overlap.values[arm]}"
    edges, is_pair = np.linspace(0, 1, len(in_arm) + 1), len(overlap.values) == 2
    handles = [
        axes.stairs(in_arm, edges, fill=True, color=style.colour(0)),
        axes.stairs(-others, edges, fill=True, color=style.colour(1)),
    ]
    # For the effect on the treated, overlap is poor only where the reference level is unlikely.
    poor = [(0, POOR * overlap.shares[arm])] * (arm == 0 or not of_treated)
    poor += [(1 - POOR * overlap.shares[0], 1)] * is_pair
    spans = [axes.axvspan(*ends, color=style.GREY, alpha=0.25, linewidth=0) for ends in poor]
    rest = f"{name} = {overlap.values[0]}" if is_pair else "the other rows"
    style.legend(axes, handles + spans[:1], [value, rest, *["poor overlap"] * bool(spans)])
    axes.set_xlim(0, 1)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * abs(share):.3g}%"))
    style.label(axes, f"Chance of {value}, from the other variables", "Share of all rows")
