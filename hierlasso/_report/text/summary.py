"""A fit's summary. The answer comes first, and the account of the search after the table."""

import itertools
import math
from collections.abc import Mapping, Sequence

from hierlasso._data.split import REDRAWN
from hierlasso._inference.curves.answers import EquationAnswers
from hierlasso._inference.curves.hypotheses import LEVEL, Names, failed_products, term_tests
from hierlasso._inference.paper_table import reference_levels
from hierlasso._inference.survival import COMPETING
from hierlasso._refit.design import Design
from hierlasso._refit.predictor import LinearPredictor, of_class
from hierlasso._refit.record import Refit, one_cluster_note
from hierlasso._refit.wald import as_ratios
from hierlasso._report.text.facts import leading_facts, refit_facts, search_facts
from hierlasso._report.text.modifiers import modifier_facts, modifier_notes, modifier_title
from hierlasso._report.text.page import Groups, Page
from hierlasso._report.text.phrases import (
    TRIALS,
    WEIGHTS,
    data_facts,
    number,
    p_value,
    reading_notes,
    rows_fact,
    unlogged,
    wald_cells,
    wald_header,
)
from hierlasso._support.checks import check_alpha
from hierlasso._support.errors import HierLassoError

MARK = " (?)"
FEW_ROWS = 1000
HELD_OUT = (
    "The intervals are for this equation, on the held-out rows. For what a variable really does, "
    "see slopes() and plot_effects()."
)
ON_FEW_ROWS = "On so few rows, the search can miss terms that matter."
ON_ALL_ROWS = " fit_effects() uses all the rows, and has anova() and interactions()."
NOT_ADJUSTED = (
    "A fixed term is adjusted only for the terms above, which may miss a confounder. For an "
    "adjusted effect, {}."
)
NOTHING_SEARCHED = "Nothing was searched, so holdout=0 would use all the rows, with valid p-values."
RATIOS = "Each ratio is for one more unit of its term{}.{}"
ACROSS_CLASSES = (
    "The first line of each term is an F test that it matters for any class. The lines under it "
    "compare each class with the reference."
)
NOT_VALID = (
    "The p-values and intervals are not valid: the rows that chose the terms also estimate them. "
    "For valid ones, fit with a holdout and do not refit(). To predict, use fit_regularized()."
)


def summarize(
    answers: EquationAnswers,
    response: str | None = None,
    title: str | None = None,
    alpha: float = 0.05,
    names: Sequence[str] | None = None,
    slim: bool = False,
    ratios: bool | None = None,
) -> Page:
    check_alpha(alpha)
    refit, failed = answers.refit, failed_products(answers)
    reported = refit.predictor.design.names[refit.predictor.reported]
    ratios = bool(refit.predictor.family.relative) if ratios is None else ratios
    if names is not None and (isinstance(names, str) or len(names) != len(reported)):
        raise HierLassoError(f"xname must list {len(reported)} names, one for each of params.")
    shown = dict(zip(reported, reported if names is None else map(str, names), strict=True))
    shown |= {name: shown[name] + MARK for name in _products_of(refit.predictor.design, failed)}
    if refit.effect is not None:
        title = title or modifier_title(refit.effect)
    title = title or f"Hierarchical LASSO regression of {response or refit.predictor.response}"
    letter = "z" if refit.estimate.df == math.inf else "t"
    header = wald_header(
        [refit.predictor.ratio[0]] if ratios else ["coef", "std err"], alpha, letter
    )
    if refit.estimate.dfs is None:
        header.remove("df")
    facts = [
        *data_facts(refit.predictor, rows_fact(refit.selected.counts), refit.selected.left_out),
        *(modifier_facts(refit, refit.effect, alpha) if refit.effect else leading_facts(refit)),
        *[("Warning", "the p-values are not valid; see note 1")] * (not refit.is_valid),
    ]
    return Page(
        title,
        facts,
        header,
        _coefficients(refit, alpha, shown, ratios),
        _notes(refit, failed) + _table_notes(refit.predictor, ratios),
        [*([] if refit.effect else refit_facts(refit)), *([] if slim else search_facts(refit))],
    )


def _table_notes(predictor: LinearPredictor, ratios: bool) -> list[str]:
    notes = [ACROSS_CLASSES] if predictor.family.equations else []
    if ratios:
        whose = (
            f", and compares geometric means of {unlogged(predictor.response)}"
            if predictor.logged
            else ""
        )
        baseline = " The intercept's is a baseline." if predictor.family.has_intercept else ""
        notes.append(RATIOS.format(whose, baseline))
    return notes


def _products_of(design: Design, sets: Sequence[Names]) -> list[str]:
    """The names of the searched terms whose set of data columns is in `sets`."""
    columns = list(zip(design.names, design.variables, strict=True))[1 + len(design.fixed) :]
    return [name for name, variables in columns if tuple(sorted(variables)) in sets]


