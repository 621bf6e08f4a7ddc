"""The negative binomial's dispersion, by maximum likelihood on the rows of the refit."""

from collections.abc import Mapping
from functools import partial

from hierlasso._families.family import Family, with_estimates
from hierlasso._fit.qr import IRLSStep, estimable, fisher_scoring
from hierlasso._fit.rows import Block, Blocks
from hierlasso._support.arrays import Array
from hierlasso._support.newton import CONVERGED


def with_alpha(rows: Blocks, family: Family, barred: Mapping[int, str]) -> Family:
    """The negative binomial family with alpha estimated. Any other family is returned as it is.

    The coefficients and alpha are updated in turn.
    """
    if not family.needs_estimate:
        return family
    first = rows.total(IRLSStep(family))
    columns = estimable(first, barred)[0]
    coefs = first.only(columns).coefs()

    def scores(trial: Family) -> Array:
        nonlocal coefs
        coefs = fisher_scoring(rows, IRLSStep(trial, columns), coefs, CONVERGED, max_steps=2)[0]
        return rows.total(partial(_scores, trial, columns, coefs))

    return with_estimates(family, scores, CONVERGED)


def _scores(family: Family, columns: Array, coefs: Array, block: Block) -> Array:
    mean = family.link.inverse(block.only(columns).X @ coefs + block.offset)
    return family.parameter_scores(block.y, mean, block.weights)
