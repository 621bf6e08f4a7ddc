"""The summary of adjusted effects."""

import math

import numpy as np
import pandas as pd

from hierlasso._inference.effects.records import AverageEffects, Effect
from hierlasso._report.text.equation import probability_name
from hierlasso._report.text.page import Facts, Page
from hierlasso._report.text.phrases import (
    TRIALS,
    WEIGHTS,
    counted,
    dropped_fact,
    left_out_facts,
    number,
    p_is,
    ratio,
    short_formula,
    unlogged,
    wald_cells,
    wald_header,
)
from hierlasso._support.errors import listed

POPULATIONS = {
    "overlap": "all the rows, weighted by overlap",
    "ate": "all the rows: the average treatment effect (estimand='ate')",
    "att": "the rows that had the treatment (estimand='att')",
}
MARGINAL = " An odds ratio of two groups compares their average risks."
CAUSAL = "It is causal only if the formula has every confounder, and no mediator."
POOLED = (
    "The levels of {} have too few rows to be compared in pairs, so they share one regression. If "
    "one level's effect differs much from row to row, that can bias the others' estimates."
)
BY_OUTSIDE = (
    "The formula does not have {}. The effects are estimated within its subgroups, but curves, "
    "slopes and pvalue_curved are not adjusted for it."
)
ON_FEW_ROWS = "regression with searched shapes"
UNITS = {"date": "day", "duration": "day"}


def measured(response: str, event: str | None, is_rate: bool) -> str:
    """The name of the quantity that an effect changes: a rate, a probability or a mean."""
    if is_rate:
        return f"the rate of {response}"
    return probability_name(response, event) or f"mean {response}"


def ratio_name(record: AverageEffects) -> str:
    if record.model_ratio or record.scale == "odds_ratio":
        return record.model_ratio or "odds ratio"
    return "rate ratio" if record.is_rate else "risk ratio" if record.event else "ratio"


def summarize_effects(record: AverageEffects, alpha: float) -> Page:
    table, name = record.table(alpha), ratio_name(record)
    first = [f"log {name}" if record.model_ratio else "effect", "std err"]
    header = wald_header([name] if record.is_ratio else first, alpha)
    has_ate, groups = any(effect.ate is not None for effect in record.effects), []
    for effect in record.effects:
        rows = [[label, *_cells(table.loc[label], record.is_ratio)] for label in effect.labels]
        for row, share, ate in zip(
            rows, effect.explained, _ate_cells(effect, record.is_ratio), strict=True
        ):
            if not record.model_ratio:
                row += [f"{share:.0%}", ate] if has_ate else [f"{share:.0%}"]
        groups.append(rows)
    if not record.model_ratio:
        header += ["predicted", "ATE (se)"] if has_ate else ["predicted"]
    title = (
        f"Adjusted {'effects' if record.model_ratio else 'average effects'} on {record.response}"
    )
    return Page(title, _facts(record), header, groups, _notes(record))


def _cells(row: pd.Series, is_ratio: bool) -> list[str]:
    cells = wald_cells(row, is_ratio)
    if math.isnan(row["se"]):
        known = ["not estimable", ""] if math.isnan(row["coef"]) else [cells[0], "unknown"]
        return known + [""] * (len(cells) - 2)
    return cells


def _ate_cells(effect: Effect, is_ratio: bool) -> list[str]:
    if effect.ate is None:
        return [""] * len(effect.labels)
    return [
        ""
        if math.isnan(se)
        else f"{ratio(np.exp(ate)) if is_ratio else number(ate)} ({number(se)})"
        for ate, se in effect.ate.T
    ]


def _facts(record: AverageEffects) -> Facts:
    method = f"double machine learning, {record.n_folds} folds, seed {record.seed}"
    method = method if record.n_folds > 1 else "the smoother" if record.model_ratio else ON_FEW_ROWS
    n_clusters = max(effect.n_clusters or 0 for effect in record.effects)
    errors = (
        " or ".join(dict.fromkeys(e.estimator for e in record.effects if e.estimator)) or "none"
    )
    errors = f"{n_clusters:,} clusters, {errors}" if n_clusters else errors
    weighted = ", weighted" * record.weighted
    most = max(effect.n_rows for effect in record.effects)
    used = f"{most:,} used of " * (most < record.counts.selection)
    facts = [
        ("Formula", short_formula(record.formula)),
        ("Rows", f"{used}{record.counts.selection:,}{weighted}, {dropped_fact(record.counts)}"),
        *left_out_facts(record.left_out),
    ]
    if not record.model_ratio:
        facts.append(("Averaged over", POPULATIONS[record.estimand]))
    facts.append(("Method", f"{method}; {errors} errors"))
    tests = "; ".join(f"{p_is(e.pvalue_differs)} for {e.name}" for e in record.effects)
    return facts + [(f"Differs by {record.by}", tests)] * (record.by is not None)


