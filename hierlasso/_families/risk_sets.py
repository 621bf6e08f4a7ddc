"""Who is at risk at each event, with Efron's treatment of ties.

A row is at risk from just after its start to its stop, within its stratum. So with the distinct
event times in order, stratum by stratum, each row covers a run of them, and sums over risk sets are
cumulative sums. Where d events are tied, number them l = 0, ..., d − 1. Each of the d rows then
counts with the weight 1 − l / d in the risk set of event l (Efron 1977).
"""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtbtrs

from hierlasso._support.arrays import Array


def time_ranks(times: Array) -> tuple[Array, Array]:
    """Integer ranks of the start times and of the stop times, rising from stratum to stratum."""
    distinct, places = np.unique(times[:, :2].ravel(), return_inverse=True)
    ranks = places.reshape(-1, 2)
    ranks += len(distinct) * np.unique(times[:, 2], return_inverse=True)[1][:, None]
    return ranks[:, 0], ranks[:, 1]


class RiskSets:
    """The matrix A whose entry for an event and a row is that row's share in the event's risk set.

    Attributes
    ----------
    events : the rows that end in an event, in order of stratum and time
    """

    def __init__(self, times: Array, is_event: Array) -> None:
        starts, stops = time_ranks(times)
        self.events = np.flatnonzero(is_event)[np.argsort(stops[is_event], kind="stable")]
        moments, firsts, self._moment, self._n_tied = np.unique(
            stops[self.events], return_index=True, return_inverse=True, return_counts=True
        )
        order = np.arange(len(self.events))
        self._tied = _marking(self._moment, np.ones(len(order), dtype=bool), len(moments))
        # Efron's correction is the product of two matrices, which are empty if there are no ties.
        gone = (order - firsts[self._moment]) / self._n_tied[self._moment]
        has_ties = np.flatnonzero(self._n_tied > 1)
        self._gone = sparse.csr_array(self._tied[has_ties].multiply(gone).T)
        self._tied_rows = _marking(np.searchsorted(moments, stops), is_event, len(moments))[
            has_ties
        ]
        strata = times[self.events[firsts], 2]

        def last_moment_by(ranks: Array) -> sparse.csr_array:
            places = np.searchsorted(moments, ranks, side="right") - 1
            is_own = (places >= 0) & (np.append(strata, np.nan)[places] == times[:, 2])
            return _marking(places, is_own, len(moments))

        self._ends = last_moment_by(stops) - last_moment_by(starts)
        # Cumulative sums that start anew in each stratum solve a system with this lower band.
        self._band = np.ones((2, len(moments)))
        self._band[1, :-1] = np.where(strata[1:] == strata[:-1], -1.0, 0.0)

    def _cumulative(self, values: Array, backwards: bool) -> Array:
        if not values.size:  # LAPACK would write outside an empty array
            return values
        return dtbtrs(self._band, values, "L", "T" if backwards else "N", "U")[0]

    def sums(self, values: Array) -> Array:
        """A @ values: for each event, the sum over its risk set."""
        values = np.ascontiguousarray(values)  # or each sparse product would make its own copy
        whole = self._cumulative(self._ends @ values, backwards=True)
        return whole[self._moment] - self._gone @ (self._tied_rows @ values)

    def while_at_risk(self, values: Array) -> Array:
        """A.T @ values: for each row, the sum over the events at which it is at risk."""
        totals = self._ends.T @ self._cumulative(self._tied @ values, backwards=False)
        return totals - self._tied_rows.T @ (self._gone.T @ values)

    def tied_means(self, values: Array) -> Array:
        """For each event, the mean of `values` over the events that are tied with it."""
        return (self._tied @ values / self._n_tied[:, None])[self._moment]


def _marking(places: Array, is_marked: Array, n_places: int) -> sparse.csr_array:
    """A sparse matrix whose column j has a one in row `places[j]`, if `is_marked[j]`."""
    columns = np.flatnonzero(is_marked)
    entries = np.ones(len(columns)), (places[columns], columns)
    return sparse.csr_array(entries, shape=(n_places, len(places)))
