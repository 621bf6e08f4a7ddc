"""Each variable's fitted shape, and the strongest pairs."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, get_epoch
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from hierlasso._inference.curves.grids import is_discrete
from hierlasso._inference.curves.importance import importance, strongest_pairs
from hierlasso._inference.curves.means import (
    EMPTY,
    FEW_VALUES,
    IMPOSSIBLE,
    KINDS,
    UNREACHED,
    curve,
    examples_of,
    possible_means,
)
from hierlasso._refit.record import Refit
from hierlasso._refit.regularized import Regularized
from hierlasso._report.text.equation import probability_name
from hierlasso._support import style
from hierlasso._support.arrays import Array
from hierlasso._support.checks import one_of
from hierlasso._support.untyped import Value

N_VARIABLES, N_PAIRS = 9, 3
MAX_LINES = 7
MAX_LEVELS_SHOWN = 30
MOSTLY = 0.5  # of a line's points; with more of them blank, the panel says why
SCALE_MARGIN = 0.05
FIRST_YEAR, LAST_YEAR = 1000, 9000  # matplotlib's ticks for dates fail near the years 1 and 9999
NOTE: dict[str, Value] = {"color": "0.3", "fontsize": style.SMALL}
WHY_BLANK = {
    EMPTY: "Blank where too few rows lie.",
    UNREACHED: "Blank where this is tied to other variables, and never changes alone.",
    IMPOSSIBLE: "Blank where changing this alone would take the mean outside all the responses.",
}


def plot_effects(
    fit: Refit | Regularized, variables: str | Sequence[str | tuple[str, str]] | None, kind: str
) -> Figure:
    one_of("kind", kind, KINDS)
    examples_of(fit, "plot_effects()")  # refuses a fit whose data was removed
    if variables is None:
        variables = [*importance(fit).index[:N_VARIABLES], *strongest_pairs(fit)[:N_PAIRS]]
    variables = [variables] if isinstance(variables, str) else variables
    panels = [[item] if isinstance(item, str) else list(item) for item in variables]
    tables = [_drawable(fit, names, kind) for names in panels]
    n_columns = min(max(len(panels), 1), 3)
    n_rows = max(math.ceil(len(panels) / n_columns), 1)
    figure, grid = style.new_figure(max(3.9 * n_columns, 5), 3 * n_rows + 0.3, n_rows, n_columns)
    if not panels:
        style.notice(grid[0], "The model has no terms.")
        return figure
    for axes in grid[len(panels) :]:
        axes.remove()
    for axes, names, table in zip(grid, panels, tables, strict=False):
        (_draw_one if len(names) == 1 else _draw_pair)(axes, fit, table)
        _explain_blanks(axes, table)
    _share_scale([each for each in zip(grid, tables, strict=False) if each[1].index.nlevels == 1])
    figure.suptitle(_title(fit, kind), fontsize=10, x=0.01, ha="left")
    return figure


def _drawable(fit: Refit | Regularized, names: Sequence[str], kind: str) -> pd.DataFrame:
    """A local band is cut off at the possible means, so that it flattens no other panel."""
    table = curve(fit, names, kind)
    if kind == "local" and "lower" in table:
        table[["lower", "upper"]] = table[["lower", "upper"]].clip(*possible_means(fit))
    return table


def _explain_blanks(axes: Axes, table: pd.DataFrame) -> None:
    """Most of a pair's box is usually empty, which needs no words unless nothing else is left."""
    why, is_pair = table["blank"], table.index.nlevels > 1
    if is_pair and (why != EMPTY).any():
        why = why[why != EMPTY]
    if (why != "").mean() > MOSTLY:
        text = textwrap.fill(WHY_BLANK[why[why != ""].mode().iloc[0]], 36)
        if table["effect"].isna().all():
            axes.set_yticks([])
            if legend := axes.get_legend():  # of lines that are not there
                legend.remove()
            axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes, **NOTE)
        else:
            axes.set_title(text, loc="left", **NOTE)


def _share_scale(panels: Sequence[tuple[Axes, pd.DataFrame]]) -> None:
    """One scale, so that a weak variable looks weak."""
    drawn = [table.drop(columns="blank").to_numpy().ravel() for _, table in panels]
    values = pd.Series(np.concatenate([[], *drawn])).dropna()
    if values.nunique() > 1:
        margin = SCALE_MARGIN * np.ptp(values)
        for axes, _ in panels:
            axes.set_ylim(values.min() - margin, values.max() + margin)


def _title(fit: Refit | Regularized, kind: str) -> str:
    what = "Accumulated local effects" if kind == "local" else "Partial effects"
    if isinstance(fit, Regularized):
        return f"{what} of the regularized fit"
    validity = "" if fit.is_valid else " (not valid)"
    return f"{what} with 95% bands{validity}, {fit.rows_phrase}"


