"""Shrinking a searched model towards ridge regression, by an amount that validation chooses.

Two fits are averaged on the scale of the linear predictor, which leaves one equation: ridge
regression on the plain terms, and the selected terms with a ridge on the plain terms that remain.
Selected terms have seen the response, so rows that chose them would flatter them. Each fold
therefore brings terms from a search of its own.

The searched fit's share s is the mean of 0, 0.1, …, 1, weighted by exp(−V / 2), where V is the
validation loss over the dispersion. It then becomes 1 − (1 − s)^p. The power p rises from
`LEAST_POWER` to `MOST_POWER` with the square of a fold's rows, up to `TRUSTED_ROWS`.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hierlasso._search.choice.ridge import (
    RidgePath,
    ValidationRows,
    likelihood_weights,
    validate_penalty,
)
from hierlasso._search.regression import Regression
from hierlasso._support.arrays import Array
from hierlasso._terms.products import Term

SHARES = np.linspace(0, 1, 11)  # of the searched model in the average
TRUSTED_ROWS = 300
# Ridge regression's share is raised to a power between these. A search gains more than ridge does
# from the rows that the folds lack, and from averaging in an ensemble. But on a few dozen rows, a
# search that validates well has mostly been lucky.
LEAST_POWER, MOST_POWER = 0.6, 3.0


@dataclass(frozen=True)
class Shrinkage:
    linear: Mapping[float, float]  # the weight of each ridge penalty, without the selected terms
    searched: Mapping[float, float]  # and with them
    share: float  # of the searched model
    loss: float  # validated, as a mean deviance
    linear_loss: float  # of ridge regression alone
    n_rows: int  # that validated it


class TrainingFold(NamedTuple):
    fitted: Regression
    held: Regression
    terms: Sequence[Term]  # selected on the `fitted` rows alone
    plain: Sequence[Term]


def validate_shrinkage(folds: Sequence[TrainingFold], power: float | None = None) -> Shrinkage:
    """Ridge regression's share is raised to `power`, which by default grows with the rows."""
    rows = ValidationRows([fold.held for fold in folds])
    linear = validate_penalty([RidgePath(f.fitted, f.plain) for f in folds], rows)
    searched = validate_penalty([RidgePath(f.fitted, f.plain, f.terms) for f in folds], rows)

    def loss(share: float) -> float:
        return float(rows.losses((1 - share) * linear.eta + share * searched.eta).mean())

    share = float(
        likelihood_weights(rows.excess(np.array([loss(share) for share in SHARES]))) @ SHARES
    )
    trust = min(len(folds[0].fitted) / TRUSTED_ROWS, 1) ** 2
    share = 1 - (1 - share) ** (power or LEAST_POWER + (MOST_POWER - LEAST_POWER) * trust)
    unit = folds[0].held.loss_unit
    losses = unit * loss(share), unit * loss(0.0)
    return Shrinkage(linear.weights, searched.weights, share, *losses, len(linear.eta))


def shrunken_fit(
    regression: Regression, plain: Sequence[Term], selected: Sequence[Term], shrinkage: Shrinkage
) -> tuple[dict[Term, float], Array]:
    """Each term's coefficient, and the part of the linear predictor that the base columns give.

    Both are in the units of the data.
    """
    coefs: dict[Term, float] = defaultdict(float)
    base = np.zeros(len(regression))
    parts = (
        ((), shrinkage.linear, 1 - shrinkage.share),
        (selected, shrinkage.searched, shrinkage.share),
    )
    for terms, weights, share in parts:
        if share > 0:
            path = RidgePath(regression, plain, terms)
            own = share * regression.y_scale * path.average(weights)
            slopes = own[path.n_base :] / path.scaling.scales
            base += regression.base @ own[: path.n_base] - slopes @ path.scaling.means
            for term, slope in zip(path.terms, slopes.tolist(), strict=True):
                coefs[term] += slope
    return {term: coef for term, coef in coefs.items() if coef}, base + regression.y_centre
