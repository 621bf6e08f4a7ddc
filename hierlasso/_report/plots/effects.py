"""Plots of each variable's fitted curve, and of the strongest two-way interactions."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, get_epoch
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from hierlasso._inference.curves.answers import Answers, EquationAnswers
from hierlasso._inference.curves.grids import in_units, is_discrete, numbers_of, slices_of
from hierlasso._inference.curves.importance import leading_panels
from hierlasso._inference.curves.means import (
    EMPTY,
    FEW_VALUES,
    IMPOSSIBLE,
    KINDS,
    UNREACHED,
    Curve,
    curves,
)
from hierlasso._inference.curves.partial_residuals import PartialResiduals, partial_residuals
from hierlasso._report.text.equation import probability_name
from hierlasso._support import style
from hierlasso._support.arrays import Array
from hierlasso._support.checks import one_of
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Value

MAX_LINES = 7
RUG_ROWS = 1000
MAX_LEVELS_SHOWN = 30
MOSTLY = 0.5  # if more than this share of a curve's points are blank, the panel says why
OFF_SCALE = 10  # an interval this many times the usual length would flatten every panel
SCALE_MARGIN = 0.05
LARGEST_RATIO, LARGEST_DRAWN = 1e6, 1e150  # an unbounded band is cut off at these
POINTS_SHOWN = 0.05, 0.95  # the quantiles of the partial residuals that the scale must include
FIRST_YEAR, LAST_YEAR = 1000, 9000  # matplotlib's ticks for dates fail near the years 1 and 9999
ROUNDING = 0.01  # of the responses' range; a curve further outside it is not drawn
WIDER: dict[str, Value] = {"linewidth": 1.6}
EQUATION: dict[str, Value] = {"linewidth": 1.0, "linestyle": (0, (3, 1.5))}
LINE_NAMES = "The wider refit, in its band", "The equation"
NOTE: dict[str, Value] = {"alpha": 0.75, "fontsize": style.SMALL}
WHY_BLANK = {
    EMPTY: "Blank where too few rows lie.",
    UNREACHED: "Blank where this variable never changes unless others do.",
    IMPOSSIBLE: "Blank where the mean would be outside the range of the response.",
}


def plot_effects(
    answers: Answers,
    variables: str | Sequence[str | tuple[str, str]],
    kind: str,
    source: str,
    ax: Axes | None = None,
    which: str = "mean",
) -> Figure:
    """Plot the effect of each variable or pair in a panel. `source` is the end of the title."""
    one_of("kind", kind, KINDS)
    variables = [variables] if isinstance(variables, str) else variables
    panels = [[item] if isinstance(item, str) else list(item) for item in variables]
    drawn = [
        panel for names in panels for panel in _by_panel(_drawable(answers, names, kind, which))
    ]
    if ax is not None and len(drawn) != 1:
        raise HierLassoError(
            f"ax holds one panel, and this plot has {len(drawn)}. Name one variable."
        )
    figure, grid = style.new_panels(len(drawn), 3.9, 3, ax)
    if not panels:
        style.notice(grid[0], "The model has no terms.")
        return figure
    heights: dict[Axes, Array] = {}
    for axes, (first, *others) in zip(grid, drawn, strict=False):
        if first.table.index.nlevels > 1:
            _draw_pair(axes, first)
        elif others:
            heights[axes] = _draw_classes(axes, [first, *others], has_legend=not heights)
        else:
            heights[axes] = _draw_one(axes, first)
        if first.view.lack:
            axes.set_title(f"{first.view.n_rows:,} complete rows", loc="right", **NOTE)
        _explain_blanks(axes, first.table)
        if axes.get_ylabel() == first.view.family.relative:
            axes.set_yscale("log")
            axes.axhline(1, color=style.GREY, linewidth=0.8, zorder=0)
    _share_scale(heights)
    for axes in grid:
        if axes.get_yscale() == "log":
            style.show_ratios(axes.yaxis)
    if "equation" in drawn[0][0].table:
        lines = [Line2D([], [], color="0.3", **look) for look in (WIDER, EQUATION)]
        place = {"loc": "outside lower center", "ncols": 2} if ax is None else {}
        if ax is None or not ax.get_legend():
            style.legend(figure if ax is None else ax, lines, LINE_NAMES, **place)
    if ax is None:
        what = "Accumulated local effects" if kind == "local" else "Partial effects"
        figure.suptitle(f"{what} {source}", fontsize="medium", x=0.01, ha="left")
    return figure


def plot_equation_effects(
    answers: EquationAnswers,
    variables: str | Sequence[str | tuple[str, str]] | None,
    kind: str,
    ax: Axes | None = None,
    which: str = "mean",
) -> Figure:
    refit = answers.refit
    refit.need_data("plot_effects()")
    source = f"with 95% bands{'' if refit.is_valid else ' (not valid)'}, {refit.rows_phrase}"
    return plot_effects(
        answers, leading_panels(refit) if variables is None else variables, kind, source, ax, which
    )


def _drawable(answers: Answers, names: Sequence[str], kind: str, which: str) -> list[Curve]:
    """The curves to draw for one variable or pair, within the range of possible means.

    The `effect` is now the curve that the band belongs to, and any other is the `equation`.
    """
    found = []
    for drawn in curves(answers, names, kind, which=which):
        low, high = (
            (1 / LARGEST_RATIO, LARGEST_RATIO) if drawn.view.family.relative else drawn.possible
        )
        table = drawn.table
        if "wider" in table:
            table = table.rename(columns={"effect": "equation", "wider": "effect"})
        numbers, slack = (
            table.drop(columns="blank"),
            ROUNDING * (high - low) * (not drawn.view.family.relative),
        )
        lines = numbers.filter(["effect", "equation"])
        is_outside = (lines < low - slack) | (lines > high + slack)
        numbers = numbers.clip(low, high).clip(-LARGEST_DRAWN, LARGEST_DRAWN)
        numbers[lines.columns] = numbers[lines.columns].mask(is_outside)
        blank = table["blank"].mask(is_outside["effect"], IMPOSSIBLE)
        found.append(drawn._replace(table=numbers.assign(blank=blank)))
    return found


def _by_panel(found: list[Curve]) -> list[list[Curve]]:
    """The curves grouped into panels: one for all classes, or for a pair, one for each class."""
    return [[curve] for curve in found] if found[0].table.index.nlevels > 1 else [found]


def _explain_blanks(axes: Axes, table: pd.DataFrame) -> None:
    """Write on a panel why it is blank, if most of it is.

    Most of a pair's grid usually has too few rows, so such points count only if there are no
    others.
    """
    why, is_pair = table["blank"], table.index.nlevels > 1
    if is_pair and (why != EMPTY).any():
        why = why[why != EMPTY]
    if (why != "").mean() > MOSTLY:
        text = textwrap.fill(WHY_BLANK[why[why != ""].mode().iloc[0]], 36)
        if table["effect"].isna().all():
            axes.set_yticks([])
            if legend := axes.get_legend():  # it would name lines that are not drawn
                legend.remove()
            axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes, **NOTE)
        else:
            axes.set_title(text, loc="left", **NOTE)


def _share_scale(heights: Mapping[Axes, Array]) -> None:
    """Give the panels the same vertical scale, so that a weak variable looks weak."""
    values = pd.Series(np.concatenate([[], *heights.values()])).dropna()
    if values.nunique() > 1:
        for axes in heights:
            scale = axes.yaxis.get_transform()
            ends = scale.transform(np.array([values.min(), values.max()]))
            margins = SCALE_MARGIN * np.ptp(ends) * np.array([-1, 1])
            axes.set_ylim(*scale.inverted().transform(ends + margins))


def _band(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The lower and upper limits of the band. Both equal the effect if the table has no band."""
    return table.get("lower", table["effect"]), table.get("upper", table["effect"])


