"""A treatment's effect as the response of a weighted regression (Nie and Wager 2021).

If y = τ(x)·d + g(x) + noise, and m and e are the means of y and d at x, then

    y − m(x) = τ(x)·(d − e(x)) + noise.

So τ is the mean of (y − m̂) / (d − ê) under the weights (d − ê)², and any search can look for it.
The search also counts a row for less where y is noisier, or it would spend its terms on the few
rows of a long tail. The refit does not, so that its equation is about all the rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hierlasso._data.split import Split
from hierlasso._inference.effects.adjustment import Predictions, predicted_means
from hierlasso._inference.effects.confounders import confounders, left_beside
from hierlasso._inference.effects.strengths import Confounding, confounding
from hierlasso._inference.effects.study import Study, controls, searchable
from hierlasso._inference.effects.treatments import Treatment
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, listed
from hierlasso._support.tolerances import DISTINCT, TINY
from hierlasso._terms.products import FixedColumn, term_name


class RowEffects(NamedTuple):
    """Each row's own, very noisy estimate of its effect."""

    y: Array
    weights: Array
    precisions: Array  # of the response, up to a factor
    checks: Confounding


def row_effects(study: Study, predictions: Predictions) -> RowEffects:
    """Each row's effect (y − m̂) / (d − ê), with its weight.

    As for an average effect, the confounding that shrinkage left is first regressed out of both
    residuals.
    """
    terms, expected = confounders(study, predictions), predictions.treatment
    X = study.deviations(study.columns(terms, predictions.for_treatment[0].clamps))
    both = study.sample.y - predicted_means(study, predictions, expected), study.matrix - expected
    y, d = left_beside(X, study.deviations(np.column_stack(both)), study.weights).T
    (checks,) = confounding(study, predictions, terms)
    if checks.explained > 1 - DISTINCT**2:
        raise HierLassoError(
            f"The other variables determine {study.name!r} (by {listed(checks.tied)}), so its "
            "effect cannot be separated from theirs."
        )
    least = DISTINCT * d.std()  # a row whose treatment was certain counts for next to nothing
    d = np.where(np.abs(d) < least, least, d)
    return RowEffects(y / d, d**2 / np.mean(d**2), precisions(X, y), checks)


def precisions(X: Array, residuals: Array) -> Array:
    """The precisions 1 / s², with log s the James-Stein fit of log(1 + |r| / mean |r|) on X."""
    z = np.log1p(np.abs(residuals) / (np.abs(residuals).mean() + TINY))
    left = left_beside(X, z[:, None], np.ones(len(z)))[:, 0]
    fitted = z - z.mean() - left
    return np.exp(-2 * fitted * max(1 - X.shape[1] * left.var() / (fitted @ fitted + TINY), 0))


def with_effect(split: Split, treatment: Treatment, y: Array, weights: Array) -> Split:
    """The split with the rows' effects `y` as its response, and the other variables to search."""
    training = split.training
    others = {v.name: searchable(training, v) for v in controls(training, treatment)}
    encoder = replace(training.encoder.only(others), variables=others, offsets=())
    return split.for_least_squares(
        replace(
            training,
            sample=replace(training.sample, y=y, weights=weights, offset=None),
            encoder=encoder,
            response=replace(training.response, text=f"effect of {treatment.name}"),
            fixed=_fixed_modifiers(split, treatment),
        )
    )


def _fixed_modifiers(split: Split, treatment: Treatment) -> tuple[FixedColumn, ...]:
    """The fixed modifiers: each product with the treatment in fixed(...), less the treatment."""
    variables = split.training.encoder.variables
    terms = (column.term for column in split.training.fixed)
    pairs = (
        (t, tuple(f for f in t if not treatment.overlaps(variables[f.variable]))) for t in terms
    )
    rests = dict.fromkeys(rest for term, rest in pairs if 0 < len(rest) < len(term))
    return tuple(FixedColumn(term_name(rest, variables), rest) for rest in rests)
