"""How strongly each measured variable is associated with a treatment, and with the response.

Strength is a partial R²: R_d with the treatment, and R_y with the response. Leaving a variable out
would bias the effect in proportion to √(R_y·R_d / (1 − R_d)) (see `sensitivity`).
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hierlasso._inference.effects.adjustment import Predictions
from hierlasso._inference.effects.confounders import choosing_rows, clear_terms, left_beside
from hierlasso._inference.effects.study import Names, Study
from hierlasso._lasso.forward import forward_selection
from hierlasso._support.arrays import Array, column_lengths, standardize
from hierlasso._support.limits import MAX_PLAIN
from hierlasso._support.tolerances import DISTINCT, PERFECT, TINY
from hierlasso._terms.plain import is_plain
from hierlasso._terms.products import Term

NEARLY_DETERMINED = 0.95  # share of a treatment's variance that the other variables predict
MOST_OF_IT = 0.9  # the variables that are named explain this share of what all of them do

Strongest = tuple[str | None, float, float]  # a confounder, with its R_d and R_y


class Confounding(NamedTuple):
    """How the measured variables are associated with one column of a treatment."""

    explained: float  # the share of the column's variance that the variables predict
    tied: Names  # the variables that nearly determine the column, if any do
    strongest: Strongest


def confounding(study: Study, predictions: Predictions, terms: list[Term]) -> list[Confounding]:
    """Measure the confounding of each treatment column. `terms` are the last regression's."""
    rows = choosing_rows(study)
    some = study.take(rows)
    terms, n_own = _clear_terms(some, predictions, terms)
    X = some.deviations(some.columns(terms, predictions.for_treatment[0].clamps))
    names, found = some.names(terms), []
    shares = _explained(some, predictions.treatment[rows], X[:, :n_own], names)
    for column, explained, beyond_levels in zip(some.matrix.T, *shares, strict=True):
        M = np.hstack([X, some.deviations(np.column_stack([column, some.sample.y]))])
        M = left_beside(M[:, :0], standardize(M)[0], some.weights)
        is_tied = beyond_levels >= NEARLY_DETERMINED
        tied = _responsible(M[:, :n_own], M[:, -2], names, study.absorbed) if is_tied else ()
        found.append(Confounding(explained, tied, _strongest(study, M, names)))
    return found


def _clear_terms(
    study: Study, predictions: Predictions, terms: list[Term]
) -> tuple[list[Term], int]:
    """The terms by which strength is measured, and how many columns predict the treatment.

    The plain terms come first, then the shapes that clearly predict the treatment, and then the
    shapes that clearly predict the response. The count includes the fixed columns.
    """
    clamps, plain = predictions.for_treatment[0].clamps, [t for t in terms if is_plain(t)]
    of_treatment = plain + clear_terms(study, plain, [t for t in terms if t not in plain], clamps)
    y, fixed = study.sample.y[:, None], np.hstack([study.matrix, study.fixed])
    pool = predictions.for_response[0].selected
    both = of_treatment + clear_terms(
        replace(study, matrix=y, fixed=fixed), of_treatment, pool, clamps
    )
    # Each factor of a product also enters alone, so no variable gets credit for its partner's bend.
    factors = ((factor,) for term in both for factor in term)
    return list(dict.fromkeys([*both, *factors])), study.fixed.shape[1] + len(of_treatment)


def _strongest(study: Study, M: Array, names: Sequence[Names]) -> Strongest:
    """The confounder that would cause most bias if it were left out.

    M has the centred columns that `names` describes, then the treatment's column, and then the
    response.
    """
    # The variable that defines the subgroups is no confounder within them.
    variables = list(dict.fromkeys(name for read in names for name in read if name != study.by))
    if not variables:
        return None, np.nan, np.nan
    places = [[j for j, read in enumerate(names) if name in read] for name in variables]
    gram = M.T @ M + DISTINCT**2 * np.eye(M.shape[1])
    r_d, r_y = _partial_r2(gram[:-1, :-1], places), _partial_r2(gram, places)
    top = (r_y * r_d / (1 - r_d + TINY)).argmax()
    return variables[top], r_d[top], r_y[top]


def _explained(
    study: Study, expected: Array, X: Array, names: Sequence[Names]
) -> tuple[Array, Array]:
    """The share of each treatment column's variance that the other variables predict, in two ways.

    The first share is of the whole variance, and the second of the variance that factors' levels
    leave. Levels are adjusted for exactly, as fixed effects are, so what they explain can cause no
    bias.
    """
    weights, matrix = study.weights, study.deviations(study.matrix)
    both = np.hstack([matrix, study.deviations(study.matrix - expected)])
    left, instruments = np.hsplit(left_beside(X, both, weights), 2)
    left = (left * instruments).sum(axis=0) ** 2 / (column_lengths(instruments) ** 2 + TINY)
    factors = {(name,) for name, variable in study.controls.items() if len(variable.levels) > 2}
    levels = X[:, [read in factors for read in names[: X.shape[1]]]]
    total = column_lengths(left_beside(X[:, :0], study.matrix, weights)) ** 2 + TINY
    within = column_lengths(left_beside(levels, matrix, weights)) ** 2
    beyond_levels = np.where(within > PERFECT * total, 1 - left / (within + TINY), 1.0)
    return (1 - left / total).clip(0), beyond_levels


def _partial_r2(gram: Array, places: Sequence[list[int]]) -> Array:
    """The partial R² of the last column with each set of columns in `places`, given the rest."""
    P = np.linalg.inv(gram)
    gains = [
        P[-1, columns] @ np.linalg.solve(P[np.ix_(columns, columns)], P[columns, -1])
        for columns in places
    ]
    return (np.array(gains) / P[-1, -1]).clip(0, 1)


def _responsible(X: Array, column: Array, names: Sequence[Names], absorbed: str | None) -> Names:
    """The fewest variables, by forward selection, that explain most of what X does of `column`.

    X and `column` must be centred.
    """
    steps = list(itertools.islice(forward_selection(X, column), MAX_PLAIN))
    totals = np.cumsum([gain for _, gain in steps])
    if not totals.any():
        return (absorbed,) if absorbed else ()
    needed = steps[: 1 + np.argmax(totals > MOST_OF_IT * totals[-1])]
    return tuple(dict.fromkeys(name for j, _ in needed for name in names[j]))
