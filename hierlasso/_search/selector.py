"""Setting up a search, and running it on all or some of the selection rows.

On many rows, the model is grown on a sample of `SCAN_ROWS`. If its fit there lowers the deviance by
f times the dispersion per row, the search needs `ENOUGH_SIGNAL` / f rows: a term that gives a
hundredth of the fit then stands well clear of its cost. It goes on with that many, if they are far
more.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from hierlasso._search.candidates import CandidateTerms
from hierlasso._search.grids import Grid
from hierlasso._search.loop import Search
from hierlasso._search.objective import Objective
from hierlasso._search.outliers import (
    judging_terms,
    stray_responses,
    with_capped_tail,
    with_tails_judged,
)
from hierlasso._search.pairs import PublishedSearch
from hierlasso._search.records import MOST_ROWS, SCAN_ROWS, RefitRows, Settings
from hierlasso._search.regression import Regression, event_share
from hierlasso._search.scan import Scan
from hierlasso._search.shrinkage.smooth_terms import smoother_blocks
from hierlasso._support.arrays import Array, sample_rows
from hierlasso._support.progress import ProgressCallback
from hierlasso._terms.functions import Linear
from hierlasso._terms.products import TermBlock
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable

ROWS_PER_TERM = 3  # or events; with fewer, a coefficient is mostly noise
KNOT_ROWS = 5  # on each side of a knot, among the selection rows and as expected in the refit
MOST_KNOT_SHARE = 0.25
ENOUGH_SIGNAL = 5000
ANY_NUMBER = RefitRows(10**18, None)  # with no costs and no E, the objective is the fit alone


class Selector:
    """The selection rows, with the candidates that all searches on them share."""

    def __init__(
        self,
        variables: Mapping[str, Variable],
        sample: Sample,
        fixed: Array,
        settings: Settings,
        refit: RefitRows,
        on_round: ProgressCallback = lambda: None,
    ) -> None:
        self.settings, self.refit, self._on_round = settings, refit, on_round
        self.rng = np.random.default_rng(settings.seed)
        if len(sample) > MOST_ROWS:
            rows = sample_rows(np.arange(len(sample)), MOST_ROWS, self.rng)
            sample, fixed = sample.take(rows), fixed[rows]
        self.candidates = first = CandidateTerms(variables, sample, settings)
        regression = Regression.build(sample, fixed, first.clamps, settings.family)
        self._ranges, self._tails = first.clamps, self._holdable_tails(regression)
        self.n_outliers = 0
        if first.is_hierarchical and (strays := stray_responses(regression, first.plain)).any():
            sample, fixed, self.n_outliers = sample.take(~strays), fixed[~strays], int(strays.sum())
            self.candidates = CandidateTerms(variables, sample, settings)
            regression = Regression.build(sample, fixed, first.clamps, settings.family)
        plain = judging_terms(regression, self.candidates.plain, settings.max_terms)
        held = {
            name: replace(clamp, **self._tails.get(name, {}))
            for name, clamp in self._ranges.items()
        }
        regression = with_capped_tail(regression.within(held).with_alpha(plain), plain)
        self.regression = with_tails_judged(regression, plain, self._ranges, self._tails)
        linear = self.regression.fit(plain, self.regression.fit(()))
        self.objective = Objective(self.candidates, refit, linear.unexplained)
        least = min(KNOT_ROWS * max(len(sample) / refit.n_rows, 1), len(sample) * MOST_KNOT_SHARE)
        self._grid_of = cache(partial(Grid, regression=self.regression, least_rows=least))
        self.n_scanned = SCAN_ROWS  # the rows that a search needs

    def _holdable_tails(self, regression: Regression) -> dict[str, dict[str, float]]:
        """The long tails that may be held. A fixed line is never clamped, so nor is its twin."""
        tails = {name: ends for name, ends in self.candidates.tails.items() if ends}
        if not tails:
            return {}
        X = regression.net_columns([(Linear(name),) for name in tails], np.ones(len(regression)))[0]
        return {name: ends for (name, ends), x in zip(tails.items(), X.T, strict=True) if x.any()}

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

    def smoother_blocks(self, rows: Regression | None = None) -> list[TermBlock]:
        """The smoother's blocks of terms, for the given `rows` or else for all selection rows."""
        return smoother_blocks(self.candidates, rows or self.regression)

    def start(self, objective: Objective, rows: Array, earlier: Search | None = None) -> Search:
        """A search on these selection rows, which carries on from any `earlier` one."""
        is_whole = len(rows) == len(self.regression)
        regression = self.regression if is_whole else self.regression.take(rows)
        regression = regression.within(earlier.regression.clamps) if earlier else regression
        scan = Scan(self._grid_of, rows, regression, objective)
        kind = Search if self.candidates.is_hierarchical else PublishedSearch
        search = kind(regression, objective, self.settings, scan, self._on_round)
        if earlier:
            search.rounds, search.spare = earlier.rounds, earlier.spare
            search.move_to(earlier.fit.terms)
        return search

    def search(
        self, objective: Objective, most: int, is_size_set: bool = False, is_rough: bool = False
    ) -> Search:
        """A finished search for at most this many terms."""
        everything = np.arange(len(self.regression))
        if not self.candidates.is_hierarchical:
            if is_size_set:
                objective = replace(objective, refit=ANY_NUMBER, strictness=0.0)
            search = self.start(objective, everything)
            search.run(most, is_size_set, is_rough)
            return search
        search = self.start(objective, sample_rows(everything, SCAN_ROWS, self.rng))
        search.run(most, is_size_set, is_rough)
        fit = search.fit
        judged = with_tails_judged(search.regression, fit.terms, self._ranges, self._tails)
        if judged is not search.regression:
            search.regression = judged
            search.move_to(fit.terms)
            search.advance(len(fit.terms), is_size_set)
        if len(everything) > SCAN_ROWS:
            signal_per_row = (fit.null_deviance - fit.deviance) / fit.noise / SCAN_ROWS
            needed = round(ENOUGH_SIGNAL / max(signal_per_row, ENOUGH_SIGNAL / MOST_ROWS))
            if min(needed, len(everything)) > 2 * SCAN_ROWS:
                self.n_scanned = needed
                search = self.start(objective, sample_rows(everything, needed, self.rng), search)
                search.run(most, is_size_set, is_rough)
            if len(search.regression) < len(everything):
                search = self.start(objective, everything, search)
                search.settle(most, is_size_set)
        return search
