"""The whole search: set up, choose the size, run the rounds."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hierlasso._progress import progress_bar
from hierlasso._responses import RESPONSES
from hierlasso._search import validate
from hierlasso._search.catalogue import SCAN_ROWS, Catalogue, sample_rows
from hierlasso._search.loop import Proposer, Search
from hierlasso._search.pairs import Pairs
from hierlasso._search.problem import Problem
from hierlasso._search.records import RefitSize, Selection, Settings, Validation
from hierlasso._search.scan import Scan
from hierlasso._search.schedule import PERFECT, Tick, growth, settle
from hierlasso._search.space import Space
from hierlasso._variables import Array, Sample, Variable

ROWS_PER_TERM = 3
CHARGE = 5.0
FINAL_ROUNDS = 5
WORTHWHILE = (
    0.003  # tolls for each row that a final round of the scan must gain for another to follow
)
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
        tick: Tick = lambda: None,
    ) -> None:
        self.settings, self.refit, self.tick = settings, refit, tick
        self.space = Space(variables, sample, settings)
        self.problem = Problem.build(sample, fixed, self.space.bounds, RESPONSES[settings.family])
        self.has_candidates = bool(self.space.families or self.space.indicators)
        scans = settings.search == "scan" and self.has_candidates
        self.catalogue = Catalogue(self.space, self.problem) if scans else None
        self.everything, self.rng = np.arange(len(sample)), np.random.default_rng(settings.seed)

    def start(self, rows: Array) -> Search:
        problem = self.problem if rows is self.everything else self.problem.take(rows)
        proposer: Proposer
        if self.catalogue is None:
            proposer = Pairs(self.space, problem)
        else:
            proposer = Scan(self.catalogue, rows, self.refit, self.settings)
        return Search(problem, proposer, self.settings)

    def run(self) -> Selection:
        if not self.has_candidates:
            return Selection((), {}, {}, (), None, "the formula leaves nothing to search", None)
        validation, pilot = self._validate() if self.settings.n_terms is None else (None, None)
        size = self.settings.n_terms or (validation.size if validation else 0)
        if self.catalogue is None:
            search = self.start(self.everything)
            chosen, reason = settle(search, max(size, 1), self.tick)
        else:
            # Terms found on the way to a larger model often make the smaller one better.
            reach = min(int(validation.sizes[-1]), round(1.5 * size) + 4) if validation else size
            search = self._grow(max(reach, 1), pilot)
            search.move_to(search.best_up_to(size))
            if validation:  # a lucky validation must not keep a term that gains next to nothing
                size = search.worthwhile_size(size, CHARGE)
                validation = replace(validation, size=size)
                search.move_to(search.best_up_to(size))
            chosen, reason = settle(search, max(size, 1), self.tick, FINAL_ROUNDS, WORTHWHILE)
        terms = search.rounds[chosen].terms if size else ()
        used = {f.variable for done in search.rounds for term in done.trace.terms for f in term}
        return Selection(
            terms,
            search.problem.bounds,
            {name: self.space.variables[name] for name in sorted(used)},
            tuple(search.rounds),
            chosen if terms else None,
            reason if size else "no term lowered the validation loss clearly",
            validation,
        )

    def _grow(self, reach: int, pilot: Search | None) -> Search:
        """A scan on all the selection rows, of `reach` terms. A pilot on fewer saves time."""
        if pilot is None or len(self.problem) < WARM_ROWS:
            rows = sample_rows(self.everything, self.rng)
            pilot = self.start(rows)
            for size in [*growth(reach), reach]:
                pilot.advance(size)
                self.tick()
                if pilot.fit.unexplained < PERFECT:
                    break
            if len(self.problem) <= SCAN_ROWS:
                return pilot
        search = self.start(self.everything)
        search.problem = replace(search.problem, bounds=pilot.problem.bounds)
        search.rounds += pilot.rounds
        search.move_to(pilot.fit.terms)
        search.advance(reach)
        self.tick()
        return search

    def _validate(self) -> tuple[Validation, Search]:
        folds = validate.make_folds(self.problem, self.start, self.rng)
        most = min(self.settings.max_terms, self.capacity())
        if self.catalogue is None:
            losses = validate.published_losses(folds, self.start, most, self.settings, self.tick)
        else:
            losses = validate.grown_losses(folds, most, self.settings, self.tick)
        return validate.choose_size(losses, folds, cautious=self.catalogue is None), folds[0].search

    def capacity(self) -> int:
        """The most terms that both stages have rows to estimate."""
        rows, n_base = float(min(self.refit.n_rows, len(self.problem))), self.problem.base.shape[1]
        if not self.problem.response.is_linear:  # events carry the information, not rows
            rate = self.problem.y.mean()
            rows *= min(rate, 1 - rate if self.settings.family == "binomial" else 1)
        most = int(rows - n_base) // ROWS_PER_TERM
        if self.refit.n_groups is not None:  # a clustered covariance has no higher rank
            most = min(most, self.refit.n_groups - 2)
        return max(most, 1)
