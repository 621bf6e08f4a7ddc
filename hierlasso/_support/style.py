"""One style for every figure, set on the figure alone so that the user's settings stay theirs."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hierlasso._support.untyped import Value

# Okabe and Ito's colours, which stay apart under colour blindness, less the faint yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, ORANGE, GREY = COLOURS[0], COLOURS[1], "#8c8c8c"
DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
SMALL = 8
# Users' text is never read as mathematics or TeX.
LITERAL: dict[str, Value] = {"parse_math": False, "usetex": False}


def new_figure(
    width: float, height: float, n_rows: int = 1, n_columns: int = 1
) -> tuple[Figure, list[Axes]]:
    figure, grid = plt.subplots(
        n_rows, n_columns, figsize=(width, height), layout="constrained", squeeze=False
    )
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=SMALL)
    return figure, list(grid.flat)


def line_style(i: int) -> dict[str, Value]:
    return {
        "color": COLOURS[i % len(COLOURS)],
        "linestyle": DASHES[i // len(COLOURS) % len(DASHES)],
    }


def label(axes: Axes, x: str = "", y: str = "", title: str = "") -> None:
    axes.set_xlabel(x, fontsize=9, **LITERAL)
    axes.set_ylabel(y, fontsize=9, **LITERAL)
    axes.set_title(title, fontsize=10, loc="left", **LITERAL)


def legend(
    owner: Axes | Figure, handles: Sequence[Artist], texts: Sequence[str], **options: Value
) -> None:
    """A legend whose texts are literal. matplotlib would skip any that starts with _."""
    made = owner.legend(
        handles, ["."] * len(texts), frameon=False, fontsize=SMALL, title_fontsize=SMALL, **options
    )
    for artist, text in zip(made.get_texts(), texts, strict=True):
        artist.set(text=text, **LITERAL)
    made.get_title().set(**LITERAL)


def notice(axes: Axes, text: str) -> None:
    """Say why there is nothing to draw."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=axes.transAxes)


def text_size(texts: Sequence[str]) -> tuple[float, int]:
    """The rough width in inches of the widest of these labels, and their number of lines."""
    lines = [line for text in texts for line in text.split("\n")]
    return 0.068 * max(map(len, lines), default=0), len(lines)
