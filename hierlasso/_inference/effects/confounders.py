"""The columns that the last regression of an effect adjusts for, unshrunk and on all the rows.

The out-of-fold predictions of the treatment and the response are shrunk, and both can miss a faint
shape. The confounding that is left would bias the effect. So the plain linear terms are adjusted
for once more, with any term that a fold's search found for the treatment and that all the rows
confirm (compare Belloni, Chernozhukov and Hansen 2014). The response has no part in choosing them,
unless the study is too small to cross-fit. The terms found for it are then adjusted for too.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from hierlasso._data.split import MIN_EVENTS
from hierlasso._inference.effects.adjustment import Predictions
from hierlasso._inference.effects.study import Study
from hierlasso._inference.effects.within import Within
from hierlasso._lasso.forward import forward_selection
from hierlasso._support.arrays import Array, by_cluster, column_lengths, sample_rows, standardize
from hierlasso._support.limits import MAX_PLAIN
from hierlasso._support.tolerances import DEPENDENT, PERFECT, TINY
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.products import Term

ROWS_PER_CHOSEN = 10  # the last regression has this many rows for each term that it may choose
# On more cells than this the predictions are good, so the regression chooses among the plain terms.
CELLS, LEAST_COLUMNS = 20_000_000, 20
CHOOSING_ROWS = 20_000
# A term must lower the treatment's residual sum of squares by THRESHOLD·log(number of plain terms)
# noise variances. Each term that only fits noise widens the confidence interval a little.
THRESHOLD, LEAST_THRESHOLD = 3.0, 4.0
CLEAR = 20.0  # a fall, in noise variances, that is larger than a search finds by chance
# A factor may be absorbed if it has more levels than the searches hold, or few rows in each.
FEW_LEVELS, MOST_LEVELS, ROWS_PER_LEVEL = 20, MAX_PLAIN // 2, 20
# Absorbing a factor must leave this many degrees of freedom, and this share of the rows.
LEAST_WITHIN, WITHIN_SHARE = 30, 0.15


def confounders(study: Study, predictions: Predictions) -> list[Term]:
    """The terms that the last regression adjusts for."""
    found, plain = predictions.for_treatment, study.plain
    selected = [term for fold in found for term in fold.selected]
    # No term can be confirmed if only a few rows are treated, since two knots could isolate them.
    if (study.matrix != np.median(study.matrix, axis=0)).sum(axis=0).max() < MIN_EVENTS:
        selected = []
    room = max(CELLS // len(study), LEAST_COLUMNS)
    # The searches hold no more than MAX_PLAIN terms, so beyond that nothing else adjusts for all.
    forced = [] if room < len(plain) <= MAX_PLAIN else plain
    if len(predictions.for_response) == 1:
        forced = list(dict.fromkeys([*forced, *predictions.for_response[0].selected]))
    taken = set(forced)
    pool = [term for term in dict.fromkeys([*selected, *plain]) if term not in taken]
    some = study.take(choosing_rows(study))
    threshold = max(THRESHOLD * math.log(len(plain) or 1), LEAST_THRESHOLD)
    X = some.deviations(some.columns([*forced, *pool], found[0].clamps))
    base, rest = np.hsplit(X, [X.shape[1] - len(pool)])
    chosen = _forward(some, base, rest, threshold, min(len(study) // ROWS_PER_CHOSEN, room))
    return forced + [pool[j] for j in chosen]


def clear_terms(
    study: Study, beside: Sequence[Term], pool: Sequence[Term], clamps: Mapping[str, Clamp]
) -> list[Term]:
    """The terms in `pool` that predict the treatment far better than a search could by chance."""
    X = study.deviations(study.columns([*beside, *pool], clamps))
    base, rest = np.hsplit(X, [X.shape[1] - len(pool)])
    return [pool[j] for j in _forward(study, base, rest, CLEAR, len(pool))]


def choosing_rows(study: Study) -> Array:
    return sample_rows(np.arange(len(study)), CHOOSING_ROWS, np.random.default_rng(0))


def left_beside(base: Array, X: Array, weights: Array) -> Array:
    """The weighted residuals of X on an intercept and `base`, times √(weight / mean weight)."""
    root = np.sqrt(weights / weights.mean())[:, None]
    base = np.hstack([np.ones_like(root), standardize(base)[0]]) * root
    basis, X = orth(base / (column_lengths(base) + TINY), DEPENDENT), X * root
    return X - basis @ (basis.T @ X)


def with_absorbed(study: Study) -> Study:
    """The study, with a factor of too many levels for the searches marked as absorbed.

    A factor is absorbed even if it seems unrelated to the treatment, since levels' effects that are
    too faint for any test can add up to a large bias.
    """
    sample = study.sample
    fixed = {names[0] for names in study.fixed_names if len(names) == 1}
    sizes = {name: len(variable.levels) or 1 for name, variable in study.controls.items()}
    held = min(len(sample) / ROWS_PER_LEVEL, MOST_LEVELS)
    crowded = [n for n in sizes if sizes[n] > max(held, FEW_LEVELS) and n not in fixed]
    factors = {name: Within.of(sample, name) for name in sorted(crowded, key=lambda n: -sizes[n])}
    # Levels of single rows leave nothing to compare.
    most = len(sample) - max(LEAST_WITHIN, WITHIN_SHARE * len(sample))
    absorbed = next((name for name, factor in factors.items() if factor.n_levels <= most), None)
    return replace(study, absorbed=absorbed)


def _forward(study: Study, base: Array, pool: Array, threshold: float, most: int) -> list[int]:
    """The columns of `pool` that forward selection adds to `base`, to predict the treatment.

    A candidate's gain is its largest over the treatment's columns.
    """
    both = standardize(np.hstack([study.deviations(study.matrix), pool]))[0]
    left, pool = np.hsplit(left_beside(base, both, study.weights), [study.matrix.shape[1]])
    chosen: list[int] = []
    df = max(len(study) - 1 - base.shape[1], 1)

    def gains(unit: Array, left: Array) -> Array:
        return _gains(unit, left, study.sample.groups, df - len(chosen)).max(axis=1)

    steps = forward_selection(pool, left, gains)
    for column, gain in itertools.islice(steps, max(min(most, df - 2), 0)):
        if gain < threshold:
            break
        chosen.append(column)
    return chosen


def _gains(unit: Array, left: Array, groups: Array | None, df: int) -> Array:
    """The squared t statistic of each candidate term (row) for each treatment column (column).

    With `groups`, the clustered variance is used wherever it is the larger.
    """
    variances = np.tile((left**2).sum(axis=0) / df + PERFECT, (unit.shape[1], 1))
    if groups is not None:
        for j, residuals in enumerate(left.T):
            sums = by_cluster(groups, residuals) @ unit
            variances[:, j] = np.maximum(variances[:, j], (sums**2).sum(axis=0))
    return (unit.T @ left) ** 2 / variances
