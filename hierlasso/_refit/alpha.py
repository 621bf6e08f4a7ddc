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
    found: list[Array] = []  # the estimable columns, and their latest coefficients

    def scores(own: Family) -> Array:
        if not found:
            first = rows.total(IRLSStep(own))
            columns = np.setdiff1d(estimable(first)[0], list(weak))
            found.extend([columns, first.only(columns).coefs()])
        step = IRLSStep(own, found[0])
        found[1] = fisher_scoring(rows, step, found[1], ROUGHLY, STEPS_BETWEEN)[0]
        return rows.total(partial(_scores, own, found[0], found[1]))

    return with_estimates(family, scores, TOLERANCE)


def _scores(family: Family, columns: Array, coefs: Array, block: Block) -> Array:
    mean = family.link.inverse(block.only(columns).X @ coefs + block.offset)
    return family.parameter_scores(block.y, mean, block.weights)
