"""The whole search: grow a model, choose its size or the linear model instead, and polish it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from hierlasso._search.choice.folds import N_FOLDS, Fold
from hierlasso._search.choice.shrinkage import Pair, Shrinkage, fit_pair, validate_shrinkage
from hierlasso._search.choice.validation import choose
from hierlasso._search.loop import Search
from hierlasso._search.monotone import contradicted, monotone_terms, with_monotone_losses
from hierlasso._search.penalties import OF_A_RESPONSE, Prior
from hierlasso._search.records import RefitRows, Selection, Settings, Validation
from hierlasso._search.regression import Regression
from hierlasso._search.schedule import OVERSHOOT, repeat, settle
from hierlasso._search.selector import ROWS_PER_TERM, Selector
from hierlasso._search.subsample import SCAN_ROWS
from hierlasso._support.arrays import Array
from hierlasso._support.progress import in_threads, progress_bar
from hierlasso._terms.products import Term
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable

LARGER = 2.5  # an ensemble's model for prediction may have this many times max_terms
MEMBER_GROWTH = 0.5  # the searches of an ensemble are many and so grow faster
# An ensemble's searches pay this share of each penalty, since averaging makes up for a false term
# but not for a missed one.
MEMBER_STRICTNESS = 0.5
# In an ensemble, the smoother's share is raised to this power, since a searched model gains more
# than the smoother from being averaged.
MEMBER_POWER = 3.0
# Only this many of the five folds are run on independent rows, since validation then has little
# weight in the choice of size.
CHECKING_FOLDS = 2
NO_TERM_HELPS = "no term improved the fit enough to be kept"
LINEAR_STANDS = "nothing clearly beat the linear model"
NOTHING_TO_SEARCH = Selection((), {}, {}, (), None, "the formula leaves nothing to search", None)


def select(
    variables: Mapping[str, Variable],
    sample: Sample,
    fixed: Array,
    settings: Settings,
    refit: RefitRows,
    prior: Prior = OF_A_RESPONSE,
) -> Selection:
    """Choose terms on the selection rows, for what the `fixed` columns leave unexplained."""
    if not any(variable.bases for variable in variables.values()):
        return NOTHING_TO_SEARCH
    with progress_bar(settings.progress, "Searching", " rounds") as bar:
        selector = Selector(variables, sample, fixed, settings, refit, bar.update, prior=prior)
        if selector.candidates.is_empty:
            return NOTHING_TO_SEARCH
        return _of_set_size(selector, settings.n_terms) if settings.n_terms else _sized(selector)


def _of_set_size(selector: Selector, size: int) -> Selection:
    """The selection for a size that the user set.

    Terms that the held-out rows could hardly estimate are still listed, but marked as weak.
    """
    pilot = selector.pilot(selector.grown)
    search, terms, reason = _settled(selector, pilot, pilot.best_up_to(size).terms, size)
    found = _monotone_selection(selector, search, _tidied(search, terms), reason)
    if not (selector.is_robust and selector.refit.predictors is not None):
        return found
    estimable = selector.criterion(search).estimable(found.terms)
    return replace(found, weak=tuple(term for term in found.terms if term not in estimable))


def _sized(selector: Selector) -> Selection:
    n_folds = CHECKING_FOLDS if selector.regression.sample.groups is None else N_FOLDS
    pilot, folds = selector.pilot_and_folds(selector.grown, n_folds)
    terms, validation = choose(selector, pilot, folds)
    if not terms:
        return selection(selector, pilot, (), NO_TERM_HELPS, validation)
    if validation.is_linear:
        terms = selector.candidates.conventional(terms)
        search = selector.on_all_rows(pilot, terms)
        return _monotone_selection(selector, search, terms, LINEAR_STANDS, validation)
    search, polished = pilot, terms
    if len(pilot.regression) < len(selector.regression) and pilot.regression.sample.groups is None:
        # More rows may support more terms. The criterion can judge that if the rows are
        # independent.
        size = min(math.ceil(OVERSHOOT * len(pilot.fit.terms)), selector.most_terms)
        search, _, reason = _settled(selector, pilot, pilot.fit.terms, size)
        terms = polished = search.best[selector.criterion(search).best_size(size)].terms or terms
    # Rounds on many rows are slow, so they are skipped if the model has just had one on all the
    # rows and was barely pruned afterwards.
    if search is pilot or OVERSHOOT * len(terms) < len(search.fit.terms):
        search, polished, reason = _settled(selector, search, terms, len(terms))
    # Polishing ranks terms by their fit alone, so it is undone if it made the criterion worse.
    criterion, rivals = selector.criterion(search), {frozenset(t): t for t in (polished, terms)}
    if len(rivals) > 1:
        terms = min(map(criterion.stepwise, rivals.values()), key=lambda each: each.criterion).terms
    terms = criterion.stepwise(_tidied(search, terms)).terms
    return _monotone_selection(
        selector, search, terms, reason, replace(validation, size=len(terms))
    )


def _settled(
    selector: Selector, pilot: Search, terms: tuple[Term, ...], size: int
) -> tuple[Search, tuple[Term, ...], str]:
    """Run rounds of one size on all the rows, starting from `terms`.

    Returns the search, the terms of its best model, and why the rounds ended.
    """
    search = selector.on_all_rows(pilot, terms)
    terms, reason = settle(search, size, selector.on_round)
    return search, terms, reason


def _tidied(search: Search, terms: tuple[Term, ...]) -> tuple[Term, ...]:
    return search.proposer.tidied(search.regression, search.fit_of(terms))


def _monotone_selection(
    selector: Selector,
    search: Search,
    terms: tuple[Term, ...],
    reason: str,
    validation: Validation | None = None,
) -> Selection:
    """The record of a search, after its terms are adapted to any monotone constraints."""
    variables = selector.candidates.variables
    cautions = contradicted(search.regression, terms, variables)
    if any(variables[function.variable].direction for term in terms for function in term):
        terms = monotone_terms(search.regression, search.fit_of(terms), variables)
    return replace(selection(selector, search, terms, reason, validation), cautions=cautions)


def selection(
    selector: Selector,
    search: Search,
    terms: tuple[Term, ...],
    reason: str,
    validation: Validation | None = None,
) -> Selection:
    """The record of a search that ends with these terms."""
    chosen = search.adopt(terms, search.rounds[-1].candidates) if terms else None
    used = {f.variable for done in search.rounds for term in done.trace.terms for f in term}
    variables = {name: selector.candidates.variables[name] for name in sorted(used)}
    clamps, rounds = search.regression.clamps, tuple(search.rounds)
    return Selection(
        terms, clamps, variables, rounds, chosen, reason, validation, selector.n_outliers
    )


def select_and_shrink(selector: Selector) -> tuple[Selection, Shrinkage, list[tuple[Term, ...]]]:
    """Select terms on all the rows, and choose by validation how much to shrink them.

    Returns the selection, the shrinkage, and the terms that each fold found.
    """
    size = selector.settings.n_terms

    def best_terms(search: Search) -> tuple[Term, ...]:
        criterion = selector.criterion(search, is_shrunk=True)
        return search.best_up_to(size or criterion.best_size(selector.most_terms)).terms

    search, folds = selector.pilot_and_folds(partial(selector.grown, most=size))
    terms, reason = best_terms(search), NO_TERM_HELPS
    if terms:
        search, terms, reason = _settled(selector, search, terms, size or len(terms))
        terms = _tidied(search, terms)
    found = selection(selector, search, terms, reason)

    def searched(fold: Fold) -> tuple[tuple[Term, ...], tuple[Pair, Regression]]:
        """The terms that a fold finds, with its pair of fits and its validation rows.

        The fold's search need go no further than the size of the selected model.
        """
        repeat(fold.search, [terms], selector.on_round)
        own, rows = best_terms(fold.search), fold.search.regression
        return own, (fit_pair(rows, selector.smoother_blocks(rows), own), fold.held)

    rivals, fits = zip(*in_threads(searched, folds, selector.settings.n_jobs), strict=True)
    pairs = zip(folds, fits, strict=True)
    with_rows = [(fold.search.regression, pair, held) for fold, (pair, held) in pairs]
    variables = selector.candidates.variables
    return found, with_monotone_losses(validate_shrinkage(fits), with_rows, variables), list(rivals)


def proposed_terms(selector: Selector) -> tuple[Term, ...]:
    """Terms for another model to test, leniently chosen, with knots refined on all rows."""
    if selector.candidates.is_empty:
        return ()
    search = selector.pilot(selector.grown)
    size = selector.criterion(search, is_shrunk=True).best_size(selector.most_terms)
    terms = search.best_up_to(selector.settings.n_terms or size).terms
    if terms:
        search, terms, _ = _settled(selector, search, terms, len(terms))
    return terms and _tidied(search, terms)


def select_small_and_large(selector: Selector) -> tuple[Selection, Selection]:
    """A model that the held-out rows can test, and a larger one to shrink and predict with.

    They come from one run, with no validation and no polishing. That suits the members of an
    ensemble, since averaging forgives a few terms too many.
    """
    settings, n_rows = selector.settings, min(len(selector.regression), SCAN_ROWS)
    most = min(math.ceil(LARGER * settings.max_terms), n_rows // ROWS_PER_TERM)
    most = max(most, settings.n_terms or 1)
    search = selector.pilot(partial(selector.grown, most=most, rate=MEMBER_GROWTH))
    small = settings.n_terms or selector.criterion(search).best_size(selector.most_terms)
    large = max(small, selector.criterion(search, is_shrunk=True).best_size(most))
    first, second = (
        Selection(terms, search.regression.clamps, {}, (), None, "", None)
        for k in (small, large)
        for terms in [selector.candidates.conventional(search.best_up_to(k).terms)]
    )
    return first, second
