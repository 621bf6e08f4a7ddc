"""Linear models of every size, by forward selection among the plain terms."""

from collections.abc import Mapping

import numpy as np

from hierlasso._search.regression import LEAST_NOISE, Regression, normal_equations
from hierlasso._search.ridge import RidgePath
from hierlasso._search.scan.parents import LEAST_PARTS, MIN_ROWS
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import DISTINCT, TIED, TINY
from hierlasso._terms.products import Term


class Stepwise:
    """Columns of a ridge path in their order of entry, and the gain of each in noise variances."""

    def __init__(self, path: RidgePath, order: list[int], gains: Array) -> None:
        self.path, self.order, self.gains = path, order, gains
        self._fits: dict[int, tuple[Array, float]] = {}
        self._eta = path.null.eta

    def terms(self, size: int) -> tuple[Term, ...]:
        return tuple(self.path.terms[j - self.path.n_base] for j in self.order[:size])

    def _columns(self, size: int) -> list[int]:
        return [*range(self.path.n_base), *self.order[:size]]

    def fit(self, size: int) -> tuple[Array, float]:
        """The coefficients and the deviance."""
        if size not in self._fits:
            X, regression = self.path.X[:, self._columns(size)], self.path.regression
            coefs, self._eta, deviance = regression.solve(X, regression.light_ridge(X), self._eta)
            self._fits[size] = coefs, deviance
        return self._fits[size]

    def losses(self, size: int, held: Regression, X: Array) -> Array:
        """Each row's loss on other rows, whose design for the whole path is X."""
        return held.deviances(X[:, self._columns(size)] @ self.fit(size)[0] + held.offset)


def towards_response(path: RidgePath, most: int, least_share: float) -> Stepwise:
    """The usual forward selection. A term must be non-zero on `least_share` of the rows."""
    gram, products = path.normal_equations
    products = np.column_stack([products, np.zeros(len(gram))]) / np.sqrt(path.null.noise)
    return _forward_selection(path, gram, products, most, least_share)


def towards_ridge(
    path: RidgePath,
    weights: Mapping[float, float],
    most: int,
    least_share: float,
    is_refit_here: bool,
) -> Stepwise:
    """Forward selection that brings an unshrunk fit nearest to the ridge fit, taken as the truth.

    A term gains the part of the ridge fit that it adds. If these very rows will estimate it, it
    also loses the part of the ridge's residuals that it would fit.
    """
    regression, coefs = path.regression, path.average(weights)
    eta = path.X @ coefs + regression.offset
    root, residual = regression.family.working(regression.y, eta, regression.weights)
    noise = 1.0 if regression.family.is_binary else max(np.mean(residual**2), LEAST_NOISE)
    gram, along_residual = normal_equations(path.X, root, residual)
    products = np.column_stack([gram @ coefs, along_residual * is_refit_here]) / np.sqrt(noise)
    return _forward_selection(path, gram, products, most, least_share)


def _forward_selection(
    path: RidgePath, gram: Array, products: Array, most: int, least_share: float
) -> Stepwise:
    """A Cholesky factorization whose pivots are the base columns, and then those that gain most.

    `products` has each column's product with what it should fit, and with what it should not.
    """
    outside, factor = np.diag(gram).copy(), np.zeros((0, len(gram)))
    floors = DISTINCT**2 * outside + np.where(_is_supported(path.X, least_share), 0.0, np.inf)
    order, found = [], []
    for step in range(path.n_base + most):
        j = step
        if step >= path.n_base:
            if not len(free := np.flatnonzero(outside > floors)):
                break
            gains = products[free] ** 2 @ [1, -1] / outside[free]
            j = int(free[np.argmax(gains >= gains.max() - TIED * abs(gains.max()))])
            order.append(j)
            found.append(gains.max())
        length = np.sqrt(
            max(outside[j], DISTINCT**2 * gram[j, j], TINY)
        )  # a fixed column may be zero
        row = (gram[j] - factor[:, j] @ factor) / length
        products = products - np.outer(row, products[j] / length)
        outside -= row**2
        factor = np.vstack([factor, row])
    return Stepwise(path, order, np.array(found))


def _is_supported(X: Array, least_share: float) -> Array:
    """Columns that differ from each of their ends on enough rows: not a rare level, say."""
    n_usual = np.maximum((X.min(axis=0) == X).sum(axis=0), (X.max(axis=0) == X).sum(axis=0))
    needed = min(max(MIN_ROWS, least_share * len(X)), max(len(X) // LEAST_PARTS, 1))
    return len(X) - n_usual >= needed
