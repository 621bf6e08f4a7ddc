"""Setting up a search, and starting it on all or some of the selection rows."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from hierlasso._search.candidates import CandidateTerms
from hierlasso._search.choice.criterion import Criterion
from hierlasso._search.choice.folds import N_FOLDS, Fold, validation_folds
from hierlasso._search.choice.smooth_terms import smoother_blocks
from hierlasso._search.clamps import ROWS_PER_PLAIN, loosened_for
from hierlasso._search.joint import regression_of
from hierlasso._search.joint_loop import search_of
from hierlasso._search.local_noise import LocalNoise
from hierlasso._search.loop import Search
from hierlasso._search.outliers import outlying_responses, with_capped_tail
from hierlasso._search.pairs import PublishedMethod
from hierlasso._search.penalties import OF_A_RESPONSE, Penalties, Prior
from hierlasso._search.records import RefitRows, Settings
from hierlasso._search.regression import Regression, event_share
from hierlasso._search.scan.proposal import ScanMethod
from hierlasso._search.schedule import GROWTH_RATE, grow
from hierlasso._search.subsample import MOST_ROWS, SCAN_ROWS, rows_needed
from hierlasso._search.support import Support
from hierlasso._support.arrays import Array, sample_rows
from hierlasso._support.progress import ProgressCallback
from hierlasso._terms.products import Block, Term
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable

METHODS: dict[str, type[ScanMethod | PublishedMethod]] = {
    "scan": ScanMethod,
    "pairs": PublishedMethod,
}
# Each term needs this many rows, or events. With fewer, its coefficient is mostly noise.
ROWS_PER_TERM = 3


class Selector:
    """The selection rows, with the candidates and penalties that all searches on them share.

    Penalties are multiplied by `strictness` in the rounds, and in choosing the size of a model
    that will be shrunk.
    """

    def __init__(
        self,
        variables: Mapping[str, Variable],
        sample: Sample,
        fixed: Array,
        settings: Settings,
        refit: RefitRows,
        on_round: ProgressCallback = lambda: None,
        strictness: float = 1.0,
        prior: Prior = OF_A_RESPONSE,
    ) -> None:
        self.settings, self.refit, self.on_round = settings, refit, on_round
        method, self.n_outliers = METHODS[settings.search], 0
        self.is_robust, self._rng = method.is_robust, np.random.default_rng(settings.seed)
        if len(sample) > MOST_ROWS:
            rows = sample_rows(np.arange(len(sample)), MOST_ROWS, self._rng)
            sample, fixed = sample.take(rows), fixed[rows]
        if self.is_robust and (outlying := outlying_responses(sample, settings.family)).any():
            sample, fixed = sample.take(~outlying), fixed[~outlying]
            self.n_outliers = int(outlying.sum())
        self.candidates = CandidateTerms(
            variables, sample, settings, self.is_robust, refit.predictors
        )
        regression = regression_of(sample, fixed, self.candidates.clamps, settings.family)
        plain = self.candidates.plain[: min(len(sample) // ROWS_PER_PLAIN, settings.max_terms)]
        regression = with_capped_tail(regression.with_alpha(plain), plain)
        self.regression = loosened_for(regression, plain, self.candidates.widest)
        noise = LocalNoise(self.regression, refit, plain)
        self.penalties = Penalties(self.candidates, noise, prior)
        self._shrunken_penalties = Penalties(self.candidates, noise, prior, strictness)
        ranking = Penalties(self.candidates, noise, prior, strictness, for_ranking=True)
        self._method = method(self.candidates, self.regression, settings, refit, ranking)
        self._everything = np.arange(len(sample))
        self._most_rows = SCAN_ROWS  # the most rows that one search looks at

    @property
    def most_terms(self) -> int:
        """The largest number of terms that the user allows and that the data can estimate.

        The search and the refit must each have enough rows, or events, for that many terms.
        """
        regression, refit = self.regression, self.refit
        rows = event_share(regression.family, regression.y) * min(refit.n_rows, len(regression))
        most = min(int(rows - regression.base.shape[1]) // ROWS_PER_TERM, self.settings.max_terms)
        if refit.n_groups is not None:  # a clustered covariance has no higher rank
            most = min(most, refit.n_groups - 2)
        return max(most, 1)

    @cached_property
    def supported_plain_terms(self) -> list[Term]:
        """The plain terms that have enough rows for an unshrunk fit. A rare level does not."""
        support, plain = Support.on(len(self.regression), self.refit), self.candidates.plain
        rows = np.array([self.candidates.rows_of_plain[term] for term in plain])
        return [plain[j] for j in np.flatnonzero(support.allows(rows, False))]

    def smoother_blocks(self, rows: Regression | None = None) -> list[Block]:
        """The smoother's blocks of terms, for the given `rows` or else for all selection rows."""
        return smoother_blocks(self.candidates, rows or self.regression)

    def criterion(self, search: Search, is_shrunk: bool = False) -> Criterion:
        if is_shrunk:
            return Criterion(search, self._shrunken_penalties, None)
        return Criterion(search, self.penalties, self.refit)

    def start(self, rows: Array | None = None) -> Search:
        """A new search on the given selection rows, or on all of them if `rows` is None."""
        rows = self._everything if rows is None else rows
        regression = self.regression if rows is self._everything else self.regression.take(rows)
        proposer = self._method.proposer(regression, rows, self._most_rows)
        return search_of(regression, proposer, self.settings)

    def grown(self, search: Search, most: int | None = None, rate: float = GROWTH_RATE) -> Search:
        """Run the rounds in which the model grows, and return the search.

        If the user set the size and `most` is None, the rounds lead up to that size. Otherwise they
        go on while new terms are worth their cost, up to `most` or else `most_terms`.
        """
        if self.candidates.is_empty:
            return search
        if self.settings.n_terms and most is None:
            for size in search.proposer.lead_up(self.settings.n_terms):
                search.advance(size)
                self.on_round()
            return search
        limit, least = most or self.most_terms, self.settings.n_terms or 0

        def best_size(search: Search) -> int:
            return max(self.criterion(search, is_shrunk=True).best_size(limit), least)

        return grow(search, limit, rate, best_size, self.on_round)

    def pilot(self, grown: Callable[[Search], Search]) -> Search:
        """A search grown on a sample of the rows, and redone on more if the signal is faint."""
        search = grown(self.start(sample_rows(self._everything, self._most_rows, self._rng)))
        return self.pilot(grown) if self._needs_more_rows(search) else search

    def pilot_and_folds(
        self, grown: Callable[[Search], Search], most_folds: int = N_FOLDS
    ) -> tuple[Search, list[Fold]]:
        """The pilot search (see `pilot`) and the validation folds.

        If two folds are enough, the first fold's search serves as the pilot, which saves a run.
        """
        folds = validation_folds(self.regression, self.start, self._most_rows, self._rng)
        if len(folds) > 2:
            return self.pilot(grown), folds[:most_folds]
        search = grown(folds[0].search)
        if self._needs_more_rows(search):
            return self.pilot_and_folds(grown, most_folds)
        if search.rounds and len(self.regression) <= self._most_rows:
            search = self.on_all_rows(search, search.fit.terms, n_rounds=1)
        return search, folds

    def _needs_more_rows(self, search: Search) -> bool:
        if self._most_rows > SCAN_ROWS or not search.rounds:
            return False
        self._most_rows = rows_needed(search.fit, min(len(self.regression), self._method.room))
        self._most_rows = min(self._most_rows, max(self._method.room, SCAN_ROWS))
        return self._most_rows > SCAN_ROWS

    def on_all_rows(self, pilot: Search, terms: tuple[Term, ...], n_rounds: int = 0) -> Search:
        """A search on all selection rows that starts from `terms` and has run `n_rounds` more.

        It takes over the pilot's clamps and its record of rounds.
        """
        search = pilot
        if len(pilot.regression) < len(self.regression):
            search = self.start()
            search.regression = search.regression.within(pilot.regression.clamps)
            search.rounds += pilot.rounds
        search.move_to(search.fit_of(terms))
        for _ in range(n_rounds):
            search.advance(max(len(terms), 1))
            self.on_round()
        return search
