"""Residuals and leverages on the rows of a refit."""

import math
from typing import NamedTuple

import numpy as np

from hierlasso._families.family import Family
from hierlasso._fit.qr import working
from hierlasso._refit.record import Refit
from hierlasso._refit.rows import as_block
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import FULL_LEVERAGE

MOST_BINS, FEW_BINS = 40, 10


class Residuals(NamedTuple):
    eta: Array  # the linear predictor
    deviance: Array  # deviance residuals
    leverages: Array
    standardized: Array  # NaN where the leverage is one
    y: Array
    weights: Array


def residuals(refit: Refit, most: int) -> Residuals:
    """Residuals and leverages of the refit's rows in memory, or of a random `most` of them."""
    sample = refit.need_data("plot_diagnostics()").memory(refit.on_all_rows)[0].thinned(most)
    block, family = as_block(refit.predictor.design, sample), refit.predictor.family
    root, _, eta = working(block, family, refit.predictor.params)
    sizes = np.sqrt(np.maximum(block.weights * family.deviance(block.y, eta), 0))
    signed = np.sign(block.y - family.link.inverse(eta)) * sizes
    U = block.X * root[:, None] @ refit.estimate.solution.qr.inverse()
    leverages = (U * U).sum(axis=1)
    free = np.where(leverages < 1 - FULL_LEVERAGE, 1 - leverages, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit has no scale
        standardized = signed / np.sqrt(refit.estimate.scale * free)
    return Residuals(eta, signed, leverages, standardized, block.y, block.weights)


class Binned(NamedTuple):
    """Fitted and observed means, binned by fitted value (Gelman and Hill 2007, section 5.6)."""

    fitted: Array
    observed: Array
    errors: Array  # standard errors of the observed means, if the model is right


def binned(found: Residuals, family: Family) -> Binned:
    means = family.link.inverse(found.eta)
    return _binned(equal_bins(means), found.y, means, found.weights, family)


def _binned(bins: Array, y: Array, means: Array, weights: Array, family: Family) -> Binned:
    totals = np.bincount(bins, weights)
    fitted, observed = (np.bincount(bins, weights * each) / totals for each in (means, y))
    return Binned(
        fitted, observed, np.sqrt(np.bincount(bins, weights**2 * family.variance(means))) / totals
    )


def calibration(refit: Refit) -> dict[str, Binned]:
    """Observed and expected events in each conditional GLM, keyed by name.

    Rows are binned by their risk. A Cox model's expected events also depend on the time at risk.
    """
    sample = refit.need_data("plot_diagnostics()").memory(refit.on_all_rows)[0]
    predictor, family = refit.predictor, refit.predictor.family
    weights = sample.row_weights
    eta, found = predictor.on_rows(sample), {}
    if not family.classes:
        (glm,) = family.likelihood(sample.y, weights, sample.times).conditionals(eta)
        expected = glm.family.mean(glm.of(eta))
        bins = _binned(equal_bins(eta, FEW_BINS), glm.y, expected, weights, glm.family)
        noise = (
            refit.estimate.scale / glm.precision / weights.mean() if family.has_dispersion else 1.0
        )
        return {predictor.response: bins._replace(errors=bins.errors * np.sqrt(noise))}
    for k, (label, chances) in enumerate(zip(family.classes, family.mean(eta).T, strict=True)):
        found[f"{predictor.response} = {label}"] = _binned(
            equal_bins(chances, FEW_BINS), sample.y == k, chances, weights, family
        )
    return found


def equal_bins(x: Array, most: int = MOST_BINS) -> Array:
    """Each row's bin number, from zero, for bins of about equal counts that never split ties."""
    n_bins = min(max(round(math.sqrt(len(x))), 1), most)
    edges = np.quantile(x, np.arange(1, n_bins) / n_bins, method="lower")
    return np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
