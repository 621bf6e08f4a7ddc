"""Plots of the search: one round's LASSO path, and the course of all rounds."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hierlasso._inference.terms import history_table
from hierlasso._refit.record import Refit
from hierlasso._report.plots.path import draw_path
from hierlasso._report.text.escape import wrap_name
from hierlasso._report.text.phrases import counted, measure_of_fit
from hierlasso._support import style
from hierlasso._support.checks import whole_number
from hierlasso._terms.products import term_name


def plot_path(refit: Refit, round: int | None, ax: Axes | None = None) -> Figure:
    selection = refit.selected.selection
    if round is not None and selection.rounds:
        index = whole_number("round", round, 1, len(selection.rounds)) - 1
    elif selection.chosen is None:
        figure, (axes,) = style.new_figure(6, 3, ax=ax)
        style.notice(axes, "The search kept no term, so there is no path to show.")
        return figure
    else:
        index = selection.chosen
    done = selection.rounds[index]
    names = ["\n".join(wrap_name(term_name(t, selection.variables), 70)) for t in done.trace.terms]
    kept = [j for j, term in enumerate(done.trace.terms) if term in done.terms]
    whose = "the final model" if index == selection.chosen else f"the model of round {index + 1}"
    title = f"LASSO path on the selection rows, and {whose} ({counted(len(kept), 'term')})"
    if refit.predictor.family.equations:
        title += "\nfor the commonest class against the rest"
    return draw_path(done.trace.coefs(len(kept)), names, done.trace.refitted(kept), title, ax)


def plot_history(refit: Refit) -> Figure:
    selection = refit.selected.selection
    history, choice = history_table(selection), selection.size_choice
    if history.empty:
        figure, (axes,) = style.new_figure(6, 3)
        style.notice(axes, "There was nothing to search.")
        return figure
    n_panels = 3 if choice is None else 4
    figure, panels = style.new_figure(3.1 * n_panels, 3.1, 1, n_panels)
    titles = {
        "r2": measure_of_fit(refit.predictor.family) + ", selection rows",
        "terms": "Terms kept",
        "candidates": "Candidates",
    }
    for axes, (column, title) in zip(panels, titles.items(), strict=False):
        axes.plot(history.index, history[column], "o-", color=style.colour(0), markersize=3.5)
        _ring(axes, history.index[history["chosen"]], history[column][history["chosen"]])
        style.label(axes, "Round (the one used is ringed)", title=title)
        if column != "r2":
            axes.set_ylim(0, 1.08 * max(history[column].max(), 1))
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
            axes.yaxis.set_major_formatter("{x:,.0f}")
    if choice is not None:
        size = len(selection.terms)
        panels[-1].plot(choice.sizes, choice.scores, color=style.colour(0))
        _ring(panels[-1], size, np.interp(size, choice.sizes, choice.scores))
        style.label(
            panels[-1], "Number of terms", title=textwrap.fill(choice.method.capitalize(), 30)
        )
    for axes in panels:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return figure


def _ring(axes: Axes, x: object, y: object) -> None:
    axes.plot(
        np.asarray(x), np.asarray(y), "o", markersize=10, fillstyle="none", color=style.colour(1)
    )
