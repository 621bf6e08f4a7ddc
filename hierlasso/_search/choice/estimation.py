"""What the errors of the refit's coefficients will add to the deviance on new rows.

Suppose that a fit on the search's rows is the truth, with dispersion φ, and let H = X'WX on the
rows of the refit. As a new row, each of the search's rows has the leverage g = w·x'H⁻¹x, and the
refit's errors add φ·g to its expected deviance. But the terms were chosen to suit these rows, and
new rows reach further out. So g is divided by 1 − h, where h is the row's leverage among the
search's rows:

    E = Σ g / (1 − h).

If the refit is on the search's own rows, this is the sum of the leave-one-out leverages. A term
that rests on few rows on either side of the split, or that nearly cancels another there, is what
makes predictions wild. It has a large E, and so it pays for that.

Only the predictors of the held-out rows are read, never their responses.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hierlasso._families.distributions import FAMILIES
from hierlasso._search.gains import exact_gains, hidden_gains, inverse_factor, own_directions
from hierlasso._search.joint import JointRegression, Quadratic
from hierlasso._search.records import RefitRows
from hierlasso._search.regression import Fit, Regression, Scaling, normal_equations
from hierlasso._search.subsample import SCAN_ROWS
from hierlasso._support.arrays import Array, sample_rows
from hierlasso._support.tolerances import FULL_LEVERAGE, TIED
from hierlasso._terms.products import Term


class Prospect(NamedTuple):
    terms: tuple[Term, ...]
    deviance: float  # on the search's rows
    errors: float  # what the refit's errors add to the deviance


class ImaginedRefit:
    """The deviance and the refit's expected errors, for any model made from a set of terms.

    The set holds the fit's terms and some `spare` ones.
    """

    def __init__(
        self,
        regression: Regression,
        fit: Fit,
        spare: Sequence[Term],
        refit: RefitRows,
    ) -> None:
        self._regression, self._fit = regression, fit
        self._n_base = regression.base.shape[1]
        terms = list(dict.fromkeys([*fit.terms, *spare]))
        self._place = {term: j for j, term in enumerate(terms, self._n_base)}
        X, scaling = regression.large_design(terms)
        self._gram, self._moments = normal_equations(X, fit.root, regression.target(fit))
        rows = sample_rows(np.arange(len(X)), SCAN_ROWS, np.random.default_rng(0))
        self._X = X[rows] * fit.root[rows, None]
        self._information = self._refit_information(refit, terms, scaling)
        self._hidden = np.zeros(len(self._gram))
        self._hidden[self._n_base :][: len(fit.terms)] = hidden_gains(regression, fit)
        self._total = fit.deviance + self._explained(self._columns(fit.terms))[0]

    def _refit_information(self, refit: RefitRows, terms: list[Term], scaling: Scaling) -> Array:
        """The information matrix H = X'WX on the refit's rows.

        If those rows are not at hand, they are taken to be like the search's.
        """
        if refit.predictors is None:
            return self._gram / len(self._regression) * refit.n_rows
        held = self._regression.on_new_rows(refit.predictors, refit.fixed)
        X = held.design(terms, scaling)[0]
        eta = X[:, : len(self._fit.coefs)] @ self._fit.coefs + held.offset
        X *= held.family.working(held.y, eta, held.weights)[0][:, None]
        return X.T @ X

    def _columns(self, terms: Sequence[Term]) -> Array:
        return np.array([*range(self._n_base), *map(self._place.__getitem__, terms)])

    def _explained(self, columns: Array) -> tuple[float, Array]:
        """The deviance that these columns explain, and its rise if each term alone is dropped."""
        inverse = inverse_factor(self._gram[np.ix_(columns, columns)])
        along, hidden = self._moments[columns] @ inverse, self._hidden[columns]
        own = (own_directions(inverse) @ along) ** 2 + hidden
        return along @ along + hidden.sum(), own[self._n_base :]

    def with_deletions(self, terms: tuple[Term, ...]) -> list[Prospect]:
        """The model with all of `terms`, and then the models without each term, last term first."""
        columns, fit = self._columns(terms), self._fit
        explained, rises = self._explained(columns)
        deviances = self._total - explained + np.append(0.0, rises)
        errors = self.errors(terms)
        if not self._regression.family.is_categorical:  # omitted terms add to a model's noise
            errors *= fit.noise + np.maximum(deviances - fit.deviance, 0) / len(fit.eta)
        return _prospects(terms, deviances, errors)

    def errors(self, terms: Sequence[Term]) -> Array:
        """The refit's errors E for the model with all of `terms`, and then without each term."""
        leverages = self._leverages(self._information, columns := self._columns(terms))
        leverages /= np.maximum(1 - self._leverages(self._gram, columns), FULL_LEVERAGE)
        return len(self._regression) * leverages.mean(axis=0)

    def _leverages(self, information: Array, columns: Array) -> Array:
        """Each row's leverage w·x'H⁻¹x, less the base columns' part, where H is `information`.

        The first column of the result is for the whole model, and each later one omits a term.
        """
        inverse = inverse_factor(information[np.ix_(columns, columns)])
        whitened = self._X[:, columns] @ inverse
        whole = (whitened[:, self._n_base :] ** 2).sum(axis=1, keepdims=True)
        spared = (whitened @ own_directions(inverse)[self._n_base :].T) ** 2
        return np.maximum(np.hstack([whole, whole - spared]), 0)

    def extended(self, terms: tuple[Term, ...]) -> tuple[Term, ...] | None:
        """The terms, plus the term that would lower the deviance most; None if no term would."""
        others = [term for term in self._place if term not in terms]
        columns, new = self._columns(terms), self._columns(others)[self._n_base :]
        inverse = inverse_factor(self._gram[np.ix_(columns, columns)])
        along, squares = self._gram[np.ix_(new, columns)] @ inverse, self._gram[new, new]
        products = self._moments[new] - along @ (self._moments[columns] @ inverse)
        nothing = np.zeros(1)
        gains = exact_gains(products, squares - (along**2).sum(axis=1), squares, nothing, nothing)
        if gains.max(initial=0) <= 0:
            return None
        return (*terms, others[int(np.argmax(gains >= gains.max() * (1 - TIED)))])


