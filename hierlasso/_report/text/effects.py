"""The summary of adjusted effects."""

import math
import re

import numpy as np
import pandas as pd

from hierlasso._inference.effects.records import AverageEffects, Effect
from hierlasso._report.text.equation import probability_name
from hierlasso._report.text.page import Facts, Page
from hierlasso._report.text.phrases import (
    WEIGHTS,
    dropped_fact,
    left_out_facts,
    number,
    p_is,
    ratio,
    short_formula,
    wald_cells,
)
from hierlasso._support.errors import listed

POPULATIONS = {
    "overlap": "all the rows, with overlap weights (estimand='overlap')",
    "ate": "all the rows: the average treatment effect (estimand='ate')",
    "att": "the rows that had {} (estimand='att')",
}
OVERLAP = (
    "If an effect differs from row to row, this is a weighted average. A row's weight is the "
    "variance of the treatment, given its other variables."
)
BESIDE = '"ATE" is the average treatment effect, in which all the rows count alike.'
ON_LOG_SCALE = "Standard errors and tests are of the logarithm of the ratio."
MARGINAL = (
    "An odds ratio of a yes/no treatment or a factor is marginal: it compares two average risks. "
    "So it is nearer to one than the conditional odds ratio of a logistic regression."
)
CAUSAL = (
    "An effect is causal only if no confounder is missing from the formula, and no mediator (a "
    "variable that this one changes) is in it. The data cannot check either."
)
SEE_ANOVA = (
    "An average effect can be zero for a variable that matters, as with a U shape. anova() tests "
    "for any effect, and plot_effects() draws it."
)
BY_TRIALS = (
    "Rows are weighted by their number of trials. Standard errors allow for correlation among a "
    "row's trials."
)
POOLED = (
    "The levels of {} have too few rows to be compared in pairs, so they share one regression. If "
    "one level's effect differs much from row to row, that can bias the others' estimates."
)
BY_OUTSIDE = (
    "The formula does not have {}. The effects are estimated within its subgroups, but curves, "
    "slopes and pvalue_curved are not adjusted for it."
)
ON_FEW_ROWS = "regression on the other variables, and any shapes of them that a search finds"
UNITS = {"date": "day", "duration": "day"}


def measured(response: str, event: str | None, is_rate: bool) -> str:
    """The name of the quantity that an effect changes: a rate, a probability or a mean."""
    if is_rate:
        return f"the rate of {response}"
    return probability_name(response, event) or f"mean {response}"


def unlogged(response: str) -> str:
    """What a response such as log(wage) is the logarithm of."""
    return "1 + " * ("log1p(" in response) + re.sub(
        r"^(I\()?[^(]*\((.*)\)(?(1)\))$", r"\2", response
    )


def ratio_name(record: AverageEffects) -> str:
    if record.scale == "odds_ratio":
        return "odds ratio"
    return "rate ratio" if record.is_rate else "risk ratio" if record.event else "ratio"


def summarize_effects(record: AverageEffects, alpha: float) -> Page:
    table, groups = record.table(alpha), []
    has_ate = any(effect.ate is not None for effect in record.effects)
    for effect in record.effects:
        rows = [
            [name, *_cells(table.loc[name], record.is_ratio), f"{share:.0%}"]
            for name, share in zip(effect.labels, effect.explained, strict=True)
        ]
        beside = _ate_cells(effect, record.is_ratio) if has_ate else [[]] * len(rows)
        groups.append([row + cells for row, cells in zip(rows, beside, strict=True)])
    limits = f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"
    first = ratio_name(record) if record.is_ratio else "effect"
    header = ["", first, "std err", "t", "P>|t|", *limits, "df", "predicted"]
    title = f"Adjusted average effects on {record.response}"
    return Page(title, _facts(record), header + ["ATE (se)"] * has_ate, groups, _notes(record))


def _cells(row: pd.Series, is_ratio: bool) -> list[str]:
    shown = ratio if is_ratio else number
    if math.isnan(row["se"]):
        first = (
            ["not estimable", ""] if math.isnan(row["coef"]) else [shown(row["coef"]), "unknown"]
        )
        return first + [""] * (len(row) - 2)
    cells = wald_cells(row)
    cells[0], cells[4], cells[5] = map(shown, row[["coef", "lower", "upper"]])
    return cells


