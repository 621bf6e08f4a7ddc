"""How strong a confounder is, and how strong one would have to be to explain an effect away.

Strength is the partial R² of a variable with the treatment, R_d, and with the response, R_y. One
that is left out biases the effect by at most

    S·√(R_y·R_d / (1 − R_d)),

where the scale S is the error that the effect would have on one degree of freedom (Cinelli and
Hazlett 2020; Chernozhukov and others 2022 for the other estimands). The robustness value is the
R_y = R_d at which that is the whole effect.
"""

import itertools
import math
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
from hierlasso._terms.variables import is_missing

NEARLY_DETERMINED = 0.95  # share of a treatment's variance that the other variables predict
MOST_OF_IT = 0.9  # of what all the variables explain
HARMFUL = 0.25  # a bias, in standard errors


class Confounding(NamedTuple):
    """How the measured variables go with one column of a treatment."""

    explained: float  # the share of its variance
    tied: Names  # those that nearly determine it, if any do
    strongest: tuple[str | None, float, float]  # with its R_d and R_y
    filled: Names  # those whose missing values may leave a harmful bias


def confounding(study: Study, predictions: Predictions, terms: list[Term]) -> list[Confounding]:
    """From regressions on the plain ones of these terms, and on any clear shapes."""
    rows, clamps = choosing_rows(study), predictions.for_treatment[0].clamps
    some, plain = study.take(rows), [term for term in terms if is_plain(term)]
    terms = plain + clear_terms(some, plain, [term for term in terms if term not in plain], clamps)
    n_own = study.fixed.shape[1] + len(terms)
    of_response = replace(
        some, matrix=some.sample.y[:, None], fixed=np.hstack([some.matrix, some.fixed])
    )
    terms += clear_terms(of_response, terms, predictions.for_response[0].selected, clamps)
    # With each factor on its own, a variable gets no credit for a bend in its partner.
    terms = list(dict.fromkeys([*terms, *((factor,) for term in terms for factor in term)]))
    X, names = some.deviations(some.columns(terms, clamps)), some.names(terms)
    explained, beyond_levels = _explained(some, predictions.treatment[rows], X[:, :n_own], names)
    # Within its own subgroups, a variable is no confounder.
    variables = list(dict.fromkeys(name for own in names for name in own if name != study.by))
    places = [[j for j, own in enumerate(names) if name in own] for name in variables]
    values = some.sample.values
    gaps = np.array(
        [is_missing(values[name]).mean() if name in values else 0 for name in variables]
    )
    found = []
    for j, column in enumerate(some.deviations(some.matrix).T):
        M = np.column_stack([X, column, some.deviations(some.sample.y[:, None])])
        M = left_beside(M[:, :0], standardize(M)[0], some.weights)
        gram = M.T @ M + DISTINCT**2 * np.eye(M.shape[1])
        r_d, r_y = _partial_r2(gram[:-1, :-1], places), _partial_r2(gram, places)
        biases = np.sqrt(r_y * r_d / (1 - r_d + TINY))
        top = biases.argmax() if variables else None
        # On the rows that lack it, a variable is as good as left out.
        filled = itertools.compress(variables, gaps * biases * math.sqrt(len(study)) > HARMFUL)
        is_tied = beyond_levels[j] >= NEARLY_DETERMINED
        found.append(
            Confounding(
                explained[j],
                _responsible(M[:, :n_own], M[:, -2], names, study.absorbed) if is_tied else (),
                (None, np.nan, np.nan) if top is None else (variables[top], r_d[top], r_y[top]),
                tuple(filled),
            )
        )
    return found


def _explained(
    study: Study, expected: Array, X: Array, names: Sequence[Names]
) -> tuple[Array, Array]:
    """The share of each column's variance that is predicted; and of that left by factors' levels.

    Levels are adjusted for exactly, as fixed effects are, so what they explain can cause no bias.
    """
    weights, matrix = study.weights, study.deviations(study.matrix)
    both = np.hstack([matrix, study.deviations(study.matrix - expected)])
    left, instruments = np.hsplit(left_beside(X, both, weights), 2)
    left = (left * instruments).sum(axis=0) ** 2 / (column_lengths(instruments) ** 2 + TINY)
    factors = {(name,) for name, variable in study.controls.items() if len(variable.levels) > 2}
    levels = X[:, [own in factors for own in names[: X.shape[1]]]]
    total = column_lengths(left_beside(X[:, :0], study.matrix, weights)) ** 2 + TINY
    within = column_lengths(left_beside(levels, matrix, weights)) ** 2
    return (1 - left / total).clip(0), np.where(
        within > PERFECT * total, 1 - left / (within + TINY), 1
    )


def _partial_r2(gram: Array, places: Sequence[list[int]]) -> Array:
    """Of the last column with each set of columns, beside all the others."""
    P = np.linalg.inv(gram)
    gains = [P[-1, own] @ np.linalg.solve(P[np.ix_(own, own)], P[own, -1]) for own in places]
    return (np.array(gains) / P[-1, -1]).clip(0, 1)


def _responsible(X: Array, column: Array, names: Sequence[Names], absorbed: str | None) -> Names:
    """The fewest variables that explain most of what all do of a column. All are centred."""
    steps = list(itertools.islice(forward_selection(X, column), MAX_PLAIN))
    totals = np.cumsum([gain for _, gain in steps])
    if not totals.any():
        return (absorbed,) if absorbed else ()
    needed = steps[: 1 + np.argmax(totals > MOST_OF_IT * totals[-1])]
    return tuple(dict.fromkeys(name for j, _ in needed for name in names[j]))


def robustness(effects: Array, scales: Array) -> Array:
    """The strength at which the bias can be as large as these effects."""
    effects = effects.clip(0)
    return 2 * effects / (effects + np.hypot(effects, 2 * scales) + TINY)


def bias_if_as_strong(r_d: Array, r_y: Array) -> Array:
    """Over S, from a missing confounder as strong as a measured one (their section 4.4)."""
    with np.errstate(divide="ignore", invalid="ignore"):  # no variable can explain over half twice
        own_d, shared = r_d / (1 - r_d), (r_d / (1 - r_d)) ** 2
        own_y = (1 + np.sqrt(shared)) ** 2 / (1 - shared) * r_y / (1 - r_y)
        return np.where(own_d < 1, np.sqrt(np.minimum(own_y, 1) * own_d / (1 - own_d)), np.nan)
