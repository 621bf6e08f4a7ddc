"""The candidates of one round: screen all pairs of parent and variable, and score the best."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hierlasso._search.regression import Regression
from hierlasso._search.scan import scoring, screening
from hierlasso._search.scan.binning import Binned, BinnedFactors, BinnedNumbers
from hierlasso._search.scan.parents import Parents, without
from hierlasso._search.scan.scoring import FAR_FROM_ZERO, top
from hierlasso._search.scan.variables import ScanVariables
from hierlasso._search.support import Support
from hierlasso._support.arrays import WORKING_CELLS, Array
from hierlasso._support.progress import in_threads
from hierlasso._support.tolerances import TINY
from hierlasso._terms.functions import Step
from hierlasso._terms.products import Term, product

# A round scores at least this many pairs exactly, and reconsiders half as many knots.
N_PAIRS = 25
# With over N_LEADERS times N_PAIRS variables, a round first screens every variable with only this
# many parents. The best N_PAIRS variables, and the variables in the model, are then screened with
# every parent.
N_LEADERS = 4
# Screening works in pieces, whose dozen arrays have this many cells each, to stay in the cache.
SCREEN_CELLS = 50_000

Offer = tuple[Term, float]  # a term, and its gain less its penalty


class _Pair(NamedTuple):
    basis: int
    parent: int
    replaced: int = -1  # the kept term that it would replace, if any
    replaces_step: bool = False


class Offers:
    """The finder of each round's candidates, which works on some `rows` of the binned data."""

    def __init__(self, variables: ScanVariables, rows: Array, n_jobs: int) -> None:
        self.variables, self._n_jobs = variables, n_jobs
        binned: tuple[Binned, ...] = (variables.numbers, variables.factors)
        self._codes = {kind: kind.codes.take(rows, axis=1) for kind in binned}
        self._direct = np.empty((0, 0), dtype=np.float32)
        self._last_turn: dict[object, int] = {}  # the last round of each leader and each move
        self._round = 0

    def best(
        self, parents: Parents, support: Support, size: int, count: int
    ) -> tuple[list[Term], int]:
        """The `count` best candidates for a model of this size, and how many were considered."""
        self._round += 1
        if self._round == 1:
            self._direct = self._build_direct(parents.regression)
        merits, n_scored = self._screen(parents)
        nets: dict[Term, float] = {}
        for term, net in (
            *self._shortened(parents),
            *self._binned(parents, support, merits, size),
            *self._built(parents, support, merits[2], count),
        ):
            nets[term] = max(net, nets.get(term, -np.inf))
        terms = list(nets)
        return [terms[j] for j in top(np.array(list(nets.values())), count)], n_scored

    def _screen(self, parents: Parents) -> tuple[list[Array], int]:
        """Rough net gains for each kind of variable, and how many terms they cover."""
        kinds = self.variables.positions
        merits = [np.full((len(positions), len(parents.terms)), -np.inf) for positions in kinds]
        tried = np.zeros(parents.allowed.shape, dtype=bool)
        extendable = np.flatnonzero(parents.allowed.any(axis=0))
        marked = np.ones(len(tried), dtype=bool)
        if len(marked) > N_LEADERS * N_PAIRS and len(extendable) > N_LEADERS:
            leaders = self._leaders(parents, extendable)
            self._screen_some(parents, marked, leaders, merits)
            tried[:, leaders] = True
            best = np.full(len(marked), -np.inf)
            for positions, merit in zip(kinds, merits, strict=True):
                np.maximum.at(best, positions, merit.max(axis=1))
            marked = parents.is_used.copy()
            marked[top(np.where(parents.is_used, -np.inf, best), N_PAIRS)] = True
        self._screen_some(parents, marked, extendable, merits)
        tried[marked] = True
        return merits, int(self.variables.n_functions @ (tried & parents.allowed).sum(axis=1))

    def _take_turns(self, keys: list, count: int) -> list:
        """Give a turn to the `count` keys that have waited longest, and return them."""
        chosen = sorted(keys, key=lambda key: self._last_turn.get(key, 0))[:count]
        self._last_turn |= dict.fromkeys(chosen, self._round)
        return chosen

    def _leaders(self, parents: Parents, extendable: Array) -> Array:
        """The parents to screen with every variable: the intercept, and a few that take turns.

        No two of them have the same set of variables.
        """
        firsts: dict[tuple[str, ...], int] = {}
        for i in extendable[1:]:
            firsts.setdefault(tuple(factor.variable for factor in parents.terms[i]), i)
        return np.array(
            [0] + [firsts[key] for key in self._take_turns(list(firsts), N_LEADERS - 1)]
        )

    def _screen_some(
        self, parents: Parents, marked: Array, which: Array, merits: list[Array]
    ) -> None:
        """Fill `merits` with the rough net gains of the `marked` variables and parents `which`."""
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
            (
                lambda j: screening.screen_directly(self._direct[j], moments),
                len(moments) // N_PAIRS + 1,
            ),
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

    def _binned(
        self, parents: Parents, support: Support, merits: list[Array], size: int
    ) -> Iterator[Offer]:
        """Yield the best terms from the most promising pairs, and from changing a kept factor."""
        best = top(np.vstack(merits[:2]).ravel(), max(N_PAIRS, size // 2))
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
            step = WORKING_CELLS // max(2 * len(parents.regression), binned.width**2)
            for offers in in_threads(
                partial(self._score, parents, support, binned),
                _chunks(np.array(pairs), step),
                self._n_jobs,
            ):
                yield from offers

    def _built(
        self, parents: Parents, support: Support, merits: Array, count: int
    ) -> Iterator[Offer]:
        """The best products of a parent and a function that has no cumulative form."""
        for at in top(merits.ravel(), 2 * count):
            function, parent = divmod(at, len(parents.terms))
            rows = np.count_nonzero(self._direct[function] * parents.columns[:, parent])
            if support.allows(np.array(rows), parent > 0, merits[function, parent]):
                term = product(*parents.terms[parent], self.variables.direct[function])
                yield term, merits[function, parent]

    def _moves(self, parents: Parents, everything: bool) -> list[_Pair]:
        """The pairs that would replace one factor of a kept term.

        In these pairs, `basis` is the position of the variable and not of a binned basis.
        """
        factors = [(term, i) for term in parents.kept for i in range(len(term))]
        position = self.variables.candidates.position
        return [
            _Pair(
                position[term[i].variable],
                parents.terms.index(without(term, i)),
                parents.kept.index(term),
                isinstance(term[i], Step),
            )
            for term, i in self._take_turns(factors, len(factors) if everything else N_PAIRS // 2)
        ]

    def _shortened(self, parents: Parents) -> Iterator[Offer]:
        """Yield each parent as a candidate itself, to be added or to replace a kept term.

        This is how a kept term can lose a factor.
        """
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

    def _score(
        self, parents: Parents, support: Support, binned: Binned, chunk: Array
    ) -> list[Offer]:
        """Each pair's best function of each shape. A row of `chunk` is a `_Pair`."""
        bases, which, replaced, replaces_step = chunk.T
        pairs = scoring.Pairs(
            bases,
            parents.columns.take(which, axis=1),
            np.ascontiguousarray(self._codes[binned][bases].T),
            parents.model,
            parents.freed[replaced],
            parents.freed_effect[replaced],
            replaces_step,
            which[:, None] > 0,
            support,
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
            if replaced[pair] < 0 or net > costs[pair]  # a replacement must have a net gain
        ]

    def _build_direct(self, regression: Regression) -> Array:
        """The values of each function with no cumulative form, as a row scaled to within ±1."""
        functions = self.variables.direct
        built = np.empty((len(functions), len(regression)), dtype=np.float32)
        for chunk in _chunks(np.arange(len(functions)), WORKING_CELLS // len(regression)):
            rows = regression.columns([(functions[j],) for j in chunk]).T
            far = np.abs(rows.mean(axis=1)) > FAR_FROM_ZERO * rows.std(axis=1)
            rows[far] -= rows[far].mean(axis=1, keepdims=True)
            built[chunk] = rows / (np.abs(rows).max(axis=1, keepdims=True) + TINY)
        return built


def _chunks(items: Array, size: int) -> list[Array]:
    size = max(size, 1)
    return [items[start : start + size] for start in range(0, len(items), size)]