def _response_label(drawn: Curve) -> str:
    if drawn.view.family.relative:
        return drawn.view.family.relative
    name = probability_name(*drawn.view.response) or drawn.view.response[0]
    return _folded(name + " per unit of exposure" * drawn.view.is_rate)


def _folded(name: str) -> str:
    return name if len(name) <= 42 else textwrap.fill(name, 42)


def _draw_one(axes: Axes, drawn: Curve) -> Array:
    """Draw one variable's effect, and return the y values that the panel's scale must include."""
    table, name = drawn.table, drawn.table.index.name
    lower, upper = _band(table)
    widths = upper - lower
    is_usual = widths <= OFF_SCALE * widths.dropna().median()
    heights = np.concatenate(
        [table["effect"], table.get("equation", []), lower[is_usual], upper[is_usual]]
    )
    style.label(axes, _axis_label(table.index), _response_label(drawn))
    if is_discrete(drawn.view.equation, name):
        _draw_levels(axes, table.loc[_levels_shown(table["effect"], MAX_LEVELS_SHOWN)], 0, 1)
        return heights
    _draw_curve(axes, table)
    _draw_rug(axes, drawn)
    if (points := partial_residuals(drawn)) is None:
        return heights
    _draw_points(axes, points)
    return np.append(heights, np.quantile(points.y, POINTS_SHOWN))


