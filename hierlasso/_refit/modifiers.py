"""The extra results of a refit whose response is the effect of a treatment."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from hierlasso._data.kept import RefitData
from hierlasso._fit.degrees_of_freedom import NORMAL_DF
from hierlasso._fit.least_squares import GAUSSIAN, LeastSquares
from hierlasso._fit.rows import Block
from hierlasso._fit.solution import solve
from hierlasso._refit.design import Design
from hierlasso._refit.rows import as_block
from hierlasso._refit.wald import wald_table
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import TINY

SORTED_ROWS = ("all", "least", "most", "difference", "slope")
SORTED_COLUMNS = ("coef", "se", "df", "share")
THIRD = 1 / 3


@dataclass(frozen=True)
class ModifiedEffect:
    treatment: str
    contrast: tuple[str, ...]  # the two values compared, the reference first; () if per unit
    response: str
    event: str | None
    is_rate: bool
    # A table with the `SORTED_COLUMNS`, and as many of the `SORTED_ROWS` as are known. It describes
    # the held-out rows, sorted by the effect that the selection rows predict. "slope" comes from
    # regressing their effects on that prediction.
    sorted_effects: Array

    def table(self, alpha: float) -> pd.DataFrame:
        coefs, errors, dfs, shares = self.sorted_effects.T
        table = wald_table(coefs, errors, dfs, alpha).assign(share=shares)
        return table.set_axis(list(SORTED_ROWS[: len(table)]))

    @property
    def pvalue_varies(self) -> float | None:
        """The p-value for a positive slope of held-out on predicted effects, or None if no slope.

        The selection rows have said which way the effect varies. So the test is one-sided, and has
        one degree of freedom however many terms there are.
        """
        if len(self.sorted_effects) < len(SORTED_ROWS):
            return None
        coef, error, df, _ = self.sorted_effects[-1]
        return float(special.stdtr(min(df, NORMAL_DF), -coef / max(error, TINY)))

    def on_all_rows(self) -> "ModifiedEffect":
        """A copy for a refit on all the rows, which has no held-out effects."""
        return replace(self, sorted_effects=self.sorted_effects[:0])


def sorted_effects(design: Design, data: RefitData) -> Array:
    """The held-out rows' average effects, overall and in the outer thirds of predicted effect.

    These are the sorted group average effects of Chernozhukov and others (2018), followed by the
    slope of their best linear predictor. The prediction is from a fit on the selection rows, since
    otherwise the held-out rows' own noise would set the groups apart.
    """
    if not data.held_out.any():
        return np.empty((0, len(SORTED_COLUMNS)))
    first, held = (
        as_block(design, data.sample.take(side)) for side in (~data.held_out, data.held_out)
    )
    everyone = _means(held, np.ones((1, len(held.y))), np.eye(1))
    found = solve(first, GAUSSIAN)
    predicted = held.X[:, found.columns] @ found.coefs
    if not np.ptp(predicted):
        return everyone
    least, most = _outer_thirds(predicted)
    groups = np.array([np.ones_like(most), most, ~(least | most)])
    thirds = _means(held, groups, np.array([[1, 0, 0], [1, 1, 0], [0, 1, 0]]))
    thirds[:, -1] = least.mean(), most.mean(), np.nan
    line = np.array([np.ones_like(predicted), predicted - predicted.mean()])
    return np.vstack([everyone, thirds, _means(held, line, np.array([[0, 1]]))])


def _outer_thirds(x: Array) -> tuple[Array, Array]:
    """Masks of the lowest and the highest third of `x`.

    Tied rows stay together, so a step on 30% of the rows splits them 70 to 30.
    """
    low, high = np.quantile(x, [THIRD, 1 - THIRD], method="nearest")
    if low < high:
        return x <= low, x >= high
    return (x < low if low > x.min() else x == low), (x > low if low < x.max() else x == low)


def _means(block: Block, columns: Array, contrasts: Array) -> Array:
    fit = LeastSquares.of(replace(block, X=columns.T.astype(float)))
    L = contrasts[:, fit.kept]
    errors = np.sqrt(np.diag(fit.covariance(L)))
    return np.column_stack([L @ fit.coefs, errors, fit.dfs(L), np.ones(len(L))])
