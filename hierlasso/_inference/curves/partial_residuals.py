"""The data behind a curve: each row's residual, added to the curve at that row's value."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._inference.curves.grids import in_units, numbers_of
from hierlasso._inference.curves.means import Curve
from hierlasso._inference.residuals import equal_bins
from hierlasso._refit.rows import as_block
from hierlasso._support.arrays import Array

MOST_POINTS = 1500  # more would hide the curve


class PartialResiduals(NamedTuple):
    x: pd.Index
    y: Array
    is_binned: bool


def partial_residuals(drawn: Curve) -> PartialResiduals | None:
    """The partial residuals for a curve along one numeric variable.

    They are averaged in bins if the rows are many, or if one row says little, as a yes or no does.
    The result is None if the family is not a GLM, or if the curve is blank at every row.
    """
    view, effects, line = drawn.view, drawn.table["effect"], drawn.view.models[-1]
    if not view.family.is_glm:
        return None
    sample, name = view.examples().sample, effects.index.name
    x, grid = (
        numbers_of(view.equation, frame, name) for frame in (view.frame, effects.index.to_frame())
    )
    residuals = sample.y - view.family.mean(as_block(line.design, sample).eta(line.params))
    y = np.interp(x, grid, effects, left=np.nan, right=np.nan) + residuals
    if not (known := ~np.isnan(y)).any():
        return None
    x, y, weights = x[known], y[known], sample.row_weights[known]
    if is_binned := len(x) > MOST_POINTS or view.is_effect or not view.family.is_least_squares:
        bins = equal_bins(x)
        x, y = (np.bincount(bins, weights * each) / np.bincount(bins, weights) for each in (x, y))
    return PartialResiduals(in_units(x, view.equation.encoder.types[name]), y, is_binned)
