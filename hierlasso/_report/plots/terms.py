"""A plot of the terms as a family tree, beside their effects per standard deviation."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hierlasso._inference.terms import lineage, standardized_effects
from hierlasso._refit.record import Refit
from hierlasso._report.text.equation import modelled
from hierlasso._report.text.escape import wrap_name
from hierlasso._support import style
from hierlasso._terms.products import Term

MAX_FIXED_SHOWN = 30
MOST_TICKS = 6  # so that long numbers, such as prices, stay apart
CLASSES_APART = 0.8  # the share of a line's height over which a term's classes are spread


def plot_terms(refit: Refit) -> Figure:
    design, effects = refit.predictor.design, standardized_effects(refit)
    column = {term: j for j, term in enumerate(design.terms, 1 + len(design.fixed))}
    parents = lineage(refit)
    tree = list(
        _descend((), parents, {term: abs(effects[j, :, 0]).max() for term, j in column.items()})
    )
    fixed = list(range(1, 1 + min(len(design.fixed), MAX_FIXED_SHOWN)))
    shown = fixed + [column[term] for term, _ in tree]
    texts = ["\n".join(wrap_name(design.names[j], 70)) for j in shown]
    heights = np.array([0.6 + text.count("\n") * 0.6 + 0.4 for text in texts])
    at = np.cumsum(heights) - heights / 2
    width = style.text_size(texts)[0] + 0.8
    figure, (left, right) = style.new_figure(
        width + 5, 1.4 + 0.21 * max(heights.sum() * (1 + effects.shape[1]) / 2, 3), 1, 2
    )
    left.get_gridspec().set_width_ratios([width, 5])  # type: ignore[union-attr]
    left.set_axis_off()
    if not texts:
        style.notice(right, "The model has no terms.")
        return figure
    depths = [0] * len(fixed) + [depth for _, depth in tree]
    for text, j, y, depth in zip(texts, shown, at, depths, strict=True):
        left.text(0.2 * depth, y, text, va="center", fontsize=style.SMALL, **style.LITERAL)
        _draw_effect(right, y, effects[j], j in fixed)
    place = {
        term: (0.2 * depth, y) for (term, depth), y in zip(tree, at[len(fixed) :], strict=True)
    }
    for term, (x, y) in place.items():
        if parents[term]:
            top = place[parents[term]][1] + 0.45
            left.plot([x - 0.14, x - 0.14, x - 0.03], [top, y, y], color=style.GREY, linewidth=0.7)
    left.set(xlim=(0, width), ylim=(heights.sum(), 0))
    right.set(ylim=(heights.sum(), 0), yticks=[])
    right.locator_params("x", nbins=MOST_TICKS)
    right.spines["left"].set_visible(False)
    right.axvline(0, color=style.GREY, linewidth=0.8)
    if classes := refit.predictor.family.equations:
        handles = [Line2D([], [], color=style.colour(i)) for i in range(len(classes))]
        style.legend(right, handles, [*map(str, classes)], loc="upper left", bbox_to_anchor=(1, 1))
    validity = "" if refit.is_valid else " (not valid)"
    style.label(left, title="Lineage")
    x_label = f"Change in {modelled(refit.predictor)}\nfor one standard deviation of the term"
    style.label(right, x_label, title=f"Effects and 95% intervals{validity}, {refit.rows_phrase}")
    return figure


def _draw_effect(axes: Axes, y: float, effect: np.ndarray, is_fixed: bool) -> None:
    axes.axhline(y, color=style.GREY, alpha=0.15, linewidth=0.6, zorder=0)
    for i, (estimate, *limits) in enumerate(effect):  # for each class
        colour = style.colour(i if len(effect) > 1 else int(is_fixed))
        at = y + CLASSES_APART * ((i + 0.5) / len(effect) - 0.5)
        axes.plot(limits, [at, at], color=colour, linewidth=1.4)
        axes.plot(estimate, at, "s" if is_fixed else "o", color=colour, markersize=4)


def _descend(
    root: Term, parents: dict[Term, Term], sizes: dict[Term, float], depth: int = 0
) -> Iterator[tuple[Term, int]]:
    children = [term for term, parent in parents.items() if parent == root]
    for child in sorted(children, key=lambda term: -sizes[term]):
        yield child, depth
        yield from _descend(child, parents, sizes, depth + 1)
