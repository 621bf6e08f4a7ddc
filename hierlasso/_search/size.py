"""What a model's size costs, given the rows that will estimate it."""

import math

import numpy as np

from hierlasso._search.loop import Search
from hierlasso._search.records import RefitSize
from hierlasso._search.regression import Fit, Regression
from hierlasso._support.tolerances import PERFECT, TINY

ROWS_PER_EVENT = 3.0  # an event that the fit leaves uncertain informs as much as this many rows
PER_TERM = 2.0  # noise variances by which a selected term flatters the deviance
PER_SEARCHED_TERM = 2.5  # more, when sizing a searched model: its last terms fit what noise is left
SIZE_PENALTY_SHARE = 0.55  # of a term's penalty; the rest only ranks candidates
TRUSTED_ROWS = 300  # on fewer, two or three odd rows can make a term look certain


class SizeCriterion:
    """Like the small-sample AIC, but for a refit that has rows of its own. In noise variances."""

    def __init__(self, fit: Fit, regression: Regression, refit: RefitSize) -> None:
        family = regression.family
        self._fit, self._family, self._n_rows = fit, family, len(fit.eta)
        self._is_held_out = refit.is_held_out
        self._rows_ratio = max(self._n_rows / refit.n_rows, 1.0)
        # Where the classes are well separated, only the rows near the boundary carry information.
        events = regression.exposure * family.expected_events(family.link.inverse(fit.eta))
        events = np.minimum(events, 1)
        self._informative_rows = refit.n_rows * min(ROWS_PER_EVENT * np.mean(events), 1)

    def estimation(self, size: int) -> float:
        """What the refit's errors in this many coefficients add to the deviance."""
        inflation = 1 + (size + 2) / max(self._informative_rows - size - 2, 1)
        added = self._rows_ratio * size * inflation
        return self._n_rows * math.log1p(added / self._n_rows) if self._is_held_out else added

    def __call__(self, deviance: float, size: int, penalty: float = 0.0) -> float:
        deviance = max(deviance, PERFECT * self._fit.null_deviance, TINY)
        if self._family.is_least_squares:
            misfit = self._n_rows * math.log(deviance)
        else:
            misfit = deviance / self._fit.noise
        return misfit + self.estimation(size) + PER_TERM * size + SIZE_PENALTY_SHARE * penalty

    def best_size(self, search: Search) -> int:
        models = dict(sorted(search.best.items()))
        return min(
            models,
            key=lambda k: self(models[k].deviance, k, models[k].penalty) + PER_SEARCHED_TERM * k,
        )


def trust_in_search(n_rows: int) -> float:
    """From 0 to 1: how far to believe what a search on this many rows says of itself."""
    return min(n_rows / TRUSTED_ROWS, 1) ** 2
