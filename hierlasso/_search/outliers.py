"""Rows whose response is a gross error, as far as the other rows can tell."""

import numpy as np

from hierlasso._families.family import Family
from hierlasso._search.regression import Regression
from hierlasso._support.arrays import Array
from hierlasso._support.outliers import FAR, is_far_out
from hierlasso._terms.sample import Sample


def outlying_responses(sample: Sample, family: Family, far: float = FAR) -> Array:
    """A mask of the rows whose deviance residual, about the mean and the offset, is far out."""
    if family.is_binary:
        return np.zeros(len(sample), dtype=bool)
    regression = Regression.build(sample, np.empty((len(sample), 0)), {}, family)
    return is_far_out(regression.deviance_residuals(regression.fit(())), far)
