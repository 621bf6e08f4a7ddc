"""Shrinking a searched model towards a smoother, by an amount that validation chooses.

Two fits are averaged on the scale of the linear predictor, which leaves one equation: the smoother
(see `smooth_terms`), and the selected terms with a ridge on the plain terms that remain. Selected
terms have seen the response, so rows that chose them would flatter them. Each fold therefore brings
terms from a search of its own.

The searched fit's share s is the mean of 0, 0.1, …, 1, weighted by exp(−V / 2τ), where V(s) is the
validation loss. If the noise had constant variance, τ would be the dispersion. The sandwich
estimate τ = Var(V') / 2V'' is used instead, so that one wild row or one cluster cannot decide the
share.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hierlasso._search.regression import Regression
from hierlasso._search.shrinkage.penalized import PenalizedFit, fit_penalized, mean_squares
from hierlasso._support.arrays import Array, by_cluster
from hierlasso._support.tolerances import LEAST_NOISE
from hierlasso._terms.products import Term, TermBlock, terms_below

SHARES = np.linspace(0, 1, 11)  # the shares of the searched model that are tried
SHARE_DIGITS = 2  # the share is rounded, so that a fit of negligible weight adds no terms
STRONG = 16  # a squared t statistic, as it would be if the terms were uncorrelated

Coefficient = float | Array  # a term's; with several classes, one for each but the first


@dataclass(frozen=True)
class Shrinkage:
    share: float  # of the searched model
    loss: float  # the mean deviance on the validation rows
    smoother_loss: float  # the loss of the smoother alone
    n_rows: int  # the number of validation rows


class Pair(NamedTuple):
    """The two fits that are averaged, on the same rows."""

    smoother: PenalizedFit
    searched: PenalizedFit


def fit_pair(regression: Regression, blocks: Sequence[TermBlock], selected: Sequence[Term]) -> Pair:
    """Fit the smoother and the searched model. The first of `blocks` has the plain terms."""
    searched = searched_fit(regression, blocks[0], selected)
    return Pair(fit_penalized(regression, blocks, eta=searched.predict(regression)), searched)


def searched_fit(
    regression: Regression, plain: TermBlock, selected: Sequence[Term]
) -> PenalizedFit:
    """Fit the selected terms under the garrote, and the other plain terms under a ridge.

    A selected plain term leaves the ridge only if it is in a product, or if its squared t statistic
    is over `STRONG`. Otherwise, among many weak effects, the ones that chance had made largest
    would be shrunk least.
    """
    fit = regression.fit(selected, regression.fit(()))
    strengths = (
        mean_squares(fit.coefs)[regression.base.shape[1] :] * (fit.root @ fit.root) / fit.noise
    )
    needed = {lower for term in selected for lower in terms_below(term)}
    pairs = zip(selected, strengths, strict=True)
    apart = [t for t, t2 in pairs if t not in plain or t in needed or t2 > STRONG]
    return fit_penalized(regression, [plain], apart, fit)


def validate_shrinkage(folds: Sequence[tuple[Pair, Regression]], power: float = 1.0) -> Shrinkage:
    """Choose the searched model's share, from each fold's pair of fits and validation rows.

    The smoother's share is raised to `power`.
    """
    predictions = [([fit.predict(held) for fit in pair], held) for pair, held in folds]
    return shrinkage_from(predictions, power)


def shrinkage_from(
    folds: Sequence[tuple[Sequence[Array], Regression]], power: float = 1.0
) -> Shrinkage:
    """Choose the searched model's share, from each fold's predictions and validation rows.

    The predictions are the linear predictors of the smoother and of the searched fit. The
    smoother's share is raised to `power`.
    """
    by_unit = np.hstack([_losses(etas, held) for etas, held in folds])
    losses, n_rows = by_unit.sum(axis=1), sum(len(held) for _, held in folds)
    slopes = np.gradient(by_unit, axis=0, edge_order=2)[losses.argmin()]
    scale = len(slopes) * slopes.var() / (2 * abs(np.diff(losses, 2).mean()) + LEAST_NOISE)
    weights = np.exp((losses.min() - losses) / (2 * max(scale, LEAST_NOISE)))
    share = round(1 - float(np.average(1 - SHARES, weights=weights)) ** power, SHARE_DIGITS)
    loss, alone = np.interp([share, 0.0], SHARES, losses) * folds[0][1].loss_unit / n_rows
    return Shrinkage(share, float(loss), float(alone), n_rows)


def _losses(etas: Sequence[Array], held: Regression) -> Array:
    """The validation deviance of each row or cluster, at each of the `SHARES`."""
    smooth, searched = etas
    losses = np.array([held.deviances(smooth + share * (searched - smooth)) for share in SHARES])
    return losses if held.sample.groups is None else losses @ by_cluster(held.sample.groups).T


def averaged(
    regression: Regression, pair: Pair, share: float, fold_fits: Sequence[PenalizedFit] = ()
) -> tuple[dict[Term, Coefficient], Array]:
    """The averaged fit: each term's coefficient, and the base columns' linear predictor.

    Both are in the units of the data. Any `fold_fits` are fits of the terms that other searches
    found. They take half of the searched fit's share, which evens out the luck of one search. But
    on precise data one may be far worse, so each counts in inverse proportion to its deviance.
    """
    searched = [pair.searched, *fold_fits]
    weights = np.array([max(len(fold_fits), 1), *[1] * len(fold_fits)], dtype=float)
    if fold_fits:
        weights /= [
            regression.deviances(f.predict(regression)).sum() + LEAST_NOISE for f in searched
        ]
    parts = [
        *zip(share * weights / weights.sum(), searched, strict=True),
        (1 - share, pair.smoother),
    ]
    coefs: dict[Term, Coefficient] = defaultdict(float)
    base, n_base = np.array(regression.y_centre), regression.base.shape[1]
    for weight, fit in parts:
        weighted = regression.family.reported(weight * regression.y_scale * fit.coefs)
        slopes = (weighted[n_base:].T / fit.scaling.scales).T
        base = base + (regression.base @ weighted[:n_base] - fit.scaling.means @ slopes)
        for term, slope in zip(fit.terms, slopes, strict=True):
            coefs[term] += slope
    return {term: coef for term, coef in coefs.items() if np.any(coef)}, base
