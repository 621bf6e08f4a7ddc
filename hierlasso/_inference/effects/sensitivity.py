"""How strong a missing confounder would have to be, to explain an effect away.

Strength is the partial R² of a variable with the treatment, R_d, and with the response, R_y. An
omitted variable biases the effect by at most

    S·√(R_y·R_d / (1 − R_d)),

where the scale S is the standard error that the effect would have on one degree of freedom (Cinelli
and Hazlett 2020; Chernozhukov and others 2022 for the other estimands). The robustness value is the
R_y = R_d at which this bound equals the whole effect.
"""

import numpy as np

from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import TINY


def robustness(effects: Array, scales: Array) -> Array:
    """The robustness value: the partial R² at which the bias can be as large as each effect."""
    effects = effects.clip(0)
    return 2 * effects / (effects + np.hypot(effects, 2 * scales) + TINY)


def bias_if_as_strong(r_d: Array, r_y: Array) -> Array:
    """The bias, divided by S, from a missing confounder that is as strong as a measured one.

    See section 4.4 of Cinelli and Hazlett (2020). The result is NaN if R_d ≥ ½, since two variables
    cannot each explain over half of the treatment.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        own_d, shared = r_d / (1 - r_d), (r_d / (1 - r_d)) ** 2
        own_y = (1 + np.sqrt(shared)) ** 2 / (1 - shared) * r_y / (1 - r_y)
        return np.where(own_d < 1, np.sqrt(np.minimum(own_y, 1) * own_d / (1 - own_d)), np.nan)
