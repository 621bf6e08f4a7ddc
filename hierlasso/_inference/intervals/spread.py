"""How far above and below its fitted mean a response tends to fall, row by row.

The squared residuals on each side have a log-linear model of their own, so that skew can change
too. The inputs are the ranks of the fitted mean and of each variable, which resist outliers.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from hierlasso._families.distributions import FAMILIES
from hierlasso._fit.penalties import FREE
from hierlasso._fit.rows import Block
from hierlasso._fit.smoother import Smoother
from hierlasso._support.arrays import Array, standardize
from hierlasso._support.tolerances import DEPENDENT, TINY
from hierlasso._terms.sample import Sample

MEAN_KNOTS = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9)  # of ramps in the rank of the fitted mean
MOST_LEVELS = 8  # this many of a factor's commonest levels each get a column
LEAST_VARIANCE = 0.03  # share of a side's mean square, added to every row to keep logs finite
CAP = 1 / 200  # this share of the residuals, the largest in size, is winsorized
POWER_SD, POWERS = 0.5, (-2.0, 2.0)  # of the prior about one, and the range, of a weight's power


def weight_power(residuals: Array, weights: Array) -> float:
    """The power p for which the variance is in proportion to weight**(-p), by maximum likelihood.

    It is one for inverse-variance weights. A sampling weight says nothing of the variance in
    itself.
    """
    logs = np.log(weights) - np.log(weights).mean()

    def deviance(power: float) -> float:
        variance = np.mean(residuals**2 * np.exp(power * logs)) + TINY
        return len(logs) * np.log(variance) + ((power - 1) / POWER_SD) ** 2

    return float(minimize_scalar(deviance, bounds=POWERS).x)


@dataclass(frozen=True)
class Ranks:
    """The training values from which the spread model's inputs, ranks and levels, are computed."""

    means: Array  # sorted
    numbers: Mapping[str, Array]  # sorted
    levels: Mapping[str, Array]

    @classmethod
    def learn(cls, sample: Sample, eta: Array) -> "Ranks":
        numbers, levels = {}, {}
        for name, x in sample.values.items():
            if x.dtype.kind == "f":
                numbers[name] = np.sort(x[~np.isnan(x)])
            else:
                codes, counts = np.unique(x, return_counts=True)
                levels[name] = codes[np.argsort(-counts, kind="stable")[:MOST_LEVELS]]
        return cls(np.sort(eta), numbers, levels)

    def columns(self, values: Mapping[str, Array], eta: Array) -> Array:
        rank = _rank(self.means, eta)
        columns = [np.maximum(rank - knot, 0) for knot in MEAN_KNOTS]
        for name, seen in self.numbers.items():
            centred = np.where(np.isnan(values[name]), 0.0, _rank(seen, values[name]) - 0.5)
            columns += [centred, centred**2]
        columns += [values[name] == code for name, codes in self.levels.items() for code in codes]
        return np.column_stack(columns)


def _rank(seen: Array, x: Array) -> Array:
    """The rank of each `x` among the sorted `seen`, from 0 to 1, with midranks for ties."""
    tie = DEPENDENT * (seen[-1] - seen[0]) if len(seen) else 0.0  # ties allow for rounding error
    below, through = np.searchsorted(seen, x - tie), np.searchsorted(seen, x + tie, "right")
    return (below + through) / max(2 * len(seen), 1)


@dataclass(frozen=True)
class Spread:
    ranks: Ranks
    centre: Array
    slopes: Array  # of shape (columns, 2): below, and above
    limits: Array  # the least and greatest log variance on the training rows

    def __call__(self, values: Mapping[str, Array], eta: Array) -> Array:
        """Each row's spread below and above its mean: shape (rows, 2), up to a factor for each."""
        logs = (self.ranks.columns(values, eta) - self.centre) @ self.slopes
        return np.exp(logs.clip(*self.limits) / 2)


def learn_spread(sample: Sample, eta: Array, residuals: Array) -> Spread:
    ranks = Ranks.learn(sample, eta)
    columns = ranks.columns(sample.values, eta)
    unit, scales = standardize(columns)
    X = np.column_stack([np.ones(len(unit)), unit * np.sqrt(len(unit))])
    cap = np.quantile(np.abs(residuals), 1 - CAP)
    sides = (np.clip(sign * residuals, 0, cap) ** 2 for sign in (-1, 1))
    slopes = np.column_stack([_side(X, squares, sample.groups)[1:] for squares in sides])
    logs = X[:, 1:] @ slopes
    slopes /= np.where(scales > 0, scales, np.inf)[:, None]
    return Spread(
        ranks, columns.mean(axis=0), slopes, np.array([logs.min(axis=0), logs.max(axis=0)])
    )


def _side(X: Array, squares: Array, groups: Array | None) -> Array:
    """The quasi-Poisson smoother of one side's squares.

    The variables have a penalty apart from the fitted mean's, since most do not affect the spread.
    """
    if not squares.any():
        return np.zeros(X.shape[1])
    ones = np.ones(len(X))
    rows = Block(X, squares / squares.mean() + LEAST_VARIANCE, ones, 0 * ones, groups)
    blocks = np.repeat([FREE, 0, 1], [1, len(MEAN_KNOTS), X.shape[1] - 1 - len(MEAN_KNOTS)])
    return Smoother(rows, FAMILIES["poisson"], blocks, np.ones(len(blocks)), True).fit().coefs