def _interaction_notes(failed: Sequence[Names]) -> list[str]:
    note = (
        f"{MARK.strip()} marks a product that is not significant at {LEVEL:.0%} beside smooth "
        "curves of its variables. See interactions()."
    )
    return [note] * bool(failed)


def _coefficients(refit: Refit, alpha: float, shown: Mapping[str, str], ratios: bool) -> Groups:
    design, table = refit.selected.design, refit.coefficients(alpha)
    if ratios:
        table = as_ratios(table, refit.predictor.ratio[1])
    width = len(table.columns) - (refit.estimate.dfs is None) - ratios
    untested = dict.fromkeys(() if refit.has_tests else table.index, "")
    untested |= dict.fromkeys(refit.on_one_cluster, "one cluster")
    untested |= dict.fromkeys(refit.separated, "separated")

    def cells(name: str) -> list[str]:
        if name not in table.index:
            return ["not estimable"]
        if name in untested:
            return [number(table.loc[name, "coef"]), untested[name]]
        return wald_cells(table.loc[name], ratios)

    def row(label: str, texts: list[str]) -> list[str]:
        return [label, *(texts + [""] * width)[:width]]

    if classes := refit.predictor.family.equations:
        tests, groups = term_tests(refit), []
        for name in design.names:
            if name not in tests.index:
                groups.append([row(name, cells(name))])
                continue
            size, F, pvalue, _ = tests.loc[name]
            test = [""] * (2 - ratios) + [f"F {F:.2f}", p_value(pvalue)]
            test = test if size and name != design.names[0] else []
            by_class = (row(f"  {label}", cells(of_class(name, label))) for label in classes)
            groups.append([row(shown[name], test), *by_class])
        return groups
    rows = [row(shown.get(name, name), cells(name)) for name in design.names]
    first = 1 + len(design.fixed)
    keys = [
        frozenset(variables if j >= first else ()) for j, variables in enumerate(design.variables)
    ]
    grouped = itertools.groupby(
        [*zip(keys, rows, strict=True)][refit.predictor.reported], key=lambda pair: pair[0]
    )
    return [[row for _, row in group] for _, group in grouped]


def _advice(refit: Refit) -> list[str]:
    counts, design, family = refit.selected.counts, refit.predictor.design, refit.predictor.family
    notes = [TRIALS if family.has_trials else WEIGHTS] if refit.selected.weighted else []
    if not refit.selected.selection.rounds:
        return notes if refit.on_all_rows else [NOTHING_SEARCHED, *notes]
    has_effects = refit.selected.has_effects
    if design.fixed:
        remedy = "use fit_effects()" if has_effects else "put the confounders in fixed(...) too"
        return [NOT_ADJUSTED.format(remedy), *notes]
    if counts.selection + counts.held_out < FEW_ROWS:
        return [ON_FEW_ROWS + ON_ALL_ROWS if has_effects else ON_FEW_ROWS, *notes]
    return notes


def _notes(refit: Refit, failed: Sequence[Names]) -> list[str]:
    notes = [] if refit.is_valid else [NOT_VALID]
    notes += [*refit.cautions, *[REDRAWN] * bool(refit.selected.counts.redrawn)]
    notes += modifier_notes(refit, refit.effect) if refit.effect else []
    design = refit.predictor.design
    if refit.is_valid and refit.selected.selection.rounds and len(design.names) > 1:
        notes.append(HELD_OUT)
    if (follow_up := design.encoder.follow_up) and follow_up.has_competing_events:
        notes.append(COMPETING)
    notes += _interaction_notes(failed)
    notes += [] if refit.effect else _advice(refit)
    meanings = {
        "empty": "zero on all",
        "aliased": "a linear combination of other terms on the",
        "weak": "too weakly determined by the",
        "unsupported": "a product of a term that is not estimable on the",
    }
    for why, meaning in meanings.items():
        names = [name for name, reason in refit.not_estimable.items() if reason == why]
        if names:
            notes.append(
                f"Not estimable, being {why} ({meaning} {refit.rows_phrase}): {', '.join(names)}."
            )
    notes += refit.moved_references
    notes += [one_cluster_note(refit)] if refit.on_one_cluster else []
    if refit.separated:
        family = refit.predictor.family
        which = "the coefficients so marked" if family.equations else ", ".join(refit.separated)
        notes.append(
            f"Separation: {which} would be infinite, and get no p-value. "
            f"{family.remedy} gives them finite values."
        )
    references = (
        [f"levels are compared with {', '.join(found.values())}"]
        if (found := reference_levels(design))
        else []
    )
    notes += reading_notes(design, refit.selected.clipped, references)
    if refit.data is not None and refit.data.sample_note:
        notes.append(refit.data.sample_note)
    return notes
