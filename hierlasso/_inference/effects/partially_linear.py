"""Average effects in the partially linear model (Robinson 1988; Chernozhukov and others 2018).

The model is  y = θ·d + g(x) + noise.  Regress y − ĝ(x) on d, with d − ê(x) as the instrument,
where ê predicts d. An error in either prediction then biases θ only as far as the other is wrong
too, and noise in the predictions only widens the confidence interval.

For a ratio, the model is on the scale of a link, and y and the weights are those of a step of
Fisher scoring (Vansteelandt and Dukes 2022).
"""

from dataclasses import replace

import numpy as np

from hierlasso._families.links import Identity, Link
from hierlasso._fit.least_squares import GAUSSIAN, LeastSquares
from hierlasso._fit.qr import ALIASED, IRLSStep, estimable
from hierlasso._fit.rows import Block
from hierlasso._inference.effects.adjustment import Predictions, predicted_means
from hierlasso._inference.effects.confounders import left_beside
from hierlasso._inference.effects.contrasts import Contrasts, contrasts_of
from hierlasso._inference.effects.study import Study
from hierlasso._support.arrays import Array, standardize
from hierlasso._support.tolerances import DISTINCT


def partially_linear(study: Study, predictions: Predictions, X: Array, link: Link) -> Contrasts:
    """Estimate θ for each of the treatment's columns in each subgroup.

    X has the columns that the regression adjusts for. `link` is the identity, or the link of the
    study's family.
    """
    y, weights = _response_less_rest(study, predictions, link)
    study = replace(study, sample=replace(study.sample, weights=weights))
    matrix, instruments = map(study.crossed, (study.matrix, study.matrix - predictions.treatment))
    y, X, matrix, instruments = map(study.deviations, (y[:, None], X, matrix, instruments))
    X = np.column_stack([np.ones(len(X)), X])
    block = Block(X, y[:, 0], weights, np.zeros(len(X)), study.sample.groups)
    last = two_stage(block, matrix, instruments)
    L = np.eye(X.shape[1] + matrix.shape[1])[X.shape[1] :, last.kept]
    coefs = np.where(_is_determined(block, matrix) | ~L.any(axis=1), np.nan, L @ last.coefs)
    found = contrasts_of(study, last, L, coefs, last.covariance(L), weights)
    if block.has_groups:  # noise in the instruments would hide that one cluster alone is treated
        plain = LeastSquares.of(replace(block, X=np.hstack([X, matrix])))
        treatment_dfs = plain.dfs(np.eye(X.shape[1] + matrix.shape[1])[X.shape[1] :, plain.kept])
        found.dfs[np.isnan(treatment_dfs)] = np.nan
    return found


def _response_less_rest(study: Study, predictions: Predictions, link: Link) -> tuple[Array, Array]:
    """The response y − ĝ(x) of the instrumental regression, and its weights."""
    matrix, expected, y, family = study.matrix, predictions.treatment, study.sample.y, study.family
    if isinstance(link, Identity):
        # Under the family's own link, the slope in the mean differs by row, so take its average.
        at_expected = predicted_means(study, predictions, expected)
        change = predicted_means(study, predictions, matrix) - at_expected
        slopes = np.linalg.lstsq(study.crossed(matrix - expected), change, rcond=None)[0]
        return y - at_expected + study.crossed(expected) @ slopes, study.weights
    root, residual = family.working(y, predictions.eta(matrix), study.weights)
    # The weights must not depend on the treatment, or the instrument would no longer be one.
    weights = family.working(y, predictions.eta(expected), study.weights)[0] ** 2
    slopes = np.linalg.lstsq(study.members, predictions.slopes, rcond=None)[0].T.ravel()
    change = (predictions.slopes * (matrix - expected)).sum(axis=1)
    return residual / root + change + study.crossed(expected) @ slopes, weights


def two_stage(block: Block, matrix: Array, instruments: Array) -> LeastSquares:
    """Two-stage least squares, with the treatment's columns last."""
    first = replace(block, X=np.hstack([block.X, instruments]))
    first = first.only(estimable(first.total(IRLSStep(GAUSSIAN)))[0])
    root = np.sqrt(block.weights)[:, None]
    Q = np.linalg.qr(first.X * root)[0]
    fitted = Q @ (Q.T @ (matrix * root)) / root
    second = replace(block, X=np.hstack([block.X, fitted]))
    qr = second.total(IRLSStep(GAUSSIAN))
    kept, coefs = estimable(qr)[0], np.zeros(second.X.shape[1])
    coefs[kept] = qr.only(kept).coefs()
    # This response has the same coefficients on `fitted`, and the residuals of the real treatment.
    y = block.y - (matrix - fitted) @ coefs[block.X.shape[1] :]
    return LeastSquares.of(replace(second, y=y))


def _is_determined(block: Block, matrix: Array) -> Array:
    """A mask of the treatment's columns that the block's columns determine, alone or combined."""
    left = left_beside(block.X[:, 1:], standardize(matrix)[0], np.ones(len(matrix)))
    _, values, vectors = np.linalg.svd(left, full_matrices=False)
    return np.linalg.norm(vectors[values < ALIASED], axis=0) > DISTINCT