def _draw_classes(axes: Axes, classes: Sequence[Curve], has_legend: bool) -> Array:
    """Draw one variable's effect on each class, and return the y values for the panel's scale."""
    first, handles = classes[0], []
    is_factor = is_discrete(first.view.equation, first.table.index.name)
    levels = _levels_shown(first.table["effect"], MAX_LEVELS_SHOWN)
    for i, drawn in enumerate(classes):
        if is_factor:
            handles.append(_draw_levels(axes, drawn.table.loc[levels], i, len(classes)))
        else:
            handles.append(_draw_curve(axes, drawn.table, i))
    if not is_factor:
        _draw_rug(axes, first)
    if has_legend:
        style.legend(
            axes, handles, [str(drawn.view.response[1]) for drawn in classes], handlelength=2
        )
    style.label(
        axes, _axis_label(first.table.index), _folded(f"Probability, by {first.view.response[0]}")
    )
    return np.concatenate([[0.0], *(_band(drawn.table)[1] for drawn in classes)])


def _draw_levels(axes: Axes, table: pd.DataFrame, i: int, n_sets: int) -> Line2D:
    """Draw the effects of a factor's levels, as set `i` of `n_sets` that stand side by side."""
    at = np.arange(len(table)) + 0.5 * ((i + 0.5) / n_sets - 0.5)
    axes.vlines(at, *_band(table), color=style.colour(i), linewidth=1.2)
    if "equation" in table:
        axes.hlines(
            table["equation"], at - 0.2 / n_sets, at + 0.2 / n_sets, style.colour(i), **EQUATION
        )
    _level_ticks(axes, table.index)
    return axes.plot(at, table["effect"], "o", color=style.colour(i), markersize=4)[0]


def _draw_rug(axes: Axes, drawn: Curve) -> None:
    values = drawn.view.thinned(RUG_ROWS).frame[drawn.table.index.name]
    rug, place = _plottable(pd.Index(values.dropna())), axes.get_xaxis_transform()
    axes.plot(rug, np.full(len(rug), 0.015), "|", color=style.GREY, alpha=0.3, transform=place)


def _draw_points(axes: Axes, points: PartialResiduals) -> None:
    """Draw partial residuals behind the curve. Binned means are fewer, and so are drawn bolder."""
    look: dict[str, Value] = (
        {"markersize": 3.5, "alpha": 0.9} if points.is_binned else {"markersize": 2.2, "alpha": 0.4}
    )
    axes.plot(
        _plottable(points.x), points.y, "o", color=style.GREY, markeredgewidth=0, zorder=0.5, **look
    )


def _draw_curve(axes: Axes, table: pd.DataFrame, i: int = 0) -> Line2D:
    x, colour = _plottable(table.index), style.colour(i)
    axes.fill_between(x, *_band(table), color=colour, alpha=0.18, linewidth=0)
    dashes = "-" if "equation" in table else style.DASHES[i % 4]
    (line,) = axes.plot(x, table["effect"], color=colour, linestyle=dashes, **WIDER)
    if "equation" in table:
        axes.plot(x, table["equation"], color=colour, **EQUATION)
    # Mark every point if there are few, and any point between two blanks, which no line would show.
    marked = table["effect"].shift(1).isna() & table["effect"].shift(-1).isna()
    marked = (marked | (len(x) <= FEW_VALUES)) & table["effect"].notna()
    if marked.any():
        axes.plot(x[marked], table["effect"][marked], ".", color=colour)
    margin = SCALE_MARGIN * (x[-1] - x[0])
    if margin:
        # The axis spans the blank points too, but not the rug's outliers.
        axes.set_xlim(x[0] - margin, x[-1] + margin)
    _tidy_ticks(axes.xaxis, table.index)
    return line


