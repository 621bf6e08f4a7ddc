"""Average effects in the partially linear model (Robinson 1988; Chernozhukov et al. 2018).

The part of the response that the other variables do not predict is regressed on the part of the
treatment that they do not predict. A mistake in either prediction then biases the effect only as
far as the other is mistaken too. The predictions enter as columns of the regression, where one
might subtract them, which also undoes their shrinkage.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hierlasso._data.split import RowCounts, Split
from hierlasso._families.distributions import FAMILIES
from hierlasso._families.family import Family
from hierlasso._inference.adjustment import fixed_controls
from hierlasso._inference.treatments import Treatment
from hierlasso._refit.covariance import estimate
from hierlasso._refit.rows import block_of
from hierlasso._refit.solve import solve
from hierlasso._refit.wald import wald_table
from hierlasso._support.arrays import Array
from hierlasso._support.checks import check_alpha
from hierlasso._support.errors import HierLassoError, quietly

LEAST_ROWS = 20


@dataclass(frozen=True)
class Effect:
    """Of one treatment. The arrays have an entry for each of its columns."""

    name: str
    labels: tuple[str, ...]
    kind: str  # of the variable
    reference: str | None
    coefs: Array
    errors: Array
    dfs: Array
    explained: Array  # share of the column's variance that the other variables predict
    spreads: Array  # the column's standard deviation; NaN if it has two values
    n_rows: int
    estimator: str  # of the covariance
    n_clusters: int | None


@dataclass(frozen=True)
class AverageEffects:
    """The record that the reports of `fit_effects` are written from."""

    formula: str
    response: str
    event: str | None
    effects: tuple[Effect, ...]
    counts: RowCounts
    left_out: Mapping[str, str]
    n_folds: int
    n_repeats: int
    seed: int
    weighted: bool
    cautions: tuple[str, ...]

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        check_alpha(alpha)
        tables = (
            wald_table(e.coefs, e.errors, e.dfs, alpha).set_axis(e.labels) for e in self.effects
        )
        return pd.concat(tables)


def check_rows(whole: Split, treatment: Treatment) -> None:
    n_fixed, n_rows = len(whole.training.fixed), len(treatment.matrix)
    least = LEAST_ROWS + n_fixed + 2 * len(treatment.labels)
    if n_rows < least:
        raise HierLassoError(
            f"Too few rows for the effect of {treatment.name!r}: there are {n_rows:,}, and "
            f"cross-fitting needs at least {least:,}."
        )


def estimate_effect(whole: Split, treatment: Treatment, predicted: Array, family: Family) -> Effect:
    """`predicted` has the response's column, and then the treatment's.

    The fixed columns are adjusted for once more, since no other fold can predict a cluster's own.
    """
    sample, matrix = whole.training.sample.take(treatment.known), treatment.matrix
    if sample.offset is not None and family.is_least_squares:
        predicted = np.column_stack([predicted[:, 0] - sample.offset, predicted[:, 1:]])
    else:
        sample = replace(sample, offset=None)
    others = np.column_stack([np.ones(len(sample)), fixed_controls(whole, treatment), predicted])
    block, least_squares = block_of(np.hstack([others, matrix]), sample), FAMILIES["gaussian"]
    solution, size = solve(block, least_squares), matrix.shape[1]
    with quietly():  # few clusters are warned of once, for all the treatments
        found = estimate(block, solution, least_squares, None)
    coefs, errors, dfs = np.full((3, size), np.nan)
    explained = np.ones(size)
    # With one level aliased, the others might be compared with the wrong one.
    if max(solution.left_out, default=0) < others.shape[1]:
        coefs, errors = solution.coefs[-size:], np.sqrt(np.diag(found.cov)[-size:])
        dfs = np.full(size, found.df) if found.dfs is None else found.dfs[-size:]
        squares = solution.qr.R[1:-1, -size - 1 : -1] ** 2
        explained = 1 - squares[-size:].sum(axis=0) / squares.sum(axis=0)
    spreads = np.array(
        [column.std() if len(np.unique(column)) > 2 else np.nan for column in matrix.T]
    )
    about = treatment.name, treatment.labels, treatment.variable.kind, treatment.reference
    numbers = coefs, errors, dfs, explained, spreads
    return Effect(*about, *numbers, len(sample), found.estimator, found.n_clusters)
