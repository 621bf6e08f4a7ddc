"""The data behind a curve: each row's residual, added to the curve at that row's value."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hierlasso._inference.curves.grids import in_units, numbers_of
from hierlasso._inference.curves.means import Curve
from hierlasso._inference.residuals import equal_bins
from hierlasso._support.arrays import Array

MOST_POINTS = 1500  # more would hide the curve


class PartialResiduals(NamedTuple):
    x: pd.Index
    y: Array
    is_binned: bool


def partial_residuals(drawn: Curve) -> PartialResiduals | None:
    """The partial residuals for a curve along one numeric variable.

    They are averaged in bins if the rows are many, or if one row says little, as a yes or no does.
    The result is None if the family is not a GLM, if the curve is blank at every row, or if an old
    pickle has no responses.
    """
    view, examples, effects = drawn.view, drawn.examples, drawn.table["effect"]
    observed, line, name = view.shown.observed, view.models[0], effects.index.name
    if observed is None or not view.family.is_glm:
        return None
    x = numbers_of(view.equation, view.shown.frame, name)
    grid = numbers_of(view.equation, effects.index.to_frame(), name)
    eta = examples.moving.of_design(examples.X, view.place(line)) @ np.append(line.params, 1.0)
    residuals = observed.y / examples.exposures - view.family.link.inverse(eta)
    y = np.interp(x, grid, effects, left=np.nan, right=np.nan) + residuals
    if not (known := ~np.isnan(y)).any():
        return None
    x, y, weights = x[known], y[known], examples.weights[known]
    if is_binned := len(x) > MOST_POINTS or view.is_effect or not view.family.is_least_squares:
        bins = equal_bins(x)
        x, y = (np.bincount(bins, weights * each) / np.bincount(bins, weights) for each in (x, y))
    return PartialResiduals(in_units(x, view.equation.encoder.types[name]), y, is_binned)
