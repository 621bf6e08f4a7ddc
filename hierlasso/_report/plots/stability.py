"""A bar chart of how often each variable and interaction was selected."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from hierlasso._report.text.escape import wrap_name
from hierlasso._support import style

KINDS = ("Variable, p < 0.05", "Other variable", "Interaction")


def plot_stability(
    variables: pd.Series,
    interactions: pd.Series,
    pvalues: pd.Series,
    n_splits: int,
    ax: Axes | None = None,
) -> Figure:
    texts = ["\n".join(wrap_name(name, 70)) for name in (*variables.index, *interactions.index)]
    tallest = max((text.count("\n") + 1 for text in texts), default=1)
    figure, (axes,) = style.new_figure(
        5.5 + style.text_size(texts)[0], 1.6 + 0.2 * tallest * len(texts), ax=ax
    )
    colours = [style.colour(0) if pvalues[name] < 0.05 else style.GREY for name in variables.index]
    at = [i + 0.6 * (i >= len(variables)) for i in range(len(texts))]
    axes.barh(
        at, [*variables, *interactions], 0.7, color=colours + [style.colour(1)] * len(interactions)
    )
    axes.set_yticks(at, texts, **style.LITERAL)
    axes.set(xlim=(0, 1), ylim=(max(at, default=0) + 0.7, -0.7))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    style.label(axes, f"Share of {n_splits} splits that selected it", title="Stability over splits")
    handles = [Patch(color=colour) for colour in (style.colour(0), style.GREY, style.colour(1))]
    if ax is None:
        style.legend(figure, handles, KINDS, loc="outside lower center", ncols=3)
    else:
        style.legend(axes, handles, KINDS, loc="lower right")
    return figure
