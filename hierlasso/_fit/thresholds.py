"""The thresholds of ordered classes at a fit. Any other family has none, and gets empty arrays."""

from typing import NamedTuple

import numpy as np

from hierlasso._families.family import Family
from hierlasso._fit.rows import Blocks
from hierlasso._support.arrays import Array, by_cluster


class Thresholds(NamedTuple):
    """Their estimates are `slopes` @ β plus an error of their own, which is independent of β's."""

    family: Family  # with the estimates
    slopes: Array
    cov: Array  # of that error


def thresholds_at(
    rows: Blocks, family: Family, params: Array, is_robust: bool = True
) -> Thresholds:
    if not family.classes or family.equations:
        return Thresholds(family, np.zeros((0, params.size)), np.zeros((0, 0)))
    block = rows.whole()
    values, slopes, cov, influences = block.likelihood(family).profile(block.X, block.eta(params))
    if is_robust:
        sums = influences if block.groups is None else by_cluster(block.groups) @ influences
        cov = sums.T @ sums * len(sums) / max(len(sums) - 1, 1)
    return Thresholds(family.with_thresholds(values), slopes, cov)
