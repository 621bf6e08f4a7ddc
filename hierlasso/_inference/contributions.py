"""Exact Shapley values of the linear predictor, by variable.

The worth of a set of variables is the mean prediction with those at the row's values and the rest
at those of a row of the background. Shapley values add over the terms, and a variable that is not
in a term gets nothing from it. So each term is a game among its own few variables, in which the
worth of a set is the product of its factors times the background's mean product of the others.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from hierlasso._data.frame import Frame
from hierlasso._refit.background import Background, background_of, player_columns, subset_products
from hierlasso._refit.predictor import LinearPredictor, evaluated, new_frame
from hierlasso._refit.record import Refit
from hierlasso._support.arrays import Array, row_blocks
from hierlasso._support.errors import HierLassoError
from hierlasso._support.limits import MAX_PLAYERS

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
    predictors = [predictor for predictor, _ in models]
    frame, first = new_frame(predictors, data), predictors[0]
    totals: dict[str, Array] = defaultdict(lambda: np.zeros((len(frame), *first.params.shape[1:])))
    baseline, total = np.array(0.0), np.array(0.0)
    for (predictor, background), (sample, eta) in zip(
        models, evaluated(predictors, frame), strict=True
    ):
        coefs = predictor.params / len(models)
        means = [background.means(j) for j in range(len(coefs))]
        baseline, total = baseline + [each[-1] for each in means] @ coefs, total + eta
        for rows in row_blocks(len(frame) or 1, SHAPLEY_ROWS):
            part = sample.take(rows)
            for j, factors in enumerate(player_columns(predictor.design, part.values)):
                for player, share in _shapley_values(factors, means[j], len(part)).items():
                    totals[player][rows] += np.multiply.outer(share, coefs[j])
    # A data column may well be called baseline.
    columns = {f"`{p}`" if p == BASELINE else p: totals[p] for p in _in_order(totals, frame)}
    if offsets := first.design.encoder.offsets:
        columns[f"offset({' + '.join(source.text for source in offsets)})"] = np.asarray(
            sample.offset
        )
    columns[BASELINE] = np.full_like(total, baseline)
    values = np.stack([*columns.values()], axis=-1)
    values[np.isnan(total)] = np.nan
    labels = first.for_each_class(pd.Index([*columns]))
    return pd.DataFrame(values.reshape(len(frame), len(labels)), frame.index, labels)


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
