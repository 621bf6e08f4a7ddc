"""Shrinking a searched model towards ridge regression, by an amount that validation chooses.

Two fits are averaged on the scale of the linear predictor, which leaves one equation: ridge
regression on the plain terms, and the selected terms with a ridge on the plain terms that remain.
Selected terms have seen the response, so rows that chose them would flatter them. Each fold
therefore brings terms from a search of its own.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hierlasso._search.folds import Fold
from hierlasso._search.loop import Search
from hierlasso._search.plain import plain_terms
from hierlasso._search.records import Selection
from hierlasso._search.regression import Regression
from hierlasso._search.ridge import RidgePath, ValidationRows, likelihood_weights, validate_penalty
from hierlasso._search.schedule import grow, settle
from hierlasso._search.select import polished, select_with
from hierlasso._search.selector import NO_TERM_HELPS, Selector
from hierlasso._search.size import trust_in_search
from hierlasso._support.arrays import Array
from hierlasso._support.progress import in_threads
from hierlasso._terms.products import Term

SHARES = np.linspace(0, 1, 11)  # of the searched model in the average
PER_SHRUNKEN_TERM = 1.0  # noise variances; a term that will be shrunk need gain little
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


def select_and_shrink(selector: Selector) -> tuple[Selection, Shrinkage]:
    """Select terms on all of the selector's rows, and validate how much to shrink them."""
    if selector.scan_variables is None:
        selection, folds = select_with(selector), selector.folds()
        own = partial(_published_terms, selector, len(selection.terms))
    else:
        own = partial(_scanned_terms, selector)
        pilot, folds = selector.pilot_and_folds(partial(_grown, selector))
        size = _size(selector, pilot)
        selection = (
            polished(selector, pilot, size, None)
            if size
            else selector.selection(pilot, None, NO_TERM_HELPS, None)
        )
    parts, plain = [], plain_terms(selector.candidates)
    for fold, terms in zip(folds, in_threads(own, folds, selector.settings.n_jobs), strict=True):
        fitted = fold.search.regression
        parts.append(TrainingFold(fitted, fold.held.within(fitted.bounds), terms, plain))
    return selection, validate_shrinkage(parts)


def _grown(selector: Selector, search: Search) -> Search:
    n_terms = selector.settings.n_terms
    return grow(search, n_terms or selector.most_terms, selector.on_round, least=n_terms or 0)


def _size(selector: Selector, search: Search) -> int:
    return selector.settings.n_terms or search.worthwhile_size(
        selector.most_terms, PER_SHRUNKEN_TERM
    )


def _scanned_terms(selector: Selector, fold: Fold) -> tuple[Term, ...]:
    search = fold.search if fold.search.rounds else _grown(selector, fold.search)
    return search.best_up_to(_size(selector, search)).terms


def _published_terms(selector: Selector, size: int, fold: Fold) -> tuple[Term, ...]:
    return fold.search.rounds[settle(fold.search, size, selector.on_round)[0]].terms if size else ()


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
    trust = trust_in_search(len(folds[0].fitted))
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
            slopes = own[path.n_base :] / path.scales
            base += regression.base @ own[: path.n_base] - slopes @ path.means
            for term, slope in zip(path.terms, slopes.tolist(), strict=True):
                coefs[term] += slope
    return {term: coef for term, coef in coefs.items() if coef}, base + regression.y_centre
