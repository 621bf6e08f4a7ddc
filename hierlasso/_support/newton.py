"""Newton's method with step halving. Every fit in the package takes its steps here.

A caller says how to evaluate some coefficients, and where its quadratic approximation is least.
That is found from a Gram matrix in `_fit.gram` and `_fit.smoother`, and from a QR factor in
`_fit.qr`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._support.untyped import Untyped

MAX_STEPS = 30  # the most steps, and the most halvings of one step
NO_WORSE = 1e-10  # a share of the objective that rounding could add
NEGLIGIBLE = 0.05  # a fall in deviance, in units of the dispersion, after which a rough fit stops
# So does it after a fall by this share of the deviance, since the next would be about its square.
ROUGH = 2e-4
# These are thresholds for the change in the linear predictor in one step. With a canonical link,
# the error that remains is about the square of the last change.
CONVERGED, DIVERGING = 1e-6, 1e-3
MORE_STEPS = 100  # for a fit that is to converge fully


class Iterate(NamedTuple):
    coefs: Array
    deviance: float
    objective: float  # the deviance plus any penalty
    state: Untyped  # what the caller needs for the next step, such as the linear predictor


def newton(
    at: Callable[[Array, Iterate], Iterate],
    proposal: Callable[[Iterate], Array],
    now: Iterate,
    is_done: Callable[[Iterate, Iterate], bool],
    max_steps: int = MAX_STEPS,
    slack: float = 0.0,
) -> Iterate:
    """Step towards each `proposal`, until `is_done` accepts the iterates before and after a step.

    `at` evaluates the coefficients that are tried from an iterate. A step is halved for as long as
    it raises the objective by more than rounding error and `slack`.
    """
    for _ in range(max_steps):
        before, coefs = now, proposal(now)
        for _ in range(MAX_STEPS):
            with np.errstate(over="ignore", invalid="ignore"):  # such a trial is never kept
                now = at(coefs, before)
            if now.objective <= before.objective + NO_WORSE * abs(before.objective) + slack:
                break
            coefs = (now.coefs + before.coefs) / 2
        else:
            return at(before.coefs, before)
        if is_done(before, now):
            break
    return now
