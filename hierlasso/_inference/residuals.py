"""Residuals and leverages on the rows of a refit."""

from typing import NamedTuple

import numpy as np

from hierlasso._refit.record import Refit
from hierlasso._refit.rows import as_block
from hierlasso._refit.solve import working
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import FULL_LEVERAGE


class Residuals(NamedTuple):
    eta: Array  # the linear predictor
    deviance: Array  # deviance residuals
    leverages: Array
    standardized: Array  # NaN where the leverage is one


def residuals(refit: Refit, most: int) -> Residuals:
    """On the refit's rows that are in memory, or on a random `most` of them."""
    sample = refit.need_data("plot_diagnostics()").memory(refit.on_all_rows)[0].thinned(most)
    block, family = as_block(refit.predictor.design, sample), refit.predictor.family
    root, _, eta = working(block, family, refit.predictor.params)
    sizes = np.sqrt(np.maximum(block.weights * family.deviance(block.y, eta), 0))
    signed = np.sign(block.y - family.link.inverse(eta)) * sizes
    U = block.X * root[:, None] @ refit.estimate.solution.qr.inverse()
    leverages = (U * U).sum(axis=1)
    free = np.where(leverages < 1 - FULL_LEVERAGE, 1 - leverages, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit has no scale
        return Residuals(eta, signed, leverages, signed / np.sqrt(refit.estimate.scale * free))
