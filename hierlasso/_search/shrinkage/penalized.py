"""A regression on blocks of terms under ridge penalties, beside any selected terms.

It minimizes  D + Σ λ_b·βⱼ² / vⱼ + Σ (g·φ / bₖ²)·βₖ²,  where D is the deviance, φ the dispersion and
g is `GARROTE`. The first sum is over the blocks' terms, whose prior variances are in proportion to
the vⱼ, and each block's λ_b maximizes the marginal likelihood (see `_fit.penalties`). The second is
over the selected terms, whose unshrunk coefficients are bₖ. It multiplies a coefficient whose t
statistic is t by about t² / (t² + g), as a garrote does, which spares the strong terms. With m
linear predictors, bₖ² is the mean over a term's m coefficients, and g is divided by m.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hierlasso._families.likelihood import linear_predictor
from hierlasso._fit.exchangeable import decorrelated, likeliest_correlation
from hierlasso._fit.gram import PenalizedDeviance
from hierlasso._fit.newton import Iterate
from hierlasso._fit.penalties import FREE, PooledModel, WorkingModel
from hierlasso._search.regression import Fit, Matrix, Regression, Scaling, times
from hierlasso._support.arrays import BLOCK_ROWS, Array, by_cluster, row_blocks, sample_rows
from hierlasso._support.tolerances import JITTER, LEAST_NOISE, PERFECT, TINY
from hierlasso._terms.functions import Function, Linear, Ramp, Step
from hierlasso._terms.products import Block, Term, terms_below

GARROTE = 8  # g
# Where the information is costly: the most fits, the updates of the penalties after each fit, and
# the relative change in the effective degrees of freedom that is negligible.
MOST_TURNS, N_UPDATES, SAME_EDF = 6, 2, 0.15


class PenalizedFit(NamedTuple):
    terms: list[Term]
    scaling: Scaling
    coefs: Array  # of the base columns, then of the standardized terms
    penalty: float  # median ridge on the first block's standardized columns, per unit of weight
    ridge: Array  # the penalty on each column of X @ `net`, where X is the design
    net: Array

    def predict(self, rows: Regression) -> Array:
        """The linear predictor, with the offset."""
        return linear_predictor(
            rows.large_design(self.terms, self.scaling)[0], self.coefs, rows.offset
        )

    def without_each(self, fitted: Regression, parts: Sequence[Array]) -> Iterator[Array]:
        """Yield the coefficients with each of the `parts` of the `fitted` rows left out in turn.

        The penalties stay as they are. For a GLM, each result is one step of Fisher scoring from
        this fit.
        """
        X = fitted.large_design(self.terms, self.scaling)[0]
        eta, X = X @ self.coefs + fitted.offset, times(X, self.net)
        gram, moments, *_ = fitted.working_sums(X, eta)
        gram += np.diag(self.ridge + JITTER * np.diag(gram))
        for rows in parts:
            own, own_moments, *_ = fitted.take(rows).working_sums(X[rows], eta[rows])
            yield self.net @ np.linalg.solve(gram - own, moments - own_moments)


def fit_penalized(
    regression: Regression,
    blocks: Sequence[Block],
    selected: Sequence[Term] = (),
    near: Fit | None = None,
) -> PenalizedFit:
    """Fit the `blocks` under ridge penalties, and the `selected` terms under the garrote.

    A block after the first is left out if the marginal likelihood is higher without it.
    """
    start = regression.fit(selected, near or regression.fit(()))
    priors = {t: (b, v) for b, own in enumerate(blocks) for t, v in own.items()}
    terms = list(dict.fromkeys([*selected, *priors]))
    table = np.array([*[(FREE, 1.0)] * len(start.coefs), *map(priors.get, terms[len(selected) :])])
    X, scaling = regression.large_design(terms)
    n_base, labels = regression.base.shape[1], table[:, 0].astype(int)
    table[n_base:, 1] *= np.where(scaling.scales < np.inf, scaling.scales, 1.0) ** 2
    net = _net_of_lower(X, terms, len(selected), labels[n_base:] > 0)
    if np.count_nonzero(net) > len(net):
        own = slice(len(start.coefs))
        X, start = times(X, net), replace(start, coefs=np.linalg.solve(net[own, own], start.coefs))
    shapes = 1 / table[:, 1]
    if not regression.likelihood.is_diagonal:
        by_column = labels, shapes, _parts([()] * n_base + terms, labels)
        labels, shapes, parts = (np.tile(own, regression.family.n_predictors) for own in by_column)
        coefs, ridge = _solve_pooled(regression, X, start, labels, shapes, parts)
    else:
        coefs, ridge = _solve(regression, X, start, labels, shapes)
    typical = np.median(ridge[labels == 0]) / np.mean(start.root**2) if 0 in labels else 1.0
    return PenalizedFit(terms, scaling, net @ coefs, float(typical), ridge, net)


def _net_of_lower(X: Matrix, terms: Sequence[Term], n_selected: int, is_curved: Array) -> Array:
    """The matrix that takes out of each product the terms below it, and out of a bend its line.

    X times this matrix is the new design. Otherwise a penalty would depend on where a line is
    centred, and the bends could stand in for their lines and escape the penalty on those.
    """
    n_base, net = X.shape[1] - len(terms), np.eye(X.shape[1])
    place = {term: j for j, term in enumerate(terms, n_base)}
    by_count = defaultdict[int, dict[int, list[int]]](dict)
    for j, term in enumerate(terms):
        # The garrote needs the selected terms to be a model on their own.
        lower = [t for t in terms_below(term) if t in terms[:n_selected]] if j < n_selected else []
        if is_curved[j]:
            lower = [(_line(f),) for f in term]
            lower += [
                (replace(f, rising=True),) for f in term if isinstance(f, Ramp) and len(term) > 1
            ]
        if own := [place[t] for t in lower]:
            by_count[len(own)][n_base + j] = own
    if by_count:
        some = X[sample_rows(np.arange(len(X)), BLOCK_ROWS, np.random.default_rng(0))]
        gram = some.T @ some
    for count, group in by_count.items():  # columns with equally many are solved together
        columns, rows = np.array(list(group))[:, None], np.array(list(group.values()))
        information = gram[rows[:, :, None], rows[:, None, :]] + JITTER * len(some) * np.eye(count)
        net[rows, columns] = -np.linalg.solve(information, gram[rows, columns][..., None])[..., 0]
    return net


def _line(function: Function) -> Function:
    return Linear(function.variable) if isinstance(function, Linear | Ramp | Step) else function


def _solve(
    regression: Regression, X: Matrix, start: Fit, blocks: Array, shapes: Array
) -> tuple[Array, Array]:
    """The penalized coefficients, and the ridge penalty on each column.

    A GLM's penalties are set at the fit `start`, and once more at the fit that they give.
    """
    family, weak = regression.family, _fixed_ridge(regression, X, start)
    eta, ridge = start.eta, None
    for _ in range(1 if family.is_least_squares else 2):
        model = gls_model = WorkingModel(*regression.working_sums(X, eta), blocks, shapes, weak)
        if regression.sample.groups is not None:
            clusters = _cluster_sums(regression, X, eta, regression.sample.groups)
            gls_model = decorrelated(model, clusters, likeliest_correlation(model, clusters))
        ridge = gls_model.penalty(1.0 if family.is_categorical else None, ridge).ridge
        is_useless = _useless_columns(gls_model, ridge)
        # Treating clustered rows as independent overstates a column's information, so its penalty
        # is raised by the same factor.
        own = ridge * (np.diag(model.gram) + TINY) / (np.diag(gls_model.gram) + TINY)
        own[is_useless] = model.gram[0, 0] / PERFECT
        if family.is_least_squares:
            coefs = model.solve(own, model.moments)
        else:
            coefs, eta, _ = regression.solve(X, own, eta)
    return np.where(is_useless, 0.0, coefs), own


def _parts(terms: Sequence[Term], blocks: Array) -> Array:
    """A label for each term, shared by the terms with the same block and the same variables."""
    keys = [(block, *(f.variable for f in term)) for term, block in zip(terms, blocks, strict=True)]
    places = {key: j for j, key in enumerate(keys)}
    return np.array([places[key] for key in keys])


def _solve_pooled(
    regression: Regression, X: Matrix, start: Fit, blocks: Array, shapes: Array, parts: Array
) -> tuple[Array, Array]:
    """The penalized coefficients and the ridge penalties, where the information is costly.

    Each variable or pair has its own penalty within a block. The
    penalties get only a few updates between fits.
    """
    coefs = np.zeros((X.shape[1], *regression.likelihood.shape))
    coefs[: len(start.coefs)] = start.coefs
    weak, edf, eta = _fixed_ridge(regression, X, start), 0.0, start.eta
    ridge = shapes * np.mean(start.root**2)  # the weight of one row

    def minimum(ridge: Array, start: Array, model: WorkingModel) -> Iterate:
        objective = PenalizedDeviance(regression.likelihood, X, regression.offset, ridge)
        return objective.rough_minimum(start, objective.solved(model.gram, model.moments))

    for _ in range(MOST_TURNS):
        model = PooledModel(*regression.working_sums(X, eta), blocks, shapes, weak, parts)
        (ridge, edf, _), before = model.penalty(1.0, ridge, N_UPDATES), edf
        if abs(edf - before) < SAME_EDF * edf:
            break
        coefs, _, _, eta = minimum(ridge, coefs, model)
    is_useless = _useless_columns(model, ridge)
    ridge[is_useless] = model.gram[0, 0] / PERFECT
    is_kept = regression.family.shaped(~is_useless)
    return minimum(ridge, coefs * is_kept, model).coefs * is_kept, ridge


def _useless_columns(model: WorkingModel, ridge: Array) -> Array:
    """A mask of the columns in blocks without which the marginal likelihood is higher.

    The first block is never marked.
    """
    is_useless = np.zeros(len(ridge), dtype=bool)
    for block in np.unique(model.blocks[model.blocks > 0]):
        others = np.flatnonzero(model.blocks != block)
        without = model.only(others).marginal_deviance(ridge[others])
        is_useless[model.blocks == block] = without <= model.marginal_deviance(ridge)
    return is_useless


def _fixed_ridge(regression: Regression, X: Matrix, start: Fit) -> Array:
    """The penalties that are not tuned: the light ridge, plus the garrote on `start.terms`."""
    family, n_base, ridge = regression.family, regression.base.shape[1], regression.light_ridge(X)
    if family.has_dispersion and not family.is_least_squares:  # precise data needs less ridge
        ridge *= min(start.noise, 1.0)
    garrote = GARROTE * start.noise / (mean_squares(start.coefs)[n_base:] + LEAST_NOISE)
    ridge.reshape(family.n_predictors, -1)[:, n_base : len(start.coefs)] += (
        garrote / family.n_predictors
    )
    return ridge


def mean_squares(coefs: Array) -> Array:
    """The mean square of each column's coefficients, over the linear predictors."""
    return (coefs.reshape(len(coefs), -1) ** 2).mean(axis=1)


def _cluster_sums(regression: Regression, X: Matrix, eta: Array, groups: Array) -> Array:
    """For each cluster, the sums of the weighted columns and response, and its size."""
    root, residual = regression.family.working(regression.y, eta, regression.weights)
    members, target = by_cluster(groups), root * (eta - regression.offset) + residual
    sums = sum(members[:, rows] @ (X[rows] * root[rows, None]) for rows in row_blocks(len(X)))
    return np.column_stack([sums, members @ target, members.sum(axis=1)])
