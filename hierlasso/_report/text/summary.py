"""A fit's summary. The answer comes first, and the account of the search after the table."""

import itertools
import math
from collections.abc import Mapping, Sequence

from hierlasso._data.split import REDRAWN
from hierlasso._families.family import Family
from hierlasso._inference.curves.answers import EquationAnswers
from hierlasso._inference.curves.hypotheses import LEVEL, Names, failed_products, term_tests
from hierlasso._inference.survival import COMPETING
from hierlasso._refit.design import Design
from hierlasso._refit.predictor import of_class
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
    ratio,
    reading_notes,
    rows_fact,
    wald_cells,
)
from hierlasso._support.checks import check_alpha
from hierlasso._support.errors import HierLassoError, listed
from hierlasso._terms.functions import Levels, Missing

MAX_LEVELS_NAMED = 6
MARK = " (?)"
FEW_ROWS = 1000
ON_FEW_ROWS = (
    "With so few rows, another seed may well choose other terms, and a variable that is not here "
    "may still matter."
)
ON_ALL_ROWS = " fit_effects() tests every variable, and draws its curve, on all the rows."
ADJUSTING = {
    True: " For that, use fit_effects().",
    False: " Put the confounders in fixed(...) too.",
}
NOT_ADJUSTED = (
    "A fixed term's coefficient is not an adjusted effect, unless its variable was randomized. The "
    "search keeps what predicts the response, and can leave out a confounder."
)
NOTHING_SEARCHED = (
    "Nothing was searched, so the split only wastes rows. With holdout=0, this model is fitted on "
    "all of them, and its p-values still hold."
)
RATIOS = (
    "Each ratio is the exponential of a coefficient: the multiplicative change for one more unit "
    "of its term, with the other terms held fixed.{} For a variable as a whole, see slopes()."
)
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
    header = [
        "",
        *([ratio_name(refit.predictor.family), ""] if ratios else ["coef", "std err"]),
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
        *["df"] * (refit.estimate.dfs is not None),
    ]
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
        _notes(refit, failed) + _table_notes(refit.predictor.family, ratios),
        [*([] if refit.effect else refit_facts(refit)), *([] if slim else search_facts(refit))],
    )


def _table_notes(family: Family, ratios: bool) -> list[str]:
    of_ratios = RATIOS.format(" The intercept's is a baseline." * family.has_intercept)
    return [ACROSS_CLASSES] * bool(family.equations) + [of_ratios] * ratios


def _products_of(design: Design, sets: Sequence[Names]) -> list[str]:
    """The names of the searched terms whose set of data columns is in `sets`."""
    columns = list(zip(design.names, design.variables, strict=True))[1 + len(design.fixed) :]
    return [name for name, variables in columns if tuple(sorted(variables)) in sets]


def _interaction_notes(failed: Sequence[Names]) -> list[str]:
    note = (
        f"{MARK.strip()} marks a product that may reflect curved main effects, and not an "
        "interaction. Once each of its variables has a smooth curve, the interaction is not "
        f"significant at {LEVEL:.0%}. See interactions()."
    )
    return [note] * bool(failed)


def ratio_name(family: Family) -> str:
    if family.ratio is None:
        raise HierLassoError(
            f"ratios needs a log, logit or cloglog link, and this fit has the {family.link.name} "
            "link."
        )
    return family.ratio


def _references(design: Design) -> list[str]:
    """A note that names the reference levels of each factor.

    A factor is omitted if any of its levels is in more than one of its main-effect terms.
    """
    by_factor: dict[str, list[int]] = {}
    for function, *others in design.terms:
        if isinstance(function, Levels) and not others:
            by_factor.setdefault(function.variable, []).extend(function.codes)
    notes = []
    for name, codes in by_factor.items():
        rest = [
            level
            for code, level in enumerate(design.encoder.variables[name].levels)
            if code not in codes
        ]
        is_apart = (Missing(name),) in design.terms
        rest += ["missing"] * (name in design.encoder.had_missing and not is_apart)
        if len(set(codes)) == len(codes) and rest:
            is_long = len(rest) > MAX_LEVELS_NAMED
            notes.append(f"{name}: {f'the other {len(rest):,}' if is_long else listed(rest)}")
    lead = "A level with its own line in the table is compared with the levels left out. For "
    return [f"{lead}{'; for '.join(notes)}."] if notes else []


def _coefficients(refit: Refit, alpha: float, shown: Mapping[str, str], ratios: bool) -> Groups:
    design, table = refit.selected.design, refit.coefficients(alpha)
    if ratios:
        table = as_ratios(table)
    width = len(table.columns) - (refit.estimate.dfs is None)
    untested = dict.fromkeys(() if refit.has_tests else table.index, "")
    untested |= dict.fromkeys(refit.on_one_cluster, "one cluster")
    untested |= dict.fromkeys(refit.separated, "separated")

    def cells(name: str) -> list[str]:
        if name not in table.index:
            return ["not estimable"]
        if name in untested:
            return [number(table.loc[name, "coef"]), untested[name]]
        found = wald_cells(table.loc[name])
        if ratios:
            found[0], found[4], found[5] = map(ratio, table.loc[name, ["coef", "lower", "upper"]])
            found[1] = ""
        return found

    def row(label: str, texts: list[str]) -> list[str]:
        return [label, *(texts + [""] * width)[:width]]

    if classes := refit.predictor.family.equations:
        tests, groups = term_tests(refit), []
        for name in design.names:
            if name not in tests.index:
                groups.append([row(name, cells(name))])
                continue
            size, F, pvalue, _ = tests.loc[name]
            test = (
                ["", "", f"F {F:.2f}", p_value(pvalue)] if size and name != design.names[0] else []
            )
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
    counts, is_searched = refit.selected.counts, bool(refit.selected.selection.rounds)
    is_glm = refit.predictor.family.is_glm  # only a GLM has fit_effects()
    on_few, of_fixed = (ON_FEW_ROWS + ON_ALL_ROWS * is_glm), NOT_ADJUSTED + ADJUSTING[is_glm]
    return [
        *[on_few] * (counts.selection + counts.held_out < FEW_ROWS and is_searched),
        *[NOTHING_SEARCHED] * (not refit.on_all_rows and not is_searched),
        *[of_fixed] * (bool(refit.predictor.design.fixed) and is_searched),
        *[TRIALS if refit.predictor.family.has_trials else WEIGHTS] * refit.selected.weighted,
    ]


def _notes(refit: Refit, failed: Sequence[Names]) -> list[str]:
    notes = [] if refit.is_valid else [NOT_VALID]
    notes += [*refit.cautions, *[REDRAWN] * bool(refit.selected.counts.redrawn)]
    notes += modifier_notes(refit, refit.effect) if refit.effect else []
    design = refit.predictor.design
    if refit.is_valid and refit.selected.selection.rounds and len(design.names) > 1:
        notes.append(
            "The table comes from the held-out rows, which had no part in choosing the terms. Each "
            "interval is for a coefficient of this equation, which only approximates the truth. To "
            "learn what a variable really does, see slopes(), anova() and plot_effects()."
        )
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
    notes += _references(design) + reading_notes(design)
    if refit.data is not None and refit.data.sample_note:
        notes.append(refit.data.sample_note)
    return notes
