"""Responses that the search should not chase: gross errors, and the largest of a heavy tail.

A row is left out of the search if its deviance residual, about the mean and the offset, is a gross
error. A skewed amount y is capped at `CAP`·mean(y / ŷ)·ŷ, where ŷ is the linear model's fitted
mean. The refit sees every response as it is.
"""

import statistics
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hierlasso._families.family import Family
from hierlasso._search.regression import Regression
from hierlasso._search.support import MIN_ROWS
from hierlasso._support.arrays import Array
from hierlasso._support.outliers import FAR, is_far_out
from hierlasso._terms.products import Term
from hierlasso._terms.sample import Sample

# The cap on y / ŷ, as a multiple of its mean, and the largest share of the positive amounts that
# may be capped.
CAP, MOST_CAPPED = 4.0, 0.05
# Amounts are capped only if the upper quartile of y / ŷ is at least this many times the lower. For
# an exponential distribution, that ratio is 4.8.
NOISY = 3.0


def outlying_responses(sample: Sample, family: Family, far: float = FAR) -> Array:
    """A mask of the rows whose deviance residual, about the mean and the offset, is far out."""
    if family.is_categorical:
        return np.zeros(len(sample), dtype=bool)
    regression = Regression.build(sample, np.empty((len(sample), 0)), {}, family)
    eta = regression.fit(()).eta
    sizes = np.sqrt(np.maximum(regression.deviances(eta), 0))
    return is_far_out(np.sign(regression.y - family.link.inverse(eta)) * sizes, far)


def with_capped_tail(regression: Regression, terms: Sequence[Term]) -> Regression:
    """The regression with skewed amounts capped at a multiple of what `terms` predict.

    The amounts are then rescaled to keep their total. Where a few claims hold much of the variance,
    terms would be chosen for those claims. If the noise is multiplicative, a cap leaves the shape
    of the mean as it was. Only the search sees the capped amounts.
    """
    family, y, weights = regression.family, regression.y, regression.weights
    if not family.is_skewed_amount or MOST_CAPPED * np.count_nonzero(y) < MIN_ROWS:
        return regression
    ratios = y / family.link.inverse(regression.fit(terms, regression.fit(())).eta)
    ratios *= np.sqrt(weights)  # a row of little weight can be extreme without moving the fit
    low, _, high = statistics.quantiles(ratios[y > 0], method="inclusive")
    if high < NOISY * low:  # a peak in precise data is real
        return regression
    cap = max(CAP * ratios[y > 0].mean(), np.quantile(ratios[y > 0], 1 - MOST_CAPPED))
    capped = y * (cap / np.maximum(ratios, cap))
    return replace(regression, y=capped * (weights @ y) / (weights @ capped))
