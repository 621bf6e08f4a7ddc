"""The pool: a quadratic approximation to the deviance, in the coefficients of some terms.

It is taken about the current fit, and is exact for least squares. The LASSO and the pruning work on
it, and so serve every family alike. A term has a coefficient in each linear predictor, and those
enter and leave the model together.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from hierlasso._families.likelihood import as_matrix, as_vector
from hierlasso._search.regression import Fit, Regression
from hierlasso._support.arrays import Array, inverse_factor, row_blocks
from hierlasso._support.limits import MAX_PLAIN
from hierlasso._support.tolerances import DISTINCT, TINY
from hierlasso._terms.products import Term

RANK_DIGITS = 4  # that are kept in comparing scores
MANY_SCORES = 200


@dataclass(frozen=True)
class Pool:
    """The information and the score of some terms, beside the intercept and the fixed columns.

    Before anything was projected out of them, the columns were scaled to length one.
    """

    place: Mapping[Term, int]
    width: int  # the coefficients of each term, which stand side by side
    gram: Array  # X'WX
    moments: Array  # X'Wz

    @classmethod
    def of(cls, regression: Regression, fit: Fit, others: Iterable[Term] = ()) -> "Pool":
        """The pool of the fit's terms and some others, under the fit's working weights."""
        terms, n_base = list(dict.fromkeys([*fit.terms, *others])), regression.base.shape[1]
        X = regression.large_design(terms)[0]
        gram, moments, *_ = regression.working_sums(X, fit.eta)
        width, lengths = len(gram) // X.shape[1], np.sqrt(np.diag(gram).clip(TINY))
        order = np.arange(len(gram)).reshape(width, -1).T.ravel()
        gram = (gram / lengths / lengths[:, None])[order][:, order]
        whole = cls({}, width, gram, (moments / lengths)[order]).beside(np.arange(n_base))
        of_terms, place = slice(n_base * width, None), {term: j for j, term in enumerate(terms)}
        return cls(place, width, whole.gram[of_terms, of_terms], whole.moments[of_terms])

    def places(self, terms: Iterable[Term]) -> Array:
        return np.array([self.place[term] for term in terms], dtype=int)

    def columns(self, places: Array) -> Array:
        """Where the coefficients of the terms at these places are, in `gram` and `moments`."""
        return (places[:, None] * self.width + np.arange(self.width)).ravel()

    def spanned(self) -> set[Term]:
        """The terms of which nothing is left, beside what has been projected out of the pool."""
        return set(compress(self.place, np.diag(self.gram)[:: self.width] < DISTINCT**2))

    def fits(self, columns: Array) -> tuple[Array, Array]:
        """The coefficients and the gain of each row of `columns` alone; zero if it is collinear."""
        values, vectors = np.linalg.eigh(self.gram[columns[:, :, None], columns[:, None, :]])
        effects = np.einsum("ij,ijk->ik", self.moments[columns], vectors)
        solved = effects / np.where(values[:, :1] > DISTINCT**2, values, np.inf)
        return np.einsum("ijk,ik->ij", vectors, solved), (effects * solved).sum(axis=1)

    def factored(self, places: Array) -> tuple[Array, Array]:
        """The `inverse_factor` T of these terms' columns X, and the effects of X @ T."""
        columns = self.columns(places)
        inverse = inverse_factor(self.gram[columns[:, None], columns])
        return inverse, self.moments[columns] @ inverse

    def beside(self, places: Array) -> "Pool":
        """The pool with these terms projected out."""
        inverse, effects = self.factored(places)
        along = self.gram[:, self.columns(places)] @ inverse
        return replace(
            self, gram=self.gram - along @ along.T, moments=self.moments - along @ effects
        )

    def wald_statistics(self, places: Array) -> tuple[float, Array]:
        """The deviance that these terms explain, and how much less they do without each one."""
        inverse, effects = self.factored(places)
        rows = inverse.reshape(len(places), self.width, len(inverse))
        coefs, covariances = rows @ effects, rows @ rows.transpose(0, 2, 1)
        solved = np.linalg.solve(covariances, coefs[..., None])[..., 0]
        return float(effects @ effects), (coefs * solved).sum(axis=1)


def lr_minus_wald(regression: Regression, fit: Fit) -> dict[Term, float]:
    """For the terms that a pool would badly understate, the deviance that it misses.

    A term that drives some means to the edge of their range leaves those rows with no working
    weight. Its Wald statistic is then tiny, however much the term matters (Hauck and Donner 1977).
    So each term is dropped by one step of Newton's method, and if the deviance then rises by over
    twice what was expected, the model is refitted without the term to find its true worth.
    """
    if regression.family.is_least_squares:
        return {}
    X, missed = regression.large_design(fit.terms, fit.scaling)[0], dict[Term, float]()
    covariance = np.linalg.inv(
        regression.working_sums(X, fit.eta)[0] + np.diag(regression.light_ridge(X))
    )
    coefs = as_vector(fit.coefs)
    for j, term in enumerate(fit.terms):
        places = slice(regression.base.shape[1] + j, None, X.shape[1])
        shares = np.linalg.solve(covariance[places, places], coefs[places])
        step = as_matrix(covariance[:, places] @ shares, X.shape[1]).reshape(fit.coefs.shape)
        with np.errstate(over="ignore", invalid="ignore"):  # an overflow leads to a refit below
            rise = regression.deviances(fit.eta - X @ step).sum() - fit.deviance
        if not rise <= 2 * ((wald := coefs[places] @ shares) + fit.noise):
            without = regression.fit(fit.terms[:j] + fit.terms[j + 1 :], fit)
            missed[term] = max(without.deviance - fit.deviance - float(wald), 0.0)
    return missed


def correlations(regression: Regression, terms: Sequence[Term]) -> tuple[Array, Array]:
    """Each term's correlation with what the base columns leave, and its standard deviation.

    The correlations have no sign, and are right only up to a common factor.
    """
    scores, spreads = np.zeros((2, len(terms)))
    fits = [fit for _, fit in regression.conditionals(regression.fit(()))]
    weighted = np.array([fit.root * fit.residual / np.linalg.norm(fit.root) for fit in fits])
    for batch in row_blocks(len(terms), MAX_PLAIN):
        X, (_, spreads[batch]) = regression.large_design(terms[batch])
        sums = sum(weighted[:, r] @ X[r][:, regression.base.shape[1] :] for r in row_blocks(len(X)))
        scores[batch] = np.linalg.norm(sums, axis=0)
    return scores, spreads


def screened(regression: Regression, terms: Sequence[Term], most: int) -> list[Term]:
    """At most this many of the terms: those with the largest `correlations`."""
    if len(terms) <= most:
        return list(terms)
    scores = correlations(regression, terms)[0]
    return [terms[j] for j in np.sort(largest(scores, most))]


def largest(scores: Array, count: int) -> Array:
    """Indices of the largest finite scores. Order breaks near ties, and not rounding error."""
    finite = np.flatnonzero(scores > -np.inf)
    if len(finite) > (most := MANY_SCORES + count):  # too many to sort
        finite = finite[scores[finite] >= np.partition(scores[finite], -most)[-most]]
    return finite[np.argsort(-ranks(scores[finite]), kind="stable")[:count]]


def ranks(scores: Array) -> Array:
    return np.round(np.arcsinh(scores), RANK_DIGITS)
