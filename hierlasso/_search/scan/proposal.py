"""One round of the scan: screen all pairs of parent and variable, score the best, build a few."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hierlasso._search.pool import Proposal, compressed_pool
from hierlasso._search.records import RefitSize, Settings
from hierlasso._search.regression import Fit, Regression
from hierlasso._search.scan import scoring, screening
from hierlasso._search.scan.binning import Binned, BinnedFactors, BinnedNumbers
from hierlasso._search.scan.parents import Parents, without
from hierlasso._search.scan.variables import ScanVariables
from hierlasso._search.subsample import SCAN_ROWS, sample_rows
from hierlasso._support.arrays import Array
from hierlasso._support.progress import in_threads
from hierlasso._support.tolerances import TINY
from hierlasso._terms.functions import Linear, Ramp, Step
from hierlasso._terms.products import Term, product

# With more than WIDE variables, all of them meet only a few leading parents. Those that do best,
# and those in the model, are followed up with every parent.
WIDE, N_LEADERS, N_FOLLOWED = 100, 4, 30
EARLY_ROUNDS = 4  # after these, the followed variables are chosen anew only every other round
N_PAIRS = 24  # scored exactly in a round, at least
CHEAP_ROWS = 2000  # up to here, half as many again are scored
N_MOVES = 16  # knots of kept terms reconsidered in a round, while the model grows
N_BUILT = 70  # candidates built in a round, at least
MERIT_DIGITS = 3  # of a rough gain, which float32 gives no better
FAR_FOR_FLOAT32 = 20  # standard deviations; a built function this far from zero is centred

# Cells of the arrays in one piece of work, so that they stay in the cache.
SCREEN_CELLS, SCORE_CELLS, WINDOW_CELLS = 50_000, 250_000, 2_000_000
DIRECT_WIDTH, DIRECT_CHUNK = 100, 64  # a built function counts as this many bins; built at a time

Offer = tuple[Term, float]  # with its gain less its penalty


class _Pair(NamedTuple):
    basis: int
    parent: int
    replaced: int = -1  # the kept term that it would replace, if any
    replaces_step: bool = False


class Scan:
    def __init__(
        self,
        variables: ScanVariables,
        rows: Array,
        most_rows: int,
        refit: RefitSize,
        settings: Settings,
    ) -> None:
        """For regressions on these `rows` of those binned. It looks at `most_rows` of them."""
        self.variables, self._refit, self._n_jobs = variables, refit, settings.n_jobs
        self._scanned: Array | slice = slice(None)
        if len(rows) > most_rows:
            self._scanned = sample_rows(
                np.arange(len(rows)), most_rows, np.random.default_rng(settings.seed)
            )
        binned: tuple[Binned, ...] = (variables.numbers, variables.factors)
        self._codes = {kind: kind.codes.take(rows[self._scanned], axis=1) for kind in binned}
        self._direct = np.empty((0, 0), dtype=np.float32)
        self._followed = np.empty(0, dtype=int)
        self._last_turn: dict[object, int] = {}  # the round, for each leader and move
        self._round = 0

    def propose(self, regression: Regression, fit: Fit, size: int) -> Proposal:
        """The incumbents, then the most promising candidates."""
        self._round += 1
        parents = Parents(self.variables, regression, fit, self._scanned, self._refit)
        if self._round == 1:
            self._direct = self._build_direct(parents.regression)
        merits, n_scored = self._screen(parents)
        nets: dict[Term, float] = {}
        for term, net in self._offers(parents, merits, size):
            nets[term] = max(net, nets.get(term, -np.inf))
        room = max(N_BUILT if len(regression) <= SCAN_ROWS else N_BUILT // 2, 3 * size // 2)
        ranked = sorted(nets, key=lambda term: -float(f"{nets[term]:.{scoring.RANK_DIGITS}g}"))[
            :room
        ]
        terms = list(dict.fromkeys([*fit.terms, *ranked, *self._straight(parents)]))
        pool = compressed_pool(regression, fit, terms)
        return Proposal(pool, parents.local_penalties(terms), n_scored, len(fit.terms))

    def _straight(self, parents: Parents) -> list[Term]:
        """The plain variables, where a kept ramp may be one in disguise."""
        ramps = (
            term[0].variable
            for term in parents.kept
            if len(term) == 1 and isinstance(term[0], Ramp)
        )
        return [(Linear(name),) for name in ramps if name in self.variables.has_linear]

    def _screen(self, parents: Parents) -> tuple[list[Array], int]:
        """Rough net gains for each kind of variable, and how many terms they cover."""
        kinds = self.variables.positions
        merits = [np.full((len(positions), len(parents.terms)), -np.inf) for positions in kinds]
        tried = np.zeros(parents.allowed.shape, dtype=bool)
        extendable = np.flatnonzero(parents.allowed.any(axis=0))
        marked = np.ones(len(tried), dtype=bool)
        if len(marked) > WIDE and len(extendable) > N_LEADERS:
            if self._round <= EARLY_ROUNDS or self._round % 2 or not len(self._followed):
                leaders = self._leaders(parents, extendable)
                self._screen_some(parents, marked, leaders, merits)
                tried[:, leaders] = True
                best = np.full(len(marked), -np.inf)
                for positions, merit in zip(kinds, merits, strict=True):
                    np.maximum.at(best, positions, merit.max(axis=1))
                self._followed = _top(np.where(parents.is_used, -np.inf, best), N_FOLLOWED)
            marked = parents.is_used.copy()
            marked[self._followed] = True
        self._screen_some(parents, marked, extendable, merits)
        tried[marked] = True
        return merits, int(self.variables.n_functions @ (tried & parents.allowed).sum(axis=1))

    def _take_turns(self, keys: list, count: int) -> list:
        """The keys that have waited longest."""
        chosen = sorted(keys, key=lambda key: self._last_turn.get(key, 0))[:count]
        self._last_turn |= dict.fromkeys(chosen, self._round)
        return chosen

    def _leaders(self, parents: Parents, extendable: Array) -> Array:
        """The intercept, and one parent for each of a few sets of variables."""
        firsts: dict[tuple[str, ...], int] = {}
        for i in extendable[1:]:
            firsts.setdefault(tuple(factor.variable for factor in parents.terms[i]), i)
        return np.array(
            [0] + [firsts[key] for key in self._take_turns(list(firsts), N_LEADERS - 1)]
        )

    def _screen_some(
        self, parents: Parents, marked: Array, which: Array, merits: list[Array]
    ) -> None:
        """Fill in the merits of the marked variables with these parents."""
        variables, columns = self.variables, parents.columns[:, which]
        moments = np.empty((len(columns), 2 * len(which)), dtype=np.float32)
        moments[:, : len(which)], moments[:, len(which) :] = (
            columns * parents.model[:, -1:],
            columns**2,
        )
        numbers, factors = variables.numbers, variables.factors
        screens = (
            (
                lambda j: screening.screen_numbers(numbers, j, self._codes[numbers][j], moments),
                numbers.width,
            ),
            (
                lambda j: screening.screen_factors(factors, j, self._codes[factors][j], moments),
                factors.width,
            ),
            (lambda j: screening.screen_directly(self._direct[j], moments), DIRECT_WIDTH),
        )
        for (screen, width), positions, merit in zip(
            screens, variables.positions, merits, strict=True
        ):
            chunks = _chunks(
                np.flatnonzero(marked[positions]), SCREEN_CELLS // (width * len(which))
            )
            for chunk, gains in zip(chunks, in_threads(screen, chunks, self._n_jobs), strict=True):
                net = (
                    gains
                    - parents.extension_penalties[which]
                    - parents.new_variable[positions[chunk], None]
                )
                merit[np.ix_(chunk, which)] = np.where(
                    parents.allowed[np.ix_(positions[chunk], which)], net, -np.inf
                )

    def _offers(self, parents: Parents, merits: list[Array], size: int) -> Iterator[Offer]:
        yield from self._shortened(parents)
        n_pairs = max(
            N_PAIRS if len(parents.regression) > CHEAP_ROWS else 3 * N_PAIRS // 2, 2 * size // 3
        )
        best = _top(np.vstack(merits[:2]).ravel(), n_pairs)
        bases, which = np.divmod(best, len(parents.terms))
        moves = self._moves(parents, everything=size <= len(parents.kept))
        for binned, first in zip(self._codes, (0, len(merits[0])), strict=True):
            own = (bases >= first) & (bases < first + len(binned.bases))
            pairs = [_Pair(*pair) for pair in zip(bases[own] - first, which[own], strict=True)]
            pairs += [
                m._replace(basis=f)
                for m in moves
                for f in np.flatnonzero(binned.positions == m.basis).tolist()
            ]
            step = min(SCORE_CELLS // len(parents.regression), WINDOW_CELLS // binned.width**2)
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
                    product(*parents.terms[parent], self.variables.direct[function]),
                    merits[2][function, parent],
                )

    def _moves(self, parents: Parents, everything: bool) -> list[_Pair]:
        """Pairs that would replace one factor of a kept term. Here `basis` is the variable."""
        factors = [(term, i) for term in parents.kept for i in range(len(term))]
        position = self.variables.candidates.position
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
        inner, n_rows = parents.columns.T @ parents.model, np.array(float(len(parents.regression)))
        along, products = inner[:, :-1], inner[:, -1:]
        outside = n_rows - (along**2).sum(axis=1, keepdims=True)
        gains = scoring.exact_gains(
            products, outside, n_rows, along @ parents.freed.T, parents.freed_effect
        )
        refunds = [*(parents.penalty(term, is_kept=True) for term in parents.kept), 0.0]
        for term, net in zip(parents.terms, (gains + refunds).max(axis=1), strict=True):
            if term and net > -np.inf:
                yield term, net - parents.penalty(term)

    def _score(self, parents: Parents, binned: Binned, chunk: Array) -> list[Offer]:
        bases, which, replaced, replaces_step = chunk.T
        pairs = scoring.Pairs(
            bases,
            parents.columns.take(which, axis=1),
            np.ascontiguousarray(self._codes[binned][bases].T),
            parents.model,
            parents.freed[replaced],
            parents.freed_effect[replaced],
            replaces_step,
            parents.min_rows(which, binned.is_plain[bases])[:, None],
            parents.least_rows,
            parents.overwhelming,
        )
        if isinstance(binned, BinnedFactors):
            found = scoring.factor_offers(binned, pairs)
        else:
            assert isinstance(binned, BinnedNumbers)
            found = scoring.number_offers(
                binned, pairs, binned.unit_values(parents.regression, bases)
            )
        costs = parents.extension_penalties[which] + parents.new_variable[binned.positions[bases]]
        costs -= [0.0 if t < 0 else self.variables.penalties(parents.kept[t]) for t in replaced]
        return [
            (product(*parents.terms[which[pair]], function), net - costs[pair])
            for pair, function, net in found
            if replaced[pair] < 0 or net > costs[pair]  # a move must be for the better
        ]

    def _build_direct(self, regression: Regression) -> Array:
        """Functions with no cumulative form, as rows scaled to at most one."""
        functions = self.variables.direct
        built = np.empty((len(functions), len(regression)), dtype=np.float32)
        for chunk in _chunks(np.arange(len(functions)), DIRECT_CHUNK):
            rows = regression.columns([(functions[j],) for j in chunk]).T
            far = np.abs(rows.mean(axis=1)) > FAR_FOR_FLOAT32 * rows.std(axis=1)
            rows[far] -= rows[far].mean(axis=1, keepdims=True)
            built[chunk] = rows / (np.abs(rows).max(axis=1, keepdims=True) + TINY)
        return built


def _top(values: Array, count: int) -> Array:
    """Indices of the largest finite values. Rounding keeps the order of near ties steady."""
    finite = np.flatnonzero(values > -np.inf)
    return finite[
        np.argsort(-np.round(np.arcsinh(values[finite]), MERIT_DIGITS), kind="stable")[:count]
    ]


def _chunks(items: Array, size: int) -> list[Array]:
    size = max(size, 1)
    return [items[start : start + size] for start in range(0, len(items), size)]
