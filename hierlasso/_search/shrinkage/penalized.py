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

from hierlasso._families.likelihood import as_vector, linear_predictor
from hierlasso._fit.gram import PenalizedDeviance
from hierlasso._fit.penalties import FREE, MAX_UPDATES, WorkingModel
from hierlasso._fit.rows import Block
from hierlasso._fit.smoother import Smoother
from hierlasso._search.regression import Fit, Matrix, Regression, Scaling, times
from hierlasso._support.arrays import BLOCK_ROWS, Array, sample_rows
from hierlasso._support.tolerances import JITTER, LEAST_NOISE, PERFECT, TINY
from hierlasso._terms.functions import Function, Linear, Ramp, Step
from hierlasso._terms.products import Term, TermBlock, terms_below

GARROTE = 8  # g
# The most steps of Fisher scoring that set the penalties; and the updates of those before each
# step, where each variable has its own, so that they settle slowly.
MOST_STEPS, N_UPDATES = 4, 3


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
        eta, net = X @ self.coefs + fitted.offset, self.net
        gram, moments, *_ = fitted.working_sums(X, eta)
        ridge = np.diag(self.ridge + JITTER * np.diag(gram))
        for rows in parts:
            part_gram, part_moments, *_ = fitted.take(rows).working_sums(X[rows], eta[rows])
            others = net.T @ (gram - part_gram) @ net + ridge
            yield net @ np.linalg.solve(others, (moments - part_moments) @ net)


def fit_penalized(
    regression: Regression,
    blocks: Sequence[TermBlock],
    selected: Sequence[Term] = (),
    near: Fit | None = None,
    eta: Array | None = None,
) -> PenalizedFit:
    """Fit the `blocks` under ridge penalties, and the `selected` terms under the garrote.

    A block after the first is left out if the marginal likelihood is higher without it. The steps
    start from the linear predictor `eta`, or else from the fit of the selected terms.
    """
    start = regression.fit(selected, near or regression.fit(()))
    priors = {t: (b, v) for b, block in enumerate(blocks) for t, v in block.items()}
    terms = list(dict.fromkeys([*selected, *priors]))
    table = np.array([*[(FREE, 1.0)] * len(start.coefs), *map(priors.get, terms[len(selected) :])])
    X, scaling = regression.large_design(terms)
    n_base, labels = regression.base.shape[1], table[:, 0].astype(int)
    table[n_base:, 1] *= np.where(scaling.scales < np.inf, scaling.scales, 1.0) ** 2
    net = _net_of_lower(X, terms, len(selected), labels[n_base:] > 0)
    if np.count_nonzero(net) > len(net):
        selected_columns = slice(len(start.coefs))
        X, start = (
            times(X, net),
            replace(
                start, coefs=np.linalg.solve(net[selected_columns, selected_columns], start.coefs)
            ),
        )
    by_column = labels, 1 / table[:, 1], _parts([()] * n_base + terms, labels)
    labels, shapes, parts = (
        np.tile(vector, regression.family.n_predictors) for vector in by_column
    )
    sample, weak = regression.sample, _fixed_ridge(regression, X, start)
    rows = Block(
        X, regression.y, regression.weights, regression.offset, sample.groups, sample.times
    )
    smoother = Smoother(
        rows,
        regression.family,
        labels,
        shapes,
        True,
        weak,
        parts=None if regression.family.is_glm else parts,
        near=eta,
    )
    coefs, ridge = _solve(smoother, regression, X, start)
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
        if below := [place[t] for t in lower]:
            by_count[len(below)][n_base + j] = below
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
    smoother: Smoother, regression: Regression, X: Matrix, start: Fit
) -> tuple[Array, Array]:
    """The coefficients without the useless blocks, and the ridge penalty on each."""
    coefs = np.zeros((X.shape[1], *start.coefs.shape[1:]))
    coefs[: len(start.coefs)] = start.coefs
    n_updates = MAX_UPDATES if smoother.parts is None else N_UPDATES
    one_row = smoother.shapes * np.mean(start.root**2)  # a ridge with the weight of one row
    first = as_vector(coefs) if smoother.near is None else None
    fit = smoother.fit(None, one_row, first, n_updates, MOST_STEPS)
    model, is_useless = fit.model, _useless_columns(fit.gls_model, fit.penalty.ridge)
    # Treating clustered rows as independent overstates a column's information, so its penalty is
    # raised by the same factor.
    ridge = fit.penalty.ridge * (np.diag(model.gram) + TINY) / (np.diag(fit.gls_model.gram) + TINY)
    ridge[is_useless] = model.gram[0, 0] / PERFECT
    coefs, is_kept = map(regression.family.shaped, (model.solve(ridge, model.moments), ~is_useless))
    if not regression.family.is_least_squares:
        objective = PenalizedDeviance(regression.likelihood, X, regression.offset, ridge)
        last = regression.family.shaped(fit.coefs) * is_kept
        coefs = objective.rough_minimum(last, coefs).coefs
    return coefs * is_kept, ridge


def _parts(terms: Sequence[Term], blocks: Array) -> Array:
    """A label for each term, shared by the terms with the same block and the same variables."""
    keys = [(block, *(f.variable for f in term)) for term, block in zip(terms, blocks, strict=True)]
    places = {key: j for j, key in enumerate(keys)}
    return np.array([places[key] for key in keys])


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
