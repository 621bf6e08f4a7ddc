"""Adjusted effects with their intervals, as a forest plot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hierlasso._inference.effects.records import AverageEffects
from hierlasso._report.text.effects import UNITS, measured, ratio_name
from hierlasso._report.text.escape import wrap_name
from hierlasso._report.text.phrases import p_is, unlogged
from hierlasso._support import style
from hierlasso._support.arrays import Array

MAX_NAME = 50  # characters on a line


def plot_forest(record: AverageEffects, alpha: float, ax: Axes | None = None) -> Figure:
    table = record.table(alpha)
    spreads = np.concatenate([effect.spreads for effect in record.effects])
    steps = _steps(spreads) if len(record.effects) > 1 else np.ones(len(table))
    per_unit = table[["coef", "lower", "upper"]].to_numpy().T
    with np.errstate(over="ignore"):
        coefs, lower, upper = per_unit**steps if record.is_ratio else per_unit * steps
    texts = _labels(record, steps)
    width, n_lines = style.text_size(texts)
    figure, (axes,) = style.new_figure(5.5 + width, 1.3 + 0.26 * n_lines, ax=ax)
    at = np.arange(len(table))
    axes.axvline(int(record.is_ratio), color=style.GREY, linewidth=0.8)
    axes.hlines(at, lower, upper, color=style.colour(0))
    axes.plot(coefs, at, "o", color=style.colour(0), markersize=5)
    axes.set_yticks(at, texts, **style.LITERAL)
    axes.set_ylim(len(at) - 0.4, -0.6)
    title = f"Adjusted effects with {100 * (1 - alpha):g}% intervals"
    if record.by is not None and len(record.effects) == 1:
        title += f"\nTest that they differ by {record.by}: {p_is(record.effects[0].pvalue_differs)}"
        title += ", among those with intervals" * bool(record.effects[0].untested)
    label = f"Change in {measured(record.response, record.event, record.is_rate)}"
    if record.model_ratio:
        label = f"Log {record.model_ratio}"
    if record.is_ratio:
        name = unlogged(record.response) if record.scale == "geometric_ratio" else record.response
        label = f"{ratio_name(record).capitalize()} for {name}"
        axes.set_xscale("log")
        style.show_ratios(axes.xaxis)
    style.label(axes, label, title=title)
    return figure


def _steps(spreads: Array) -> Array:
    """A power of ten near each standard deviation, so that dollars and years share an axis."""
    return 10.0 ** np.round(np.log10(np.nan_to_num(spreads, nan=1.0)))


def _labels(record: AverageEffects, steps: Array) -> list[str]:
    rows = [(e, *row) for e in record.effects for row in zip(e.labels, e.tied, strict=True)]
    texts = []
    for (effect, text, tied), step in zip(rows, steps, strict=True):
        if effect.reference is not None:
            text += f" against {effect.reference}"
        elif effect.kind in UNITS:
            text += f", per {step:,.10g} {UNITS[effect.kind]}{'s' * bool(step != 1)}"
        elif step != 1:
            text += f", per {step:,.10g}"
        text += " (nearly determined by others)" * bool(tied)
        texts.append("\n".join(wrap_name(text, MAX_NAME)))
    return texts
