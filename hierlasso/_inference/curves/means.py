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
from scipy.optimize import brentq

from hierlasso._families.distributions import FAMILIES
from hierlasso._families.links import Link
from hierlasso._fit.degrees_of_freedom import t_quantile
from hierlasso._inference.curves.answers import Answers, ContrastCovariance, Model, View
from hierlasso._inference.curves.classes import class_means, local_centres
from hierlasso._inference.curves.grids import PAST_KNOT, GridAxis, grid_axis, refuse_stratum
from hierlasso._inference.curves.local_effects import LocalEffects, local_effects
from hierlasso._inference.curves.moved import Examples, Means, RowsAtPoints
from hierlasso._support.arrays import HELD_CELLS, Array, sample_rows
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
    table: pd.DataFrame  # `effect`, any `lower` and `upper`, and why each point is `blank`
    view: View
    examples: Examples
    possible: tuple[float, float]  # the least and greatest plausible mean


def partial_effects(
    answers: Answers, names: Sequence[str], kind: str, alpha: float = 0.05
) -> pd.DataFrame:
    """A curve or surface as a table, with `effect` and any limits for each class, if several."""
    found = curves(answers, names, kind, alpha)
    tables, view = [own.table.drop(columns="blank") for own in found], found[0].view
    if not view.family.has_classes:
        return tables[0]
    table = pd.concat(tables, axis=1, keys=view.family.classes, names=[view.response[0], None])
    return table.swaplevel(axis=1)[list(tables[0].columns)]


def curves(answers: Answers, names: Sequence[str], kind: str, alpha: float = 0.05) -> list[Curve]:
    """The curves or surfaces along these data columns: one, or one for each class."""
    check_alpha(alpha)
    is_local, view = one_of("kind", kind, KINDS) == "local", answers.view(names)
    if stranger := next((n for n in names if n not in view.designs[-1].encoder.types), None):
        raise HierLassoError(f"A curve is drawn along a data column, which {stranger!r} is not.")
    for name in names:
        refuse_stratum(view.equation, name)
    if len(names) > 1:
        view = view._replace(shown=view.shown.thinned(SURFACE_ROWS))
    few = FEW_VALUES if is_local or len(names) == 1 else FEW_ON_SURFACE
    axes = [grid_axis(view.equation, view.shown.frame, n, N_POINTS[len(names)], few) for n in names]
    if not view.family.has_times:
        return _curves(view, axes, is_local, alpha)
    of_eta = view._replace(family=FAMILIES["gaussian"], y_range=(-np.inf, np.inf))
    (found,) = _curves(of_eta, axes, is_local, alpha)
    with np.errstate(over="ignore"):
        table = np.exp(found.table.drop(columns="blank")).assign(blank=found.table["blank"])
    return [Curve(table, view, found.examples, (0.0, np.inf))]


def _curves(view: View, axes: Sequence[GridAxis], is_local: bool, alpha: float) -> list[Curve]:
    grids, names = [axis.values for axis in axes], [axis.values.name for axis in axes]
    index = pd.MultiIndex.from_product(grids, names=names) if len(names) > 1 else grids[0]
    examples, blank = examples_of(view, names), np.full(len(index), "")
    possible, found = _possible_means(view, examples), []
    if is_local:
        local = local_effects(examples, axes, view.judged)
        rows = _scatter(view, examples, local, index), examples.weights[local.examples]
        means = [_local_means(view, model, local, *rows) for model in view.models]
        blank = np.select([local.is_empty, local.is_unreached], [EMPTY, UNREACHED], "")
    else:
        means = _partial_means(view, examples, index)
    for label, own in zip(view.family.classes or [None], zip(*means, strict=True), strict=True):
        table = _table(view, own, axes, alpha).clip(-view.bound, view.bound)
        is_impossible = is_local & ~table["effect"].between(*possible).to_numpy() & (blank == "")
        why = np.where(is_impossible, IMPOSSIBLE, blank)
        table[why != ""] = np.nan
        shown = view if label is None else view._replace(response=(view.response[0], str(label)))
        found.append(Curve(table.set_axis(index).assign(blank=why), shown, examples, possible))
    return found


