"""Setting up a search, and starting it on the selection rows or on some of them."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from hierlasso._search.candidates import CandidateTerms
from hierlasso._search.folds import ENOUGH_ROWS, Fold, make_folds
from hierlasso._search.loop import Proposer, Search
from hierlasso._search.outliers import outlying_responses, with_capped_tail
from hierlasso._search.pairs import Pairs
from hierlasso._search.plain import LEAST_PLAIN, plain_terms
from hierlasso._search.records import RefitSize, Selection, Settings, Validation
from hierlasso._search.regression import Regression, event_share
from hierlasso._search.scan.proposal import Scan
from hierlasso._search.scan.variables import ScanVariables
from hierlasso._search.subsample import SCAN_ROWS, WORTH_RESTARTING, rows_needed, sample_rows
from hierlasso._support.arrays import Array
from hierlasso._support.limits import MAX_POOL_CELLS
from hierlasso._support.progress import ProgressCallback
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable

ROWS_PER_TERM = 3  # or events; with fewer, a coefficient is mostly noise
ROWS_PER_PLAIN = 10  # in the linear model by which a dispersion or a tail is judged
WARM_ROWS = 2500  # from here on, the run on all rows continues a fold's and does not start afresh
NO_TERM_HELPS = "no term lowered the validation loss clearly"


class Selector:
    def __init__(
        self,
        variables: Mapping[str, Variable],
        sample: Sample,
        fixed: Array,
        settings: Settings,
        refit: RefitSize,
        on_round: ProgressCallback = lambda: None,
        penalty_multiplier: float | None = None,
    ) -> None:
        self.settings, self.refit, self.on_round = settings, refit, on_round
        self.n_outliers = 0
        if settings.search == "scan":
            outlying = outlying_responses(sample, settings.family)
            if outlying.any():
                sample, fixed = sample.take(~outlying), fixed[~outlying]
                self.n_outliers = int(outlying.sum())
        self.candidates = candidates = CandidateTerms(variables, sample, settings)
        regression = Regression.build(sample, fixed, candidates.bounds, settings.family)
        plain = plain_terms(candidates)[: min(len(sample) // ROWS_PER_PLAIN, LEAST_PLAIN)]
        regression = with_capped_tail(regression.with_alpha(plain), plain)
        self.regression = replace(
            regression, limits=candidates.limits, penalty_multiplier=penalty_multiplier
        )
        self.has_candidates = bool(candidates.bases or candidates.indicators)
        scans = settings.search == "scan" and self.has_candidates
        self.scan_variables = ScanVariables(candidates, self.regression) if scans else None
        self.everything, self.rng = np.arange(len(sample)), np.random.default_rng(settings.seed)
        self.most_rows = SCAN_ROWS  # that one search looks at

    @property
    def most_terms(self) -> int:
        """As many as the user allows, and both stages have rows, or events, to estimate."""
        regression, refit = self.regression, self.refit
        rows = event_share(regression.family, regression.y) * min(refit.n_rows, len(regression))
        most = min(int(rows - regression.base.shape[1]) // ROWS_PER_TERM, self.settings.max_terms)
        if refit.n_groups is not None:  # a clustered covariance has no higher rank
            most = min(most, refit.n_groups - 2)
        return max(most, 1)

    def start(self, rows: Array) -> Search:
        regression = self.regression if rows is self.everything else self.regression.take(rows)
        proposer: Proposer
        if self.scan_variables is None:
            proposer = Pairs(self.candidates, regression)
        else:
            proposer = Scan(self.scan_variables, rows, self.most_rows, self.refit, self.settings)
        return Search(regression, proposer, self.settings)

    def folds(self, enough: float = ENOUGH_ROWS) -> list[Fold]:
        return make_folds(self.regression, self.start, self.most_rows, self.rng, enough)

    def pilot(self, grow: Callable[[Search], Search]) -> Search:
        """A search grown on a sample of the rows: a larger one, if the signal proves faint."""
        search = grow(self.start(sample_rows(self.everything, self.most_rows, self.rng)))
        return self.pilot(grow) if self._needs_more_rows(search) else search

    def pilot_and_folds(
        self, grow: Callable[[Search], Search], enough: float = ENOUGH_ROWS
    ) -> tuple[Search, list[Fold]]:
        """On many rows, the first fold's search serves as the pilot, which saves a run."""
        folds = self.folds(enough)
        if len(self.regression) < WARM_ROWS:
            return self.pilot(grow), folds
        search = grow(folds[0].search)
        if self._needs_more_rows(search):
            return self.pilot_and_folds(grow, enough)
        return self.on_all_rows(search) if len(self.regression) <= self.most_rows else search, folds

    def _needs_more_rows(self, search: Search) -> bool:
        if self.most_rows > SCAN_ROWS or len(self.regression) <= WORTH_RESTARTING * SCAN_ROWS:
            return False
        n_built = len(self.scan_variables.direct) if self.scan_variables else 0
        room = max(MAX_POOL_CELLS // max(n_built, 1), SCAN_ROWS)
        self.most_rows = min(rows_needed(search.fit), room)
        return self.most_rows > SCAN_ROWS

    def on_all_rows(self, pilot: Search, advance: bool = True) -> Search:
        """The pilot's search, carried on with every row."""
        if len(pilot.regression) == len(self.regression):
            return pilot
        search = self.start(self.everything)
        search.regression = search.regression.within(pilot.regression.bounds)
        search.rounds += pilot.rounds
        if advance:
            search.move_to(pilot.fit.terms)
            search.advance(max(len(pilot.fit.terms), 1))
            self.on_round()
        return search

    def selection(
        self, search: Search, chosen: int | None, reason: str, validation: Validation | None
    ) -> Selection:
        terms = () if chosen is None else search.rounds[chosen].terms
        used = {f.variable for done in search.rounds for term in done.trace.terms for f in term}
        return Selection(
            terms,
            search.regression.bounds,
            {name: self.candidates.variables[name] for name in sorted(used)},
            tuple(search.rounds),
            chosen if terms else None,
            reason,
            validation,
            self.n_outliers,
        )
