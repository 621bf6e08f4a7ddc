"""Holding a refit to `increasing(...)` and `decreasing(...)`.

The coefficients move to the nearest that are monotone, in the metric of their information. For
least squares that is the constrained fit. Such a projection never moves two points further apart,
so the result is at least as near to the best monotone equation as the free estimate is to the best
free one. The free fit's standard errors therefore still serve, and err on the wide side.
"""

from dataclasses import replace

import numpy as np

from hierlasso._fit.solution import Solution
from hierlasso._lasso.cone import nearest_in_cone
from hierlasso._refit.design import Design
from hierlasso._terms.monotone import MonotoneConstraints


def made_monotone(solution: Solution, design: Design) -> Solution:
    """The solution, moved if its terms go the wrong way anywhere. The design has its columns."""
    constraints = MonotoneConstraints(design.terms, design.encoder.variables, design.clamps)
    first = 1 + len(design.fixed)
    if not constraints.broken(solution.coefs[first:]):
        return solution
    R = solution.qr.R.copy()
    coefs = nearest_in_cone(
        R[:-1, :-1].T,
        solution.coefs,
        lambda trial: np.pad(constraints.worst_cases(trial[first:]), [(0, 0), (first, 0)]),
    )
    coefs = np.append(coefs[:first], constraints.lifted(coefs[first:]))
    # The last column of R holds the fit and then the residual, which grows by the move.
    R[-1, -1] = np.hypot(R[-1, -1], np.linalg.norm(R[:-1, :-1] @ (coefs - solution.coefs)))
    R[:-1, -1] = R[:-1, :-1] @ coefs
    return replace(solution, coefs=coefs, qr=replace(solution.qr, R=R))
