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
from hierlasso._fit.least_squares import LeastSquares
from hierlasso._fit.penalties import FREE, WorkingModel
from hierlasso._fit.rows import Block
from hierlasso._inference.effects.adjustment import Predictions, predicted_means
from hierlasso._inference.effects.contrasts import Contrasts, contrasts_of
from hierlasso._inference.effects.overlap import chances, trimming_bounds
from hierlasso._inference.effects.study import Study
from hierlasso._support.arrays import Array, by_cluster, standardize
from hierlasso._support.tolerances import DISTINCT, PERFECT, TINY


def doubly_robust(
    study: Study, predictions: Predictions, column: int, X: Array, estimand: str, link: Link
) -> Contrasts:
    """The doubly robust effect of one column of the treatment against the reference, by subgroup.

    X has the confounders' columns.
    """
    both, gap = [0, column + 1], np.ptp(study.matrix)
    d, n_subgroups = study.arms[:, both], study.members.shape[1]
    rows, arms = d[:, 0] | d[:, 1], d[:, 1].astype(int)
    if rows.sum() <= X.shape[1] + n_subgroups + 2 or not d.any(axis=0).all():
        return Contrasts.unknown(n_subgroups)
    least = DISTINCT if estimand == "overlap" else trimming_bounds(study)[both]
    p = chances(study, predictions)[:, both].clip(least)
    tilt, target = _population(estimand, p, d)
    values = study.matrix.min() + gap * np.eye(1 + study.matrix.shape[1])[both, 1:]
    means = np.column_stack([predicted_means(study, predictions, value) for value in values])
    means = _with_modifiers(study, predictions.parts, X, means, p, d)

    # Z has the regression's design twice: with every row untreated, and with every row treated.
    Z = np.array([np.column_stack([np.ones(len(X)), X, arm * study.members]) for arm in (0, 1)])
    pair, in_pair = replace(study, matrix=d[:, [1]].astype(float)).take(rows), (arms[rows], rows)
    residuals, weights = pair.sample.y - means.T[in_pair], pair.weights * tilt[rows] / p.T[in_pair]
    last = LeastSquares.of(Block(Z[in_pair], residuals, weights, 0 * weights, pair.sample.groups))
    is_estimable = np.isin(1 + X.shape[1] + np.arange(n_subgroups), last.kept)

    shares = study.members * (study.weights * target)[:, None]
    shares, Z = shares / (shares.sum(axis=0) + TINY), Z[:, :, last.kept]
    corrected = means.T + Z @ last.coefs
    averages = np.array([_possible(corrected[arm] @ shares, pair, arm, link) for arm in (0, 1)])
    coefs = np.where(is_estimable, link(averages[1]) - link(averages[0]), np.nan)

    # The delta method needs the gradient of each effect in each row's corrected means.
    slopes = np.nan_to_num([[-1], [1]] / link.inverse_derivative(link(averages), averages))
    gradients = shares * slopes[:, None]
    L = (gradients.transpose(0, 2, 1) @ Z).sum(axis=0)
    sampling = (gradients * (corrected[..., None] - np.nan_to_num(averages)[:, None])).sum(axis=0)
    cov = _covariance(last, L, sampling, rows, study.sample.groups)
    return contrasts_of(pair, last, L, coefs, cov, pair.weights).per(gap)


def _covariance(
    last: LeastSquares, L: Array, sampling: Array, rows: Array, groups: Array | None
) -> Array:
    """The covariance of the effects, from both the regression and the sampling of the population.

    The regression was fitted on `rows`. `sampling` has each row's influence as a member of the
    population that is averaged over.
    """
    noise = np.zeros_like(sampling)
    noise[rows] = last.row_weights(L) * last.residuals[:, None]
    noise, both = (
        M if groups is None else by_cluster(groups) @ M for M in (noise, noise + sampling)
    )
    return last.covariance(L) + both.T @ both - noise.T @ noise


def _population(estimand: str, p: Array, d: Array) -> tuple[Array, Array]:
    """Each row's weights h and t for the estimand, as the module's docstring defines them."""
    if estimand == "ate":
        return np.ones(len(p)), np.ones(len(p))
    if estimand == "att":
        return p[:, 1], d[:, 1].astype(float)
    total = p.sum(axis=1)
    return p.prod(axis=1) / total, (d * p[:, ::-1] ** 2).sum(axis=1) / total**2


def _with_modifiers(
    study: Study, parts: Array, X: Array, means: Array, p: Array, d: Array
) -> Array:
    """The predicted means, corrected out of fold for an effect that varies with the confounders.

    The model behind `means` has one slope for the treatment. Its residuals are regressed on (d₁ −
    p₁)·x, under a ridge penalty that the marginal likelihood sets (compare Nie and Wager 2021).
    """
    root = np.sqrt(study.weights * d.any(axis=1))
    left = np.arange(2) - p[:, [1]] / p.sum(axis=1)[:, None]  # d₁ − p₁, under each value
    X = np.column_stack([np.ones(len(X)), standardize(X)[0] * np.sqrt(len(X))])
    Z = X * (root * (left * d).sum(axis=1))[:, None]
    z = root * (study.sample.y - (means * d).sum(axis=1))
    blocks, gram = np.append(FREE, np.zeros(X.shape[1] - 1, dtype=int)), Z.T @ Z
    weak = np.full(len(gram), PERFECT * gram.trace() + TINY)
    model = WorkingModel(
        gram, z @ Z, z @ z, int(np.count_nonzero(root)), blocks, np.ones(len(gram)), weak
    )
    ridge, changes = np.diag(model.penalty().ridge), np.empty(len(X))
    for in_part in parts == np.unique(parts)[:, None]:
        others = gram - Z[in_part].T @ Z[in_part] + ridge, model.moments - z[in_part] @ Z[in_part]
        changes[in_part] = X[in_part] @ np.linalg.solve(*others)
    return means + left * changes[:, None]


def _possible(means: Array, pair: Study, arm: int, link: Link) -> Array:
    """One arm's mean in each subgroup, or NaN where a ratio would be zero or infinite.

    That happens, for example, when the arm has no events.
    """
    if isinstance(link, Identity):
        return means
    cells = pair.members & pair.arms[:, [arm]]
    seen = pair.sample.y @ cells / cells.sum(axis=0).clip(1)
    top = 1.0 if isinstance(link, Logit) else np.inf
    is_inside = [(m > 0) & (m < top) for m in (seen, means)]
    return np.where(np.all(is_inside, axis=0), means, np.nan)
