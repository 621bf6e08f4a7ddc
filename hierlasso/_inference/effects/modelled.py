"""The effects of a Cox, class or ordered model: its own log ratios, beside smooths of the rest."""

import numpy as np

from hierlasso._inference.curves.additive import AdditiveModel
from hierlasso._inference.curves.answers import View
from hierlasso._inference.curves.changes import mover
from hierlasso._inference.curves.grids import refuse_stratum
from hierlasso._inference.curves.hypotheses import LEVEL
from hierlasso._inference.curves.stretches import Move, differences
from hierlasso._inference.effects.records import Effect
from hierlasso._inference.effects.treatments import Treatment
from hierlasso._refit.predictor import of_class
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError


def modelled_effect(additive: AdditiveModel, treatment: Treatment) -> Effect:
    """The coefficients of the treatment's line or levels, in the smoother on all the rows."""
    name = treatment.variable.name
    if name not in additive.design.encoder.variables:
        raise HierLassoError(f"{name!r} is in several expressions. Name one of those.")
    refuse_stratum(additive.design, name)
    view = additive.as_line(name)
    family, groups, errors = view.family, additive.data.sample.groups, view.models[0].errors
    assert errors is not None
    contrasts = np.kron(np.eye(family.n_predictors), _contrasts(view, treatment))
    table = errors.contrasts(contrasts, LEVEL, np.zeros(len(contrasts)))
    labels = [of_class(label, k) for k in family.equations for label in treatment.labels]
    unknown, x = np.full(len(table), np.nan), treatment.matrix[treatment.known]
    return Effect(
        name=treatment.name,
        labels=tuple(labels or treatment.labels),
        kind=treatment.variable.kind,
        reference=treatment.reference,
        coefs=table["coef"].to_numpy(),
        errors=table["se"].to_numpy(),
        dfs=table["df"].to_numpy(),
        explained=unknown,
        tied=((),) * len(table),
        spreads=unknown if treatment.values else np.full(len(table), x.std()),
        n_rows=view.n_rows,
        estimator="sandwich",
        n_clusters=None if groups is None else len(np.unique(groups)),
        is_pooled=False,
        absorbed=None,
        bias_scales=unknown,
        strongest=(),
        overlap=None,
        ate=None,
        pvalue_differs=np.nan,
    )


def _contrasts(view: View, treatment: Treatment) -> Array:
    """The mean change in the columns for one more unit, or from the reference to each level.

    It differs from row to row only if the user has fixed a product.
    """
    moving, x = mover(view, treatment.variable.name), treatment.matrix[treatment.known]
    if moving.scale.levels is None:
        step = x.std() / 2
        moves = [Move("", "slope", x.mean(), x.mean() + step)]
    else:
        step, moves = 1.0, differences("", moving.scale.levels, moving.reference)
    return moving.changes(view.models[0].design, moves)[0][0, :, :-1] / step
