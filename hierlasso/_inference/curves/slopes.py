"""Slopes between knots, jumps at them, and differences between levels.

Each is the mean change in the linear predictor when rows are moved from one value to another, so it
is a contrast of a model's coefficients.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from hierlasso._data.types import in_array_units
from hierlasso._families.likelihood import as_vector
from hierlasso._inference.curves.answers import Answers, Model, View
from hierlasso._inference.curves.changes import Grouping, Mover, mover, sample_of
from hierlasso._inference.curves.stretches import Move, Scale, between, differences, stretches
from hierlasso._inference.curves.subgroups import members, subgroups
from hierlasso._refit.predictor import NO_RATIOS
from hierlasso._refit.wald import wald_table
from hierlasso._support.arrays import Array
from hierlasso._support.checks import check_alpha
from hierlasso._support.errors import HierLassoError, warn
from hierlasso._terms.functions import format_value

PAST_ENDS = 0.25  # `at` may go beyond a variable's values by this share of their range
SLIGHT = 1e-5  # a change under this share of a term's largest change is no jump


def slopes(
    answers: Answers,
    name: str,
    alpha: float = 0.05,
    at: object = None,
    by: str | None = None,
    ratios: bool = False,
) -> pd.DataFrame:
    check_alpha(alpha)
    view = answers.slopes_view(name, by)
    moving = mover(view, name)
    moves = _moves(name, moving, at)
    if by is not None and _is_pooled(view, name, by):
        warn(
            f"No term of this model has both {name} and {by}, so these estimates cannot show "
            f"whether they interact. To let them, write fixed({name} * {by})."
        )
    labels, grouping = ([None], None) if by is None else _groups(view, by)
    found = [moving.changes(model.design, moves, grouping) for model in view.models]
    changes, counts = [means for means, _ in found], found[0][1]
    moves, kept = _real_jumps(moves, np.nansum(np.abs(changes[0]), axis=0))

    def table_of(unit: Array) -> pd.DataFrame:
        tables = {
            label: _table(
                moving, moves, [each[g, kept] for each in changes], unit, alpha, by
            ).assign(rows=counts[g, kept])
            for g, label in enumerate(labels)
            if not np.isnan(changes[0][g]).any()
        }
        return tables[None] if by is None else pd.concat(tables, names=[by])

    table, *others = map(table_of, np.eye(view.family.n_predictors))
    if view.family.equations:
        table = pd.concat([table, *others], keys=view.family.equations, names=[view.response[0]])
    if ratios and not (view.logged or view.family.link.ratio):
        raise HierLassoError(NO_RATIOS)
    if ratios or view.family.link.ratio:
        limits = table.filter(["estimate", "lower", "upper"]) * (
            view.logged.unit if view.logged else 1
        )
        with np.errstate(over="ignore"):
            table[["ratio", "ratio_lower", "ratio_upper"][: limits.shape[1]]] = np.exp(limits)
    if moving.scale.levels is not None and table["estimate"].isna().all():
        warn(
            f"The rows of this fit cannot compare any level of {name!r} with the reference, "
            f"{moving.scale.levels[moving.reference]!r}. If that level is rare, name another with "
            f"C({name}, Treatment(level))."
        )
    return table


def _is_pooled(view: View, name: str, by: str) -> bool:
    """Whether the intervals come from the user's own model, with no product of `name` and `by`."""
    if len(view.models) > 1 or view.is_smooth or view.models[0].errors is None:
        return False
    sources = view.equation.encoder.sources
    columns = {c for n in (name, by) for c in (sources[n].columns if n in sources else (n,))}
    return not any(columns <= set(read) for read in view.equation.variables)


def level_contrasts(view: View, name: str) -> tuple[pd.Index, Array]:
    """A factor's levels, and for each the equation's contrast with the first."""
    moving = mover(view, name)
    if moving.scale.levels is None:
        raise HierLassoError(f"{name!r} is not a factor. For a numeric variable, use slopes().")
    contrasts = moving.changes(view.equation, differences(name, moving.scale.levels, 0))[0][
        0, :, :-1
    ]
    return moving.scale.levels, np.vstack([np.zeros(contrasts.shape[1]), contrasts])


def _moves(name: str, moving: Mover, at: object) -> list[Move]:
    scale = moving.scale
    if scale.levels is None:
        return stretches(scale) if at is None else _between_points(name, scale, at)
    if at is not None:
        raise HierLassoError(
            f"at is for a numeric variable, and {name!r} is a factor. Leave at out."
        )
    return differences(name, scale.levels, moving.reference)


