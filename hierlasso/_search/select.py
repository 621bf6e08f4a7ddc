"""A whole search for each kind of fit, and the record of what it found."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hierlasso._search.levels import regrouped
from hierlasso._search.loop import Pass, Search
from hierlasso._search.monotone import contradicted, monotone_terms
from hierlasso._search.objective import Objective
from hierlasso._search.pool import Pool
from hierlasso._search.pruning import Pruner, best_on
from hierlasso._search.records import (
    SCAN_ROWS,
    RefitRows,
    Round,
    Selection,
    Settings,
    SizeChoice,
    Trace,
)
from hierlasso._search.regression import Regression
from hierlasso._search.selector import ROWS_PER_TERM, Selector
from hierlasso._search.shrinkage.average import Pair, Shrinkage, fit_pair, validate_shrinkage
from hierlasso._search.shrinkage.folds import validation_folds
from hierlasso._support.arrays import Array, independent_columns, sample_rows, square_root
from hierlasso._support.progress import progress_bar
from hierlasso._support.tolerances import DISTINCT
from hierlasso._support.untyped import Value
from hierlasso._terms.functions import Linear, Ramp
from hierlasso._terms.products import Term
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable

SHRUNK_STRICTNESS = 0.6  # the share of the costs that a model pays if it will be shrunk
# The members of an ensemble pay less still, since averaging makes up for a false term but not for a
# missed one. They may have `LARGER` times max_terms.
MEMBER_STRICTNESS, LARGER = 0.33, 2.0
WEAK = 0.015  # a share of the expected error
NOTHING_TO_SEARCH = Selection((), {}, {}, (), None, None)


def select(
    variables: Mapping[str, Variable],
    sample: Sample,
    fixed: Array,
    settings: Settings,
    refit: RefitRows,
    **prior: Value,
) -> Selection:
    """Choose terms on the selection rows, for what the `fixed` columns leave unexplained."""
    if not any(variable.bases for variable in variables.values()):
        return NOTHING_TO_SEARCH
    with progress_bar(settings.progress, "Searching", " rounds") as bar:
        selector = Selector(variables, sample, fixed, settings, refit, bar.update)
        if selector.candidates.is_empty:
            return NOTHING_TO_SEARCH
        objective = replace(selector.objective, **prior)
        search = selector.search(objective, *_size(selector))
    terms, size_choice = _readable(selector, search, objective)
    cautions = contradicted(search.regression, terms, selector.candidates.variables)
    terms = monotone_terms(search.regression, terms, selector.candidates.variables)
    found = _selection(selector, search, terms, size_choice)
    weak = _weak(search, objective, terms) if settings.n_terms else ()
    return replace(found, cautions=cautions, weak=_rounded(selector, weak))


def _weak(search: Search, objective: Objective, terms: Sequence[Term]) -> list[Term]:
    """The terms that a set size forced in, and whose loss clearly lowers the expected error."""
    if not (objective.refit and objective.refit.predictors):
        return []
    held = search.regression.on_new_rows(objective.refit.predictors, objective.refit.fixed)
    X = held.net_columns(terms, np.ones(len(held)))[0]
    terms = [terms[j] for j in independent_columns(X, DISTINCT)]  # the refit names the others
    path = Pruner(search.regression, search.fit, replace(objective, strictness=0.0)).path(terms)
    price = WEAK * len(search.regression)
    firm = min(path, key=lambda model: model.objective - price * len(model.terms))
    return [term for term in terms if term not in firm.terms]


def _size(selector: Selector) -> tuple[int, bool]:
    """The most terms that a model may have, and whether it must have that many."""
    return selector.settings.n_terms or selector.most_terms, bool(selector.settings.n_terms)


def _as_reported(selector: Selector, terms: Sequence[Term]) -> list[Term]:
    """Terms that span the same fit, with one grouping of each factor, and ramps that read alike.

    Beside its variable's line, a rising ramp is the change in slope at its knot.
    """
    if not selector.candidates.is_hierarchical:
        return list(terms)
    multiplied = {function for term in terms if len(term) > 1 for function in term}
    turned: dict[Term, Term] = {
        (f,): (replace(f, rising=True),)
        for f, *_ in terms
        if isinstance(f, Ramp) and f not in multiplied and (Linear(f.variable),) in terms
    }
    return regrouped(
        [turned.get(t, t) for t in terms], selector.refit.fixed_terms, selector.candidates
    )


def _readable(
    selector: Selector, search: Search, objective: Objective
) -> tuple[tuple[Term, ...], SizeChoice | None]:
    """The best model within the search's own, as it is reported; and how it was chosen.

    Regrouping may add terms, which must earn their coefficients. Their choices are paid for
    already.
    """
    regression, (size, is_size_set) = search.regression, _size(selector)
    path = list(Pruner(regression, search.fit, objective).path(search.fit.terms))
    found = best_on(path, size, is_size_set)[0]
    terms = tuple(_as_reported(selector, found))
    if len(terms) > len(found):
        pruner = Pruner(
            regression, regression.fit(terms, search.fit), replace(objective, shapes=0.0)
        )
        terms = best_on(pruner.path(terms), size, is_size_set)[0]
    scores = np.array([model.objective for model in reversed(path)])
    choice = SizeChoice("penalized deviance", np.arange(len(scores)), scores - scores.min())
    return terms, None if is_size_set else choice


def _rounded(selector: Selector, terms: Sequence[Term]) -> tuple[Term, ...]:
    return tuple(dict.fromkeys(map(selector.candidates.rounded, terms)))


def _selection(
    selector: Selector,
    search: Search,
    terms: tuple[Term, ...],
    size_choice: SizeChoice | None,
) -> Selection:
    """The record of a search that ends with these terms. A round is added if none kept them."""
    passes = [done._replace(terms=_as_reported(selector, done.terms)) for done in search.rounds]
    r2 = 1 - search.regression.fit(terms, search.fit).unexplained
    same = [
        j
        for j, done in enumerate(passes)
        if set(done.terms) == set(terms) and np.isclose(done.r2, r2)
    ]
    if terms and not same:
        same = [len(passes)]
        passes.append(Pass(terms, r2, passes[-1].entrants._replace(entered=(), n_lasso=None)))
    rounds = _rounds(selector, search, passes)
    used = {f.variable for done in rounds for term in done.trace.terms for f in term}
    return replace(
        found_by(selector, search, terms),
        variables={name: selector.candidates.variables[name] for name in sorted(used)},
        rounds=rounds,
        chosen=same[0] if terms else None,
        size_choice=size_choice,
        n_outliers=selector.n_outliers,
    )


def _rounds(selector: Selector, search: Search, passes: Sequence[Pass]) -> tuple[Round, ...]:
    """The rounds, each with what it takes to draw its LASSO path under the last fit's weights."""
    rows = sample_rows(np.arange(len(search.regression)), SCAN_ROWS, selector.rng)
    glm, fit = search.regression.conditionals(search.fit)[0]
    took_part = [_rounded(selector, [*done.entrants.entered, *done.terms]) for done in passes]
    pool = Pool.of(glm.take(rows), fit.take(rows), itertools.chain(*took_part))
    per_unit_variance, rounds = glm.y_scale / np.linalg.norm(fit.root[rows]), []
    for done, terms in zip(passes, took_part, strict=True):
        places = pool.places(terms)
        lengths = np.sqrt(pool.gram[places, places].clip(DISTINCT**2))
        X, y = square_root(
            pool.gram[places][:, places] / lengths / lengths[:, None],
            pool.moments[places] / lengths,
        )
        trace = Trace(terms, X, y * per_unit_variance, done.entrants.n_lasso)
        rounds.append(Round(done.entrants.n_scored, _rounded(selector, done.terms), done.r2, trace))
    return tuple(rounds)


