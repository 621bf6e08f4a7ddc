"""The default proposal: every kept term, whole or less a factor, times every basis function.

The published search offers only products of two kept terms, so a factor with a weak main effect is
never tried. The scan tries them all without building them: `screening` ranks the pairs of parent
and variable, `scoring` finds the best functions of the best pairs, and only those are built.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from hierlasso._basis.families import FactorLevels, Knotted
from hierlasso._basis.functions import Function, Step
from hierlasso._search import prices, scoring, screening
from hierlasso._search.binning import Binned, BinnedFactors, BinnedNumbers
from hierlasso._search.pairs import check_pool_size
from hierlasso._search.prices import Prices
from hierlasso._search.problem import Fit, Problem
from hierlasso._search.records import Settings
from hierlasso._search.pool import Proposal, compressed_pool
from hierlasso._search.space import Space
from hierlasso._terms import Term, product
from hierlasso._variables import Array

SCAN_ROWS = 12_000  # candidates are found on at most this many rows, and judged on all
WIDE = 100  # with more variables than this, most meet only a few parents in each round
N_LEADERS = 4
N_FOLLOWED = 30
N_PAIRS = 24
N_MOVES = 16
N_BUILT = 70
SCORED_CELLS = 250_000
SUPPORT = 0.5
LOCAL, LOW, BASE, SPOW, HELD = 1.0, 0.5, 4.0, 1.0, 4.0


class Catalogue:
    """What all scans of one fit share: the prices, and each variable binned or built."""

    def __init__(self, space: Space, problem: Problem) -> None:
        self.space, self.prices = space, Prices(space)
        self.numbers, self.factors = BinnedNumbers(space, problem), BinnedFactors(space, problem)
        others = [f for f in space.families if not isinstance(f, Knotted | FactorLevels)]
        self.direct = [f for family in others for f in family.functions()] + space.indicators
        check_pool_size(min(len(problem), SCAN_ROWS), len(self.direct))
        self.direct_positions = np.array([space.position[f.variable] for f in self.direct], int)
        self.sizes = np.zeros(len(space.variables), dtype=int)  # functions of each variable
        knots = self.numbers.real.sum(axis=1)
        shapes = 2 * knots * self.numbers.has_ramps + self.numbers.has_linear
        shapes += (2 * knots + knots * (knots - 1) // 2) * self.numbers.has_steps
        np.add.at(self.sizes, self.numbers.positions, shapes)
        np.add.at(self.sizes, self.factors.positions, 3 * self.factors.n_scanned - 4)
        np.add.at(self.sizes, self.direct_positions, 1)


@dataclass(frozen=True)
class _Round:
    """The current fit and its parents, on the scanned rows."""

    fit: Fit
    parents: list[Term]
    columns: Array  # (rows, parents): weighted, of mean square one
    allowed: Array  # (variables, parents)
    model: Array  # an orthonormal basis of the fit, then its residual in units of the noise
    freed: Array  # (terms + 1, basis): the direction that each term alone adds; then zero
    freed_effect: Array


class Scan:
    def __init__(self, catalogue: Catalogue, rows: Array, n_refit: int, settings: Settings) -> None:
        """For problems on these `rows` of the catalogue's."""
        self.catalogue, self.space, self.price = catalogue, catalogue.space, catalogue.prices
        self._sampled = _scanned_rows(len(rows), np.random.default_rng(settings.seed))
        self._rows, self._n_refit, self._n_jobs = rows[self._sampled], n_refit, settings.n_jobs
        self._codes = {b: b.codes[:, self._rows] for b in (catalogue.numbers, catalogue.factors)}
        self._led: dict[Term, int] = {}  # when each parent last met every variable
        self._n_rounds = 0
        self._followed = np.empty(0, dtype=int)
        self._moved: dict[tuple[Term, int], int] = {}

    def propose(self, problem: Problem, fit: Fit, size: int) -> Proposal:
        """The incumbents, then the most promising candidates."""
        self.problem = problem
        self._scanned = problem if len(problem) <= SCAN_ROWS else problem.take(self._sampled)
        if not self._n_rounds:
            self._direct = self._build_direct()
        n = len(self._rows)
        self._min_rows = max(round(SUPPORT * fit.strictness**SPOW * np.sqrt(n)), round(HELD * n / self._n_refit), 3)
        self._min_rows = min(self._min_rows, n // 4)
        self._n_rounds += 1
        self._growing = size > len(fit.terms)
        self._uses = Counter(f.variable for term in fit.terms for f in term)
        self._novelty = np.full(len(self.space.variables), self.price.novelty)
        self._novelty[[self.space.position[name] for name in self._uses]] = 0.0
        current = self._start(fit)
        merits, n_scored = self._screen(current)
        nets: dict[Term, float] = {}
        for term, net in self._offers(current, merits, size):
            nets[term] = max(net, nets.get(term, -np.inf))
        ranked = sorted(nets, key=lambda term: -float(f"{nets[term]:.6g}"))
        room = max(N_BUILT if len(problem) <= SCAN_ROWS else N_BUILT // 2, round(1.5 * size))
        terms = list(dict.fromkeys([*fit.terms, *ranked[:room]]))
        pool = compressed_pool(problem, fit, terms)
        prices = np.array([self._price(term, j < len(fit.terms)) for j, term in enumerate(terms)])
        if LOCAL:
            e2 = (current.model[:, -1] / (1.001 - (current.model[:, :-1]**2).sum(1)))**2
            M = self._scanned.columns(terms); M -= M.mean(0); M *= M
            local = np.maximum(e2 @ M / (M.sum(0) + 1e-300) / (e2.mean() + 1e-300), LOW) ** LOCAL
            prices = (prices + BASE) * local - BASE * LOW**LOCAL
        return Proposal(pool, prices, n_scored, n_incumbents=len(fit.terms))

    def _price(self, term: Term, is_incumbent: bool = False) -> float:
        n_novel = sum(self._uses[factor.variable] == is_incumbent for factor in term)
        return self.price(term) + n_novel * self.price.novelty

    def _start(self, fit: Fit) -> _Round:
        reduced = [term[:i] + term[i + 1 :] for term in fit.terms for i in range(len(term))]
        parents = list(dict.fromkeys([(), *fit.terms, *reduced]))
        root = fit.root[self._sampled, None]
        columns = self._scanned.columns(parents) * root
        columns /= np.sqrt(np.einsum("ij,ij->j", columns, columns) / len(root)) + 1e-300
        X = self._scanned.design(fit.terms, fit)[0] * root
        gram = X.T @ X
        factor = np.linalg.cholesky(gram + np.diag(1e-12 * np.diag(gram) + 1e-12))
        inverse = solve_triangular(factor, np.eye(len(gram)), lower=True, check_finite=False).T
        Q = X @ inverse
        target = self.problem.target(fit)[self._sampled] / np.sqrt(fit.toll)
        effects = target @ Q
        model = np.ascontiguousarray(np.column_stack([Q, target - Q @ effects]))
        freed = inverse[len(gram) - len(fit.terms) :]
        freed = np.vstack([freed / np.linalg.norm(freed, axis=1)[:, None], np.zeros(len(gram))])
        allowed = np.column_stack([self.space.partners(parent) for parent in parents])
        return _Round(fit, parents, columns, allowed, model, freed, freed @ effects)

    def _screen(self, current: _Round) -> tuple[list[Array], int]:
        """Rough net gains for numbers, factors and built functions, and how many terms that covers."""
        catalogue, n_parents = self.catalogue, len(current.parents)
        kinds = (catalogue.numbers.positions, catalogue.factors.positions, catalogue.direct_positions)
        merits = [np.full((len(positions), n_parents), -np.inf) for positions in kinds]
        tried = np.zeros(current.allowed.shape, dtype=bool)
        fertile = np.flatnonzero(current.allowed.any(axis=0))
        variables = np.ones(len(tried), dtype=bool)
        if len(variables) > WIDE and len(fertile) > N_LEADERS:
            if self._n_rounds <= 4 or self._n_rounds % 2:
                leaders = self._leaders(current, fertile)
                self._screen_some(current, variables, leaders, merits)
                tried[:, leaders] = True
                best = np.full(len(variables), -np.inf)
                for positions, merit in zip(kinds, merits, strict=True):
                    np.maximum.at(best, positions, merit.max(axis=1))
                self._followed = _top(best, N_FOLLOWED)
            variables = self._novelty == 0
            variables[self._followed] = True
        self._screen_some(current, variables, fertile, merits)
        tried[variables] = True
        return merits, int(catalogue.sizes @ (tried & current.allowed).sum(axis=1))

    def _leaders(self, current: _Round, fertile: Array) -> Array:
        """The intercept, and the parents whose variables have waited longest to meet all others."""
        keys = [tuple(f.variable for f in current.parents[i]) for i in fertile]
        firsts = {key: i for key, i in reversed(list(zip(keys, fertile, strict=True)))}
        waiting = sorted(dict.fromkeys(keys[1:]), key=lambda key: self._led.get(key, 0))
        self._led.update(dict.fromkeys(waiting[: N_LEADERS - 1], self._n_rounds))
        return np.array([0] + [firsts[key] for key in waiting[: N_LEADERS - 1]])

    def _screen_some(
        self, current: _Round, variables: Array, parents: Array, merits: list[Array]
    ) -> None:
        catalogue, columns = self.catalogue, current.columns[:, parents]
        moments = np.empty((len(columns), 2 * len(parents)), dtype=np.float32)
        moments[:, : len(parents)] = columns * current.model[:, -1:]
        moments[:, len(parents) :] = columns * columns
        parent_prices = np.array([self._extension_price(current.parents[i]) for i in parents])

        def record(merit: Array, which: Array, positions: Array, gains: Array) -> None:
            allowed = current.allowed[np.ix_(positions[which], parents)]
            merit[np.ix_(which, parents)] = np.where(allowed, gains - parent_prices - self._novelty[positions[which], None], -np.inf)

        screens = (screening.screen_numbers, screening.screen_factors)
        for binned, screen, merit in zip(self._codes, screens, merits, strict=False):
            chosen = np.flatnonzero(variables[binned.positions])
            for which in _chunks(chosen, 100_000 // (binned.width * len(parents))):
                gains = screen(binned, which, self._codes[binned][which], moments)
                record(merit, which, binned.positions, gains)
        for which in _chunks(np.flatnonzero(variables[catalogue.direct_positions]), 256):
            gains = screening.screen_directly(self._direct[which], moments)
            record(merits[2], which, catalogue.direct_positions, gains)

    def _extension_price(self, parent: Term) -> float:
        return self.price(parent) + prices.FACTOR if parent else 0.0

    def _offers(self, current: _Round, merits: list[Array], size: int) -> Iterator[tuple[Term, float]]:
        n_parents, n_numbers = len(current.parents), len(merits[0])
        best = _top(np.vstack(merits[:2]).ravel(), max(N_PAIRS, size * 2 // 3))
        moves = self._moves(current)
        yield from self._shortened(current)
        families, parents = np.divmod(best, n_parents)
        for binned, first in zip(self._codes, (0, n_numbers), strict=True):
            own = (families >= first) & (families < first + len(binned.families))
            pairs = [(f - first, p, -1, 0) for f, p in zip(families[own], parents[own], strict=True)]
            pairs += [(f, *rest) for at, *rest in moves for f in np.flatnonzero(binned.positions == at)]
            step = min(SCORED_CELLS // len(self._rows), 2_000_000 // binned.width**2)
            for chunk in _chunks(np.array(pairs, dtype=int), step):
                yield from self._score(current, binned, *chunk.T)
        for at in _top(merits[2].ravel(), N_BUILT // 2):
            function, parent = divmod(at, n_parents)
            term = product(*current.parents[parent], self.catalogue.direct[function])
            if np.count_nonzero(self._direct[function] * current.columns[:, parent]) >= self._min_rows:
                yield term, merits[2][function, parent]

    def _moves(self, current: _Round) -> list[tuple[int, int, int, bool]]:
        """Factors of kept terms to try other knots for: (variable, parent, term, is a step).

        While the model grows, only those that have waited longest get a turn.
        """
        terms, index = current.fit.terms, {parent: i for i, parent in enumerate(current.parents)}
        moves = [(t, i) for t, term in enumerate(terms) for i in range(len(term))]
        if self._growing:
            moves = sorted(moves, key=lambda m: self._moved.get((terms[m[0]], m[1]), 0))[:N_MOVES]
        self._moved |= {(terms[t], i): self._n_rounds for t, i in moves}
        return [
            (self.space.position[terms[t][i].variable], index[terms[t][:i] + terms[t][i + 1 :]], t, isinstance(terms[t][i], Step))
            for t, i in moves
        ]

    def _shortened(self, current: _Round) -> Iterator[tuple[Term, float]]:
        """Each kept term less a factor, as an addition or in that term's place."""
        inner = current.columns.T @ current.model
        squares = np.full(len(inner), float(len(current.columns)))
        outside = squares - (inner[:, :-1] ** 2).sum(axis=1)
        gains = scoring.exact_gains(inner[:, -1:], outside[:, None], squares[:, None], inner[:, :-1] @ current.freed.T, current.freed_effect)
        refunds = np.array([*(self._price(term, True) for term in current.fit.terms), 0.0])
        for parent, net in zip(current.parents[1:], (gains + refunds).max(axis=1)[1:], strict=True):
            if net > -np.inf:
                yield parent, net - self.price(parent)

    def _score(
        self, current: _Round, binned: Binned, families: Array, parents: Array, replaced: Array, steps: Array
    ) -> Iterator[tuple[Term, float]]:
        pairs = scoring.Pairs(
            families,
            np.ascontiguousarray(current.columns[:, parents]),
            np.ascontiguousarray(self._codes[binned][families].T),
            current.model,
            current.freed[replaced],
            current.freed_effect[replaced],
            steps,
            self._min_rows,
        )
        if isinstance(binned, BinnedNumbers):
            offers = scoring.number_offers(binned, pairs, self._unit_values(families))
        else:
            assert isinstance(binned, BinnedFactors)
            offers = scoring.factor_offers(binned, pairs)
        for pair, function, net in offers:
            parent = current.parents[parents[pair]]
            net -= self._extension_price(parent) + self._novelty[binned.positions[families[pair]]]
            if replaced[pair] >= 0:
                net += self.price(current.fit.terms[replaced[pair]])
                if net <= 0:
                    continue
            yield product(*parent, function), net

    def _unit_values(self, families: Array) -> Array:
        numbers = self.catalogue.numbers
        distinct, inverse = np.unique(families, return_inverse=True)
        names = [numbers.families[j].name for j in distinct]
        x = np.column_stack([self._scanned.bounds[n](self._scanned.sample.values[n]) for n in names])
        return np.take((x - numbers.centres[distinct]) / numbers.scales[distinct], inverse, axis=1)

    def _build_direct(self) -> Array:
        """Functions with no cumulative form, as rows scaled to at most one."""
        functions: Sequence[Function] = self.catalogue.direct
        built = np.empty((len(functions), len(self._rows)), dtype=np.float32)
        for which in _chunks(np.arange(len(functions)), 64):
            rows = self._scanned.columns([(functions[j],) for j in which]).T
            far = np.abs(rows.mean(axis=1)) > 20 * rows.std(axis=1)  # too far out for float32
            rows[far] -= rows[far].mean(axis=1, keepdims=True)
            built[which] = rows / (np.abs(rows).max(axis=1, keepdims=True) + 1e-300)
        return built


def _scanned_rows(n_rows: int, rng: np.random.Generator) -> Array:
    if n_rows <= SCAN_ROWS:
        return np.arange(n_rows)
    return np.sort(rng.choice(n_rows, SCAN_ROWS, replace=False))


def _top(values: Array, count: int) -> Array:
    """Indices of the largest finite values. Rounding keeps the order of near ties steady."""
    finite = np.flatnonzero(values > -np.inf)
    rounded = np.round(np.arcsinh(values[finite]), 3)
    return finite[np.argsort(-rounded, kind="stable")[:count]]


def _chunks(items: Array, size: int) -> Iterator[Array]:
    size = max(size, 1)
    return (items[start : start + size] for start in range(0, len(items), size))
