"""Least angle regression with the LASSO modification, exact on ties.

Along the path, every active column has the same absolute correlation with the residual, the
penalty, and no other column has more. Textbook LARS adds or drops one column at a breakpoint,
which is wrong when several tie there, as step columns do all the time. In general the new
direction solves a least-squares problem over the tied columns, in which a coefficient that is
still zero may only move towards the sign of its correlation. We solve that with the active-set
method of Lawson and Hanson. With no tie it is one textbook step. A column in the span of the
active ones keeps pace with the penalty by itself and never enters, so rank needs no special case.

The active columns are held as a QR factorization. Only products of X with one vector are formed.
"""

import numpy as np
from scipy.linalg import qr_delete
from scipy.linalg.blas import dtrsv

from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import DEPENDENT

TIE = 1e-11  # correlations closer than this, relative to the first penalty, are tied
OUTPACES = 1e-9  # a tied column enters if it would gain on the penalty at this rate
UNCORRELATED = 1e-14  # a correlation this small beside the response is rounding error
SAME_STEP = 1e-9  # coefficients that reach zero within this share of a step leave together
SAME_GAIN = 1e-7  # tied columns that gain within this share of each other enter in order
STILL = 1e-12  # a coefficient that grows this slowly beside the fastest does not grow
TURNS_PER_TIE = 10  # this limit on admitting tied columns is reached only if rounding makes a cycle
FIRST_ROOM = 64  # active columns allowed for at first; the room doubles when it is full


class _ActiveSet:
    """The active columns, each signed to correlate positively with the residual, as Q @ R."""

    def __init__(self, X: Array, room: int) -> None:
        self.X = X
        self.columns: list[int] = []
        self.signs = np.zeros(X.shape[1])
        self.Q = np.zeros((len(X), room), order="F")
        self.R = np.zeros((room, room), order="F")

    def add(self, column: int, sign: float) -> bool:
        """Add a column unless it depends linearly on the others. Return whether it was added."""
        k = len(self.columns)
        if k == len(self.R):
            self.Q, self.R = np.pad(self.Q, ((0, 0), (0, k))), np.pad(self.R, (0, k))
        Q, rest = self.Q[:, :k], sign * self.X[:, column]
        along = rest @ Q
        rest = rest - Q @ along
        again = rest @ Q  # Gram-Schmidt is accurate only when done twice
        rest -= Q @ again
        length = np.sqrt(rest @ rest)
        if length < DEPENDENT:
            return False
        self.Q[:, k], self.R[:k, k], self.R[k, k] = rest / length, along + again, length
        self.columns.append(column)
        self.signs[column] = sign
        return True

    def drop(self, column: int) -> None:
        k, position = len(self.columns), self.columns.index(column)
        if position < k - 1:
            Q, R = qr_delete(self.Q[:, :k], self.R[:k, :k], position, 1, "col", check_finite=False)
            self.Q[:, : k - 1], self.R[: k - 1, : k - 1] = Q[:, : k - 1], R[: k - 1]
        del self.columns[position]
        self.signs[column] = 0.0

    def equiangular(self) -> tuple[Array, Array]:
        """The change in each |coefficient|, and in the fit, per unit fall of the penalty."""
        k = len(self.columns)
        growth = np.zeros(self.X.shape[1])
        if k == 0:
            return growth, np.zeros(len(self.X))
        R = np.asfortranarray(self.R[:k, :k])
        rotated = dtrsv(R, np.ones(k), trans=1)
        growth[self.columns] = dtrsv(R, rotated)
        return growth, self.Q[:, :k] @ rotated


def lars(X: Array, y: Array, max_terms: int | None = None) -> Array:
    """The LASSO path's coefficients at each breakpoint, of shape (breakpoints, columns).

    X and y are taken as they are: centre them first. No column may be much longer than one; a
    shorter column is penalized more.
    """
    n_rows, n_columns = X.shape
    correlations = y @ X
    penalty = np.abs(correlations).max(initial=0.0)
    tie = TIE * penalty
    path = [np.zeros(n_columns)]
    if penalty <= UNCORRELATED * np.sqrt(y @ y):
        return np.array(path)
    active = _ActiveSet(X, min(n_rows, n_columns, max_terms or FIRST_ROOM) + 1)
    sizes = np.zeros(n_columns)  # absolute coefficients
    growth, rates = np.zeros(n_columns), np.zeros(n_columns)
    while penalty > tie and (max_terms is None or np.count_nonzero(sizes) < max_terms):
        tied = np.abs(correlations) >= penalty - tie
        growth, rates = _turn(active, tied, np.sign(correlations), sizes, growth, rates)
        to_zero = np.divide(sizes, -growth, out=np.full(n_columns, np.inf), where=growth < 0)
        fall = min(_next_entry(correlations, rates, penalty, tied), to_zero.min(), penalty)
        if penalty - fall <= tie:
            fall = penalty
        sizes += fall * growth
        correlations -= fall * rates
        penalty -= fall
        leaving = to_zero <= fall * (1 + SAME_STEP)
        sizes[leaving] = 0.0
        path.append(sizes * active.signs + 0.0)
        if leaving.any():
            for column in np.flatnonzero(leaving).tolist():
                active.drop(column)
            growth, fit = active.equiangular()
            rates = fit @ X
    return np.array(path)


def _turn(
    active: _ActiveSet, tied: Array, signs: Array, sizes: Array, growth: Array, rates: Array
) -> tuple[Array, Array]:
    """Admit tied columns until none would overtake the penalty.

    Returns the growth of the absolute coefficients and the rates at which correlations fall.
    """
    waiting = tied.copy()
    for _ in range(TURNS_PER_TIE * int(tied.sum())):
        gains = np.where(waiting & (active.signs == 0), 1.0 - signs * rates, 0.0)
        best = gains.max()
        if best <= OUTPACES:
            break
        column = int(np.argmax(gains >= best * (1 - SAME_GAIN)))  # the first of equals
        if active.add(column, signs[column]):
            growth, fit = _feasible_direction(active, sizes, growth)
            rates = fit @ active.X
        waiting[column] = active.signs[column] != 0
    return growth, rates


def _feasible_direction(active: _ActiveSet, sizes: Array, previous: Array) -> tuple[Array, Array]:
    """The equiangular direction, less any newcomers whose coefficients it would send backwards."""
    while True:
        growth, fit = active.equiangular()
        floor = STILL * np.abs(growth).max()
        backwards = np.flatnonzero((active.signs != 0) & (sizes == 0) & (growth <= floor))
        if not len(backwards):
            return growth, fit
        gaps = previous[backwards] - growth[backwards]
        shares = previous[backwards] / np.maximum(gaps, np.finfo(float).eps)
        previous = previous + min(shares.min(), 1.0) * (growth - previous)
        active.drop(backwards[shares.argmin()])


def _next_entry(correlations: Array, rates: Array, penalty: float, tied: Array) -> float:
    """How far the penalty falls before another column's correlation reaches it."""
    first = np.inf
    for sign in (1.0, -1.0):
        signed, closing = sign * correlations, 1.0 - sign * rates
        # A tied column that stayed out can only come back with the opposite sign.
        meets = (closing > 0) & ~(tied & (signed > 0))
        first = ((penalty - signed[meets]) / closing[meets]).min(initial=first)
    return first
