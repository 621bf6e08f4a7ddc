"""The effects of a Cox, class or ordered model: its own log ratios, beside smooths of the rest."""

import numpy as np

from hierlasso._inference.curves.additive import AdditiveModel
from hierlasso._inference.curves.grids import refuse_stratum
from hierlasso._inference.curves.hypotheses import LEVEL
from hierlasso._inference.curves.moved import Examples, Moving
from hierlasso._inference.effects.records import Effect
from hierlasso._inference.effects.treatments import Treatment
from hierlasso._refit.design import Design
from hierlasso._refit.predictor import of_class
from hierlasso._refit.rows import TYPICAL_ROWS
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError


def modelled_effect(additive: AdditiveModel, treatment: Treatment) -> Effect:
    """The coefficients of the treatment's line or levels, in the smoother on all the rows."""
    name = treatment.variable.name
    if name not in additive.design.encoder.variables:
        raise HierLassoError(f"{name!r} is in several expressions. Name one of those.")
    refuse_stratum(additive.design, name)
    found = additive.as_line(name)
    family, groups = found.fit.family, additive.data.sample.groups
    contrasts = np.kron(np.eye(family.n_predictors), _contrasts(additive, treatment, found.design))
    table = found.errors.contrasts(contrasts, LEVEL, np.zeros(len(contrasts)))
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
        n_rows=found.n_rows,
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


def _contrasts(additive: AdditiveModel, treatment: Treatment, design: Design) -> Array:
    """The mean change in the columns for one more unit, or from the reference to each level.

    It differs from row to row only if the user has fixed a product.
    """
    variable, sample = treatment.variable, additive.data.sample.thinned(TYPICAL_ROWS)
    examples, moving = Examples.of(sample, is_rate=False), Moving(design, [variable.name])
    x = treatment.matrix[treatment.known]
    points, step = [x.mean(), x.mean() + x.std() / 2], x.std() / 2
    if treatment.reference is not None:
        points, step = [variable.levels.index(level) for level in treatment.values], 1.0
    means = [
        np.average(
            moving.matrix(
                examples.moved(np.arange(len(sample)), {variable.name: np.full(len(sample), at)})
            ),
            0,
            sample.row_weights,
        )
        for at in points
    ]
    return moving.widened(np.subtract(means[1:], means[0]))[:, :-1] / step
