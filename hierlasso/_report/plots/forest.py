"""Adjusted effects with their intervals, as a forest plot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hierlasso._inference.effects.average import AverageEffects
from hierlasso._inference.effects.cautions import NEARLY_DETERMINED
from hierlasso._report.text.effects import UNITS, measured
from hierlasso._report.text.escape import wrap_name
from hierlasso._support import style
from hierlasso._support.arrays import Array

MAX_NAME = 50  # characters on a line


def plot_forest(record: AverageEffects, alpha: float, ax: Axes | None = None) -> Figure:
    table = record.table(alpha)
    spreads = np.concatenate([effect.spreads for effect in record.effects])
    steps = _steps(spreads) if len(table) > 1 else np.ones(1)
    coefs, lower, upper = table[["coef", "lower", "upper"]].to_numpy().T * steps
    texts = _labels(record, steps)
    width, n_lines = style.text_size(texts)
    figure, (axes,) = style.new_figure(5.5 + width, 1.3 + 0.26 * n_lines, ax=ax)
    at = np.arange(len(table))
    axes.axvline(0, color=style.GREY, linewidth=0.8)
    axes.hlines(at, lower, upper, color=style.colour(0))
    axes.plot(coefs, at, "o", color=style.colour(0), markersize=5)
    axes.set_yticks(at, texts, **style.LITERAL)
    axes.set_ylim(len(at) - 0.4, -0.6)
    title = f"Adjusted effects with {100 * (1 - alpha):g}% intervals"
    style.label(axes, f"Change in {measured(record)}", title=title)
    return figure


def _steps(spreads: Array) -> Array:
    """A power of ten near each standard deviation, so that dollars and years share an axis."""
    return 10.0 ** np.round(np.log10(np.nan_to_num(spreads, nan=1.0)))


def _labels(record: AverageEffects, steps: Array) -> list[str]:
    rows = [(e, *row) for e in record.effects for row in zip(e.labels, e.explained, strict=True)]
    texts = []
    for (effect, text, explained), step in zip(rows, steps, strict=True):
        if effect.reference is not None:
            text += f" against {effect.reference}"
        elif effect.kind in UNITS:
            text += f", per {step:,.10g} {UNITS[effect.kind]}{'s' * bool(step != 1)}"
        elif step != 1:
            text += f", per {step:,.10g}"
        text += " (tied to the others)" * bool(explained >= NEARLY_DETERMINED)
        texts.append("\n".join(wrap_name(text, MAX_NAME)))
    return texts