def _notes(record: AverageEffects) -> list[str]:
    effects, n_rows = record.effects, record.counts.selection
    references = [f"{e.name}[{e.reference}]" for e in effects if e.reference is not None]
    glosses = [f"levels are compared with {listed(references, 100)}"] if references else []
    glosses += [f"{e.name} is per {UNITS[e.kind]}" for e in effects if e.kind in UNITS]
    if not record.model_ratio:
        glosses.append('"predicted" is the share of its variance that the other variables explain')
    if any(effect.ate is not None for effect in effects):
        glosses.append(
            "in the ATE all the rows count alike" + ", and se is of its log" * record.is_ratio
        )
    lists = {
        POOLED: [e.name for e in effects if e.is_pooled],
        "Rows are compared within the levels of {}.": {
            e.absorbed: 0 for e in effects if e.absorbed
        },
        BY_OUTSIDE: _unknown_to_smoother(record),
        "An effect uses the rows that have a value of its variable and of its confounders: {}.": [
            f"{e.name} ({e.n_rows:,})" for e in effects if e.n_rows < n_rows
        ],
    }
    return [
        *record.cautions,
        _meaning(record),
        *_trimming(record),
        *_offset(record),
        *([f"In the table, {'; '.join(glosses)}."] if glosses else []),
        *[TRIALS if record.has_trials else WEIGHTS] * record.weighted,
        *(note.format(listed(names, 100)) for note, names in lists.items() if names),
    ]


def _unknown_to_smoother(record: AverageEffects) -> list[str]:
    if record.by is None or record.additive is None:
        return []
    variables = record.additive.design.encoder.variables.values()
    return [record.by] * all(record.by not in (v.name, *v.columns) for v in variables)


def _meaning(record: AverageEffects) -> str:
    if record.model_ratio:
        name = record.model_ratio if record.is_ratio else f"log {record.model_ratio}"
        return (
            f"An effect is the model's adjusted {name} for one more unit, beside smooth curves of "
            f"the other variables. {CAUSAL}"
        )
    what = measured(record.response, record.event, record.is_rate)
    change = {
        "difference": f"the change in {what}",
        "ratio": f"the factor that multiplies {what}",
        "geometric_ratio": "the factor that multiplies the geometric mean of "
        + unlogged(record.response),
        "odds_ratio": f"the factor that multiplies the odds of {record.response}",
    }[record.scale]
    is_marginal = record.scale == "odds_ratio" and any(e.overlap for e in record.effects)
    return (
        f"An effect is {change} for one more unit, among rows alike in the other variables. "
        f"{CAUSAL}{MARGINAL if is_marginal else ''}"
    )


def _trimming(record: AverageEffects) -> list[str]:
    trimmed = [
        f"{counted(e.overlap.n_trimmed, 'row')} for {e.name} "
        f"(to at least {e.overlap.bounds.min():.2g})"
        for e in record.effects
        if e.overlap and e.overlap.n_trimmed and (record.estimand != "overlap" or e.ate is not None)
    ]
    whose = "In the ATE, the" if record.estimand == "overlap" else "The"
    note = (
        f"{whose} propensities were trimmed, so that no row has an enormous weight: "
        f"{listed(trimmed, 100)}. Those rows still count in the average."
    )
    return [note] * bool(trimmed)


def _offset(record: AverageEffects) -> list[str]:
    if record.offset is None or record.model_ratio:
        return []
    if record.is_rate:
        return [
            f"The offset {record.offset} is the logarithm of exposure. A rate is for one unit of "
            "exposure, and rows are weighted by their exposure."
        ]
    return [
        f"The offset {record.offset} is adjusted for like another variable. That hides any part of "
        "an effect that acts through it."
    ]
