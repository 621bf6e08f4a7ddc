"""Each variable's fitted shape, and the strongest pairs."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from hierlasso._inference.curves import examples_of, is_discrete, partial_effects
from hierlasso._inference.importance import importance, strongest_pairs
from hierlasso._refit.record import Refit
from hierlasso._refit.regularized import Regularized
from hierlasso._support import style
from hierlasso._support.arrays import Array

N_VARIABLES, N_PAIRS = 9, 3
MAX_LINES = 7
MAX_LEVELS_SHOWN = 30


def plot_effects(
    fit: Refit | Regularized, variables: str | Sequence[str | tuple[str, str]] | None
) -> Figure:
    examples_of(fit, "plot_effects()")  # refuses a fit whose data was removed
    if variables is None:
        variables = [*importance(fit).index[:N_VARIABLES], *strongest_pairs(fit)[:N_PAIRS]]
    variables = [variables] if isinstance(variables, str) else variables
    panels = [[item] if isinstance(item, str) else list(item) for item in variables]
    tables = [partial_effects(fit, names) for names in panels]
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
    singles = [axes for axes, names in zip(grid, panels, strict=False) if len(names) == 1]
    limits = [limit for axes in singles for limit in axes.get_ylim()]
    for axes in singles:  # one scale, so that a weak variable looks weak
        axes.set_ylim(min(limits), max(limits))
    figure.suptitle(_title(fit), fontsize=10, x=0.01, ha="left")
    return figure


def _title(fit: Refit | Regularized) -> str:
    if isinstance(fit, Regularized):
        return "Partial effects of the regularized fit"
    validity = "" if fit.is_valid else " (not valid)"
    return f"Partial effects with 95% bands{validity}, {fit.rows_phrase}"


def _band(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Of no width, if the table has none."""
    return table.get("lower", table["effect"]), table.get("upper", table["effect"])


def _response_label(fit: Refit | Regularized) -> str:
    predictor = fit.predictor
    return _folded(
        f"P({predictor.response} = {predictor.event})" if predictor.event else predictor.response
    )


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
    axes.set_xlim(axes.get_xlim())  # the rug may reach further
    _tidy_ticks(axes.xaxis, table.index)
    return line


def _draw_pair(axes: Axes, fit: Refit | Regularized, table: pd.DataFrame) -> None:
    design, names = fit.predictor.design, table.index.names
    counts = [table.index.unique(name).size for name in names]
    discrete = [
        is_discrete(design, n) or count <= 4 for n, count in zip(names, counts, strict=True)
    ]
    if not any(discrete):
        return _draw_surface(axes, fit, table["effect"].unstack(0))
    by = 0 if discrete[0] and (not discrete[1] or counts[0] < counts[1]) else 1
    along_levels = is_discrete(design, names[1 - by])
    means = [table["effect"].groupby(level=i, sort=False).mean() for i in (by, 1 - by)]
    levels, handles = _levels_shown(means[0], MAX_LINES), []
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
    filled = axes.contourf(
        _plottable(x), _plottable(y), surface.to_numpy(), levels=12, cmap="cividis"
    )
    examples = examples_of(fit, "plot_effects()")[[x.name, y.name]].dropna()
    points = (_plottable(pd.Index(examples[name])) for name in examples)
    axes.plot(*points, ".", color="white", markersize=1.2, alpha=0.5, scalex=False, scaley=False)
    bar = axes.figure.colorbar(filled, ax=axes)
    bar.ax.tick_params(labelsize=style.SMALL)
    bar.set_label(_response_label(fit), fontsize=style.SMALL, **style.LITERAL)
    _tidy_ticks(axes.xaxis, x)
    _tidy_ticks(axes.yaxis, y)
    style.label(axes, _axis_label(x), _axis_label(y))


def _levels_shown(effects: pd.Series, most: int) -> pd.Index:
    """All the levels, or some spread from the lowest effect to the highest."""
    if len(effects) <= most:
        return effects.index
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
    axis.set_major_locator(
        AutoDateLocator(minticks=2, maxticks=6) if dates else MaxNLocator(4, steps=[1, 2, 5, 10])
    )
    if dates:
        axis.set_major_formatter(ConciseDateFormatter(axis.get_major_locator()))
