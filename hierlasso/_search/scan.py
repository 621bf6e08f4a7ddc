"""The default proposal: every kept term, whole or less a factor, times every basis function.

The published search offers only products of two kept terms, so a factor with a weak main effect is
never tried. The scan tries them all without building them: `screening` ranks the pairs of parent
and variable, `scoring` finds the best functions of the best pairs, and only those are built.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hierlasso._basis.functions import Linear, Ramp, Step
from hierlasso._progress import in_threads
from hierlasso._search import scoring, screening
from hierlasso._search.binning import Binned, BinnedFactors, BinnedNumbers
from hierlasso._search.catalogue import SCAN_ROWS, Catalogue, sample_rows
from hierlasso._search.parents import Parents, without
from hierlasso._search.pool import Proposal, compressed_pool
from hierlasso._search.problem import Fit, Problem
from hierlasso._search.records import RefitSize, Settings
from hierlasso._terms import Term, product
from hierlasso._variables import Array

# With more than WIDE variables, all of them meet only a few leading parents. Those that do best,
# and those in the model, are followed up with every parent.
WIDE, N_LEADERS, N_FOLLOWED = 100, 4, 30
N_PAIRS = 24  # scored exactly in a round, at least
N_MOVES = 16  # knots of kept terms reconsidered in a round, while the model grows
N_BUILT = 70  # candidates built in a round, at least

Offer = tuple[Term, float]  # with its gain less its price


class _Pair(NamedTuple):
    family: int
    parent: int
    replaced: int = -1  # the kept term that it would replace, if any
    replaces_step: bool = False


class Scan:
    def __init__(
        self, catalogue: Catalogue, rows: Array, refit: RefitSize, settings: Settings
    ) -> None:
        """For problems on these `rows` of the catalogue's."""
        self.catalogue, self._refit, self._n_jobs = catalogue, refit, settings.n_jobs
        self._scanned: Array | slice = slice(None)
        if len(rows) > SCAN_ROWS:
            self._scanned = sample_rows(np.arange(len(rows)), np.random.default_rng(settings.seed))
        binned: tuple[Binned, ...] = (catalogue.numbers, catalogue.factors)
        self._codes = {kind: kind.codes.take(rows[self._scanned], axis=1) for kind in binned}
        self._direct = np.empty((0, 0), dtype=np.float32)
        self._followed = np.empty(0, dtype=int)
        self._last_turn: dict[
            object, int
        ] = {}  # the round in which a leader or a move had its turn
        self._round = 0

    def propose(self, problem: Problem, fit: Fit, size: int) -> Proposal:
        """The incumbents, then the most promising candidates."""
        self._round += 1
        parents = Parents(self.catalogue, problem, fit, self._scanned, self._refit)
        if self._round == 1:
            self._direct = self._build_direct(parents.problem)
        merits, n_scored = self._screen(parents)
        nets: dict[Term, float] = {}
        for term, net in self._offers(parents, merits, size):
            nets[term] = max(net, nets.get(term, -np.inf))
        room = max(N_BUILT if len(problem) <= SCAN_ROWS else N_BUILT // 2, 3 * size // 2)
        ranked = sorted(nets, key=lambda term: -float(f"{nets[term]:.6g}"))[:room]
        terms = list(dict.fromkeys([*fit.terms, *ranked, *self._straight(parents)]))
        pool = compressed_pool(problem, fit, terms)
        return Proposal(pool, parents.local_prices(terms), n_scored, len(fit.terms))

    def _straight(self, parents: Parents) -> list[Term]:
        """The plain variables, where a kept ramp may be one in disguise."""
        ramps = (
            term[0].variable
            for term in parents.kept
            if len(term) == 1 and isinstance(term[0], Ramp)
        )
        return [(Linear(name),) for name in ramps if name in self.catalogue.has_linear]

    def _screen(self, parents: Parents) -> tuple[list[Array], int]:
        """Rough net gains for each kind in the catalogue, and how many terms they cover."""
        kinds = self.catalogue.positions
        merits = [np.full((len(positions), len(parents.terms)), -np.inf) for positions in kinds]
        tried = np.zeros(parents.allowed.shape, dtype=bool)
        fertile = np.flatnonzero(parents.allowed.any(axis=0))
        variables = np.ones(len(tried), dtype=bool)
        if len(variables) > WIDE and len(fertile) > N_LEADERS:
            if self._round <= 4 or self._round % 2 or not len(self._followed):
                leaders = self._leaders(parents, fertile)
                self._screen_some(parents, variables, leaders, merits)
                tried[:, leaders] = True
                best = np.full(len(variables), -np.inf)
                for positions, merit in zip(kinds, merits, strict=True):
                    np.maximum.at(best, positions, merit.max(axis=1))
                self._followed = _top(np.where(parents.is_used, -np.inf, best), N_FOLLOWED)
            variables = parents.is_used.copy()
            variables[self._followed] = True
        self._screen_some(parents, variables, fertile, merits)
        tried[variables] = True
        return merits, int(self.catalogue.n_functions @ (tried & parents.allowed).sum(axis=1))

    def _take_turns(self, keys: list, count: int) -> list:
        """The keys that have waited longest."""
        chosen = sorted(keys, key=lambda key: self._last_turn.get(key, 0))[:count]
        self._last_turn |= dict.fromkeys(chosen, self._round)
        return chosen

    def _leaders(self, parents: Parents, fertile: Array) -> Array:
        """The intercept, and one parent for each of a few sets of variables."""
        firsts: dict[tuple[str, ...], int] = {}
        for i in fertile[1:]:
            firsts.setdefault(tuple(factor.variable for factor in parents.terms[i]), i)
        return np.array(
            [0] + [firsts[key] for key in self._take_turns(list(firsts), N_LEADERS - 1)]
        )

    def _screen_some(
        self, parents: Parents, variables: Array, which: Array, merits: list[Array]
    ) -> None:
        """Fill in the merits of the marked variables with these parents."""
        catalogue, columns = self.catalogue, parents.columns[:, which]
        moments = np.empty((len(columns), 2 * len(which)), dtype=np.float32)
        moments[:, : len(which)], moments[:, len(which) :] = (
            columns * parents.model[:, -1:],
            columns**2,
        )
        numbers, factors = catalogue.numbers, catalogue.factors
        screens = (
            (
                lambda j: screening.screen_numbers(numbers, j, self._codes[numbers][j], moments),
                numbers.width,
            ),
            (
                lambda j: screening.screen_factors(factors, j, self._codes[factors][j], moments),
                factors.width,
            ),
            (lambda j: screening.screen_directly(self._direct[j], moments), 100),
        )
        for (screen, width), positions, merit in zip(
            screens, catalogue.positions, merits, strict=True
        ):
            chunks = _chunks(np.flatnonzero(variables[positions]), 50_000 // (width * len(which)))
            for chunk, gains in zip(chunks, in_threads(screen, chunks, self._n_jobs), strict=True):
                net = (
                    gains
                    - parents.extension_prices[which]
                    - parents.novelty[positions[chunk], None]
                )
                merit[np.ix_(chunk, which)] = np.where(
                    parents.allowed[np.ix_(positions[chunk], which)], net, -np.inf
                )

    def _offers(self, parents: Parents, merits: list[Array], size: int) -> Iterator[Offer]:
        yield from self._shortened(parents)
        n_pairs = max(N_PAIRS if len(parents.problem) > 2000 else 3 * N_PAIRS // 2, 2 * size // 3)
        best = _top(np.vstack(merits[:2]).ravel(), n_pairs)
        families, which = np.divmod(best, len(parents.terms))
        moves = self._moves(parents, everything=size <= len(parents.kept))
        for binned, first in zip(self._codes, (0, len(merits[0])), strict=True):
            own = (families >= first) & (families < first + len(binned.families))
            pairs = [_Pair(*pair) for pair in zip(families[own] - first, which[own], strict=True)]
            pairs += [
                m._replace(family=f)
                for m in moves
                for f in np.flatnonzero(binned.positions == m.family).tolist()
            ]
            step = min(250_000 // len(parents.problem), 2_000_000 // binned.width**2)
            for offers in in_threads(
                partial(self._score, parents, binned), _chunks(np.array(pairs), step), self._n_jobs
            ):
                yield from offers
        for at in _top(merits[2].ravel(), max(N_BUILT, 3 * size)):
            function, parent = divmod(at, len(parents.terms))
            if np.count_nonzero(
                self._direct[function] * parents.columns[:, parent]
            ) >= parents.min_rows(parent, np.array(True)):
                yield (
                    product(*parents.terms[parent], self.catalogue.direct[function]),
                    merits[2][function, parent],
                )

    def _moves(self, parents: Parents, everything: bool) -> list[_Pair]:
        """Pairs that would replace one factor of a kept term. Here `family` is the variable."""
        factors = [(term, i) for term in parents.kept for i in range(len(term))]
        position = self.catalogue.space.position
        return [
            _Pair(
                position[term[i].variable],
                parents.terms.index(without(term, i)),
                parents.kept.index(term),
                isinstance(term[i], Step),
            )
            for term, i in self._take_turns(factors, len(factors) if everything else N_MOVES)
        ]

    def _shortened(self, parents: Parents) -> Iterator[Offer]:
        """Each kept term less a factor, as an addition or in place of a kept term."""
        inner, n_rows = parents.columns.T @ parents.model, np.array(float(len(parents.problem)))
        along, products = inner[:, :-1], inner[:, -1:]
        outside = n_rows - (along**2).sum(axis=1, keepdims=True)
        gains = scoring.exact_gains(
            products, outside, n_rows, along @ parents.freed.T, parents.freed_effect
        )
        refunds = [*(parents.price(term, is_kept=True) for term in parents.kept), 0.0]
        for term, net in zip(parents.terms, (gains + refunds).max(axis=1), strict=True):
            if term and net > -np.inf:
                yield term, net - parents.price(term)

    def _score(self, parents: Parents, binned: Binned, chunk: Array) -> list[Offer]:
        families, which, replaced, replaces_step = chunk.T
        pairs = scoring.Pairs(
            families,
            parents.columns.take(which, axis=1),
            np.ascontiguousarray(self._codes[binned][families].T),
            parents.model,
            parents.freed[replaced],
            parents.freed_effect[replaced],
            replaces_step,
            parents.min_rows(which, binned.is_plain[families])[:, None],
            parents.least_rows,
            parents.overwhelming,
        )
        if isinstance(binned, BinnedFactors):
            found = scoring.factor_offers(binned, pairs)
        else:
            assert isinstance(binned, BinnedNumbers)
            found = scoring.number_offers(
                binned, pairs, binned.unit_values(parents.problem, families)
            )
        costs = parents.extension_prices[which] + parents.novelty[binned.positions[families]]
        costs -= [0.0 if t < 0 else self.catalogue.prices(parents.kept[t]) for t in replaced]
        return [
            (product(*parents.terms[which[pair]], function), net - costs[pair])
            for pair, function, net in found
            if replaced[pair] < 0 or net > costs[pair]  # a move must be for the better
        ]

    def _build_direct(self, problem: Problem) -> Array:
        """Functions with no cumulative form, as rows scaled to at most one."""
        functions = self.catalogue.direct
        built = np.empty((len(functions), len(problem)), dtype=np.float32)
        for chunk in _chunks(np.arange(len(functions)), 64):
            rows = problem.columns([(functions[j],) for j in chunk]).T
            far = np.abs(rows.mean(axis=1)) > 20 * rows.std(axis=1)  # too far out for float32
            rows[far] -= rows[far].mean(axis=1, keepdims=True)
            built[chunk] = rows / (np.abs(rows).max(axis=1, keepdims=True) + 1e-300)
        return built


def _top(values: Array, count: int) -> Array:
    """Indices of the largest finite values. Rounding keeps the order of near ties steady."""
    finite = np.flatnonzero(values > -np.inf)
    return finite[np.argsort(-np.round(np.arcsinh(values[finite]), 3), kind="stable")[:count]]


def _chunks(items: Array, size: int) -> list[Array]:
    size = max(size, 1)
    return [items[start : start + size] for start in range(0, len(items), size)]
