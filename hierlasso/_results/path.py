"""The LASSO path as users see it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hierlasso._data.foreign import is_foreign_table, table_to_pandas
from hierlasso._lasso.inputs import regression_arrays
from hierlasso._lasso.lars import lars
from hierlasso._saving.pickles import pickled_as
from hierlasso._support.arrays import Array, standardize
from hierlasso._support.checks import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@pickled_as("LASSO path")
@dataclass(frozen=True, eq=False, repr=False)
class LassoPath:
    """LASSO coefficients at each breakpoint; between breakpoints they are linear.

    Attributes
    ----------
    coefs : ndarray of shape (breakpoints, columns)
        In the units of X. The first row is zero.
    l1_norms : ndarray of shape (breakpoints,)
        The L1 norm of the coefficients of the unit-variance columns: what the LASSO bounds.

    Examples
    --------
    >>> import hierlasso as hl
    >>> hl.lasso_path([[1, 0], [2, 1], [3, 0], [4, 1]], [1, 3, 3, 5])
    <LassoPath: 3 breakpoints, 2 of 2 columns active>
    """

    coefs: Array
    _scales: Array  # standard deviation of each column
    _names: tuple[str, ...] | None = None

    @property
    def l1_norms(self) -> Array:
        return np.abs(self.coefs) @ self._scales

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the coefficients of the unit-variance columns against their L1 norm.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hierlasso as hl
        >>> figure = hl.lasso_path([[1, 0], [2, 1], [3, 0], [4, 1]], [1, 3, 3, 5]).plot()
        """
        # Late, because matplotlib is slow to import. It takes arrays and knows nothing of paths.
        from hierlasso._report.plots.path import draw_path

        names = self._names or tuple(f"column {j}" for j in range(len(self._scales)))
        return draw_path(self.coefs * self._scales, names, ax=ax)

    def __repr__(self) -> str:
        n_breakpoints, n_columns = self.coefs.shape
        active = np.count_nonzero(self.coefs[-1])
        return f"<LassoPath: {n_breakpoints} breakpoints, {active} of {n_columns} columns active>"


def lasso_path(X: ArrayLike, y: ArrayLike, max_terms: int | None = None) -> LassoPath:
    """Follow the LASSO path by least angle regression.

    An intercept is always fitted, and the penalty is on columns scaled to unit variance. The path
    is exact on ties, duplicate columns and rank-deficient designs; of identical columns, the
    first is used.

    Parameters
    ----------
    X : array_like of shape (rows, columns)
    y : array_like of shape (rows,)
    max_terms : int, optional
        Stop at the first breakpoint with this many non-zero coefficients. Columns that tie enter
        together, so a tie at the end can leave more. By default, go on to least squares.

    Returns
    -------
    LassoPath
        With `coefs` (breakpoints by columns, in the units of X), `l1_norms` and `plot()`.

    Examples
    --------
    >>> import numpy as np
    >>> import hierlasso as hl
    >>> X = np.random.default_rng(0).normal(size=(50, 4))
    >>> path = hl.lasso_path(X, 3 * X[:, 0] - X[:, 2])
    >>> path.coefs[-1].round(6).tolist()
    [3.0, 0.0, -1.0, 0.0]
    """
    X = table_to_pandas(X) if is_foreign_table(X) else X
    names = tuple(map(str, X.columns)) if hasattr(X, "columns") else None
    X, y = regression_arrays(X, y)
    if max_terms is not None:
        max_terms = whole_number("max_terms", max_terms)
    unit, scales = standardize(X)
    response, (y_scale,) = standardize(y[:, None])
    coefs = lars(unit, response[:, 0], max_terms) * y_scale
    return LassoPath(coefs / np.where(scales > 0, scales, 1.0), scales, names)
