"""A bar chart of how often each variable and interaction was selected."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from hierlasso._report.text.escape import wrap_name
from hierlasso._support import style


def plot_stability(
    variables: pd.Series,
    interactions: pd.Series,
    n_splits: int,
    ax: Axes | None = None,
) -> Figure:
    texts = ["\n".join(wrap_name(name, 70)) for name in (*variables.index, *interactions.index)]
    width, n_lines = style.text_size(texts)
    figure, (axes,) = style.new_figure(5.5 + width, 1.6 + 0.22 * n_lines, ax=ax)
    at = [i + 0.6 * (i >= len(variables)) for i in range(len(texts))]
    axes.barh(
        at,
        [*variables, *interactions],
        0.7,
        color=[style.colour(0)] * len(variables) + [style.colour(1)] * len(interactions),
    )
    axes.set_yticks(at, texts, **style.LITERAL)
    axes.set(xlim=(0, 1), ylim=(max(at, default=0) + 0.7, -0.7))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    style.label(axes, f"Share of {n_splits} splits that selected it", title="Stability over splits")
    return figure
