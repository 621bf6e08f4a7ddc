"""Which variables the search clamps, and how tightly.

Each long tail starts clamped a few rows from its end, which keeps those rows from deciding a slope.
There are two exceptions.

- A variable that the others all but determine (variance inflation over `MOST_INFLATION`) is never
  clamped. On spectra, say, the signal is a small difference between large columns, and holding one
  of them still while the rest move on would swamp it.
- Where the relation carries on into the tail, the clamp is an error. So an end is moved out to the
  end of the range once that lowers the deviance by over `CLEARLY`·(φ − `SMALL_NOISE`·D₀ / n), where
  φ is the dispersion, D₀ the null deviance and n the number of rows. On precise data that threshold
  is negative, so a clamp stays only if it improves the fit. On such data, a clamp would spoil the
  prediction for a new row far more than any slope could.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hierlasso._search.regression import Fit, Regression
from hierlasso._support.arrays import Array, standardize
from hierlasso._support.tolerances import PERFECT
from hierlasso._terms.clamps import Clamp, filling
from hierlasso._terms.products import Term
from hierlasso._terms.sample import Sample

# The rows needed for each term of a linear model that is used to judge collinearity, a dispersion
# or a tail.
ROWS_PER_PLAIN = 10
MOST_INFLATION, AT_ONCE = 1000, 100
CLEARLY, SMALL_NOISE = 4.0, 0.02


def collinear(names: Sequence[str], sample: Sample) -> set[str]:
    """The numeric variables that are nearly linear functions of others.

    They are compared in sets of up to `AT_ONCE`. An exact relation, as of a total to its parts,
    does not count, since it has no residual for a clamp to swamp.
    """
    found, sample = set(), sample.thinned(ROWS_PER_PLAIN * AT_ONCE)
    n_chunks = math.ceil(len(names) / min(len(sample) // ROWS_PER_PLAIN + 2, AT_ONCE))
    for chunk in np.array_split(np.array(names), n_chunks) if names else ():
        values = (sample.values[name] for name in chunk)
        unit = standardize(np.array([filling(x)(x) if np.isnan(x).any() else x for x in values]).T)[
            0
        ]
        variances, directions = np.linalg.eigh(unit.T @ unit)
        inflation = directions**2 @ (1 / np.where(variances > PERFECT, variances, np.inf))
        found.update(chunk[inflation > MOST_INFLATION].tolist())
    return found


def loosened(regression: Regression, fit: Fit, widest: Mapping[str, Clamp]) -> Regression:
    """The regression with each end of a clamp moved out to `widest`, where that fits better.

    The deviance of the rows beyond the end must fall by more than the module's threshold.
    """
    clamps, ends = dict(regression.clamps), []
    for name in sorted({f.variable for term in fit.terms for f in term} & clamps.keys()):
        for side, is_beyond in (("low", np.less), ("high", np.greater)):
            end, furthest = getattr(clamps[name], side), getattr(widest[name], side)
            if end != furthest:
                rows = np.flatnonzero(is_beyond(regression.sample.values[name], end))
                ends.append((name, {side: furthest}, rows))
    if ends:
        freed = [(name, rows) for name, _, rows in ends]
        falls = np.sum(
            [_falls(*own, widest, freed) for own in regression.conditionals(fit)], axis=0
        )
        needed = CLEARLY * (fit.noise - SMALL_NOISE * fit.null_deviance / len(regression))
        for (name, moved, _), fall in zip(ends, falls, strict=True):
            if fall > needed:
                clamps[name] = replace(clamps[name], **moved)
    return regression if clamps == regression.clamps else regression.within(clamps)


def loosened_for(
    regression: Regression, terms: Sequence[Term], widest: Mapping[str, Clamp]
) -> Regression:
    """The regression after refitting `terms` and loosening clamps, until no clamp moves.

    This is done for the linear model before the search, so that no term on a few rows is chosen
    just to repair the misfit from a clamp. Here D₀ is the linear model's own deviance, so the
    threshold is about `CLEARLY`·φ even on precise data.
    """
    while regression.clamps != widest:
        before, regression = regression, loosened(regression, regression.fit(terms), widest)
        if regression is before:
            break
    return regression


def _falls(
    regression: Regression, fit: Fit, widest: Mapping[str, Clamp], ends: list[tuple[str, Array]]
) -> Array:
    """The fall in deviance from loosening each of the `ends`, with the coefficients unchanged.

    Each end is given as a variable's name and the rows that lie beyond its clamp.
    """
    owner = np.repeat(np.arange(len(ends)), [len(rows) for _, rows in ends])
    if not len(owner):
        return np.zeros(len(ends))
    trial = regression.take(np.concatenate([rows for _, rows in ends]))
    values = {f.variable: trial.sample.values[f.variable] for term in fit.terms for f in term}
    for name in values.keys() & widest.keys():
        is_freed = np.array([own == name for own, _ in ends])[owner]
        clamp = regression.clamps[name]
        values[name] = np.where(is_freed, values[name], values[name].clip(clamp.low, clamp.high))
    freed = replace(trial, sample=replace(trial.sample, values=values), clamps=widest)
    falls = trial.deviances(trial.predict(fit)) - freed.deviances(freed.predict(fit))
    return np.bincount(owner, falls, len(ends))
