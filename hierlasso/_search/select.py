"""The whole search: set up, choose the size, run the rounds."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hierlasso._search import validate
from hierlasso._search.candidates import CandidateTerms
from hierlasso._search.loop import Proposer, Search
from hierlasso._search.pairs import Pairs
from hierlasso._search.records import RefitSize, Selection, Settings, Validation
from hierlasso._search.regression import Regression
from hierlasso._search.scan.proposal import Scan
from hierlasso._search.scan.variables import ScanVariables
from hierlasso._search.schedule import growth, settle
from hierlasso._search.subsample import SCAN_ROWS, sample_rows
from hierlasso._support.arrays import Array
from hierlasso._support.progress import ProgressCallback, progress_bar
from hierlasso._support.tolerances import PERFECT
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable

ROWS_PER_TERM = 3  # or events; with fewer, a coefficient is mostly noise
PER_TERM = 5.0  # noise variances that a term must gain, whatever validation says
OVERSHOOT, OVERSHOOT_TERMS = 1.5, 4  # the final run grows this far past the chosen size
FINAL_ROUNDS = 5  # at most, at the chosen size
WORTHWHILE = 0.003  # units of penalty for each row that one must gain for another to follow
WARM_ROWS = 2500  # from here on, the final run continues a fold's and does not start afresh


def select(
    variables: Mapping[str, Variable],
    sample: Sample,
    fixed: Array,
    settings: Settings,
    refit: RefitSize,
) -> Selection:
    """Choose terms on the selection rows, for what the `fixed` columns leave unexplained."""
    with progress_bar(settings.progress, "Searching", " rounds") as bar:
        return Selector(variables, sample, fixed, settings, refit, bar.update).run()


class Selector:
    """Starts searches on the selection rows, or on some of them."""

    def __init__(
        self,
        variables: Mapping[str, Variable],
        sample: Sample,
        fixed: Array,
        settings: Settings,
        refit: RefitSize,
        on_round: ProgressCallback = lambda: None,
    ) -> None:
        self.settings, self.refit, self.on_round = settings, refit, on_round
        self.candidates = CandidateTerms(variables, sample, settings)
        self.regression = Regression.build(sample, fixed, self.candidates.bounds, settings.family)
        self.has_candidates = bool(self.candidates.bases or self.candidates.indicators)
        scans = settings.search == "scan" and self.has_candidates
        self.scan_variables = ScanVariables(self.candidates, self.regression) if scans else None
        self.everything, self.rng = np.arange(len(sample)), np.random.default_rng(settings.seed)

    def start(self, rows: Array) -> Search:
        regression = self.regression if rows is self.everything else self.regression.take(rows)
        proposer: Proposer
        if self.scan_variables is None:
            proposer = Pairs(self.candidates, regression)
        else:
            proposer = Scan(self.scan_variables, rows, self.refit, self.settings)
        return Search(regression, proposer, self.settings)

    def run(self) -> Selection:
        if not self.has_candidates:
            return Selection((), {}, {}, (), None, "the formula leaves nothing to search", None)
        validation, pilot = self._validate() if self.settings.n_terms is None else (None, None)
        size = self.settings.n_terms or (validation.size if validation else 0)
        if self.scan_variables is None:
            search = self.start(self.everything)
            chosen, reason = settle(search, max(size, 1), self.on_round)
        else:
            # Terms found on the way to a larger model often make the smaller one better.
            reach = (
                min(int(validation.sizes[-1]), round(OVERSHOOT * size) + OVERSHOOT_TERMS)
                if validation
                else size
            )
            search = self._grow(max(reach, 1), pilot)
            search.move_to(search.best_up_to(size))
            if validation:  # a lucky validation must not keep a term that gains next to nothing
                size = search.worthwhile_size(size, PER_TERM)
                validation = replace(validation, size=size)
                search.move_to(search.best_up_to(size))
            chosen, reason = settle(search, max(size, 1), self.on_round, FINAL_ROUNDS, WORTHWHILE)
        terms = search.rounds[chosen].terms if size else ()
        used = {f.variable for done in search.rounds for term in done.trace.terms for f in term}
        return Selection(
            terms,
            search.regression.bounds,
            {name: self.candidates.variables[name] for name in sorted(used)},
            tuple(search.rounds),
            chosen if terms else None,
            reason if size else "no term lowered the validation loss clearly",
            validation,
        )

    def _grow(self, reach: int, pilot: Search | None) -> Search:
        """A scan on all the selection rows, of `reach` terms. A pilot on fewer saves time."""
        if pilot is None or len(self.regression) < WARM_ROWS:
            rows = sample_rows(self.everything, self.rng)
            pilot = self.start(rows)
            for size in [*growth(reach), reach]:
                pilot.advance(size)
                self.on_round()
                if pilot.fit.unexplained < PERFECT:
                    break
            if len(self.regression) <= SCAN_ROWS:
                return pilot
        search = self.start(self.everything)
        search.regression = replace(search.regression, bounds=pilot.regression.bounds)
        search.rounds += pilot.rounds
        search.move_to(pilot.fit.terms)
        search.advance(reach)
        self.on_round()
        return search

    def _validate(self) -> tuple[Validation, Search]:
        folds = validate.make_folds(self.regression, self.start, self.rng)
        most = min(self.settings.max_terms, self.capacity())
        if self.scan_variables is None:
            losses = validate.published_losses(
                folds, self.start, most, self.settings, self.on_round
            )
        else:
            losses = validate.grown_losses(folds, most, self.settings, self.on_round)
        return validate.choose_size(losses, folds, cautious=self.scan_variables is None), folds[
            0
        ].search

    def capacity(self) -> int:
        """The most terms that both stages have rows to estimate, or events if those are fewer."""
        rows, n_base = (
            float(min(self.refit.n_rows, len(self.regression))),
            self.regression.base.shape[1],
        )
        rows *= min(self.settings.family.count_events(self.regression.y.mean(), 1), 1)
        most = int(rows - n_base) // ROWS_PER_TERM
        if self.refit.n_groups is not None:  # a clustered covariance has no higher rank
            most = min(most, self.refit.n_groups - 2)
        return max(most, 1)
