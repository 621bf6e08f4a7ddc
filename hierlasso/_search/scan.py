"""The scan: which of the many products of a parent and a function are worth a closer look.

The published search offers only products of two kept terms, so a factor with a weak main effect is
never tried. We would rather try every kept term times every function of every other variable. That
is tens of thousands of columns in each round, and they cannot all be built. But with each variable
cut into bins, a function is a short table of its values by bin. Its inner product with a parent
times the residual is then that table times a few sums by bin.

A column c lowers the residual sum of squares by (c'r)² / c'c, once the model is projected out of
it. For a main effect that projection is made. For a product, its two sides are centred instead,
which takes out most of what their main effects fit. These gains only rank the candidates, less
their costs.

A product may have no main effects, and so no parent. The products of every two plain terms are
therefore scored too, which takes one product of matrices.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.sparse import csc_array

from hierlasso._search.grids import Grid
from hierlasso._search.objective import Objective
from hierlasso._search.pool import largest, ranks, screened
from hierlasso._search.regression import Fit, Regression
from hierlasso._support.arrays import Array, column_lengths, inverse_factor
from hierlasso._support.limits import MAX_PLAIN
from hierlasso._support.tolerances import DISTINCT, TINY, TINY_FLOAT32
from hierlasso._terms.bases import Basis, FactorLevels
from hierlasso._terms.functions import Function, Levels, Linear
from hierlasso._terms.products import Term

PER_VARIABLE = 3  # the parents that each variable is offered with, besides the intercept
MOST_BINNED = 50  # the numeric variables that are scanned by bin in a round
N_PURE = 3  # the products of two plain terms that are offered
PRIOR_ROWS = 5  # a level's mean residual is shrunk as if it had this many more rows of none
FLOOR = 1e-4  # the share of a sum of squares that is added to a divisor, against rounding error

Offer = tuple[float, Term, Function]  # a gain less the function's cost, a parent, and the function


class Scan:
    """The scan of some `rows` of the grids. The regression is on those rows."""

    def __init__(
        self,
        grid_of: Callable[[Basis], Grid],
        rows: Array,
        regression: Regression,
        objective: Objective,
    ) -> None:
        self._grid_of, self._rows = grid_of, rows
        self._objective, self._candidates = objective, objective.candidates
        self._ones, self._starts = np.ones(len(rows)), np.arange(len(rows) + 1, dtype=np.int32)
        self._known: dict[Basis, tuple[Grid, csc_array, Array]] = {}
        self._numbers = [b for b in self._candidates.bases if not isinstance(b, FactorLevels)]
        # For a variable with no line, the function that varies most stands in. An order has its
        # steps.
        no_line = (grid_of(basis) for basis in self._numbers[:MAX_PLAIN] if not basis.has_linear)
        stand_ins = [
            (g.functions[ranks(g.table.std(axis=1)).argmax()],) for g in no_line if g.functions
        ]
        ordered = [b for b in self._candidates.bases if b.variable.ordered]
        plain = [
            t
            for t in self._candidates.plain
            if not (isinstance(t[0], Levels) and self._candidates.variables[t[0].variable].ordered)
        ]
        plain += [(step,) for basis in ordered for step in grid_of(basis).functions]
        self._plain = screened(regression, [*plain, *stand_ins], MAX_PLAIN)
        self._plain_pairs = np.triu(self._allowed(self._plain)[:, self._positions(self._plain)])
        self._lines = None
        if len(self._numbers) > MOST_BINNED:
            lines = regression.design([(Linear(basis.name),) for basis in self._numbers])[0]
            self._lines = lines[:, regression.base.shape[1] :].astype(np.float32)

    def _on_rows(self, basis: Basis) -> tuple[Grid, csc_array, Array]:
        """A basis's grid, the matrix that sums these rows by its bins, and its functions' costs."""
        if basis not in self._known:
            grid = self._grid_of(basis)
            entries = self._ones, grid.bins[self._rows].astype(np.int32), self._starts
            costs = np.array([*map(self._objective.of_function, grid.functions)])
            members = csc_array(entries, (len(grid.points), len(self._rows)))
            self._known[basis] = grid, members, self._objective.strictness * costs
        return self._known[basis]

    def offers(
        self, regression: Regression, fit: Fit, spare: Sequence[Term], count: int
    ) -> tuple[dict[Term, float], int]:
        """Some `count` candidates of each kind with their rough gains, and how many were scored.

        The parents are the fit's terms and the `spare` ones. Gains are in units of the dispersion.
        """
        parents, gains = list(dict.fromkeys([*fit.terms, *spare])), defaultdict[Term, float](float)
        for glm, conditional_fit in regression.conditionals(fit):
            self._n_scored = 0
            for term, gain in self._offers(glm, conditional_fit, parents, count).items():
                gains[term] += gain
        return gains, self._n_scored

    def _promising(self, parents: Sequence[Term], residuals: Array) -> list[Basis]:
        """The bases to scan by bin. `residuals` has each parent times the residual.

        Among many numeric variables, they are the parents' own, and those whose line or square fits
        best when multiplied by some parent.
        """
        if self._lines is None:
            return self._candidates.bases
        squares, residuals = (
            self._lines**2,
            (residuals / (np.ptp(residuals) + TINY)).astype(np.float32),
        )
        squares = (squares - 1) / (squares.std(axis=0) + TINY_FLOAT32)
        merits = ((residuals.T @ self._lines) ** 2 + (residuals.T @ squares) ** 2).max(axis=0)
        names = {self._numbers[j].name for j in largest(merits, MOST_BINNED)}
        names |= {function.variable for term in parents for function in term}
        return [b for b in self._candidates.bases if b.name in names or isinstance(b, FactorLevels)]

    def _allowed(self, parents: Sequence[Term]) -> Array:
        """A mask of the variables that may multiply each parent."""
        masks = np.array([*map(self._candidates.partners, parents)], dtype=bool)
        return masks.reshape(len(parents), len(self._candidates.variables))

    def _positions(self, main_effects: Sequence[Term]) -> list[int]:
        return [self._candidates.position[function.variable] for (function,) in main_effects]

    def _offers(
        self, glm: Regression, fit: Fit, parents: Sequence[Term], count: int
    ) -> dict[Term, float]:
        root, r = fit.root[:, None], fit.residual / np.sqrt(fit.noise)
        model = glm.design(fit.terms, fit.scaling)[0] * (root / np.sqrt(len(r)))
        Q, P = model @ inverse_factor(model.T @ model), _centred(glm, fit, parents) * root
        allowed = self._allowed(parents)
        binned = list(self._binned(parents, allowed, np.hstack([P, root]), Q * root, r))
        found = {}
        for j in largest(np.array([net for net, *_ in binned]), count):
            net, parent, function = binned[j]
            cost = self._objective.strictness * self._objective.of_function(function)
            found[self._candidates.times(parent, function)] = net + cost
        # The functions that cost nothing more to choose are built, and so need not lie on a grid.
        built = list(dict.fromkeys([*self._plain, *(term for term in parents if len(term) == 1)]))
        F = _centred(glm, fit, built)
        weighted, plain = F * root, slice(len(self._plain))
        outside = 1 - column_lengths(Q.T @ weighted) ** 2
        alone = (r @ weighted) ** 2 / np.where(outside > DISTINCT**2, outside, np.inf)
        found |= {built[j]: alone[j] for j in largest(alone, count)}
        # These are many, so they are ranked as if the two sides were independent, and in single
        # precision.
        sides = F[:, plain].astype(np.float32)
        pure = ((sides.T * (r * fit.root).astype(np.float32)) @ sides) ** 2 * (fit.root @ fit.root)
        pure = np.where(self._plain_pairs, pure, -np.inf)
        extended = ((P.T * r) @ F) ** 2 / ((P**2).T @ F**2 + TINY)
        extended = np.where(allowed[:, self._positions(built)], extended, -np.inf)
        return (
            found
            | self._best(built, built, pure, N_PURE)
            | self._best(parents, built, extended, count)
        )

    def _best(
        self, parents: Sequence[Term], main_effects: Sequence[Term], gains: Array, count: int
    ) -> dict[Term, float]:
        best = zip(*np.unravel_index(largest(gains.ravel(), count), gains.shape), strict=True)
        return {self._candidates.times(parents[i], *main_effects[j]): gains[i, j] for i, j in best}

    def _binned(
        self, parents: Sequence[Term], allowed: Array, P: Array, Q: Array, r: Array
    ) -> Iterator[Offer]:
        """Yield each variable's best function alone, and with each of its best few parents.

        P has the weighted parents and then the intercept. Q has a basis of the model, times the
        latter.
        """
        moments, n = np.ascontiguousarray(np.hstack([P * r[:, None], P**2, Q])), P.shape[1]
        for grid, members, costs in map(self._on_rows, self._promising(parents, moments[:, :n])):
            if not grid.functions:
                continue
            sums = members @ moments
            products, masses = sums[:, :n], sums[:, n : 2 * n]
            total = masses.sum(axis=0) + TINY
            products = products - masses * (products.sum(axis=0) / total)
            squares = grid.table**2 @ masses
            inside = (grid.table @ masses) ** 2 / total
            inside[:, -1] = ((grid.table @ sums[:, 2 * n :]) ** 2).sum(axis=1)
            nets = _gains(grid.table @ products, squares, inside) - costs[:, None]
            best = ranks(nets).argmax(axis=0)
            merits = nets[best, np.arange(n)]
            may = allowed[:, self._candidates.position[grid.basis.name]]
            self._n_scored += len(nets) * (1 + int(may.sum()))
            for j in (-1, *largest(np.where(may, merits[:-1], -np.inf), PER_VARIABLE)):
                parent = parents[j] if j >= 0 else ()
                yield merits[j], parent, grid.functions[best[j]]
                if (
                    isinstance(grid.basis, FactorLevels)
                    and not grid.basis.variable.ordered
                    and len(grid.functions) // 2 > 1
                ):
                    net, group = self._best_group(
                        grid, products[:-1, j], masses[:-1, j] / total[j], total[j], len(r)
                    )
                    yield net, parent, group

    def _best_group(
        self, grid: Grid, products: Array, shares: Array, total: float, n_rows: int
    ) -> tuple[float, Function]:
        """The best group of up to half of an unordered factor's levels, and its gain less its cost.

        The levels are ordered by their mean residuals, shrunk so that rare levels fall in the
        middle. The best split in two is then a cut in that order.
        """
        products = products / np.sqrt(total)
        order = largest(products / (shares + PRIOR_ROWS / n_rows), len(shares))
        ends = np.array([order, order[::-1]])[:, : len(order) // 2]
        share, sizes = shares[ends].cumsum(axis=1), np.arange(ends.shape[1]) + 1
        costs = self._objective.strictness * self._objective.of_groups(grid.basis.name, sizes)
        nets = _gains(products[ends].cumsum(axis=1), share, share**2) - costs
        end, last = divmod(int(ranks(nets).argmax()), len(sizes))
        return nets[end, last], Levels(
            grid.basis.name, tuple(sorted(grid.points[ends[end, : last + 1]].tolist()))
        )

    def best_beside(self, name: str, u: Array, X: Array, whiten: Array, r: Array) -> Function:
        """The function f on a variable's grid for which u·f best fits the residual r.

        The columns of X @ `whiten` are an orthonormal basis of the model, which must span u.
        """
        grid, members, costs = self._on_rows(self._candidates.knotted[name])
        weighted = csc_array((u, members.indices, members.indptr), members.shape)
        table = grid.table
        inside = ((table @ (weighted @ X) @ whiten) ** 2).sum(axis=1)
        gains = _gains(table @ (weighted @ r), table**2 @ (weighted @ u), inside)
        return grid.functions[ranks(gains - costs).argmax()]

    def places(self, function: Function) -> Array:
        """The sorted values to which a function's knots may move. A bin's edges stay put."""
        basis = self._candidates.knotted.get(function.variable)
        is_movable = basis and len(basis.variable.bases) == 1 and self._grid_of(basis).functions
        return self._grid_of(basis).places if basis and is_movable else np.empty(0)


def _gains(products: Array, squares: Array, inside: Array) -> Array:
    """The gains of columns c, from c'r, c'c and the part of c'c that lies inside the model."""
    return products**2 / (np.maximum(squares - inside, 0) + FLOOR * squares + TINY)


def _centred(glm: Regression, fit: Fit, terms: Sequence[Term]) -> Array:
    """The terms' columns, of weighted mean zero and weighted length one."""
    X, weights = glm.design(terms)[0][:, glm.base.shape[1] :], fit.root**2
    X -= weights @ X / weights.sum()
    return X / (np.sqrt(weights @ X**2) + TINY)
