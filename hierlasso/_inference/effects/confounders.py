"""The columns that the last regression of an effect adjusts for, unshrunk and on all the rows.

Out-of-fold predictions are shrunk, and can both miss a faint shape. What is left would bias the
effect. So the plain linear terms are adjusted for once more, with any term that a fold's search
found for the treatment and that all the rows bear out (compare Belloni, Chernozhukov and Hansen
2014). The response has no part in choosing them.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from hierlasso._data.split import MIN_EVENTS
from hierlasso._inference.effects.cross_fitting import FoldTerms
from hierlasso._inference.effects.study import Study
from hierlasso._inference.effects.within import Within
from hierlasso._lasso.forward import forward_selection
from hierlasso._support.arrays import Array, by_cluster, column_lengths, sample_rows, standardize
from hierlasso._support.limits import MAX_PLAIN
from hierlasso._support.tolerances import DEPENDENT, PERFECT, TINY
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.products import Term

ROWS_PER_COLUMN = 5  # at least
CELLS, LEAST_COLUMNS = 20_000_000, 20  # on very many rows, where predictions are good, fewer
CHOOSING_ROWS = 20_000
# The fall in the treatment's sum of squares that a term needs, in noise variances: this times the
# log of the number of plain terms. Each term that only fits noise widens the interval a little.
THRESHOLD, LEAST_THRESHOLD = 5.0, 4.0
CLEAR = 20.0  # a fall that is past what a search finds by chance
# A factor may be absorbed if it has more levels than the searches hold, or few rows in each.
FEW_LEVELS, MOST_LEVELS, ROWS_PER_LEVEL = 20, MAX_PLAIN // 2, 20
SIGNIFICANT = 0.05  # one that cannot be is warned of, if it goes with the treatment
LEAST_WITHIN, WITHIN_SHARE = 30, 0.15  # degrees of freedom that must be left within its levels


def confounders(study: Study, found: Sequence[FoldTerms]) -> list[Term]:
    """`found` is what the searches for the treatment found."""
    plain = list(dict.fromkeys(term for fold in found for term in fold.blocks[0]))
    # A group of tiny levels fits the very rows that chose it, so those cannot bear it out.
    terms = (term for fold in found for term in fold.selected)
    selected = [t for t in terms if not any(f.variable in study.unadjusted for f in t)]
    # Nor can a treatment that a few rows have. Two knots could single those rows out.
    if (study.matrix != np.median(study.matrix, axis=0)).sum(axis=0).max() < MIN_EVENTS:
        selected = []
    room = room_for_columns(len(study))
    forced = plain if len(plain) <= room else []
    pool = [term for term in dict.fromkeys([*selected, *plain[:MAX_PLAIN]]) if term not in forced]
    some = study.take(choosing_rows(study))
    threshold = max(THRESHOLD * math.log(len(plain) or 1), LEAST_THRESHOLD)
    X = some.deviations(some.columns([*forced, *pool], found[0].clamps))
    base, rest = np.hsplit(X, [X.shape[1] - len(pool)])
    chosen = _forward(some, base, rest, threshold, max(room - len(forced), room // 2))
    return forced + [pool[j] for j in chosen]


def clear_terms(
    study: Study, beside: Sequence[Term], pool: Sequence[Term], clamps: Mapping[str, Clamp]
) -> list[Term]:
    """Those of the pool that predict the treatment far better than a search could by chance."""
    X = study.deviations(study.columns([*beside, *pool], clamps))
    base, rest = np.hsplit(X, [X.shape[1] - len(pool)])
    return [pool[j] for j in _forward(study, base, rest, CLEAR, len(pool))]


def choosing_rows(study: Study) -> Array:
    return sample_rows(np.arange(len(study)), CHOOSING_ROWS, np.random.default_rng(0))


def left_beside(base: Array, X: Array, weights: Array) -> Array:
    """The residuals of X on an intercept and `base`, times the roots of the relative weights."""
    root = np.sqrt(weights / weights.mean())[:, None]
    base = np.hstack([np.ones_like(root), standardize(base)[0]]) * root
    basis, X = orth(base / (column_lengths(base) + TINY), DEPENDENT), X * root
    return X - basis @ (basis.T @ X)


def room_for_columns(n_rows: int) -> int:
    return min(n_rows // ROWS_PER_COLUMN, max(CELLS // n_rows, LEAST_COLUMNS))


def with_absorbed(study: Study) -> Study:
    """Mark the factor that has too many levels for the searches, and any that remain.

    It is absorbed even if it seems unrelated to the treatment, since levels' effects that are too
    faint for any test can add up to a large bias.
    """
    sample, room = study.sample, room_for_columns(len(study))
    fixed = {names[0] for names in study.fixed_names if len(names) == 1}
    sizes = {name: len(variable.levels) or 1 for name, variable in study.controls.items()}
    held = min(len(sample) / ROWS_PER_LEVEL, MOST_LEVELS)
    crowded = [n for n in sizes if sizes[n] > max(held, FEW_LEVELS) and n not in fixed]
    factors = {name: Within.of(sample, name) for name in sorted(crowded, key=lambda n: -sizes[n])}
    # Levels of single rows leave nothing to compare.
    most = len(sample) - max(LEAST_WITHIN, WITHIN_SHARE * len(sample))
    absorbed = next((name for name, own in factors.items() if own.n_levels <= most), None)
    # Others get columns in the last regression, if it has room.
    is_short = sum(size for name, size in sizes.items() if name != absorbed) > room
    unadjusted = tuple(
        name
        for name, own in factors.items()
        if name != absorbed and is_short and own.pvalue(study.matrix) < SIGNIFICANT
    )
    return replace(study, absorbed=absorbed, unadjusted=unadjusted)


def _forward(study: Study, base: Array, pool: Array, threshold: float, most: int) -> list[int]:
    """Forward selection from the pool, for whichever column of the treatment gains most."""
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
    """Squared t statistics, of shape (terms, columns). Clustered, if that makes them smaller."""
    variances = np.tile((left**2).sum(axis=0) / df + PERFECT, (unit.shape[1], 1))
    if groups is not None:
        for j, residuals in enumerate(left.T):
            sums = by_cluster(groups, residuals) @ unit
            variances[:, j] = np.maximum(variances[:, j], (sums**2).sum(axis=0))
    return (unit.T @ left) ** 2 / variances
