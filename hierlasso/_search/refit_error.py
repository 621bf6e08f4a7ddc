"""What the rows say about how well a model's coefficients will be estimated.

Let H = X'WX on the rows of the refit. As a new row, each of the search's rows has the leverage
g = w·x'H⁻¹x, and the refit's errors add φ·g to its expected deviance. But the terms were chosen to
suit these rows, and new rows reach further out. So g is divided by 1 − h, where h is the row's
leverage among the search's rows:

    E = Σ g / (1 − h).

If the refit is on the search's own rows, this is the sum of the leave-one-out leverages. A term
that rests on few rows on either side of the split, or that nearly cancels another there, is what
makes predictions wild. It has a large E, and so it pays for that. Only the predictors of the
held-out rows are read, never their responses.
"""

from collections.abc import Sequence

import numpy as np

from hierlasso._search.records import SCAN_ROWS, RefitRows
from hierlasso._search.regression import Fit, Regression
from hierlasso._support.arrays import (
    Array,
    by_cluster,
    column_lengths,
    inverse_factor,
    sample_rows,
    square_root,
)
from hierlasso._support.tolerances import FULL_LEVERAGE, TINY
from hierlasso._terms.products import Term

N_LEVERED = 100  # h is taken as zero for all but this many rows, whose leverages are the highest
LEAST_FREE = 0.1  # the least 1 − h by which a squared residual is divided


class RefitError:
    """E for any model made from some terms, and the noise on each term's rows."""

    def __init__(
        self, regression: Regression, fit: Fit, terms: Sequence[Term], refit: RefitRows | None
    ) -> None:
        self._width = regression.family.n_predictors
        self._per_term = 1.0 if refit is None else len(regression) / refit.n_rows
        self._is_exact = len(regression) <= SCAN_ROWS
        if len(regression) > SCAN_ROWS:
            rows = sample_rows(np.arange(len(regression)), SCAN_ROWS, np.random.default_rng(0))
            regression, fit = regression.take(rows), fit.take(rows)
        root = regression.even_roots(fit)
        X, lengths = regression.net_columns(terms, root)
        self._gram = X.T @ X
        inverse = inverse_factor(self._gram)
        Q = X @ inverse
        leverages = np.einsum("ij,ij->i", Q, Q)
        self.variance_ratios = _variance_ratios(regression, fit, root, Q, inverse, leverages)
        levered = X[np.argsort(-leverages)[:N_LEVERED]]
        others = square_root(self._gram - levered.T @ levered, lengths)[0]
        self._rows, self._n_levered = np.vstack([levered, others]), len(levered)
        self._held_gram: Array | None = None
        if refit is not None and refit.predictors is not None:
            held = regression.on_new_rows(refit.predictors, refit.fixed)
            X, held_lengths = held.net_columns(terms, held.even_roots(fit))
            X *= held_lengths / np.where(lengths > 0, lengths, np.inf)
            self._held_gram = X.T @ X

    def __call__(self, kept: Array) -> Array:
        """E for the model of the terms at the places `kept`, and then for it without each."""
        if not self._is_exact:
            return self._width * self._per_term * (len(kept) - np.sign(np.arange(len(kept) + 1)))
        in_sample = _leverages(self._rows[:, kept], self._gram[kept][:, kept])
        g, h = self._per_term * in_sample, in_sample[: self._n_levered]
        if self._held_gram is not None:
            g = _leverages(self._rows[:, kept], self._held_gram[kept][:, kept])
        g[: len(h)] /= np.maximum(1 - h, FULL_LEVERAGE)
        return self._width * g.sum(axis=0)


def _own_directions(inverse: Array) -> Array:
    """For each column of X, the unit vector that it alone adds, in the basis X @ `inverse`."""
    return inverse.T / column_lengths(inverse.T)


def _leverages(rows: Array, information: Array) -> Array:
    """Each row's leverage in the whole model, and then in the model without each column."""
    inverse = inverse_factor(information)
    whitened = rows @ inverse
    whole = np.einsum("ij,ij->i", whitened, whitened)[:, None]
    return np.hstack([whole, (whole - (whitened @ _own_directions(inverse)) ** 2).clip(0)])


def _variance_ratios(
    regression: Regression, fit: Fit, root: Array, Q: Array, inverse: Array, leverages: Array
) -> Array:
    """How many times more each term gains by chance than the dispersion suggests; at least one.

    For uneven noise, that is the square root of its sandwich variance over its usual variance. The
    root is there because the residuals also hold shapes that are yet to be found. For clusters it
    is Moulton's factor, which is large for a variable that a cluster's rows share.
    """
    groups, ratios = regression.sample.groups, np.ones(len(inverse))
    if groups is None and regression.family.is_categorical:
        return ratios
    residual, directions = fit.root * fit.residual / root, Q @ _own_directions(inverse)
    residual = residual - Q @ (residual @ Q)
    residual /= np.sqrt(residual @ residual / max(len(Q) - len(inverse), 1)) + TINY
    if not regression.family.is_categorical:
        ratios = np.sqrt(residual**2 / np.maximum(1 - leverages, LEAST_FREE) @ directions**2).clip(
            1
        )
    if groups is not None:
        members = by_cluster(groups)
        n_pairs = max((members.sum(axis=1) ** 2).sum() - len(Q), 1)
        correlation = (((members @ residual) ** 2).sum() - residual @ residual) / n_pairs
        ratios *= (1 + correlation * (((members @ directions) ** 2).sum(axis=0) - 1)).clip(1)
    return ratios
