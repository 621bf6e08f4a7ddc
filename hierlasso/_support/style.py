"""The style of every figure, set on the figure alone so that global settings are unchanged.

Colours, text sizes and frames that the user's matplotlib style sets take precedence.
"""

import math
from collections.abc import Sequence
from functools import partial

import matplotlib.pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Value

# Okabe and Ito's colours, which stay apart under colour blindness, less the faint yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#8c8c8c"  # shows on a light ground and on a dark one
DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
SMALL, X_SMALL = "small", "x-small"  # like every size here, relative to the style's
# Users' text is never read as mathematics or TeX.
LITERAL: dict[str, Value] = {"parse_math": False, "usetex": False}


def _is_default(*settings: Value) -> bool:
    return all(plt.rcParams[name] == plt.rcParamsDefault[name] for name in settings)


def _size(setting: Value, ours: str) -> str | float:
    return ours if _is_default(setting) else plt.rcParams[setting]


def colours() -> Sequence[Value]:
    cycle = plt.rcParams["axes.prop_cycle"].by_key().get("color")
    return COLOURS if _is_default("axes.prop_cycle") or not cycle else cycle


def colour(i: int) -> Value:
    return colours()[i % len(colours())]


def new_figure(
    width: float, height: float, n_rows: int = 1, n_columns: int = 1, ax: Axes | None = None
) -> tuple[Figure, list[Axes]]:
    """A new figure and its grid of panels, or the figure of the user's `ax` and that one panel."""
    if ax is not None:
        if not isinstance(ax, Axes):
            raise HierLassoError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
        return ax.figure.figure, [ax]  # type: ignore[return-value]
    scale = plt.rcParams["font.size"] / plt.rcParamsDefault["font.size"]
    size = scale * width, scale * height
    figure, grid = plt.subplots(
        n_rows, n_columns, figsize=size, layout="constrained", squeeze=False
    )
    for axes in grid.flat:
        if _is_default("axes.edgecolor", "axes.facecolor", "xtick.top"):
            axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=_size("xtick.labelsize", SMALL))
    _show_once_in_a_notebook(figure)
    return figure, list(grid.flat)


def new_panels(
    count: int, width: float, height: float, ax: Axes | None = None
) -> tuple[Figure, list[Axes]]:
    """A figure with this many panels of this size, or at least one, in rows of three."""
    n_columns, n_rows = min(count or 1, 3), math.ceil(count / 3) or 1
    size = max(width * n_columns, 5.5), height * n_rows + 0.3
    figure, grid = new_figure(*size, n_rows, n_columns, ax)
    for axes in grid[count or 1 :]:
        axes.remove()
    return figure, grid[: count or 1]


def _show_once_in_a_notebook(figure: Figure) -> None:
    """Close the figure once a notebook has displayed it, so that it is not shown twice.

    The inline backend shows each open figure after a cell, even one that was the cell's value.
    """
    if "inline" in plt.get_backend():
        figure._repr_mimebundle_ = partial(_closed, figure)  # type: ignore[attr-defined]


def _closed(figure: Figure, **_: object) -> dict[str, str]:
    plt.close(figure)
    return {}  # the backend's own formats still apply


def show_ratios(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers, however narrow or wide its range."""
    low, high = axis.get_view_interval()
    subs = (1.0,) if high / low > 1000 else (1.0, 2.0, 5.0)
    even = MaxNLocator(8, steps=[1, 2, 2.5, 5, 10])
    axis.set_major_locator(LogLocator(subs=subs, numticks=12) if high / low > 8 else even)
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def line_style(i: int) -> dict[str, Value]:
    return {"color": colour(i), "linestyle": DASHES[i // len(colours()) % len(DASHES)]}


def label(axes: Axes, x: str = "", y: str = "", title: str = "") -> None:
    axes.set_xlabel(x, fontsize=_size("axes.labelsize", SMALL), **LITERAL)
    axes.set_ylabel(y, fontsize=_size("axes.labelsize", SMALL), **LITERAL)
    axes.set_title(title, fontsize=_size("axes.titlesize", "medium"), loc="left", **LITERAL)


def legend(
    owner: Axes | Figure, handles: Sequence[Artist], texts: Sequence[str], **options: Value
) -> None:
    """Add a legend whose texts are shown literally.

    The texts are set afterwards, since matplotlib would skip any that starts with an underscore.
    """
    made = owner.legend(
        handles, ["."] * len(texts), frameon=False, fontsize=SMALL, title_fontsize=SMALL, **options
    )
    for artist, text in zip(made.get_texts(), texts, strict=True):
        artist.set(text=text, **LITERAL)
    made.get_title().set(**LITERAL)


def notice(axes: Axes, text: str) -> None:
    """Replace the panel with a text that says why there is nothing to draw."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=axes.transAxes)


def text_size(texts: Sequence[str]) -> tuple[float, int]:
    """The rough width in inches of the widest of these labels, and their number of lines."""
    lines = [line for text in texts for line in text.split("\n")]
    return 0.068 * max(map(len, lines), default=0), len(lines)