class ImaginedJointRefit:
    """The counterpart of `ImaginedRefit` for a joint family.

    The deviances come from a fit of each model. The weight of a held-out row would depend on its
    response, such as its time at risk. So each linear predictor is given the E of least squares on
    the same columns.
    """

    def __init__(
        self, regression: JointRegression, fit: Fit, spare: Sequence[Term], refit: RefitRows
    ) -> None:
        self._regression, self._fit, self._spare = regression, fit, spare
        even = replace(regression.conditionals(fit)[0][0], family=FAMILIES["gaussian"])
        self._even = ImaginedRefit(even, even.fit(fit.terms), spare, refit)

    def _fit_of(self, terms: tuple[Term, ...]) -> Fit:
        if terms != self._fit.terms:
            self._fit = self._regression.fit(terms, self._fit)
        return self._fit

    def with_deletions(self, terms: tuple[Term, ...]) -> list[Prospect]:
        fit = self._fit_of(terms)
        deviances = fit.deviance + np.append(0.0, Quadratic(self._regression, fit).worths()[1])
        errors = self._regression.family.n_predictors * self._even.errors(terms)
        return _prospects(terms, deviances, errors)

    def extended(self, terms: tuple[Term, ...]) -> tuple[Term, ...] | None:
        entries = Quadratic(self._regression, self._fit_of(terms), self._spare).forward(len(terms))
        return next(((*terms, term) for term, _ in entries), None)


def imagined_refit(
    regression: Regression, fit: Fit, spare: Sequence[Term], refit: RefitRows
) -> ImaginedRefit | ImaginedJointRefit:
    if isinstance(regression, JointRegression):
        return ImaginedJointRefit(regression, fit, spare, refit)
    return ImaginedRefit(regression, fit, spare, refit)


def _prospects(terms: tuple[Term, ...], deviances: Array, errors: Array) -> list[Prospect]:
    models = [terms, *(terms[:j] + terms[j + 1 :] for j in range(len(terms)))]
    own, *smaller = map(Prospect, models, deviances.tolist(), errors.tolist())
    return [own, *reversed(smaller)]