def _draw_pair(axes: Axes, drawn: Curve) -> None:
    design, table, names = drawn.view.equation, drawn.table, drawn.table.index.names
    counts = [table.index.unique(name).size for name in names]
    discrete = [
        is_discrete(design, n) or count <= FEW_VALUES
        for n, count in zip(names, counts, strict=True)
    ]
    if not any(discrete):
        if not drawn.view.is_smooth:
            return _draw_surface(axes, drawn, table.get("equation", table["effect"]).unstack(0))
        known = design.encoder.types[names[1]]  # a surface could show no bands, so it is sliced
        slices = in_units(
            np.array(slices_of(numbers_of(design, drawn.view.frame, names[1]), known)), known
        )
        table = table[table.index.get_level_values(1).isin(slices)]
        counts[1] = slices.nunique()
    by = 0 if discrete[0] and (not discrete[1] or counts[0] < counts[1]) else 1
    along_levels = is_discrete(design, names[1 - by])
    means = [table["effect"].groupby(level=i, sort=False).mean() for i in (by, 1 - by)]
    present = means[0].dropna() if means[0].notna().any() else means[0]
    levels, handles = _levels_shown(present, MAX_LINES), []
    for i, level in enumerate(levels):
        part = table[table.index.get_level_values(by) == level].droplevel(by)
        if along_levels:
            part = part.loc[_levels_shown(means[1], MAX_LEVELS_SHOWN)]
            handles.append(_draw_levels(axes, part, i, len(levels)))
        else:
            handles.append(_draw_curve(axes, part, i))
    title = names[by] + (f" ({len(levels)} of {counts[by]})" if len(levels) < counts[by] else "")
    texts = [f"{level:g}" if isinstance(level, float) else str(level) for level in levels]
    style.legend(
        axes,
        handles,
        texts,
        title=textwrap.fill(title, 16),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        handlelength=2,
    )
    style.label(axes, _axis_label(part.index), _response_label(drawn))


def _draw_surface(axes: Axes, drawn: Curve, surface: pd.DataFrame) -> None:
    x, y = surface.columns, surface.index
    if surface.stack().nunique() > 1:
        heights = np.ma.masked_invalid(surface.to_numpy())
        filled = axes.contourf(_plottable(x), _plottable(y), heights, levels=12, cmap="cividis")
        bar = axes.figure.colorbar(filled, ax=axes)
        bar.ax.tick_params(labelsize=style.SMALL)
        bar.set_label(_response_label(drawn), fontsize=style.SMALL, **style.LITERAL)
    examples = drawn.view.frame[[x.name, y.name]].dropna()
    points = (_plottable(pd.Index(examples[name])) for name in examples)
    axes.plot(*points, ".", color="0.75", markersize=1.5, alpha=0.7)
    axes.set(xlim=_plottable(x)[[0, -1]], ylim=_plottable(y)[[0, -1]])
    _tidy_ticks(axes.xaxis, x)
    _tidy_ticks(axes.yaxis, y)
    style.label(axes, _axis_label(x), _axis_label(y))


def _levels_shown(effects: pd.Series, most: int) -> pd.Index:
    """The levels to draw, in their original order.

    If there are more than `most`, the levels chosen are spread from the lowest effect to the
    highest.
    """
    if len(effects) <= most:
        return effects.index
    effects = effects.dropna() if effects.notna().any() else effects
    most = min(most, len(effects))
    spread = np.linspace(0, len(effects) - 1, most).astype(int)
    return effects.index[np.sort(np.argsort(effects.to_numpy(), kind="stable")[spread])]


def _level_ticks(axes: Axes, levels: pd.Index) -> None:
    texts = [str(level) for level in levels]
    crowded = len(texts) * max(map(len, texts)) > 30
    size = style.X_SMALL if len(texts) > 15 else style.SMALL
    axes.set_xticks(range(len(texts)), texts, rotation=90 * crowded, fontsize=size, **style.LITERAL)
    axes.set_xlim(-0.6, len(texts) - 0.4)


def _plottable(values: pd.Index) -> Array:
    if isinstance(values, pd.TimedeltaIndex):
        return np.asarray(values / pd.Timedelta(days=1))
    return np.asarray(values.tz_localize(None) if isinstance(values, pd.DatetimeIndex) else values)


def _axis_label(values: pd.Index) -> str:
    return _folded(values.name + " (days)" * isinstance(values, pd.TimedeltaIndex))


def _tidy_ticks(axis: Axis, values: pd.Index) -> None:
    dates = isinstance(values, pd.DatetimeIndex)
    if dates and not FIRST_YEAR < values.year.min() <= values.year.max() < LAST_YEAR:
        axis.set_major_locator(MaxNLocator(3))
        axis.set_major_formatter(lambda day, _: str(np.datetime64(get_epoch(), "D") + int(day)))
        return
    axis.set_major_locator(
        AutoDateLocator(minticks=2, maxticks=6) if dates else MaxNLocator(4, steps=[1, 2, 5, 10])
    )
    if dates:
        axis.set_major_formatter(ConciseDateFormatter(axis.get_major_locator()))
