"""What the summary says. Each number stands under the stage, and the rows, that it comes from."""

import itertools
import math

from hierlasso._data.split import RowCounts
from hierlasso._refit.record import Refit
from hierlasso._report.text.equation import input_rules, modelled
from hierlasso._report.text.page import Facts, Groups, Page
from hierlasso._support.checks import check_alpha

NOT_VALID = (
    "The p-values and intervals are not valid: the rows that chose the terms also estimate them. "
    "For valid ones, fit with a holdout and do not refit()."
)


def summarize(
    refit: Refit, response: str | None = None, title: str | None = None, alpha: float = 0.05
) -> Page:
    check_alpha(alpha)
    title = title or f"Hierarchical LASSO regression of {response or refit.predictor.response}"
    letter = "z" if refit.estimate.df == math.inf else "t"
    header = [
        "",
        "coef",
        "std err",
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    facts = [*_data_facts(refit), *_search_facts(refit), *_refit_facts(refit)]
    return Page(title, facts, header, _coefficients(refit, alpha), _notes(refit))


def measure_of_fit(refit: Refit) -> str:
    return "R-squared" if refit.predictor.family.is_least_squares else "Deviance explained"


def short_formula(formula: str) -> str:
    return formula if len(formula) <= 600 else f"{formula[:500]} ... {formula[-80:]}"


def rows_fact(counts: RowCounts) -> str:
    rows = f"{counts.selection:,} for selection, {counts.held_out:,} held out, "
    reasons = ", ".join(f"{n:,} with {why}" for why, n in counts.dropped.items())
    return f"{rows}{sum(counts.dropped.values()):,} dropped" + (f" ({reasons})" if reasons else "")


def _data_facts(refit: Refit) -> Facts:
    selected = refit.selected
    facts = [("Formula", short_formula(selected.formula)), ("Rows", rows_fact(selected.counts))]
    if not selected.settings.family.is_least_squares:
        event = f"; the event is {selected.event!r}" if selected.event else ""
        facts.append(
            ("Family", f"{selected.settings.family.name}, for {modelled(refit.predictor)}{event}")
        )
    if selected.left_out:
        listed = [f"{name} ({why})" for name, why in selected.left_out.items()]
        more = f", and {len(listed) - 100:,} more" if len(listed) > 100 else ""
        facts.append(("Left out", ", ".join(listed[:100]) + more))
    return facts


def _search_facts(refit: Refit) -> Facts:
    selection, settings = refit.selected.selection, refit.selected.settings
    facts = [("Search, on the selection rows", "")]
    if not selection.rounds:
        return [*facts, ("Terms", f"0, since {selection.stop_reason}")]
    most, n_rounds = max(done.candidates for done in selection.rounds), len(selection.rounds)
    kept = f"{len(selection.terms)} kept, out of {most:,} candidates in the widest round"
    size = "as n_terms asks"
    if selection.validation is not None:
        size = f"by {selection.validation.method}, from 0 to {selection.validation.sizes[-1]} terms"
    chosen = "" if selection.chosen is None else f"; round {selection.chosen + 1} is used"
    r2 = 0.0 if selection.chosen is None else selection.rounds[selection.chosen].r2
    return [
        *facts,
        ("Method", f"{settings.search} search, {settings.prune} pruning, seed {settings.seed}"),
        ("Terms", kept),
        ("Size", size),
        (
            "Stopped",
            f"after {n_rounds} round{'s' * (n_rounds > 1)}, as {selection.stop_reason}{chosen}",
        ),
        (measure_of_fit(refit), f"{r2:.3f}"),
    ]


def _refit_facts(refit: Refit) -> Facts:
    found, least_squares = refit.estimate, refit.predictor.family.is_least_squares
    method = ("WLS" if refit.selected.weighted else "OLS") if least_squares else "GLM"
    covariance = found.cov_type + (f", {found.n_clusters:,} clusters" if found.n_clusters else "")
    rows = f"all {found.n_rows:,}" if refit.on_all_rows else f"the {found.n_rows:,} held-out"
    spread = number(math.sqrt(found.scale)) if least_squares else f"{found.deviance:,.1f}"
    spread += f" on {found.df_resid:,} degrees of freedom"
    facts = [
        (f"{method} refit, on {rows} rows", ""),
        (measure_of_fit(refit), f"{found.r2:.3f}"),
        ("Residual SD" if least_squares else "Deviance", spread),
        ("Covariance", covariance),
    ]
    if not least_squares and not refit.predictor.family.is_binary:
        facts.insert(3, ("Dispersion", f"{found.pearson / found.df_resid:.3g} (Pearson)"))
    return (
        facts if refit.is_valid else [*facts, ("Warning", "the p-values are not valid; see note 1")]
    )


def _coefficients(refit: Refit, alpha: float) -> Groups:
    design, table = refit.selected.design, refit.coefficients(alpha)
    rows = []
    for name in design.names:
        if name not in table.index:
            rows.append([name, "not estimable", "", "", "", "", ""])
            continue
        coef, se, statistic, pvalue, lower, upper = table.loc[name]
        if name in refit.separated:
            rows.append([name, number(coef), "separated", "", "", "", ""])
            continue
        statistic = f"{statistic:.2f}" if abs(statistic) < 1e5 else f"{statistic:.1e}"
        rows.append(
            [
                name,
                number(coef),
                number(se),
                statistic,
                p_value(pvalue),
                number(lower),
                number(upper),
            ]
        )
    first = 1 + len(design.fixed)
    keys = [
        frozenset(variables if j >= first else ()) for j, variables in enumerate(design.variables)
    ]
    grouped = itertools.groupby(zip(keys, rows, strict=True), key=lambda pair: pair[0])
    return [[row for _, row in group] for _, group in grouped]


def number(value: float) -> str:
    """Four significant digits, in at most ten characters."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    if not 1e-3 <= abs(value) < 1e7:
        return f"{value:.3e}"
    return f"{value:.{max(3 - math.floor(math.log10(abs(value))), 0)}f}"


def p_value(value: float) -> str:
    return "" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _notes(refit: Refit) -> list[str]:
    notes = [] if refit.is_valid else [NOT_VALID]
    design = refit.predictor.design
    if refit.is_valid and refit.selected.selection.rounds:
        notes.append(
            "The table comes from the held-out rows, which had no part in choosing the terms. Its "
            "intervals are for the best combination of these terms in the population."
        )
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
    if refit.separated:
        notes.append(
            f"Separation: {', '.join(refit.separated)} would be infinite, and get no p-value. "
            "Firth's penalty gives them finite values."
        )
    legend = {"h(": "h(u) is max(u, 0)", "I(": "I(...) is 1 where true", ":": "a:b is a product"}
    own = " ".join(design.names[1 + len(design.fixed) :])
    explained = [meaning for mark, meaning in legend.items() if mark in own]
    if any(math.isfinite(bounds.low) for bounds in design.bounds.values()):
        explained.append("inputs are clamped to the ranges that equation() lists")
    notes += ["; ".join(explained) + "."] if explained else []
    filled = input_rules(design, clamps=False)
    notes += ["; ".join(filled) + "."] if filled else []
    if refit.data is not None and refit.data.sample_note:
        notes.append(refit.data.sample_note)
    return notes