def _between_points(name: str, scale: Scale, at: object) -> list[Move]:
    """The moves between the points `at`, cut off where the data ends and the fits differ."""
    known = scale.known
    points = in_array_units(at, known)  # type: ignore[arg-type]
    if len(points) < 2 or not np.isfinite(points).all() or (np.diff(points) <= 0).any():
        raise HierLassoError(f"at must be two or more rising {known.kind}s; got {at!r}.")
    within = points.clip(*scale.seen)
    if np.abs(points - within).max() > PAST_ENDS * np.ptp(scale.seen) or not np.diff(within).all():
        ends = " to ".join(format_value(end, known.kind) for end in scale.seen)
        raise HierLassoError(f"at goes far past the values of {name!r}, {ends}; got {at!r}.")
    texts = [format_value(point, known.kind) for point in points]
    return between(within.tolist(), known.kind, texts)


def _groups(view: View, by: str) -> tuple[list[object], Grouping]:
    """The labels of the subgroups of `by`, and a function that gives each subgroup's rows."""
    encoder = view.encoder
    plain = [name for name, s in encoder.sources.items() if s.columns == (by,) and not s.inputs]
    if not plain and by not in encoder.sources:
        raise HierLassoError(
            f"{by!r} enters the model only through expressions. Name one of those."
        )
    name = plain[0] if plain else by
    labels, edges = subgroups(encoder.sources[name].type, sample_of(view).values[name])
    return labels, partial(_within, name, edges)


def _within(name: str, edges: Array, values: Mapping[str, Array]) -> Array:
    return members(edges, values[name])


def _real_jumps(moves: Sequence[Move], sizes: Array) -> tuple[list[Move], list[int]]:
    """The moves and their indices, without the jumps across which the equation does not change."""
    is_real = (sizes > SLIGHT * sizes.max(axis=0)).any(axis=1)
    places = [j for j, move in enumerate(moves) if is_real[j] or move.start != move.end]
    labels = [re.sub("^jump (onto|past)", "jump at", moves[j].label) for j in places]
    counts = Counter(labels)
    kept = [
        moves[j]._replace(label=label) if counts[label] == 1 else moves[j]
        for j, label in zip(places, labels, strict=True)
    ]
    return kept, places


def _table(
    moving: Mover,
    moves: Sequence[Move],
    changes: Sequence[Array],
    unit: Array,
    alpha: float,
    by: str | None,
) -> pd.DataFrame:
    """The table of the linear predictor that `unit` marks, from each model's mean changes."""
    line, *wider = (
        _estimates(model, _per_unit(moves, change), unit, alpha)
        for model, change in zip(moving.view.models, changes, strict=True)
    )
    found = wider[0] if wider else line
    if wider and by is None and not moving.view.is_searched(moving.name):
        found = _about(line, found, alpha)
    start, end = map(moving.scale.in_units, np.array([(move.start, move.end) for move in moves]).T)
    places = pd.DataFrame({"kind": [move.kind for move in moves], "start": start, "end": end})
    table = places.join(found.filter(["coef", "se", "lower", "upper", "pvalue"]))
    labels = pd.Index([move.label for move in moves], name=moving.name, dtype=object)
    return table.rename(columns={"coef": "estimate"}).set_axis(labels)


def _per_unit(moves: Sequence[Move], changes: Array) -> Array:
    """The changes, with a slope's divided by its length and slight ones at a jump dropped."""
    lengths = [np.diff(np.add(m[2:4], m.nudges)) if m.kind == "slope" else [1] for m in moves]
    is_nudge = np.array([[move.start == move.end] for move in moves])
    is_slight = is_nudge & (np.abs(changes) <= SLIGHT * np.abs(changes).max(axis=0))
    return np.where(is_slight, 0.0, changes) / np.array(lengths)


def _estimates(model: Model, changes: Array, unit: Array, alpha: float) -> pd.DataFrame:
    contrasts, offsets = np.kron(unit, changes[:, :-1]), changes[:, -1]
    if model.errors is None:
        return pd.DataFrame({"coef": contrasts @ as_vector(model.params) + offsets})
    found = model.errors.contrasts(contrasts, alpha, offsets)
    # Where no term changes, nothing was estimated, and a zero standard error would claim certainty.
    found.loc[~contrasts.any(axis=1), "se":] = np.nan
    return found


def _about(line: pd.DataFrame, wider: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """A Wald table about the equation's estimates, with standard errors that allow for their bias.

    A fixed term thus keeps its estimate from the coefficient table. Its standard error is √(se² +
    bias²), where se is the wider refit's and the bias is the difference of the estimates.
    """
    errors = np.hypot(wider["se"], line["coef"] - wider["coef"])
    return wald_table(line["coef"].to_numpy(), np.asarray(errors), wider["df"].to_numpy(), alpha)
