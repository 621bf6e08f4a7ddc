"""The coefficients of a refit, and which of its columns can be estimated.

A GLM is solved by QR, a block of rows at a time. Any other likelihood has no weighted design to
factor, and is solved on all its standardized rows at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hierlasso._families.distributions import FAMILIES
from hierlasso._families.family import Family
from hierlasso._families.likelihood import as_vector
from hierlasso._fit.firth import by_firth
from hierlasso._fit.qr import IRLSStep, QRFactor, estimable, fisher_scoring
from hierlasso._fit.rows import Block, Blocks
from hierlasso._fit.weak_prior import FullFit
from hierlasso._support.arrays import Array, independent_columns, triangular
from hierlasso._support.errors import HierLassoError
from hierlasso._support.newton import DIVERGING

# A standardized column is aliased if its length within the risk sets, per event, is below this.
NO_INFORMATION = 1e-6
INTERCEPT = np.array([0])


@dataclass(frozen=True)
class Solution:
    columns: Array  # the indices of the estimable columns
    left_out: dict[int, str]  # why each other column is not estimable
    nonzero: Array  # the number of non-zero rows in every column, estimable or not
    coefs: Array
    qr: QRFactor  # at the solution, on the estimable columns
    separated: Array  # mask over the coefficients
    null_deviance: float


def solve(rows: Blocks, family: Family, barred: Mapping[int, str] | None = None) -> Solution:
    first = rows.total(IRLSStep(family if family.is_glm else FAMILIES["gaussian"]))
    columns, left_out = estimable(first, barred)
    if not family.is_glm:
        return _on_all_rows(rows.whole(), family, first, columns, left_out)
    _check_rows(first.n_rows, len(columns))
    qr, separated = first.only(columns), np.zeros(len(columns), dtype=bool)
    coefs, null = qr.coefs(), float(qr.R[1:, -1] @ qr.R[1:, -1])
    if not family.is_least_squares:
        step = IRLSStep(family, columns)
        coefs, qr = fisher_scoring(rows, step, coefs)
        if qr.moved > DIVERGING:  # the likelihood has no maximum
            coefs, separated = by_firth(rows, step, first, coefs, qr)
            qr = rows.total(replace(step, coefs=coefs))
        level = first.only(INTERCEPT).coefs()
        null = fisher_scoring(rows, IRLSStep(family, INTERCEPT), level)[1].deviance
    return Solution(columns, left_out, first.nonzero, coefs, qr, separated, null)


def _on_all_rows(
    block: Block, family: Family, first: QRFactor, columns: Array, left_out: dict[int, str]
) -> Solution:
    # A column that is constant in every risk set is aliased with the baseline hazard.
    fit = FullFit(block.only(columns), family)
    root = fit.root(fit.zeros)[:, : len(columns)]
    kept = independent_columns(root / np.linalg.norm(root[:, 0]), NO_INFORMATION)
    left_out = left_out | dict.fromkeys(np.delete(columns, kept).tolist(), "aliased")
    _check_rows(first.n_rows, len(columns := columns[kept]) * family.n_predictors)
    fit, null = FullFit(block.only(columns), family), FullFit(block.only(INTERCEPT), family)
    theta, separated = fit.estimate()
    params, R = fit.rows.params(theta), triangular(fit.root(theta) @ fit.rows.from_params)
    R = np.block([[R, R @ as_vector(params)[:, None]], [np.zeros(len(R)), np.sqrt(first.n_rows)]])
    qr = replace(first.only(columns), R=R, deviance=fit.at(theta).deviance, moved=0.0)
    null_deviance = null.at(null.estimate()[0]).deviance
    return Solution(columns, left_out, first.nonzero, params, qr, separated, null_deviance)


def _check_rows(n_rows: int, n_coefs: int) -> None:
    if n_rows <= n_coefs:
        raise HierLassoError(
            f"Too few rows: {n_rows:,} in the refit, for {n_coefs:,} coefficients. Lower n_terms, "
            "put fewer terms in fixed(...), or change holdout."
        )
