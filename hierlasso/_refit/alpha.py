"""The negative binomial's dispersion, by maximum likelihood on the rows of the refit."""

from collections.abc import Collection
from functools import partial

import numpy as np

from hierlasso._families.family import Family, with_estimates
from hierlasso._refit.rows import Block, Blocks
from hierlasso._refit.solve import IRLSStep, estimable, fisher_scoring
from hierlasso._support.arrays import Array

TOLERANCE = 1e-7  # in log alpha
ROUGHLY = 1e-5  # to which the linear predictor is fitted, between steps in alpha
STEPS_BETWEEN = 3


def with_alpha(rows: Blocks, family: Family, weak: Collection[int]) -> Family:
    """Any other family is returned as it is. The two kinds of parameter take turns."""
    if not family.needs_estimate:
        return family
    first = rows.total(IRLSStep(family))
    columns = np.setdiff1d(estimable(first)[0], list(weak))
    coefs = first.only(columns).coefs()

    def scores(own: Family) -> Array:
        nonlocal coefs
        coefs = fisher_scoring(rows, IRLSStep(own, columns), coefs, ROUGHLY, STEPS_BETWEEN)[0]
        return rows.total(partial(_scores, own, columns, coefs))

    return with_estimates(family, scores, TOLERANCE)


def _scores(family: Family, columns: Array, coefs: Array, block: Block) -> Array:
    mean = family.link.inverse(block.only(columns).X @ coefs + block.offset)
    return family.parameter_scores(block.y, mean, block.weights)
