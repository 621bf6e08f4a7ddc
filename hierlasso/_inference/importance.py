"""How much of the fit each variable, or pair of variables, accounts for."""

import itertools

import pandas as pd

from hierlasso._inference.hypotheses import columns_by_variable
from hierlasso._refit.record import Refit
from hierlasso._support.arrays import triangular


def extra_squares(refit: Refit, columns: list[int]) -> float:
    """The rise in the residual sum of squares when the rest are refitted without these."""
    R, size = refit.estimate.solution.qr.R[:-1, :-1], len(columns)
    order = [j for j in range(len(R)) if j not in columns] + columns
    last = triangular(R[:, order])[-size:, -size:]
    return float(((last @ refit.predictor.params[columns]) ** 2).sum())


def importance(refit: Refit) -> pd.Series:
    rises = {name: extra_squares(refit, own) for name, own in columns_by_variable(refit).items()}
    shares = pd.Series(rises, dtype=float, name="share").rename_axis("variable")
    return (shares / (shares.sum() or 1.0)).sort_values(ascending=False, kind="stable")


def strongest_pairs(refit: Refit) -> list[tuple[str, str]]:
    """By the sum of squares that the terms holding both add to all the others."""
    columns: dict[tuple[str, str], list[int]] = {}
    for j, variables in enumerate(refit.predictor.design.variables):
        for first, second in itertools.combinations(sorted(variables), 2):
            columns.setdefault((first, second), []).append(j)
    return sorted(columns, key=lambda pair: -extra_squares(refit, columns[pair]))
