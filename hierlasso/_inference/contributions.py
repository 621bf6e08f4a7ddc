"""Exact Shapley values of the linear predictor, by variable.

The worth of a set of variables is the mean prediction with those at the row's values and the rest
at those of a row of the background. Shapley values add over the terms, and a variable that is not
in a term gets nothing from it. So each term is a game among its own few variables, in which the
worth of a set is the product of its factors times the background's mean product of the others.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd

from hierlasso._data.frame import Frame, as_frame, is_dask
from hierlasso._families.family import Label
from hierlasso._refit.background import Background, background_of, player_columns, subset_products
from hierlasso._refit.leverage import warn_of_rows_outside
from hierlasso._refit.predictor import LinearPredictor, columns_needed
from hierlasso._refit.record import Refit
from hierlasso._support.arrays import Array, row_blocks
from hierlasso._support.errors import HierLassoError, quietly
from hierlasso._support.limits import MAX_PLAYERS
from hierlasso._terms.sample import RowsOf

BASELINE = "baseline"


def refit_background(fit: Refit) -> Background:
    """The background for Shapley values, from the usable rows on both sides of the split."""
    design = fit.predictor.design
    data = fit.need_data("contributions()")
    return data.total(partial(background_of, design), design.encoder, everything=True)


SHAPLEY_ROWS = 2**14  # rows at a time, since each subset of a term's variables needs a column


def contributions(
    models: Sequence[tuple[LinearPredictor, Background]], data: object
) -> pd.DataFrame:
    """Each row's Shapley values, averaged over the models; NaN for a row with no prediction."""
    if is_dask(data):
        raise HierLassoError(
            "contributions needs a pandas frame. Give it some of the rows, or one partition."
        )
    if (first := models[0][0]).family.has_classes:
        by_class = [(predictor.of_each_class(), background) for predictor, background in models]
        tables: dict[Label, pd.DataFrame] = {}
        for label in first.family.classes[1:]:
            with quietly() if tables else nullcontext():  # the same rows would be warned of again
                tables[label] = contributions([(own[label], b) for own, b in by_class], data)
        return pd.concat(tables, axis=1, names=[first.response])
    frame = as_frame(data, columns_needed(predictor for predictor, _ in models))
    totals: dict[str, Array] = defaultdict(lambda: np.zeros(len(frame)))
    baseline, blank, outside = 0.0, np.zeros(len(frame), dtype=bool), []
    for predictor, background in models:
        design = predictor.design
        encoded = design.encoder.encode(frame)
        blank |= encoded.blank
        outside.append(predictor.evaluate(encoded)[1])
        coefs = predictor.params / len(models)
        means = [background.means(j) for j in range(len(coefs))]
        baseline += sum(coef * own[-1] for coef, own in zip(coefs, means, strict=True))
        for rows in row_blocks(len(frame) or 1, SHAPLEY_ROWS):
            for j, factors in enumerate(player_columns(design, RowsOf(encoded.values, rows))):
                for player, share in _shapley_values(factors, means[j], len(blank[rows])).items():
                    totals[player][rows] += coefs[j] * share
    warn_of_rows_outside(frame.index, outside)
    # A data column may well be called baseline.
    columns = {f"`{p}`" if p == BASELINE else p: totals[p] for p in _in_order(totals, frame)}
    if encoded.offset is not None:
        columns[f"offset({' + '.join(s.text for s in design.encoder.offsets)})"] = encoded.offset
    table = pd.DataFrame(columns | {BASELINE: np.full(len(frame), baseline)}, frame.index)
    table.loc[blank] = np.nan
    return table


def _in_order(players: Collection[str], frame: Frame) -> list[str]:
    return sorted(players, key=lambda player: frame.columns.get(player, math.inf))


def _shapley_values(factors: Mapping[str, Array], means: Array, n_rows: int) -> dict[str, Array]:
    n_players = len(factors)
    if n_players > MAX_PLAYERS:
        raise HierLassoError(
            f"A term has {n_players} variables, and contributions allows {MAX_PLAYERS}. Lower "
            "max_degree."
        )
    # In reverse order, the means belong to each subset's complement.
    worths = subset_products(factors.values(), n_rows) * means[::-1, None]
    values = {}
    for place, player in enumerate(factors):
        bit = 1 << place
        without = [subset for subset in range(len(means)) if not subset & bit]
        weights = [1 / (n_players * math.comb(n_players - 1, s.bit_count())) for s in without]
        values[player] = weights @ (worths[np.add(without, bit)] - worths[without])
    return values