def _ate_cells(effect: Effect, is_ratio: bool) -> list[list[str]]:
    pairs = np.full((2, len(effect.labels)), np.nan) if effect.ate is None else effect.ate
    return [
        [
            ""
            if math.isnan(se)
            else f"{ratio(np.exp(ate)) if is_ratio else number(ate)} ({number(se)})"
        ]
        for ate, se in pairs.T
    ]


def _facts(record: AverageEffects) -> Facts:
    method = f"double machine learning: {record.n_folds} folds, seed {record.seed}"
    n_clusters = max(effect.n_clusters or 0 for effect in record.effects)
    errors = (
        " or ".join(dict.fromkeys(e.estimator for e in record.effects if e.estimator)) or "none"
    )
    errors = f"cluster ({errors}), {n_clusters:,} clusters" if n_clusters else errors
    weighted = ", weighted" * record.weighted
    most = max(effect.n_rows for effect in record.effects)
    used = f"{most:,} used of " * (most < record.counts.selection)
    facts = [
        ("Formula", short_formula(record.formula)),
        ("Rows", f"{used}{record.counts.selection:,}{weighted}, {dropped_fact(record.counts)}"),
        *left_out_facts(record.left_out),
        ("Averaged over", POPULATIONS[record.estimand].format(_treated(record))),
        ("Method", method if record.n_folds > 1 else ON_FEW_ROWS),
        ("Covariance", errors),
    ]
    tests = "; ".join(f"{p_is(e.pvalue_differs)} for {e.name}" for e in record.effects)
    return facts + [(f"Differs by {record.by}", tests)] * (record.by is not None)


def _treated(record: AverageEffects) -> str:
    first, *others = record.effects
    if others or not first.overlap or len(first.overlap.values) > 2:
        return "the level being compared with the reference"
    return f"{first.name} = {first.overlap.values[1]}"


def _notes(record: AverageEffects) -> list[str]:
    effects, n_rows = record.effects, record.counts.selection
    units = [
        f"each level of {e.name} is compared with {e.reference!r}"
        for e in effects
        if e.reference is not None
    ]
    units += [f"{e.name} compares True with False" for e in effects if e.kind == "flag"]
    units += [f"{e.name} is per {UNITS[e.kind]}" for e in effects if e.kind in UNITS]
    lists = {
        POOLED: [e.name for e in effects if e.is_pooled],
        "Rows are compared within the levels of {}.": {
            e.absorbed: 0 for e in effects if e.absorbed
        },
        "In the table, {}.": units,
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
        CAUSAL
        + " sensitivity() says how strong a missing confounder must be to explain an effect away."
        * bool(effects[0].strongest),
        '"predicted" is the share of the variable\'s variance that the others predict. The effect '
        "is estimated from the remaining variation.",
        *[SEE_ANOVA] * (bool(record.additive) and any(e.overlap is None for e in effects)),
        *[BY_TRIALS if record.has_trials else WEIGHTS] * record.weighted,
        *(note.format(listed(names, 100)) for note, names in lists.items() if names),
    ]


def _unknown_to_smoother(record: AverageEffects) -> list[str]:
    if record.by is None or record.additive is None:
        return []
    variables = record.additive.design.encoder.variables.values()
    return [record.by] * all(record.by not in (v.name, *v.columns) for v in variables)


def _meaning(record: AverageEffects) -> str:
    what = measured(record.response, record.event, record.is_rate)
    change = {
        "difference": f"the change in {what}",
        "ratio": f"the factor that multiplies {what}",
        "geometric_ratio": "the factor that multiplies the geometric mean of "
        + unlogged(record.response),
        "odds_ratio": f"the factor that multiplies the odds of {record.response}",
    }[record.scale]
    sentences = [
        f"An effect is {change} for one more unit of the variable, among rows that are alike in "
        "all the formula's other variables.",
        *[OVERLAP] * (record.estimand == "overlap"),
        *[BESIDE] * any(effect.ate is not None for effect in record.effects),
        *[ON_LOG_SCALE] * record.is_ratio,
        *[MARGINAL] * (record.scale == "odds_ratio" and any(e.overlap for e in record.effects)),
    ]
    return " ".join(sentences)


def _trimming(record: AverageEffects) -> list[str]:
    trimmed = [
        f"{e.overlap.n_trimmed:,} rows for {e.name} (to at least {e.overlap.bounds.min():.2g})"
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
    if record.offset is None:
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
