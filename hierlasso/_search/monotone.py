"""Enforcing the monotone constraints `increasing(...)` and `decreasing(...)`.

A shrunken fit is projected onto the nearest monotone fit, which is the one with the least deviance
from its fitted means. If the truth is monotone too, the projection can only bring the fit closer to
the truth.

An unshrunk refit is projected too (see `_refit.monotone`). But first its terms are thinned out,
until their unconstrained fit on the selection rows is monotone apart from noise, so that the
projection seldom has much to do.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hierlasso._fit.gram import Constrain
from hierlasso._lasso.cone import nearest_in_cone
from hierlasso._search.records import SCAN_ROWS
from hierlasso._search.regression import Matrix, Regression
from hierlasso._search.shrinkage.average import Coefficient
from hierlasso._support.arrays import Array, by_cluster, sample_rows
from hierlasso._terms.monotone import MonotoneConstraints, with_main_effects
from hierlasso._terms.products import Term, term_columns, terms_below
from hierlasso._terms.variables import Variable, direction_name, is_missing

# Thresholds for the rise in deviance from constraining a fit, in units of the dispersion.
WITHIN_NOISE, CLEARLY = 2.0, 16.0
N_STRETCHES = 20

WorstCases = Callable[[Array], Array]  # as `MonotoneConstraints.worst_cases`


def _constraint(cases: WorstCases, scales: Array, n_base: int, held: Array) -> Constrain:
    """The constraint on a change to the coefficients `held`: the result must be monotone.

    `held` has the coefficients of the base columns and then of the standardized terms.
    """

    def worst_cases(coefs: Array) -> Array:
        return np.pad(cases(coefs[n_base:] / scales) / scales, [(0, 0), (n_base, 0)])

    return lambda gram, change: (
        nearest_in_cone(np.linalg.cholesky(gram), held + change, worst_cases) - held
    )


def _change(
    regression: Regression, X: Matrix, scales: Array, held: Array, start: Array, cases: WorstCases
) -> tuple[Array, float]:
    """The least change that makes the coefficients `held` monotone, and the deviance that it adds.

    `own` is the linear predictor that `held` gives, without the offset.
    """
    glm, n_base = regression.as_glm(start + regression.offset), regression.base.shape[1]
    eta = start + glm.offset
    fitted = replace(glm, y=glm.family.link.inverse(eta), offset=eta)
    ridge = np.append(np.zeros(n_base), np.ones(len(scales)))
    change, _, deviance = fitted.solve(X, ridge, eta, _constraint(cases, scales, n_base, held))
    return change, deviance - float(fitted.deviances(eta).sum())


def _finite(scales: Array) -> Array:
    """The scales, with one in place of the infinite scale of a constant column.

    An ordered level with no rows has a constant column, but it still needs a coefficient.
    """
    return np.where(scales < np.inf, scales, 1.0)


def made_monotone(
    regression: Regression,
    coefs: Mapping[Term, Coefficient],
    base: Array,
    variables: Mapping[str, Variable],
) -> tuple[dict[Term, Coefficient], Array]:
    """The monotone fit that is nearest to a given fit.

    Each fit is a pair: the terms' coefficients, and the rest of the linear predictor (`base`). Both
    are in the units of the data.
    """
    terms = with_main_effects(list(coefs), variables)
    constraints = MonotoneConstraints(terms, variables, regression.clamps)
    slopes = np.array([coefs.get(term, 0.0) for term in terms])
    if not constraints.broken(slopes):
        return dict(coefs), base
    (X, (means, scales)), n_base = regression.large_design(terms), regression.base.shape[1]
    scales = _finite(scales)
    held = np.append(np.zeros(n_base), slopes * scales) / regression.y_scale
    target = X @ held + (base + means @ slopes - regression.y_centre) / regression.y_scale
    change = _change(regression, X, scales, held, target, constraints.worst_cases)[0]
    moved = constraints.lifted(slopes + regression.y_scale * change[n_base:] / scales)
    base = base + regression.y_scale * regression.base @ change[:n_base] - means @ (moved - slopes)
    return {term: coef for term, coef in zip(terms, moved.tolist(), strict=True) if coef}, base


def contradicted(
    regression: Regression, terms: Sequence[Term], variables: Mapping[str, Variable]
) -> tuple[str, ...]:
    """A warning for each monotone constraint that the unconstrained fit breaks on average."""
    used = dict.fromkeys(variables[function.variable] for term in terms for function in term)
    if not (directed := [variable for variable in used if variable.direction]):
        return ()
    fit = regression.fit(terms, regression.fit(()))
    (X, (_, scales)), coefs = regression.large_design(terms), fit.coefs

    def cost(variable: Variable) -> float:
        rises = variable.direction * _mean_rises(regression, terms, variable)
        return _change(regression, X, _finite(scales), coefs, X @ coefs, lambda _: rises)[1]

    return tuple(
        f"The data clearly goes against {direction_name(v.direction)}({v.name}), and that "
        f"constraint makes the fit worse. To see the unconstrained curve, write {v.name} alone in "
        "the formula."
        for v in directed
        if cost(v) > CLEARLY * fit.noise
    )


def _mean_rises(regression: Regression, terms: Sequence[Term], variable: Variable) -> Array:
    """Each term's change across each interval between quantiles, summed over the interval's rows.

    The other variables keep their observed values. Their worst case would blame the data for
    combinations that never occur.
    """
    sample, name = regression.sample, variable.name
    rows = np.flatnonzero(~is_missing(sample.values[name]))
    sample = sample.take(sample_rows(rows, SCAN_ROWS, np.random.default_rng(0)))
    x = sample.values[name]
    edges = np.unique(np.quantile(x, np.linspace(0, 1, N_STRETCHES + 1), method="lower"))
    places = np.searchsorted(edges, x).clip(1)
    starts, ends = (
        term_columns(terms, {**sample.values, name: edges[side]}, regression.clamps, len(x))
        for side in (places - 1, places.clip(max=len(edges) - 1))
    )
    return by_cluster(places) @ (ends - starts)


def monotone_terms(
    regression: Regression, terms: tuple[Term, ...], variables: Mapping[str, Variable]
) -> tuple[Term, ...]:
    """The terms, less those that serve only to go the wrong way.

    Each step drops the term whose loss leaves the best monotone fit. The steps stop sooner if even
    that would make the monotone fit worse by more than noise, as when two ramps make one plateau.
    """
    if not any(variables[function.variable].direction for term in terms for function in term):
        return terms
    glm, fit = regression.conditionals(regression.fit(terms))[0]

    def deviances(terms: Sequence[Term]) -> tuple[float, float, list[str]]:
        """The constrained and unconstrained deviances, and the variables that are not monotone."""
        (X, (_, scales)), n_base = glm.large_design(terms), glm.base.shape[1]
        scales, ridge = _finite(scales), glm.light_ridge(X)
        constraints = MonotoneConstraints(terms, variables, glm.clamps)
        coefs, eta, free = glm.solve(X, ridge, fit.eta)
        held = glm.solve(
            X, ridge, eta, _constraint(constraints.worst_cases, scales, n_base, 0 * coefs)
        )[2]
        return held, free, constraints.broken(coefs[n_base:] / scales)

    held, free, broken = deviances(terms)
    while broken and held - free > WITHIN_NOISE * fit.noise:
        needed = {lower for term in terms for lower in terms_below(term)}
        may_go = (t for t in terms if t not in needed and any(f.variable in broken for f in t))
        found = {
            smaller: deviances(smaller)
            for smaller in (tuple(t for t in terms if t != gone) for gone in may_go)
        }
        best = min(found, key=lambda model: round(found[model][0] / fit.noise, 2))
        if found[best][0] > held + WITHIN_NOISE * fit.noise:
            break
        terms, (held, free, broken) = best, found[best]
    return terms