def _band(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Of no width, if the table has none."""
    return table.get("lower", table["effect"]), table.get("upper", table["effect"])


def _response_label(fit: Refit | Regularized) -> str:
    predictor = fit.predictor
    return _folded(probability_name(predictor.response, predictor.event) or predictor.response)


def _folded(name: str) -> str:
    return name if len(name) <= 42 else textwrap.fill(name, 42)


def _draw_one(axes: Axes, fit: Refit | Regularized, table: pd.DataFrame) -> None:
    name = table.index.name
    seen = examples_of(fit, "plot_effects()")[name].dropna()
    if is_discrete(fit.predictor.design, name):
        table = table.loc[_levels_shown(table["effect"], MAX_LEVELS_SHOWN)]
        at = np.arange(len(table))
        axes.vlines(at, *_band(table), color=style.BLUE)
        axes.plot(at, table["effect"], "o", color=style.BLUE, markersize=4)
        _level_ticks(axes, table.index)
    else:
        _draw_curve(axes, table)
        rug = _plottable(pd.Index(seen))
        axes.plot(
            rug,
            np.full(len(rug), 0.015),
            "|",
            color=style.GREY,
            alpha=0.3,
            transform=axes.get_xaxis_transform(),
        )
    style.label(axes, _axis_label(table.index), _response_label(fit))


def _draw_curve(axes: Axes, table: pd.DataFrame, i: int = 0) -> Line2D:
    x, colour = _plottable(table.index), style.COLOURS[i]
    axes.fill_between(x, *_band(table), color=colour, alpha=0.18, linewidth=0)
    line = axes.plot(
        x, table["effect"], color=colour, linestyle=style.DASHES[i % 4], linewidth=1.6
    )[0]
    # Mark a variable's few values, and a point between two blanks, which would not show.
    marked = table["effect"].shift(1).isna() & table["effect"].shift(-1).isna()
    marked = (marked | (len(x) <= FEW_VALUES)) & table["effect"].notna()
    if marked.any():
        axes.plot(x[marked], table["effect"][marked], ".", color=colour)
    margin = SCALE_MARGIN * (x[-1] - x[0])
    if margin:
        axes.set_xlim(x[0] - margin, x[-1] + margin)  # blanks count, but not the rug's outliers
    _tidy_ticks(axes.xaxis, table.index)
    return line


def _draw_pair(axes: Axes, fit: Refit | Regularized, table: pd.DataFrame) -> None:
    design, names = fit.predictor.design, table.index.names
    counts = [table.index.unique(name).size for name in names]
    discrete = [
        is_discrete(design, n) or count <= FEW_VALUES
        for n, count in zip(names, counts, strict=True)
    ]
    if not any(discrete):
        return _draw_surface(axes, fit, table["effect"].unstack(0))
    by = 0 if discrete[0] and (not discrete[1] or counts[0] < counts[1]) else 1
    along_levels = is_discrete(design, names[1 - by])
    means = [table["effect"].groupby(level=i, sort=False).mean() for i in (by, 1 - by)]
    drawn = means[0].dropna() if means[0].notna().any() else means[0]
    levels, handles = _levels_shown(drawn, MAX_LINES), []
    for i, level in enumerate(levels):
        part = table[table.index.get_level_values(by) == level].droplevel(by)
        if along_levels:
            part = part.loc[_levels_shown(means[1], MAX_LEVELS_SHOWN)]
            at = np.arange(len(part)) + 0.5 * (i / len(levels) - 0.5)
            axes.vlines(at, *_band(part), color=style.COLOURS[i], linewidth=0.8)
            handles += axes.plot(at, part["effect"], "o", color=style.COLOURS[i], markersize=3)
            _level_ticks(axes, part.index)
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
    style.label(axes, _axis_label(part.index), _response_label(fit))


def _draw_surface(axes: Axes, fit: Refit | Regularized, surface: pd.DataFrame) -> None:
    x, y = surface.columns, surface.index
    if surface.stack().nunique() > 1:
        heights = np.ma.masked_invalid(surface.to_numpy())
        filled = axes.contourf(_plottable(x), _plottable(y), heights, levels=12, cmap="cividis")
        bar = axes.figure.colorbar(filled, ax=axes)
        bar.ax.tick_params(labelsize=style.SMALL)
        bar.set_label(_response_label(fit), fontsize=style.SMALL, **style.LITERAL)
    examples = examples_of(fit, "plot_effects()")[[x.name, y.name]].dropna()
    points = (_plottable(pd.Index(examples[name])) for name in examples)
    axes.plot(*points, ".", color="0.75", markersize=1.5, alpha=0.7)
    axes.set(xlim=_plottable(x)[[0, -1]], ylim=_plottable(y)[[0, -1]])
    _tidy_ticks(axes.xaxis, x)
    _tidy_ticks(axes.yaxis, y)
    style.label(axes, _axis_label(x), _axis_label(y))


def _levels_shown(effects: pd.Series, most: int) -> pd.Index:
    """All the levels, or some spread from the lowest effect to the highest."""
    if len(effects) <= most:
        return effects.index
    effects = effects.dropna() if effects.notna().any() else effects
    most = min(most, len(effects))
    return effects.sort_values(kind="stable").index[
        np.linspace(0, len(effects) - 1, most).astype(int)
    ]


def _level_ticks(axes: Axes, levels: pd.Index) -> None:
    texts = [str(level) for level in levels]
    crowded = len(texts) * max(map(len, texts)) > 30
    size = 6 if len(texts) > 15 else style.SMALL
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
