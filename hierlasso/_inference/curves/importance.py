"""How much of the fit each variable, or pair of variables, accounts for."""

import itertools

import numpy as np
import pandas as pd

from hierlasso._inference.curves.grids import strata_of
from hierlasso._inference.curves.hypotheses import columns_by_variable
from hierlasso._refit.record import Refit
from hierlasso._refit.regularized import Regularized

N_VARIABLES, N_PAIRS = 9, 3  # how many of each are plotted by default


def leading_panels(fit: Refit | Regularized) -> list[str | tuple[str, str]]:
    n_pairs = 0 if fit.predictor.family.classes else N_PAIRS  # a pair needs a panel per class
    strata = strata_of(fit.predictor.design)  # they have no hazard ratio
    names = [name for name in importance(fit).index if name not in strata]
    return [*names[:N_VARIABLES], *list(filter(strata.isdisjoint, strongest_pairs(fit)))[:n_pairs]]


def importance(fit: Refit | Regularized) -> pd.Series:
    rises = {
        name: _rise(fit, columns)
        for name, columns in columns_by_variable(fit.predictor.design).items()
    }
    shares = pd.Series(rises, dtype=float, name="share").rename_axis("variable")
    return (shares / (shares.sum() or 1.0)).sort_values(ascending=False, kind="stable")


def strongest_pairs(fit: Refit | Regularized) -> list[tuple[str, str]]:
    """Pairs of variables, sorted by the sum of squares that their joint terms add to the rest."""
    columns: dict[tuple[str, str], list[int]] = {}
    for j, variables in enumerate(fit.predictor.design.variables):
        for first, second in itertools.combinations(sorted(variables), 2):
            columns.setdefault((first, second), []).append(j)
    return sorted(columns, key=lambda pair: -_rise(fit, columns[pair]))


def _rise(fit: Refit | Regularized, columns: list[int]) -> float:
    """The rise in the sum of squares, with any penalty, on refitting without these columns."""
    if isinstance(fit, Regularized):
        # In the likelihood's coding of any classes, the reference plays no part.
        effects = fit.predictor.family.coded(fit.effects[columns])
        inverse, places = fit.inverse_information, [j - 1 for j in columns]
    else:
        places = fit.predictor.places(columns)
        effects, inverse = fit.predictor.coefs[places], fit.estimate.bread
    return float(np.vdot(effects, np.linalg.solve(inverse[np.ix_(places, places)], effects)))
