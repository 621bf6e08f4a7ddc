"""Least squares under linear inequalities that are too many to list.

The nearest point to b in the metric G, among those with A·β ≥ 0, is b + G⁻¹A'λ, where λ solves a
problem of non-negative least squares. The rows of A are found as they are needed: each pass adds
those that the last solution breaks most (Kelley 1960).
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from hierlasso._support.arrays import Array, column_lengths
from hierlasso._support.tolerances import DEPENDENT, TINY

MAX_PASSES = 200
NNLS_STEPS = 30  # for each inequality


def nearest_in_cone(root: Array, point: Array, worst_cases: Callable[[Array], Array]) -> Array:
    """The coefficients β nearest to `point` in the metric G, subject to A·β ≥ 0.

    `root` is the lower triangular factor of G.
    `worst_cases(β)` returns the rows of A whose inequalities β comes nearest to breaking.
    """
    start = nearest = point @ root
    normals, coefs = np.empty((len(point), 0)), point
    for _ in range(MAX_PASSES):
        new = solve_triangular(root, worst_cases(coefs).T, lower=True)
        new /= column_lengths(new) + TINY
        new = new[:, nearest @ new < -DEPENDENT * np.linalg.norm(start)]
        if not new.size:
            break
        normals = np.hstack([normals, np.unique(new, axis=1)])
        multipliers = nnls(normals, -start, maxiter=NNLS_STEPS * normals.shape[1])[0]
        nearest = start + normals @ multipliers
        coefs = solve_triangular(root, nearest, lower=True, trans="T")
        if normals.shape[1] > len(point):  # inequalities that do not bind can be found again
            normals = normals[:, multipliers > 0]
    return coefs