def examples_of(view: View, names: Sequence[str]) -> Examples:
    return Examples(view.designs, view.family, view.shown, names)


def is_tied(view: View, name: str) -> bool:
    """Whether most of the data is out of reach for a change in this column alone."""
    shown = view.shown.thinned(SURFACE_ROWS)
    axis = grid_axis(view.equation, shown.frame, name, N_POINTS[1], FEW_VALUES)
    local = local_effects(
        Examples([view.equation], view.family, shown, [name]), [axis], view.judged
    )
    return bool(local.is_unreached.sum() > (~local.is_empty).sum() / 2)


def _possible_means(view: View, examples: Examples) -> tuple[float, float]:
    """The bounds of a plausible mean: the range of the responses, plus a margin.

    For a rate, the upper bound is the largest response over the smallest exposure.
    """
    low, high = (0.0, 1.0) if view.family.has_classes else view.y_range
    if examples.is_rate:
        low, high = min(low, 0.0), high / examples.exposures.min()
    return low - MARGIN * (high - low), high + MARGIN * (high - low)


def _partial_means(view: View, examples: Examples, points: pd.Index) -> list[list[Means]]:
    """The partial-dependence means at each point, listed by model and then by class."""
    still, everyone = examples.still, np.arange(len(examples))
    found: list[list[list[Means]]] = [[] for _ in view.models]
    step = max(examples.batch // len(examples), 1)
    for some in (points[start : start + step] for start in range(0, len(points), step)):
        moved = examples.at_points(everyone, some).X.reshape(len(some), len(examples), -1)
        rows = RowsAtPoints(
            examples.moving, still, moved, examples.weights[None] / examples.weights.sum()
        )
        for parts, model in zip(found, view.models, strict=True):
            parts.append(_means_at_points(view, model, rows))
    return [[_joined(own) for own in zip(*parts, strict=True)] for parts in found]


def _joined(parts: Sequence[Means]) -> Means:
    return Means(*map(np.concatenate, zip(*parts, strict=True)))


def _means_at_points(view: View, model: Model, rows: RowsAtPoints) -> list[Means]:
    place = view.place(model)
    if view.family.has_classes:
        return class_means(view.family, model.params, place, rows, 0 * rows.still[:1])
    eta = rows.eta(rows.moving.coefs(model.params, place))
    values, slopes, spreads = _averaged(view.family.link, eta, rows.shares)
    return [Means(values, rows.moving.of_design(rows.sums(slopes), place), spreads)]


def _averaged(link: Link, eta: Array, shares: Array) -> tuple[Array, Array, Array]:
    """Each row's weighted mean of μ(eta), its derivative in each entry, and its `spreads`."""
    means = link.inverse(eta)
    values = (means * shares).sum(axis=1)
    spreads = (((means - values[:, None]) * shares) ** 2).sum(axis=1) * shares.shape[1]
    return values, link.inverse_derivative(eta, means) * shares, spreads


def _scatter(view: View, examples: Examples, local: LocalEffects, points: pd.Index) -> RowsAtPoints:
    """The rows whose scatter in the linear predictor a local curve is averaged over."""
    moving, rows = examples.moving, local.examples
    if view.family.is_least_squares or not moving.has_products:
        weights = examples.weights[None, rows]
        return RowsAtPoints(moving, examples.still[rows], None, weights / weights.sum())
    most = HELD_CELLS // (len(points) * len(moving.columns))
    rows = sample_rows(rows, min(max(most, 2), SURFACE_ROWS), np.random.default_rng(0))
    moved = examples.at_points(rows, points)
    is_ordinary = local.is_ordinary(np.tile(rows, len(points)), moved).reshape(len(points), -1)
    weights = examples.weights[rows] * (is_ordinary | ~is_ordinary.any(axis=1, keepdims=True))
    shares = weights / weights.sum(axis=1, keepdims=True)
    return RowsAtPoints(moving, examples.still[rows], moved.X.reshape(*shares.shape, -1), shares)


def _local_means(
    view: View, model: Model, local: LocalEffects, rows: RowsAtPoints, weights: Array
) -> list[Means]:
    """One model's local curve, or one for each class.

    `weights` belong to the examples that set the curve's level.
    """
    if view.family.has_classes:
        centres = local_centres(local, rows, weights)
        return class_means(view.family, model.params, view.place(model), rows, centres)
    link, coefs = view.family.link, rows.moving.coefs(model.params, view.place(model))
    centres = rows.moving.widened(local.rows) - rows.sums(rows.shares)
    eta, shares = (centres @ coefs)[:, None] + rows.eta(coefs), weights / weights.sum()
    masses = np.bincount(local.homes, shares, len(centres))
    (target,), target_slopes, _ = _averaged(link, (local.at_home @ coefs)[None], shares[None])

    def excess(lift: float) -> float:
        return float(masses @ (link.inverse(eta + lift) * rows.shares).sum(axis=1) - target)

    lift = link(target) - masses @ (eta * rows.shares).sum(axis=1)
    low, high = link(target) - eta.max() - 1, link(target) - eta.min() + 1
    if not view.family.is_least_squares and excess(low) < 0 < excess(high):
        lift = brentq(excess, low, high)
    values, slopes, spreads = _averaged(link, eta + lift, rows.shares)
    by_lift = slopes.sum(axis=1)
    gradients = by_lift[:, None] * centres + rows.sums(slopes)
    # The constant moves with the coefficients too, so that the curve keeps its average.
    gradients += np.outer(
        by_lift / (masses @ by_lift), target_slopes @ local.at_home - masses @ gradients
    )
    return [Means(values, rows.moving.of_design(gradients, view.place(model)), spreads)]


def _table(
    view: View, means: Sequence[Means], axes: Sequence[GridAxis], alpha: float
) -> pd.DataFrame:
    """The first model's curve, with the last model's band, widened if need be to hold the curve."""
    line, judge = means[0].values, view.models[-1].judge
    if judge is None:
        return pd.DataFrame({"effect": line})
    lower, upper = _band(view, judge, means[-1], alpha)
    if view.is_smooth and len(axes) == 1:
        # The true jump may lie on either side of an estimated knot.
        at = axes[0].positions
        before = np.flatnonzero(np.diff(at) <= 2 * PAST_KNOT * np.ptp(at) * axes[0].is_continuous)
        lower[before] = lower[before + 1] = np.minimum(lower[before], lower[before + 1])
        upper[before] = upper[before + 1] = np.maximum(upper[before], upper[before + 1])
    band = {"lower": np.minimum(lower, line), "upper": np.maximum(upper, line)}
    return pd.DataFrame({"effect": line, **band})


def _band(view: View, judge: ContrastCovariance, means: Means, alpha: float) -> tuple[Array, Array]:
    link = view.family.link
    eta = link(means.values)
    slopes = link.inverse_derivative(eta, means.values)
    contrasts = means.gradients[:, :-1] / slopes[:, None]
    sampled = max(1 / len(view.shown) - 1 / view.n_rows, 0.0) * means.spreads / slopes**2
    # With a fixed effect for each cluster, a curve's level has no valid standard error but its
    # shape has one, so the degrees of freedom come from the centred curve.
    if np.isnan(dfs := judge.dfs(contrasts)).all():
        dfs = judge.dfs(contrasts - contrasts.mean(axis=0))
    reach = t_quantile(dfs, alpha) * np.sqrt(judge.variances(contrasts) + sampled)
    return link.inverse(eta - reach), link.inverse(eta + reach)
