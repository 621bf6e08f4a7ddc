"""Curves and surfaces: the mean response as one or two columns vary.

Let ηᵢ(x) be the linear predictor of row i when it is set to the point x, and μ the inverse link. A
partial curve is the mean over the rows of μ(ηᵢ(x)). A local curve is the mean of

    μ(a(x) + ηᵢ(x) − mean η(x) + c),

where a(x) are the accumulated local effects on the linear predictor (see `local_effects`), and the
constant c makes the curve average to the mean prediction. So the rows contribute only their scatter
about the mean of η, which matters under a nonlinear link. If x is in a product, the mean is over
only the rows that still look like the data when set to x.

A band comes from the gradient of that mean in the coefficients, and is formed on the link's scale.

The mean of relative hazards would rest on the few rows at highest risk. So a Cox model's curve is
the exponential of the curve of η: a hazard ratio, against the mean of η over the rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._data.frame import Frame
from hierlasso._data.split import SHOWN_ROWS
from hierlasso._families.distributions import FAMILIES
from hierlasso._families.links import Identity
from hierlasso._fit.degrees_of_freedom import t_quantile
from hierlasso._fit.thresholds import Thresholds
from hierlasso._inference.curves.answers import Answers, ContrastCovariance, Model, View
from hierlasso._inference.curves.averages import (
    Means,
    RowsAtPoints,
    levelled_means,
    means_of,
    with_unit_offset,
)
from hierlasso._inference.curves.grids import PAST_KNOT, GridAxis, grid_axis, refuse_stratum
from hierlasso._inference.curves.local_effects import LocalEffects
from hierlasso._inference.curves.moved import Examples, Moving, readers, with_offset
from hierlasso._inference.curves.ordinary import Leverage
from hierlasso._support.arrays import HELD_CELLS, Array, row_blocks, sample_rows
from hierlasso._support.checks import check_alpha, one_of
from hierlasso._support.errors import HierLassoError

KINDS = ("local", "partial")
N_POINTS = {1: 60, 2: 24}  # along each axis, for one variable and for two
# A numeric variable with at most this many distinct values is evaluated at those values.
FEW_VALUES, FEW_ON_SURFACE = 12, 4
SURFACE_ROWS = 1000  # the most rows that a surface is averaged over
MARGIN = 0.1  # of the responses' range; a local effect further outside it is no possible mean
EMPTY, UNREACHED, IMPOSSIBLE = "empty", "unreached", "impossible"  # why a point is blank


class Curve(NamedTuple):
    table: pd.DataFrame  # `effect`, any `lower`, `upper` and `wider`, and why each point is `blank`
    view: View
    possible: tuple[float, float]  # the least and greatest plausible mean


def partial_effects(
    answers: Answers, names: Sequence[str], kind: str, alpha: float = 0.05, which: str = "mean"
) -> pd.DataFrame:
    """A curve or surface as a table, with `effect` and any limits for each class, if several."""
    found = curves(answers, names, kind, alpha, which)
    tables, view = [curve.table.drop(columns="blank") for curve in found], found[0].view
    if not view.family.classes:
        return tables[0]
    table = pd.concat(tables, axis=1, keys=view.family.classes, names=[view.response[0], None])
    return table.swaplevel(axis=1)[list(tables[0].columns)]


def curves(
    answers: Answers, names: Sequence[str], kind: str, alpha: float = 0.05, which: str = "mean"
) -> list[Curve]:
    """The curves or surfaces along these data columns: one, or one for each class."""
    check_alpha(alpha)
    is_local, view = one_of("kind", kind, KINDS) == "local", answers.view(names).on_scale(which)
    if stranger := next((n for n in names if n not in view.encoder.types), None):
        raise HierLassoError(f"A curve is drawn along a data column, which {stranger!r} is not.")
    for name in names:
        refuse_stratum(view.equation, name)
    # Each class has means of its own, so with classes fewer rows cost as much.
    view = view.thinned(
        SURFACE_ROWS if len(names) > 1 else SHOWN_ROWS // len(view.family.classes or [None])
    )
    few = FEW_VALUES if is_local or len(names) == 1 else FEW_ON_SURFACE
    axes = [
        grid_axis(
            view.equation,
            view.frame,
            n,
            N_POINTS[len(names)],
            few,
            view.is_smooth and n in names[1:],
        )
        for n in names
    ]
    if not view.family.relative:
        return _curves(view, axes, is_local, alpha)
    of_eta = view._replace(family=FAMILIES["gaussian"], y_range=(-np.inf, np.inf))
    (found,) = _curves(of_eta, axes, is_local, alpha)
    with np.errstate(over="ignore"):
        table = np.exp(found.table.drop(columns="blank")).assign(blank=found.table["blank"])
    return [Curve(table, view, (0.0, np.inf))]


def _curves(view: View, axes: Sequence[GridAxis], is_local: bool, alpha: float) -> list[Curve]:
    grids, names = [axis.values for axis in axes], [axis.values.name for axis in axes]
    index = pd.MultiIndex.from_product(grids, names=names) if len(names) > 1 else grids[0]
    examples, blank = view.examples(), np.full(len(index), "")
    possible, found = _possible_means(view), []
    if is_local:
        leverage = Leverage(
            view.equation, view.judged, examples.sample, readers(view.encoder, names)
        )
        local = LocalEffects(examples, axes, leverage)
        means = [
            _local_means(view, model, examples, index, local, leverage) for model in view.models
        ]
        blank = np.select([local.is_empty, local.is_unreached], [EMPTY, UNREACHED], "")
    else:
        means = [_partial_means(view, model, examples, index) for model in view.models]
    for k, label in enumerate(view.family.classes or [None]):
        of_class = [Means(*(part[k] for part in each)) for each in means]
        table = _table(view, of_class, axes, alpha).clip(-view.bound, view.bound)
        excess = (table["effect"] - table["effect"].clip(*possible)).abs().to_numpy()
        is_impossible = is_local & (excess > MARGIN * np.ptp(possible)) & (blank == "")
        why = np.where(is_impossible, IMPOSSIBLE, blank)
        table[why != ""] = np.nan
        shown = view if label is None else view._replace(response=(view.response[0], str(label)))
        found.append(Curve(table.set_axis(index).assign(blank=why), shown, possible))
    return found


def _possible_means(view: View) -> tuple[float, float]:
    """The bounds of a plausible mean: the range of the responses.

    For a rate, the upper bound is the largest response over the smallest exposure.
    """
    low, high = (0.0, 1.0) if view.family.classes else view.y_range
    if view.is_rate:
        offsets = np.asarray(view.encoder.read_offset(Frame(view.frame)))
        low, high = min(low, 0.0), high / np.exp(offsets.min())
    return low, high


def _partial_means(view: View, model: Model, examples: Examples, points: pd.Index) -> Means:
    moving, sample = Moving(model.design, readers(view.encoder, points.names)), examples.sample
    still, shares = moving.still(sample), _shares(sample.row_weights[None])
    parts = []
    for some in row_blocks(len(points), max(moving.batch // len(sample), 1)):
        moved = moving.matrix(examples.at_points(np.arange(len(sample)), points[some]))
        moved = moved.reshape(len(points[some]), len(sample), -1)
        rows = RowsAtPoints(moving, still, shares, 0 * still[:1], moved)
        parts.append(means_of(view.family_of(model), with_unit_offset(model.params), rows))
    return Means(*(np.concatenate(pieces, axis=1) for pieces in zip(*parts, strict=True)))


def _shares(weights: Array) -> Array:
    return weights / weights.sum(axis=1, keepdims=True)


def _local_means(
    view: View,
    model: Model,
    examples: Examples,
    points: pd.Index,
    local: LocalEffects,
    leverage: Leverage,
) -> Means:
    moving = Moving(model.design, readers(view.encoder, points.names))
    X, shares = with_offset(model.design, local.at_home), _shares(local.at_home.row_weights[None])
    at_home = RowsAtPoints(moving, X, shares, 0 * X[:1])
    rows = at_home._replace(still=moving.still(local.at_home))
    if moving.has_products and view.family.link != Identity():
        rows = _scatter(moving, examples, local.rows, points, leverage)
    shifts = local.accumulated(moving) - rows.sums(rows.shares[:, None])[:, 0]
    shifts[:, 0] = 0.0  # the intercept stays, to set the curve's level
    rows = rows._replace(shifts=shifts)
    masses = np.bincount(local.homes, shares[0], len(points))
    return levelled_means(
        view.family_of(model), with_unit_offset(model.params), rows, masses, at_home
    )


def _scatter(
    moving: Moving, examples: Examples, rows: Array, points: pd.Index, leverage: Leverage
) -> RowsAtPoints:
    """Some of these rows at each point, each counted only where it still looks like the data."""
    most = np.clip(HELD_CELLS // (len(points) * len(moving.columns)), 2, SURFACE_ROWS)
    rows = sample_rows(rows, most, np.random.default_rng(0))
    sample, moved = examples.sample.take(rows), examples.at_points(rows, points)
    is_ordinary = leverage.is_ordinary(np.tile(rows, len(points)), moved).reshape(len(points), -1)
    shares = _shares(sample.row_weights * (is_ordinary | ~is_ordinary.any(axis=1, keepdims=True)))
    still = moving.still(sample)
    return RowsAtPoints(
        moving, still, shares, 0 * still[:1], moving.matrix(moved).reshape(*shares.shape, -1)
    )


def _table(
    view: View, means: Sequence[Means], axes: Sequence[GridAxis], alpha: float
) -> pd.DataFrame:
    """The first model's curve and the last model's band, with that model's curve if it differs."""
    line, (*_, errors, thresholds) = means[0].values, view.models[-1]
    if errors is None or thresholds is None:
        return pd.DataFrame({"effect": line})
    lower, upper = _band(view, errors, thresholds, means[-1], alpha)
    if view.is_smooth and len(axes) == 1:
        # The true jump may lie on either side of an estimated knot.
        at = axes[0].positions
        before = np.flatnonzero(np.diff(at) <= 2 * PAST_KNOT * np.ptp(at) * axes[0].is_continuous)
        lower[before] = lower[before + 1] = np.minimum(lower[before], lower[before + 1])
        upper[before] = upper[before + 1] = np.maximum(upper[before], upper[before + 1])
    table = pd.DataFrame({"effect": line, "lower": lower, "upper": upper})
    return table.assign(wider=means[-1].values) if len(means) > 1 else table


def _band(
    view: View, errors: ContrastCovariance, thresholds: Thresholds, means: Means, alpha: float
) -> tuple[Array, Array]:
    link = view.family.link
    eta = link(means.values)
    slopes = link.inverse_derivative(eta, means.values)
    by_coefs, by_cuts = np.split(
        means.gradients / slopes[:, None, None], [view.family.n_predictors], 1
    )
    by_cuts = by_cuts[..., 0]
    contrasts = by_coefs[..., :-1].reshape(len(eta), -1) + by_cuts @ thresholds.slopes
    others = max(1 / len(view.frame) - 1 / view.n_rows, 0.0) * means.spreads / slopes**2
    others += np.einsum("ij,jk,ik->i", by_cuts, thresholds.cov, by_cuts)
    # With a fixed effect for each cluster, a curve's level has no valid standard error but its
    # shape has one, so the degrees of freedom come from the centred curve.
    if np.isnan(dfs := errors.dfs(contrasts)).all():
        dfs = errors.dfs(contrasts - contrasts.mean(axis=0))
    reach = t_quantile(dfs, alpha) * np.sqrt(errors.variances(contrasts) + others)
    return link.inverse(eta - reach), link.inverse(eta + reach)
