"""Letting the data decide whether a variable's extreme values are outliers.

The scan starts with each long tail fenced off a few rows from its end, since products of ramps go
wild out there. But where the relation does carry on, as in precise data, the fence is an error. So
a fence is taken down as soon as the rows beyond it are clearly fitted better without it.
"""

import math
from dataclasses import replace

import numpy as np

from hierlasso._search.problem import Fit, Problem

CLEARLY = 4.0  # fall in deviance, in units of the noise


def loosened(problem: Problem, fit: Fit) -> Problem | None:
    """The problem with such fences gone, or None if there are none."""
    names = sorted({f.variable for term in fit.terms for f in term} & problem.bounds.keys())
    sides = [
        (name, side, rows)
        for name in names
        for side, rows in zip(("low", "high"), problem.beyond_fences(name), strict=True)
        if len(rows)
    ]
    if not sides:
        return None
    # One small problem holds every side's rows, each with only its own fence down.
    owner = np.repeat(np.arange(len(sides)), [len(rows) for *_, rows in sides])
    trial = problem.take(np.concatenate([rows for *_, rows in sides]))
    fenced = trial.losses(fit)
    values = {f.variable: trial.sample.values[f.variable] for term in fit.terms for f in term}
    for name in names:
        free = np.isin(owner, [i for i, side in enumerate(sides) if side[0] == name])
        bounds = problem.bounds[name]
        values[name] = np.where(free, values[name], np.clip(values[name], bounds.low, bounds.high))
    unfenced = {name: replace(problem.bounds[name], low=-math.inf, high=math.inf) for name in names}
    trial = replace(trial, sample=replace(trial.sample, values=values), bounds=unfenced)
    falls = np.bincount(owner, fenced - trial.losses(fit))
    if falls.max() <= CLEARLY * fit.noise:
        return None
    all_bounds = dict(problem.bounds)
    for name, side, _ in (sides[i] for i in np.flatnonzero(falls > CLEARLY * fit.noise)):
        all_bounds[name] = replace(all_bounds[name], **{side: getattr(unfenced[name], side)})
    return replace(problem, bounds=all_bounds)
