"""The mean response under each of two values of a treatment, in a population of the user's choice.

Let pₐ(x) be the chance of the value a, and μₐ(x) the mean response under it. A population counts
each row by h(x): 1 for everyone, p₁ for the treated, and p₀·p₁ / (p₀ + p₁) for those who could have
had either (Li, Morgan and Zaslavsky 2018). The estimate is

    mₐ = Σ t·μₐ(x) / Σ t,   with  t = d₀·∂h/∂p₀ + d₁·∂h/∂p₁  (or 1, for everyone),

where dₐ marks the rows that had a. First the out-of-fold μₐ are corrected, by regressing their
residuals on d and the confounders, with the weights h / pₐ. That makes the weighted residuals add
up to zero, so mₐ is also the mean of the doubly robust scores (Robins and others 2007). It is right
if either the pₐ or the μₐ are. An effect is g(m₁) − g(m₀), for the link g of the scale.
"""

from dataclasses import replace

import numpy as np

from hierlasso._families.links import Identity, Link, Logit
from hierlasso._inference.effects.adjustment import Predictions, predicted_means
from hierlasso._inference.effects.contrasts import Contrasts, LastRegression, contrasts_of
from hierlasso._inference.effects.overlap import chances, trimming_bounds
from hierlasso._inference.effects.study import Study
from hierlasso._lasso.smoothing import FREE, WorkingModel
from hierlasso._refit.rows import Block
from hierlasso._support.arrays import Array, standardize
from hierlasso._support.tolerances import DISTINCT, PERFECT, TINY


def doubly_robust(
    study: Study, predictions: Predictions, column: int, X: Array, estimand: str, link: Link
) -> Contrasts:
    """For one column of the treatment against its reference. X has the confounders' columns."""
    both = [0, column + 1]
    least = DISTINCT if estimand == "overlap" else trimming_bounds(study)[both]
    p, d = chances(study, predictions)[:, both].clip(least), study.arms[:, both]
    tilt, target = _population(estimand, p, d)
    rows, gap = d[:, 0] | d[:, 1], np.ptp(study.matrix)
    values = study.matrix.min() + gap * np.eye(1 + study.matrix.shape[1])[both, 1:]
    means = np.column_stack([predicted_means(study, predictions, value) for value in values])
    means = _with_modifiers(study, predictions.parts, X, means, p, d)

    Z = np.column_stack([np.ones(len(X)), X, study.crossed(d[:, [1]])])
    pair = replace(study, matrix=d[:, [1]].astype(float)).take(rows)
    own = rows, d[rows, 1].astype(int)
    if len(pair) <= Z.shape[1] + 1 or not d.any(axis=0).all():
        return Contrasts.unknown(study.members.shape[1])
    weights = pair.weights * tilt[rows] / p[own]
    residuals, offset = pair.sample.y - means[own], np.zeros(len(pair))
    last = LastRegression.of(Block(Z[rows], residuals, weights, offset, pair.sample.groups))

    shares = study.members * (study.weights * target)[:, None]
    shares = shares / (shares.sum(axis=0) + TINY)
    coefs, L, influences = np.zeros(shares.shape[1]), np.zeros(()), np.zeros_like(shares)
    for arm, sign in enumerate((-1, 1)):
        Z[:, -len(coefs) :] = arm * study.members
        corrected = means[:, arm] + Z[:, last.kept] @ last.coefs
        mean = _possible(corrected @ shares, pair, arm, link)
        slopes = sign / link.inverse_derivative(link(mean), mean)
        coefs += sign * link(mean)
        slopes = np.nan_to_num(slopes)
        L = L + (shares * slopes).T @ Z[:, last.kept]
        influences += shares * slopes * (corrected[:, None] - np.nan_to_num(mean))
    coefs[~np.isin(np.arange(Z.shape[1])[-len(coefs) :], last.kept)] = np.nan

    # Beside the regression's noise, the rows are a sample of the population that is averaged over.
    pulls = np.zeros_like(influences)
    pulls[rows] = last.row_weights(L) * last.residuals[:, None]
    pulls, influences = (_by_cluster(M, study.sample.groups) for M in (pulls, influences))
    cov = last.covariance(L) + (pulls + influences).T @ (pulls + influences) - pulls.T @ pulls
    return contrasts_of(pair, last, L, coefs, cov, pair.weights).per(gap)


def _population(estimand: str, p: Array, d: Array) -> tuple[Array, Array]:
    """h and t."""
    if estimand == "ate":
        return np.ones(len(p)), np.ones(len(p))
    if estimand == "att":
        return p[:, 1], d[:, 1].astype(float)
    total = p.sum(axis=1)
    return p.prod(axis=1) / total, (d * p[:, ::-1] ** 2).sum(axis=1) / total**2


def _with_modifiers(
    study: Study, parts: Array, X: Array, means: Array, p: Array, d: Array
) -> Array:
    """The means, with an effect that may differ along the confounders, out of fold.

    Their model has one slope for the treatment. Its residuals are regressed on (d₁ − p₁)·x, under a
    ridge penalty that the marginal likelihood sets (compare Nie and Wager 2021).
    """
    root, left = (
        np.sqrt(study.weights * d.any(axis=1)),
        np.arange(2) - p[:, [1]] / p.sum(axis=1)[:, None],
    )
    X = np.column_stack([np.ones(len(X)), standardize(X)[0] * np.sqrt(len(X))])
    Z = X * (root * (left * d).sum(axis=1))[:, None]
    z = root * (study.sample.y - (means * d).sum(axis=1))
    blocks, gram = np.append(FREE, np.zeros(X.shape[1] - 1, dtype=int)), Z.T @ Z
    weak = np.full(len(gram), PERFECT * gram.trace() + TINY)
    model = WorkingModel(
        gram, z @ Z, z @ z, int(np.count_nonzero(root)), blocks, np.ones(len(gram)), weak
    )
    ridge, changes = np.diag(model.penalty().ridge), np.empty(len(X))
    for own in parts == np.unique(parts)[:, None]:
        others = gram - Z[own].T @ Z[own] + ridge, model.moments - z[own] @ Z[own]
        changes[own] = X[own] @ np.linalg.solve(*others)
    return means + left * changes[:, None]


def _possible(means: Array, pair: Study, arm: int, link: Link) -> Array:
    """NaN for a subgroup whose ratio would be zero or infinite, as if an arm has no events."""
    if isinstance(link, Identity):
        return means
    cells = pair.members & pair.arms[:, [arm]]
    seen = pair.sample.y @ cells / cells.sum(axis=0).clip(1)
    top = 1.0 if isinstance(link, Logit) else np.inf
    is_inside = [(m > 0) & (m < top) for m in (seen, means)]
    return np.where(np.all(is_inside, axis=0), means, np.nan)


def _by_cluster(M: Array, groups: Array | None) -> Array:
    return M if groups is None else np.column_stack([np.bincount(groups, own) for own in M.T])