def lenient_search(selector: Selector) -> Search:
    """A search for terms that will be shrunk, or that another model will test."""
    return selector.search(
        replace(selector.objective, refit=None, strictness=SHRUNK_STRICTNESS), *_size(selector)
    )


def found_by(selector: Selector, search: Search, terms: Sequence[Term] | None = None) -> Selection:
    """The terms of a search and its clamps, with no record of its rounds."""
    terms = _rounded(selector, search.fit.terms if terms is None else terms)
    return Selection(
        terms,
        search.regression.clamps,
        {},
        (),
        None,
        None,
        noise=search.regression.noise_sd(search.fit),
    )


def select_and_shrink(selector: Selector) -> tuple[Selection, Shrinkage, list[tuple[Term, ...]]]:
    """Select terms on all the rows, and choose by validation how much to shrink them.

    Returns the selection, the shrinkage, and the terms that each fold found.
    """
    search = lenient_search(selector)

    def validated(fold: tuple[Array, Array]) -> tuple[tuple[Term, ...], Pair, Regression]:
        in_fold = selector.start(search.objective, fold[0])
        if search.fit.terms:  # a fold need go no further than the size of the selected model
            in_fold.run(len(search.fit.terms), _size(selector)[1], is_rough=True)
        terms, rows = found_by(selector, in_fold).terms, in_fold.regression
        pair = fit_pair(rows, selector.smoother_blocks(rows), terms)
        return terms, pair, selector.regression.take(fold[1])

    folds = validation_folds(selector.regression, max(selector.n_scanned, SCAN_ROWS), selector.rng)
    found = [validated(fold) for fold in folds]
    shrinkage = validate_shrinkage([(pair, held) for _, pair, held in found])
    return found_by(selector, search), shrinkage, [terms for terms, *_ in found]


def select_small_and_large(selector: Selector) -> tuple[Selection, Selection]:
    """A model that the held-out rows can test, and a larger one to shrink and predict with.

    They come from one lenient search, which suits the members of an ensemble.
    """
    settings = selector.settings
    most = min(math.ceil(LARGER * settings.max_terms), len(selector.regression) // ROWS_PER_TERM)
    search = selector.search(
        replace(selector.objective, refit=None, strictness=MEMBER_STRICTNESS),
        max(most, settings.n_terms or 1),
        is_rough=True,
    )
    large = found_by(selector, search)
    return found_by(selector, search, _readable(selector, search, selector.objective)[0]), large
