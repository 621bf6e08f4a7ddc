"""The gain from adding a column to a fit or exchanging one, and the loss from dropping one.

Let Q be an orthonormal basis of the fit and r its residual. A new column c lowers the residual sum
of squares by (c'r)² / (c'c − |Q'c|²). Let u be the unit vector that a kept column alone adds to the
fit. Dropping that column raises the sum of squares by (u'y)², which is its Wald statistic times the
dispersion.
"""

import numpy as np
from scipy.linalg.lapack import dtrtri

from hierlasso._search.regression import Fit, Regression, normal_equations
from hierlasso._support.arrays import Array, row_blocks
from hierlasso._support.tolerances import JITTER

NEW_SHARE = 1e-7  # the least share of a candidate's sum of squares that is outside the model


def exact_gains(
    product: Array, outside: Array, squares: Array, freed: Array, effect: Array
) -> Array:
    """The fall in the sum of squares from adding a column c, perhaps in place of a kept column.

    In the module's notation, the arguments are c'r, c'c − |Q'c|², c'c, u'c and u'y. The last two
    are zero if no column is replaced. A column that adds nothing new gets a gain of minus infinity.
    """
    outside = outside + freed**2
    is_new = outside > NEW_SHARE * squares + JITTER
    gains = (product + freed * effect) ** 2 / np.where(is_new, outside, np.inf)
    return np.where(is_new, gains - effect**2, -np.inf)


def inverse_factor(gram: Array) -> Array:
    """The triangular T for which X @ T is orthonormal, given X'X. A column of X may be zero."""
    factor = np.linalg.cholesky(gram + np.diag(JITTER * np.diag(gram) + JITTER))
    return dtrtri(factor, lower=True)[0].T


def own_directions(inverse: Array) -> Array:
    """The unit vector u that each column of X alone adds to the span of the other columns.

    Row j is for column j, in the coordinates of the orthonormal basis X @ `inverse`.
    """
    return inverse / np.sqrt(np.einsum("ij,ij->i", inverse, inverse))[:, None]


def wald_statistics(regression: Regression, fit: Fit) -> Array:
    """For each term, the rise in the working sum of squares if it is dropped."""
    X = regression.large_design(fit.terms, fit.scaling)[0]
    gram, moments = normal_equations(X, fit.root, regression.target(fit))
    inverse = inverse_factor(gram)
    return (own_directions(inverse) @ (moments @ inverse))[regression.base.shape[1] :] ** 2


def hidden_gains(regression: Regression, fit: Fit) -> Array:
    """For each term, the deviance that it saves beyond what its Wald statistic shows.

    A term that drives some means to the edge of their range leaves those rows with no working
    weight. Its Wald statistic is then tiny, however much the term matters (Hauck and Donner 1977).
    So each term is dropped by one step of Newton's method, and if the deviance then rises by over
    twice what was expected, the model is refitted without the term to find its true worth.
    """
    hidden = np.zeros(len(fit.terms))
    if regression.family.is_least_squares or not fit.terms:
        return hidden
    X, own = regression.large_design(fit.terms)[0], slice(-len(fit.terms), None)
    inverse = inverse_factor(normal_equations(X, fit.root, fit.residual)[0])
    covariance = inverse @ inverse[own].T
    shares = fit.coefs[own] / np.diag(covariance[own])
    expected, rises = fit.coefs[own] * shares, np.full(len(hidden), -fit.deviance)
    for rows in row_blocks(len(X)):
        etas = fit.eta[rows, None] - X[rows] @ (covariance * shares)
        with np.errstate(over="ignore", invalid="ignore"):  # an overflow leads to a refit below
            deviances = regression.family.deviance(regression.y[rows, None], etas)
            rises += regression.weights[rows] @ deviances
    for j in np.flatnonzero(~(rises <= 2 * (expected + fit.noise))):
        without = regression.fit(fit.terms[:j] + fit.terms[j + 1 :])
        hidden[j] = max(without.deviance - fit.deviance - expected[j], 0.0)
    return hidden
