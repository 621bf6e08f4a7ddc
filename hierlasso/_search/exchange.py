"""Exchanging a function for a better one of the same variable, in all of its terms at once.

The terms that have the function f add up to u·f, where u is the sum of their other factors times
their coefficients. A substitute g is scored by how well the one column u·g fits beside the other
terms, which a refit of all the coefficients can only improve on. The substitutes are the best
function on the variable's grid, and f with a knot moved by 1, 2, 4, … places to either side. So a
few moves reach any place.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hierlasso._search.objective import MATTERS, Objective, at_stake
from hierlasso._search.pool import largest
from hierlasso._search.regression import Fit, Regression
from hierlasso._search.scan import Scan
from hierlasso._support.arrays import Array, column_lengths, inverse_factor
from hierlasso._support.tolerances import DISTINCT
from hierlasso._terms.functions import Function
from hierlasso._terms.products import Term

WORTH_MOVING = 2.0  # the fall in the objective, besides what it takes for a term to matter
FURTHEST = 16  # a knot moves past at most one in this many of its places at a time
MOST_MOVES = 6


def with_better_functions(
    regression: Regression,
    fit: Fit,
    functions: Iterable[Function],
    scan: Scan,
    objective: Objective,
) -> Fit:
    """The fit after exchanging each of these functions, for as long as that is worthwhile."""
    working = None
    for function in functions:
        for _ in range(MOST_MOVES):
            if not (function.knots and len(scan.places(function))):
                break
            working = working or _Working(*regression.conditionals(fit)[0], scan, objective)
            if (substitute := working.best_substitute(function)) == function:
                break
            trial = regression.fit(
                [_exchanged(t, function, substitute, objective) for t in fit.terms], fit
            )
            saving = objective.of_function(function) - objective.of_function(substitute)
            if trial.deviance - fit.deviance >= objective.strictness * saving * fit.noise:
                break  # as when other classes than the first suffer
            fit, function, working = trial, substitute, None
    return fit


def _exchanged(term: Term, function: Function, substitute: Function, objective: Objective) -> Term:
    rest = tuple(f for f in term if f != function)
    return objective.candidates.times(rest, substitute) if function in term else term


class _Working:
    """A fit's weighted least-squares problem, in units of the noise."""

    def __init__(self, glm: Regression, fit: Fit, scan: Scan, objective: Objective) -> None:
        self.glm, self.fit, self.scan, self.objective = glm, fit, scan, objective
        X = glm.design(fit.terms, fit.scaling)[0]
        self.X = np.multiply(X, fit.root[:, None] / np.sqrt(len(X)), order="C")
        self.target = glm.target(fit) / np.sqrt(fit.noise)
        self.gram, self.moments = self.X.T @ self.X, self.target @ self.X

    def best_substitute(self, function: Function) -> Function:
        """The function that would lower the objective most in place of this one; or this one."""
        glm, fit = self.glm, self.fit
        users = np.array([j for j, term in enumerate(fit.terms) if function in term])
        rests: list[Term] = [tuple(f for f in fit.terms[j] if f != function) for j in users]
        moved_columns = glm.base.shape[1] + users
        u = glm.columns(rests) @ (fit.coefs[moved_columns] / fit.scaling.scales[users]) * fit.root
        others = np.delete(np.arange(len(self.gram)), moved_columns)
        whiten = np.zeros((len(self.gram), len(others)))
        whiten[others] = inverse_factor(self.gram[others][:, others])
        residual = self.target - self.X @ (whiten @ (self.moments @ whiten))
        substitutes = [function, *self._neighbours(function)]
        substitutes.append(self.scan.best_beside(function.variable, u, self.X, whiten, residual))
        x = glm.clamps[function.variable](glm.sample.values[function.variable])
        columns = np.array([substitute(x) for substitute in substitutes])
        columns -= columns.mean(axis=1, keepdims=True)  # by the hierarchy, the others span u
        nets = _gains(columns * u, self.X, whiten, residual)
        nets -= self.objective.strictness * np.array(
            [*map(self.objective.of_function, substitutes)]
        )
        nets[0] += WORTH_MOVING + MATTERS * at_stake(fit)
        best = largest(nets - nets[0], 1)[0]
        # The substitute's main effect must be new, even if its products are.
        is_new = _gains(columns[[best]] * fit.root, self.X, whiten, residual)[0] > 0
        return substitutes[best] if is_new else function

    def _neighbours(self, function: Function) -> list[Function]:
        places = self.scan.places(function)
        steps = 2 ** np.arange(max(len(places) // FURTHEST, 1).bit_length())
        found = []
        for end, knot in function.knots.items():
            at = np.searchsorted(places, knot) + np.append(-steps, steps)
            found += [
                replace(function, **{end: new})
                for new in places[at[(at >= 0) & (at < len(places))]].tolist()
            ]
        return found


def _gains(columns: Array, X: Array, whiten: Array, residual: Array) -> Array:
    """The fall in the sum of squares from each row of `columns`, beside the basis X @ `whiten`."""
    squares = column_lengths(columns.T) ** 2
    outside = squares - column_lengths((columns @ X @ whiten).T) ** 2
    return (columns @ residual) ** 2 / np.where(outside > DISTINCT**2 * squares, outside, np.inf)
