"""Curves and surfaces: the fitted mean as one or two columns vary."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from hierlasso._inference.curves.grids import check_names, grid_axis
from hierlasso._inference.curves.local_effects import LocalEffects, local_effects
from hierlasso._inference.curves.moved import Examples
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.record import Refit
from hierlasso._refit.regularized import Regularized
from hierlasso._refit.wald import t_quantile
from hierlasso._support.arrays import Array
from hierlasso._support.checks import check_alpha, one_of

KINDS = ("local", "partial")
N_POINTS = {1: 60, 2: 24}  # along each axis, for one variable and for two
FEW_VALUES, FEW_ON_SURFACE = 12, 4  # a number with no more is evaluated at its own values
MARGIN = 0.1  # of the responses' range; a local effect further outside it is no possible mean
EMPTY, UNREACHED, IMPOSSIBLE = "empty", "unreached", "impossible"  # why a point is blank


def examples_of(fit: Refit | Regularized, what: str) -> pd.DataFrame:
    return fit.examples if isinstance(fit, Regularized) else fit.need_data(what).examples


def possible_means(fit: Refit | Regularized) -> tuple[float, float]:
    """The range of the responses, and a margin."""
    low, high = fit.y_range if isinstance(fit, Regularized) else fit.need_data("This").y_range
    return low - MARGIN * (high - low), high + MARGIN * (high - low)


def partial_effects(
    fit: Refit | Regularized, names: Sequence[str], kind: str, alpha: float = 0.05
) -> pd.DataFrame:
    return curve(fit, names, kind, alpha).drop(columns="blank")


def curve(
    fit: Refit | Regularized, names: Sequence[str], kind: str, alpha: float = 0.05
) -> pd.DataFrame:
    """`effect`, a refit's `lower` and `upper`, and why each point is `blank`, if it is."""
    frame, design = examples_of(fit, "Partial effects"), fit.predictor.design
    check_names(design, names)
    check_alpha(alpha)
    is_local = one_of("kind", kind, KINDS) == "local"
    few = FEW_VALUES if is_local or len(names) == 1 else FEW_ON_SURFACE
    axes = [grid_axis(design, frame, name, N_POINTS[len(names)], few) for name in names]
    grids, examples = [axis.values for axis in axes], Examples(design, frame, names)
    index = pd.MultiIndex.from_product(grids, names=names) if len(names) > 1 else grids[0]
    if not is_local:
        return _table(fit, _mean_rows(examples, index), alpha).set_axis(index).assign(blank="")
    local = local_effects(examples, axes, _judged_columns(fit))
    local.rows[:, -1] += _lift(fit.predictor, examples, local)
    table = _table(fit, local.rows, alpha).set_axis(index)
    is_impossible = ~table["effect"].between(*possible_means(fit)).to_numpy()
    why = np.select(
        [local.is_empty, local.is_unreached, is_impossible], [EMPTY, UNREACHED, IMPOSSIBLE], ""
    )
    table[why != ""] = np.nan
    return table.assign(blank=why)


def _lift(predictor: LinearPredictor, examples: Examples, local: LocalEffects) -> float:
    """The constant that makes a curve average to the mean prediction.

    Under a log link, it would else lie at the geometric mean, far below the responses.
    """
    if predictor.family.is_least_squares:
        return 0.0
    coefs, link = np.append(predictor.params, 1.0), predictor.family.link
    target = link.inverse(examples.moved(local.examples, {}).X @ coefs).mean()
    eta = local.rows[local.homes] @ coefs

    def excess(lift: float) -> float:
        return float(link.inverse(eta + lift).mean() - target)

    low, high = link(target) - eta.max() - 1, link(target) - eta.min() + 1
    return float(brentq(excess, low, high)) if excess(low) < 0 < excess(high) else 0.0


def is_tied(fit: Refit, name: str) -> bool:
    """Whether most of the data is out of reach for a change in this column alone."""
    frame, design = examples_of(fit, "This"), fit.predictor.design
    axis = grid_axis(design, frame, name, N_POINTS[1], FEW_VALUES)
    local = local_effects(Examples(design, frame, [name]), [axis], _judged_columns(fit))
    return bool(local.is_unreached.sum() > (~local.is_empty).sum() / 2)


def _judged_columns(fit: Refit | Regularized) -> Array:
    """A regularized fit's plain terms are shrunk where data is thin, and may outnumber the rows."""
    if isinstance(fit, Refit):
        return np.arange(len(fit.predictor.params))
    return np.array([0]) if fit.predictor.region is None else fit.predictor.region.columns


def _table(fit: Refit | Regularized, rows: Array, alpha: float) -> pd.DataFrame:
    X, offset, mean = rows[:, :-1], rows[:, -1], fit.predictor.family.link.inverse
    eta = X @ fit.predictor.params + offset
    columns = {"effect": mean(eta)}
    if isinstance(fit, Refit):
        reach = t_quantile(_band_dfs(fit, X), alpha) * np.sqrt(fit.estimate.variances(X))
        columns |= {"lower": mean(eta - reach), "upper": mean(eta + reach)}
    return pd.DataFrame(columns)


def _band_dfs(fit: Refit, X: Array) -> Array:
    """With a fixed effect for each cluster, a curve's level has no error but its shape has."""
    dfs = fit.dfs(X)
    return fit.dfs(X - X.mean(axis=0)) if np.isnan(dfs).all() else dfs


def _mean_rows(examples: Examples, points: pd.Index) -> Array:
    """For each point, the design and the offset averaged over the examples set to that point."""
    n_rows, means = len(examples), []
    step = max(examples.batch // n_rows, 1)
    for start in range(0, len(points), step):
        some = points[start : start + step]
        columns = {name: some.get_level_values(name).repeat(n_rows) for name in some.names}
        X = examples.moved(np.tile(np.arange(n_rows), len(some)), columns).X
        means.append(X.reshape(len(some), n_rows, -1).mean(axis=1))
    return np.vstack(means)
