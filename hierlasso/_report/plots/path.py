"""A LASSO path, drawn as in Bickel, Ritov and Tsybakov."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hierlasso._support import style
from hierlasso._support.arrays import Array

N_NAMED = 20


def draw_path(
    coefs: Array,
    names: Sequence[str],
    named: Sequence[int] | None = None,
    title: str = "LASSO path",
    ax: Axes | None = None,
) -> Figure:
    """Draw standardized coefficients. The `named` columns, by default the largest, get a legend."""
    by_size = np.argsort(-np.abs(coefs[-1]), kind="stable").tolist()
    if named is None:
        named = by_size[: min(N_NAMED, np.count_nonzero(coefs[-1]))]
    named = [j for j in by_size if j in named]
    texts = [names[j] for j in named]
    width, n_lines = style.text_size(texts)
    figure, (axes,) = style.new_figure(
        7.0 + width, max(4.5, 1.2 + 0.125 * n_lines + 0.06 * len(texts)), ax=ax
    )
    if len(coefs) < 2:
        style.notice(axes, "No term entered the path.")
        return figure
    norms = np.abs(coefs).sum(axis=1)
    others = [j for j in np.flatnonzero(coefs.any(axis=0)) if j not in named]
    if others:
        axes.plot(norms, coefs[:, others], color=style.GREY, alpha=0.5, linewidth=0.7)
    lines = [
        axes.plot(norms, coefs[:, j], linewidth=1.4, **style.line_style(i))[0]
        for i, j in enumerate(named)
    ]
    axes.set_xlim(0, norms[-1])
    _mark_sizes(axes, norms, np.count_nonzero(coefs, axis=1))
    style.label(axes, "L1 norm of the standardized coefficients", "Standardized coefficient", title)
    if named:
        options = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "alignment": "left"}
        style.legend(axes, lines, texts, title="Largest first", handlelength=3, **options)
    return figure


def _mark_sizes(axes: Axes, norms: Array, sizes: Array) -> None:
    """Draw dashed lines where the number of active terms first reaches 5, 10, ..."""
    ticks: dict[float, str] = {}
    for size in range(5, sizes.max() + 1, 5):
        at = norms[np.argmax(sizes >= size)]
        axes.axvline(at, color=style.GREY, linestyle="--", linewidth=0.6, zorder=0)
        if not ticks or at - max(ticks) > 0.035 * norms[-1]:  # else the numbers would overlap
            ticks[at] = str(size)
    if ticks:
        top = axes.secondary_xaxis("top")
        top.set_xticks(list(ticks), list(ticks.values()), fontsize=style.SMALL)
        top.set_xlabel("Active terms", fontsize=style.SMALL)
        top.spines["top"].set_visible(False)
