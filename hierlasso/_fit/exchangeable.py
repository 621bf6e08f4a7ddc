"""Smoothing when the rows of a cluster are equally correlated.

The marginal likelihood of independent rows would take each cluster's own noise for a wiggle in the
curve. So the penalties are set under a working model in which any two rows of a cluster have the
correlation r, which is itself set by the marginal likelihood. With t the sums of a cluster's m
weighted rows, generalized least squares has the Gram matrix

    (Z'WZ − Σ t·t'·r / (1 + (m − 1)·r)) / (1 − r).

The coefficients are still those of independent rows, which mean the same whatever r is.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from hierlasso._fit.penalties import WorkingModel
from hierlasso._support.arrays import Array

MOST_CORRELATION, PRECISION = 0.99, 0.02


def decorrelated(model: WorkingModel, clusters: Array, correlation: float) -> WorkingModel:
    """The working model of generalized least squares, at this correlation within clusters.

    Each row of `clusters` has one cluster's sums of the weighted columns and response, and then its
    size.
    """
    sums, sizes = clusters[:, :-1], clusters[:, -1]
    shared = sums.T * (correlation / (1 + (sizes - 1) * correlation)) @ sums
    return replace(
        model,
        gram=(model.gram - shared[:-1, :-1]) / (1 - correlation),
        moments=(model.moments - shared[:-1, -1]) / (1 - correlation),
        squares=(model.squares - shared[-1, -1]) / (1 - correlation),
    )


def noise_gram(model: WorkingModel, clusters: Array, correlation: float) -> Array:
    """The covariance of Z'Wz, at a dispersion of one."""
    sums = clusters[:, :-2]
    return (1 - correlation) * model.gram + correlation * sums.T @ sums


def likeliest_correlation(model: WorkingModel, clusters: Array) -> float:
    sizes, ridge = clusters[:, -1], None

    def marginal_deviance(correlation: float) -> float:
        nonlocal ridge
        gls_model = decorrelated(model, clusters, correlation)
        ridge = gls_model.penalty(start=ridge).ridge
        log_determinants = (sizes - 1) * np.log1p(-correlation) + np.log1p(
            (sizes - 1) * correlation
        )
        return gls_model.marginal_deviance(ridge) + log_determinants.sum()

    bounds, options = (0, MOST_CORRELATION), {"xatol": PRECISION}
    return float(minimize_scalar(marginal_deviance, bounds=bounds, options=options).x)
