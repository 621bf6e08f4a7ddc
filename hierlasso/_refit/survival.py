"""The baseline hazard and the concordance of a model for a time to an event."""

from dataclasses import dataclass

import numpy as np

from hierlasso._families.cox import PartialLikelihood
from hierlasso._families.risk_sets import time_ranks
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import JITTER, SAME_TIME
from hierlasso._terms.sample import Sample


@dataclass(frozen=True)
class Baseline:
    """The cumulative hazard of a row whose relative hazard is one, as a step function.

    There is an entry for each event time, and for the end of follow-up, in each stratum in turn.
    """

    strata: Array
    times: Array
    hazards: Array

    def at(self, stratum: float, times: Array) -> Array:
        in_stratum, times = self.strata == stratum, times + self.slack
        return np.append(0.0, self.hazards[in_stratum])[
            np.searchsorted(self.times[in_stratum], times, "right")
        ]

    def end(self, stratum: float) -> float:
        return float(self.times[self.strata == stratum][-1]) + self.slack

    @property
    def slack(self) -> float:
        """A time this little before a step has reached it."""
        return SAME_TIME * float(np.abs(self.times).mean())


def partial_likelihood(sample: Sample) -> PartialLikelihood:
    assert sample.times is not None
    return PartialLikelihood(sample.y, sample.row_weights, sample.times)


def rows_for_baseline(sample: Sample, in_refit: Array) -> Sample:
    """The refit's rows, and all the rows of any stratum in which the refit has no event."""
    if sample.times is None:
        return sample.take(in_refit)
    strata = sample.times[:, 2]
    return sample.take(in_refit | ~np.isin(strata, strata[in_refit & (sample.y > 0)]))


def baseline_of(sample: Sample, eta: Array) -> Baseline:
    """Breslow's estimate of the cumulative baseline hazard, with Efron's treatment of ties."""
    assert sample.times is not None
    likelihood, jumps = partial_likelihood(sample), np.zeros(len(sample))
    jumps[likelihood.sets.events] = likelihood.hazards(eta)
    places, moment = np.unique(sample.times[:, :0:-1], axis=0, return_inverse=True)
    (strata, times), totals = places.T, np.bincount(moment.ravel(), jumps)
    is_last = np.append(np.diff(strata) > 0, True)
    hazards = np.concatenate([*map(np.cumsum, np.split(totals, np.flatnonzero(is_last) + 1))])
    kept = is_last | (totals > 0)
    return Baseline(strata[kept], times[kept], hazards[kept])


def concordance(sample: Sample, eta: Array) -> float:
    """Harrell's concordance: the share of pairs in which the earlier event has the higher risk.

    A pair is an event and a row still at risk in its stratum, and counts by the product of their
    weights. Equal risks count a half.
    """
    assert sample.times is not None
    (starts, stops), weights = time_ranks(sample.times), sample.row_weights
    is_event, ranks = sample.y > 0, np.unique(eta, return_inverse=True)[1]
    # A row that is censored at an event's time outlasts it. One that has yet to start cancels out.
    keys = np.concatenate([2 * stops + ~is_event, 2 * starts + 1])
    entries = keys, np.tile(ranks, 2), np.append(weights, -weights)
    event_ranks = ranks[is_event]
    lower, not_higher, everyone = (
        weights[is_event] @ _weight_below(*entries, 2 * stops[is_event], limits)
        for limits in (event_ranks, event_ranks + 1, np.full_like(event_ranks, ranks.max() + 1))
    )
    has_pairs = everyone > JITTER * weights[is_event].sum() * weights.sum()
    return float((lower + not_higher) / 2 / everyone) if has_pairs else np.nan


def _weight_below(keys: Array, ranks: Array, weights: Array, after: Array, limits: Array) -> Array:
    """For each j, the total weight of the entries with key > after[j] and rank < limits[j].

    The ranks under a limit form one block for each of its binary digits, so no pair is ever formed.
    """
    totals, span = np.zeros(len(after)), keys.max() - keys.min() + 2
    keys, after = keys - keys.min(), after - keys.min()
    for digit in range(int(limits.max(initial=0)).bit_length()):
        has_digit = (limits >> digit) % 2 == 1
        places, blocks = (ranks >> digit) * span + keys, (limits[has_digit] >> digit) - 1
        order = np.argsort(places)
        running = np.append(0.0, np.cumsum(weights[order]))
        ends = blocks * span + after[has_digit], (blocks + 1) * span - 1
        first, last = np.searchsorted(places[order], ends, side="right")
        totals[has_digit] += running[last] - running[first]
    return totals
