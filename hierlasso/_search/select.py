"""The whole search: grow a model, choose its size or the linear model instead, and polish it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from hierlasso._search.choice import choose
from hierlasso._search.levels import with_disjoint_levels
from hierlasso._search.loop import Search
from hierlasso._search.plain import plain_terms
from hierlasso._search.published import select_published
from hierlasso._search.records import RefitSize, Selection, Settings, Validation
from hierlasso._search.schedule import grow, settle
from hierlasso._search.selector import NO_TERM_HELPS, Selector
from hierlasso._search.size import SizeCriterion
from hierlasso._support.arrays import Array
from hierlasso._support.progress import progress_bar
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable

FINAL_ROUNDS = 5  # at most, at the chosen size
WORTHWHILE = 0.003  # units of penalty for each row that one must gain for another to follow


def select(
    variables: Mapping[str, Variable],
    sample: Sample,
    fixed: Array,
    settings: Settings,
    refit: RefitSize,
) -> Selection:
    """Choose terms on the selection rows, for what the `fixed` columns leave unexplained."""
    with progress_bar(settings.progress, "Searching", " rounds") as bar:
        return select_with(Selector(variables, sample, fixed, settings, refit, bar.update))


def select_with(selector: Selector) -> Selection:
    if not selector.has_candidates:
        return Selection((), {}, {}, (), None, "the formula leaves nothing to search", None)
    if selector.scan_variables is None:
        return select_published(selector)
    if n_terms := selector.settings.n_terms:
        to_size = partial(grow, most=n_terms, least=n_terms, on_round=selector.on_round)
        return polished(selector, selector.pilot(to_size), n_terms, None)
    while_worthwhile = partial(grow, most=selector.most_terms, on_round=selector.on_round)
    pilot, folds = selector.pilot_and_folds(while_worthwhile)
    validation, linear_terms = choose(selector, pilot, folds)
    if linear_terms is None:
        search = selector.on_all_rows(pilot)
        if search is not pilot and validation.size == validation.sizes[-1]:
            # Validation found no fault with the sample's size, and all the rows may bear more.
            size = SizeCriterion(search.fit, search.regression, selector.refit).best_size(search)
            validation = replace(validation, size=max(size, validation.size))
        return polished(selector, search, validation.size, validation)
    if not linear_terms:
        return selector.selection(pilot, None, NO_TERM_HELPS, validation)
    search = selector.on_all_rows(pilot, advance=False)
    chosen = search.adopt(linear_terms, len(plain_terms(selector.candidates)))
    return selector.selection(search, chosen, "nothing clearly beat the linear model", validation)


def polished(
    selector: Selector, pilot: Search, size: int, validation: Validation | None
) -> Selection:
    """Prune the pilot's model to `size`, and go on with all the rows while the fit improves."""
    search = selector.on_all_rows(pilot)
    search.move_to(search.best_up_to(size).terms)
    chosen, reason = settle(search, size, selector.on_round, FINAL_ROUNDS, WORTHWHILE)
    found = search.rounds[chosen]
    terms = with_disjoint_levels(search, found.terms, selector.candidates.variables)
    if terms != found.terms:
        chosen = search.adopt(terms, found.candidates)
    return selector.selection(search, chosen, reason, validation)
