"""Linear models of every size, by forward selection among the plain terms."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from hierlasso._lasso.forward import forward_selection
from hierlasso._search.joint import JointRegression, Quadratic
from hierlasso._search.pool import compressed_pool
from hierlasso._search.regression import Fit, Regression
from hierlasso._support.arrays import Array, row_blocks
from hierlasso._support.limits import MAX_PLAIN
from hierlasso._terms.products import Term


def correlations(regression: Regression, null: Fit, terms: Sequence[Term]) -> tuple[Array, Array]:
    """Each term's absolute correlation with the residuals of `null`, and its standard deviation.

    The correlations are right only up to a common factor.
    """
    scores, spreads = np.zeros((2, len(terms)))
    fits = [fit for _, fit in regression.conditionals(null)]
    weighted = np.array([fit.root * fit.residual / np.linalg.norm(fit.root) for fit in fits])
    for start in range(0, len(terms), MAX_PLAIN):
        own = slice(start, start + MAX_PLAIN)
        X, (_, spreads[own]) = regression.large_design(terms[own])
        sums = sum(weighted[:, r] @ X[r][:, len(null.coefs) :] for r in row_blocks(len(X)))
        scores[own] = np.linalg.norm(sums, axis=0)
    return scores, spreads


def screened(regression: Regression, null: Fit, terms: Sequence[Term]) -> list[Term]:
    """At most `MAX_PLAIN` of the terms: those most correlated with the residuals of `null`."""
    if len(terms) <= MAX_PLAIN:
        return list(terms)
    scores = correlations(regression, null, terms)[0]
    return [terms[j] for j in np.sort(np.argsort(-scores, kind="stable")[:MAX_PLAIN])]


def linear_models(
    regression: Regression, plain: Sequence[Term], most: int
) -> list[tuple[tuple[Term, ...], float]]:
    """The terms and the deviance of the linear model of each size, from zero up to `most`.

    For a GLM, the deviance is a second-order approximation.
    """
    null = regression.fit(())
    models: list[tuple[tuple[Term, ...], float]] = [((), null.deviance)]
    entries = _entries(regression, null, screened(regression, null, plain))
    for term, gain in itertools.islice(entries, most):
        terms, deviance = models[-1]
        models.append(((*terms, term), deviance - gain))
    return models


def _entries(regression: Regression, null: Fit, terms: list[Term]) -> Iterator[tuple[Term, float]]:
    if isinstance(regression, JointRegression):
        return Quadratic(regression, null, terms).forward()
    pool = compressed_pool(regression, null, terms)
    return ((terms[j], gain) for j, gain in forward_selection(pool.X, pool.y))
