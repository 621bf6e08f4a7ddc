"""Support: the rows that a term needs, so that its coefficient does not rest on a few of them.

The support of a term is the number of rows on which it is not zero or, if that is less, the number
on which it is zero and its parent is not. A product's expected support among the rows of the refit
must reach `REFIT_ROWS`, and a main effect's half of that. Every term needs `MIN_ROWS` selection
rows, and those are enough for a term that explains an `OVERWHELMING` share of the residual sum of
squares. If the user set the size, no criterion turns down a term with little support, so
`REFIT_ROWS` is doubled, or raised to √m for a refit on m rows if that is more.
"""

import math
from dataclasses import dataclass

import numpy as np

from hierlasso._search.records import RefitRows
from hierlasso._support.arrays import Array

MIN_ROWS = 5
REFIT_ROWS = 9
OVERWHELMING = 0.25
# Up to this many rows of a cluster count as one, since standard errors rest on whole clusters.
CLUSTER_ROWS = 10


@dataclass(frozen=True)
class Support:
    """The support that each kind of term needs. It never exceeds a quarter of the rows."""

    least: float
    main_effect: float
    product: float
    overwhelming: float  # the gain with which `least` is enough

    @classmethod
    def on(
        cls, n_rows: int, refit: RefitRows, residual: Array | None = None, is_size_set: bool = False
    ) -> "Support":
        """The support needed among `n_rows` selection rows.

        Without the current fit's `residual`, no gain counts as overwhelming.
        """
        units = max(refit.n_groups or refit.n_rows, refit.n_rows / CLUSTER_ROWS)
        needed = max(2 * REFIT_ROWS, math.sqrt(units)) if is_size_set else REFIT_ROWS
        product, quarter = needed * n_rows / units, max(n_rows // 2**2, 1)
        least, main, product = (min(max(n, MIN_ROWS), quarter) for n in (0, product / 2, product))
        squares = np.inf if residual is None else float(residual @ residual)
        return cls(least, main, product, OVERWHELMING * squares)

    def allows(self, rows: Array, is_product: Array | bool, gains: Array | float = 0.0) -> Array:
        """Whether terms with this support, and these falls in the sum of squares, may be kept."""
        usual = np.where(is_product, self.product, self.main_effect)
        return rows >= np.where(gains >= self.overwhelming, self.least, usual)
