"""A LASSO path, drawn as in Bickel, Ritov and Tsybakov."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hierlasso._support import style
from hierlasso._support.arrays import Array

N_NAMED = 20
PRUNED_APART = 0.15  # the gap before the pruned model, as a share of the path's length


def draw_path(
    coefs: Array,
    names: Sequence[str],
    pruned: Array | None = None,
    title: str = "LASSO path",
    ax: Axes | None = None,
) -> Figure:
    """Draw standardized coefficients, and name the largest.

    If the coefficients of a `pruned` model are given, its terms are named and drawn to the right.
    """
    last = coefs[-1] if pruned is None else pruned
    named = np.argsort(-np.abs(last), kind="stable").tolist()[: np.count_nonzero(last)]
    named = named[:N_NAMED] if pruned is None else named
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
    lines = [
        axes.plot(norms, coefs[:, j], linewidth=1.4, **style.line_style(i))[0]
        for i, j in enumerate(named)
    ]
    if others:
        lines += axes.plot(
            norms, coefs[:, others], color=style.GREY, alpha=0.5, linewidth=0.7, zorder=1
        )[:1]
        texts.append(f"{'Others' if pruned is None else 'Pruned'} ({len(others)})")
    axes.set_xlim(0, norms[-1])
    if pruned is not None:
        _draw_pruned(axes, norms[-1], coefs[-1, named], pruned[named])
    # A term is active from the breakpoint at which it enters, where its coefficient is still zero.
    _mark_sizes(axes, norms, ((coefs[:-1] != 0) | (coefs[1:] != 0)).sum(axis=1))
    style.label(axes, "L1 norm of the standardized coefficients", "Standardized coefficient", title)
    if named:
        options = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "alignment": "left"}
        style.legend(axes, lines, texts, title="Largest first", handlelength=3, **options)
    return figure


def _draw_pruned(axes: Axes, end: float, starts: Array, coefs: Array) -> None:
    """Join the end of each kept term's path to its coefficient once the others are pruned."""
    at = (1 + PRUNED_APART) * end
    for i, heights in enumerate(zip(starts, coefs, strict=True)):
        axes.plot(
            [end, at],
            heights,
            ":o",
            color=style.colour(i),
            linewidth=0.7,
            markersize=4,
            markevery=[1],
        )
    axes.axvline(end, color=style.GREY, linewidth=0.8)
    ticks = [tick for tick in axes.get_xticks() if 0 <= tick <= end]
    axes.set_xticks([*ticks, at], [*(f"{tick:g}" for tick in ticks), "Kept"])
    axes.set_xlim(0, at + 0.03 * end)


def _mark_sizes(axes: Axes, norms: Array, sizes: Array) -> None:
    """Draw dashed lines where the number of active terms first reaches 5, 10, ..., or 1, 2, ..."""
    ticks: dict[float, str] = {}
    step = 5 if sizes.max() > 10 else 1
    for size in range(step, sizes.max() + 1, step):
        at = norms[np.argmax(sizes >= size)]
        axes.axvline(at, color=style.GREY, linestyle="--", linewidth=0.6, zorder=0)
        if not ticks or at - max(ticks) > 0.035 * norms[-1]:  # else the numbers would overlap
            ticks[at] = str(size)
    if ticks:
        top = axes.secondary_xaxis("top")
        top.set_xticks(list(ticks), list(ticks.values()), fontsize=style.SMALL)
        top.set_xlabel("Active terms", fontsize=style.SMALL)
        top.spines["top"].set_visible(False)
