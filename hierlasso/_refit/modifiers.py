"""What a refit holds besides, when its response is the effect of a treatment."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from hierlasso._data.kept import RefitData
from hierlasso._refit.design import Design
from hierlasso._refit.least_squares import GAUSSIAN, LeastSquares
from hierlasso._refit.rows import Block, as_block
from hierlasso._refit.solve import solve
from hierlasso._refit.wald import NORMAL_DF, wald_table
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
    # The `SORTED_COLUMNS` of those `SORTED_ROWS` that are known. They are for held-out rows, sorted
    # by the effect that the selection rows predict. The slope is that of their effects on it.
    sorted_effects: Array

    def table(self, alpha: float) -> pd.DataFrame:
        coefs, errors, dfs, shares = self.sorted_effects.T
        table = wald_table(coefs, errors, dfs, alpha).assign(share=shares)
        return table.set_axis(list(SORTED_ROWS[: len(table)]))

    @property
    def pvalue_varies(self) -> float | None:
        """Of the test that the slope is positive, if there is one.

        The selection rows have said which way the effect varies. So the test is one-sided, and has
        one degree of freedom however many terms there are.
        """
        if len(self.sorted_effects) < len(SORTED_ROWS):
            return None
        coef, error, df, _ = self.sorted_effects[-1]
        return float(special.stdtr(min(df, NORMAL_DF), -coef / max(error, TINY)))

    def on_all_rows(self) -> "ModifiedEffect":
        """Without the held-out effects."""
        return replace(self, sorted_effects=self.sorted_effects[:0])


def sorted_effects(design: Design, data: RefitData) -> Array:
    """The selection rows' own fit sorts the held-out ones, or their noise would set them apart.

    These are the sorted group average effects of Chernozhukov and others (2018), and the slope of
    their best linear predictor.
    """
    if not data.held_out.any():
        return np.empty((0, len(SORTED_COLUMNS)))
    first, held = (
        as_block(design, data.sample.take(own)) for own in (~data.held_out, data.held_out)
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
    """Tied rows stay together, so a step in 30% of the rows parts them 70 to 30."""
    low, high = np.quantile(x, [THIRD, 1 - THIRD], method="nearest")
    if low < high:
        return x <= low, x >= high
    return (x < low if low > x.min() else x == low), (x > low if low < x.max() else x == low)


def _means(block: Block, columns: Array, contrasts: Array) -> Array:
    fit = LeastSquares.of(replace(block, X=columns.T.astype(float)))
    L = contrasts[:, fit.kept]
    errors = np.sqrt(np.diag(fit.covariance(L)))
    return np.column_stack([L @ fit.coefs, errors, fit.dfs(L), np.ones(len(L))])
