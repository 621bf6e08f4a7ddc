"""The subgroups that `by=` makes of a variable."""

import itertools

import numpy as np

from hierlasso._data.types import ColumnType
from hierlasso._inference.curves.grids import in_units, round_quantiles
from hierlasso._inference.curves.means import FEW_VALUES
from hierlasso._support.arrays import Array
from hierlasso._terms.functions import format_value


def subgroups(known: ColumnType, x: Array) -> tuple[list[object], Array]:
    """The labels and edges of the subgroups: levels, or a numeric variable's values or thirds."""
    if known.kind in ("factor", "flag"):
        levels = known.levels or (False, True)
        return list(levels), np.arange(-1, len(levels))
    values = np.unique(x[~np.isnan(x)])
    if len(values) <= FEW_VALUES:
        return list(in_units(values, known)), np.append(-np.inf, values)
    cuts = round_quantiles(x[~np.isnan(x)], np.array([1, 2]) / 3, known.kind)
    texts = [format_value(cut, known.kind) for cut in cuts]
    inner = map(" to ".join, itertools.pairwise(texts))
    return [f"up to {texts[0]}", *inner, f"over {texts[-1]}"], np.array([-np.inf, *cuts, np.inf])


def members(edges: Array, x: Array) -> Array:
    """A mask of the rows for each subgroup. A missing value is in none."""
    return (x > edges[:-1, None]) & (x <= edges[1:, None])
