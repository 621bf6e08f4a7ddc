"""What the summary says. Each number stands under the stage, and the rows, that it comes from."""

import itertools
import math
from collections.abc import Mapping, Sequence

from hierlasso._data.split import REDRAWN
from hierlasso._families.family import Family
from hierlasso._inference.curves.answers import EquationAnswers
from hierlasso._inference.curves.hypotheses import LEVEL, Names, failed_products, term_tests
from hierlasso._refit.design import Design
from hierlasso._refit.predictor import of_class
from hierlasso._refit.record import Refit, finite_by, one_cluster_note
from hierlasso._refit.wald import as_ratios
from hierlasso._report.text.modifiers import modifier_facts, modifier_notes, modifier_title
from hierlasso._report.text.page import Facts, Groups, Page
from hierlasso._report.text.phrases import (
    TRIALS,
    WEIGHTS,
    covariance_fact,
    data_facts,
    fit_fact,
    loss_name,
    measure_of_fit,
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

MAX_LEVELS_NAMED = 60
MARK = " (?)"
FEW_ROWS = 1000
ON_FEW_ROWS = (
    "With so few rows, another seed may well choose other terms, and a variable that is not here "
    "may still matter."
)
ON_ALL_ROWS = " fit_effects() tests every variable, and draws its curve, on all the rows."
ADJUSTING = {True: " For that, use fit_effects().", False: " Fix the confounders too."}
NOT_ADJUSTED = (
    "A fixed term's coefficient is not its effect adjusted for the other variables: the search "
    "keeps what predicts the response, and can pass over a confounder."
)
NOTHING_SEARCHED = (
    "Nothing was searched, so the split only wastes rows. With holdout=0, this model is fitted on "
    "all of them, and its p-values still hold."
)
RATIOS = (
    "Each ratio is the exponential of a coefficient: the factor for one more unit of its term, the "
    "others being equal.{} For a variable as a whole, see slopes()."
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
    own = refit.predictor.design.names[refit.predictor.reported]
    ratios = refit.predictor.family.has_times if ratios is None else ratios
    if names is not None and (isinstance(names, str) or len(names) != len(own)):
        raise HierLassoError(f"xname must list {len(own)} names, one for each of params.")
    shown = dict(zip(own, own if names is None else map(str, names), strict=True))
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
        *([] if slim else _search_facts(refit)),
        *(modifier_facts(refit, refit.effect, alpha) if refit.effect else _refit_facts(refit)),
        *[("Warning", "the p-values are not valid; see note 1")] * (not refit.is_valid),
    ]
    return Page(
        title,
        facts,
        header,
        _coefficients(refit, alpha, shown, ratios),
        _notes(refit, failed) + _table_notes(refit.predictor.family, ratios),
    )


def _table_notes(family: Family, ratios: bool) -> list[str]:
    of_ratios = RATIOS.format(" The intercept's is a baseline." * family.has_intercept)
    return [ACROSS_CLASSES] * family.has_classes + [of_ratios] * ratios


def _products_of(design: Design, sets: Sequence[Names]) -> list[str]:
    """The searched terms whose data columns are one of these sets."""
    columns = list(zip(design.names, design.variables, strict=True))[1 + len(design.fixed) :]
    return [name for name, variables in columns if tuple(sorted(variables)) in sets]


def _interaction_notes(failed: Sequence[Names]) -> list[str]:
    note = (
        f"{MARK.strip()} marks a product that is no evidence of an interaction: "
        f"{listed(map(':'.join, failed))}. Beside smooth curves in its variables, it does not pass "
        f"a test at {LEVEL:.0%}. See interactions()."
    )
    return [note] * bool(failed)


def ratio_name(family: Family) -> str:
    if family.ratio is None:
        raise HierLassoError(
            f"ratios needs a log, logit or cloglog link, and this fit has the {family.link.name} "
            "link."
        )
    return family.ratio


def _search_facts(refit: Refit) -> Facts:
    selection, settings = refit.selected.selection, refit.selected.settings
    facts = [("Search, on the selection rows", "")]
    if not selection.rounds:
        return [*facts, ("Terms", f"0, since {selection.stop_reason}")]
    most, n_rounds = max(done.candidates for done in selection.rounds), len(selection.rounds)
    kept = f"{len(selection.terms)} kept, out of {most:,} candidates in the widest round"
    size = "as n_terms asks"
    if selection.validation is not None:
        size = f"by {selection.validation.method}"
        size = size if settings.search == "pairs" else f"by penalized deviance and {size[3:]}"
    chosen = "" if selection.chosen is None else f"; round {selection.chosen + 1} is used"
    r2 = 0.0 if selection.chosen is None else selection.rounds[selection.chosen].r2
    return [
        *facts,
        ("Method", f"{settings.search} search, {settings.prune} pruning, seed {settings.seed}"),
        ("Terms", kept),
        ("Size", size),
        *_validation_facts(refit),
        (
            "Stopped",
            f"after {n_rounds} round{'s' * (n_rounds > 1)}, as {selection.stop_reason}{chosen}",
        ),
        *[(measure_of_fit(refit.predictor.family), f"{r2:.3f}")]
        * (refit.effect is None and refit.concordance is None),
    ]


def _validation_facts(refit: Refit) -> Facts:
    selection, facts = refit.selected.selection, []
    found, loss = selection.validation, loss_name(refit.predictor.family)
    if found is not None and found.linear_loss is not None and refit.effect is None:
        searched = "no other model gained enough to be tried"
        if found.searched_loss is not None:
            searched = f"{number(found.searched_loss)} for the searched one"
        facts.append(
            (
                "Validated",
                f"{loss} {number(found.linear_loss)} for the best linear model; {searched}",
            )
        )
    if selection.n_outliers:
        rows = f"{selection.n_outliers} row{'s' * (selection.n_outliers > 1)}"
        facts.append(
            ("Set aside", f"{rows} with a response far from all others, in the search alone")
        )
    return facts


def _comparison_facts(refit: Refit) -> Facts:
    if (linear := refit.comparison) is None:
        return []
    terms = f"{linear.n_terms:,} term{'s' * (linear.n_terms != 1)}"
    if math.isnan(linear.r2):
        return [("Linear model", f"its {terms} are too many to fit on these rows")]
    if not refit.predictor.family.is_glm:
        family, found = refit.predictor.family, refit.estimate
        extra = 2 * family.n_predictors * (linear.n_terms + 1 - len(refit.predictor.params))
        gap = extra + (found.r2 - linear.r2) * found.solution.null_deviance
        verdict = f"its AIC is {abs(gap):,.1f} {'lower' if gap < 0 else 'higher'} than this fit's"
        value = fit_fact(family, linear.r2, linear.concordance)[1]
        return [("Linear model", f"{value} with {terms}; {verdict}")]
    adjusted = "adjusted, {:.3f} against this fit's {:.3f}".format(*refit.adjusted_fits)
    return [("Linear model", f"{linear.r2:.3f} with {terms}; {adjusted}")]


def _references(design: Design) -> list[str]:
    """For each factor whose own terms are disjoint, the levels that they are compared with."""
    own: dict[str, list[int]] = {}
    for function, *others in design.terms:
        if isinstance(function, Levels) and not others:
            own.setdefault(function.variable, []).extend(function.codes)
    notes = []
    for name, codes in own.items():
        rest = [
            level
            for code, level in enumerate(design.encoder.variables[name].levels)
            if code not in codes
        ]
        is_apart = (Missing(name),) in design.terms
        rest += ["missing"] * (name in design.encoder.had_missing and not is_apart)
        if len(set(codes)) == len(codes) and rest:
            notes.append(f"{name}: {listed(rest, MAX_LEVELS_NAMED)}")
    lead = "A factor's own terms are differences from its levels left out. For "
    return [f"{lead}{'; for '.join(notes)}."] if notes else []


def _refit_facts(refit: Refit) -> Facts:
    found, least_squares = refit.estimate, refit.predictor.family.is_least_squares
    method = ("WLS" if refit.selected.weighted else "OLS") if least_squares else "GLM"
    rows = f"all {found.n_rows:,}" if refit.on_all_rows else f"the {found.n_rows:,} held-out"
    if not (family := refit.predictor.family).is_glm:
        return [
            (f"{family.name.title()} refit, on {rows} rows", ""),
            *[("Events", f"{refit.n_events or 0:,}; ties by Efron's method")] * family.has_times,
            fit_fact(family, found.r2, refit.concordance),
            ("Log-likelihood", f"{found.loglik:,.1f}"),
            ("Covariance", covariance_fact(found, "effective")),
            *_comparison_facts(refit),
        ]
    weight = found.solution.qr.weight / found.n_rows  # so that only the weights' ratios matter
    spread = number(math.sqrt(found.scale / weight)) if least_squares else f"{found.deviance:,.1f}"
    spread += f" on {found.df_resid:,} degrees of freedom"
    facts = [
        (f"{method} refit, on {rows} rows", ""),
        (measure_of_fit(refit.predictor.family), f"{found.r2:.3f}"),
        ("Residual SD" if least_squares else "Deviance", spread),
        ("Covariance", covariance_fact(found)),
        *_comparison_facts(refit),
    ]
    if not least_squares and not refit.predictor.family.is_binary:
        facts.insert(3, ("Dispersion", f"{found.pearson / found.df_resid:.3g} (Pearson)"))
    return facts


def _coefficients(refit: Refit, alpha: float, shown: Mapping[str, str], ratios: bool) -> Groups:
    design, table = refit.selected.design, refit.coefficients(alpha)
    if ratios:
        table = as_ratios(table)
    width = len(table.columns) - (refit.estimate.dfs is None)
    untested = dict.fromkeys(refit.on_one_cluster, "one cluster")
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

    def row(label: str, own: list[str]) -> list[str]:
        return [label, *(own + [""] * width)[:width]]

    if classes := refit.predictor.family.classes[1:]:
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
    is_glm = refit.predictor.family.is_glm  # or else there is no fit_effects()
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
    if refit.is_valid and refit.selected.selection.rounds:
        notes.append(
            "The table comes from the held-out rows, which had no part in choosing the terms. Its "
            "intervals are for the best combination of these terms in the population. For the "
            "truth about a variable, see slopes(), anova() and plot_effects()."
        )
    notes += _interaction_notes(failed)
    notes += [] if refit.effect else _advice(refit)
    meanings = {
        "empty": "zero on all",
        "aliased": "a mix of other terms on the",
        "nearly aliased": "too weakly determined by the",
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
        which = "the coefficients so marked" if family.has_classes else ", ".join(refit.separated)
        notes.append(
            f"Separation: {which} would be infinite, and get no p-value. "
            f"{finite_by(family)} gives them finite values."
        )
    notes += _references(design) + reading_notes(design)
    if refit.data is not None and refit.data.sample_note:
        notes.append(refit.data.sample_note)
    return notes
