"""Letting the data decide whether a variable's extreme values are outliers.

The scan starts with each long tail fenced off a few rows from its end, since products of ramps go
wild out there. But where the relation does carry on, as in precise data, the fence is an error. So
a fence is taken down as soon as the rows beyond it are clearly fitted better without it. A gross
error stays fenced off whatever its row's response.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hierlasso._search.regression import Fit, Regression
from hierlasso._support.arrays import Array

CLEARLY = 4.0  # fall in deviance, in units of the noise
PRECISE, OUTLIER_FREE = 0.02, 0.002  # unexplained shares: idle fences go, and then all of them
SIDES = ("low", "high")


class Fence(NamedTuple):
    name: str
    side: str
    rows: Array  # those beyond it


def loosened(regression: Regression, fit: Fit) -> Regression | None:
    """The regression with such fences gone, or None if there are none."""
    names = sorted({f.variable for term in fit.terms for f in term} & regression.bounds.keys())
    fences = [
        Fence(name, side, rows)
        for name in names
        for side, rows in zip(SIDES, regression.beyond_fences(name), strict=True)
        if getattr(regression.bounds[name], side) != getattr(regression.limits[name], side)
    ]
    tested = [fence for fence in fences if len(fence.rows)]
    falls = _falls(regression, fit, names, tested) if tested else np.empty(0)
    gone = [fence for fence, fall in zip(tested, falls, strict=True) if fall > CLEARLY * fit.noise]
    if fit.unexplained < PRECISE:  # one that holds back no row here could only spoil a held-out one
        gone += [fence for fence in fences if not len(fence.rows) or fit.unexplained < OUTLIER_FREE]
    bounds = dict(regression.bounds)
    for name, side, _ in gone:
        bounds[name] = replace(bounds[name], **{side: getattr(regression.limits[name], side)})
    return replace(regression, bounds=bounds) if gone else None


def _falls(regression: Regression, fit: Fit, names: list[str], fences: list[Fence]) -> Array:
    """The fall in deviance without each fence. One small regression holds the rows of them all."""
    owner = np.repeat(np.arange(len(fences)), [len(fence.rows) for fence in fences])
    trial = regression.take(np.concatenate([fence.rows for fence in fences]))
    values = {f.variable: trial.sample.values[f.variable] for term in fit.terms for f in term}
    for name in names:
        free = np.array([fence.name == name for fence in fences])[owner]
        bounds = regression.bounds[name]
        values[name] = np.where(free, values[name], values[name].clip(bounds.low, bounds.high))
    unfenced = {name: regression.limits[name] for name in names}
    freed = replace(trial, sample=replace(trial.sample, values=values), bounds=unfenced)
    return np.bincount(owner, trial.losses(fit) - freed.losses(fit))
