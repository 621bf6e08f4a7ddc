"""What the summary of adjusted effects says."""

import math

import pandas as pd

from hierlasso._inference.effects.average import AverageEffects
from hierlasso._report.text.equation import probability_name
from hierlasso._report.text.page import Facts, Page
from hierlasso._report.text.phrases import (
    WEIGHTS,
    dropped_fact,
    left_out_facts,
    number,
    short_formula,
    wald_cells,
)
from hierlasso._support.errors import listed

CAUSAL = (
    "An effect is causal only if no confounder is missing from the formula, and no mediator (a "
    "variable that this one changes) is in it. The data cannot check either."
)
SEE_ANOVA = (
    "An average effect can be zero for a variable that matters, as with a U shape. anova() tests "
    "for any effect, and plot_effects() draws it."
)
BY_TRIALS = "Each row counts by its trials, and the errors allow for those being alike."
POOLED = (
    "The levels of {} have too few rows to be compared in pairs, and share one regression. If one "
    "level's effect differs much from row to row, some of it can show in the others'."
)
UNITS = {"date": "day", "duration": "day"}


def measured(record: AverageEffects) -> str:
    """What an effect is a change in."""
    return probability_name(record.response, record.event) or f"mean {record.response}"


def summarize_effects(record: AverageEffects, alpha: float) -> Page:
    table, groups = record.table(alpha), []
    for effect in record.effects:
        shares = zip(effect.labels, effect.explained, strict=True)
        groups.append([[name, *_cells(table.loc[name]), f"{share:.0%}"] for name, share in shares])
    limits = f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"
    header = ["", "effect", "std err", "t", "P>|t|", *limits, "df", "predicted"]
    title = f"Adjusted average effects on {record.response}"
    return Page(title, _facts(record), header, groups, _notes(record))


def _cells(row: pd.Series) -> list[str]:
    if math.isnan(row["se"]):
        first = (
            ["not estimable", ""] if math.isnan(row["coef"]) else [number(row["coef"]), "no error"]
        )
        return first + [""] * (len(row) - 2)
    return wald_cells(row)


def _facts(record: AverageEffects) -> Facts:
    repeats = f", {record.n_repeats} times over" * (record.n_repeats > 1)
    n_clusters = max(effect.n_clusters or 0 for effect in record.effects)
    errors = (
        " or ".join(dict.fromkeys(e.estimator for e in record.effects if e.estimator)) or "none"
    )
    errors = f"cluster ({errors}), {n_clusters:,} clusters" if n_clusters else errors
    weighted = ", weighted" * record.weighted
    return [
        ("Formula", short_formula(record.formula)),
        ("Rows", f"{record.counts.selection:,}{weighted}, {dropped_fact(record.counts)}"),
        *left_out_facts(record.left_out),
        ("Method", f"double machine learning: {record.n_folds} folds{repeats}, seed {record.seed}"),
        ("Covariance", errors),
    ]


def _notes(record: AverageEffects) -> list[str]:
    effects, n_rows = record.effects, record.counts.selection
    units = [f"{e.name} against {e.reference}" for e in effects if e.reference is not None]
    units += [f"{e.name} True against False" for e in effects if e.kind == "flag"]
    units += [f"{e.name} per {UNITS[e.kind]}" for e in effects if e.kind in UNITS]
    fewer = [f"{e.name} ({e.n_rows:,})" for e in effects if e.n_rows < n_rows]
    notes = [
        *record.cautions,
        f"An effect is the change in {measured(record)} for one more unit of the variable, among "
        "rows that are alike in all the formula's other variables. If it differs from row to row, "
        "this is an average in which a row counts for more where the variable is hard to predict.",
        CAUSAL,
        '"predicted" is the share of the variable\'s variance that the others predict. The effect '
        "is learned from the rest.",
    ]
    notes += [SEE_ANOVA] * (record.additive is not None)
    notes += [BY_TRIALS if record.has_trials else WEIGHTS] * record.weighted
    pooled = [e.name for e in effects if e.is_pooled]
    notes += [POOLED.format(listed(pooled, 100))] if pooled else []
    absorbed = dict.fromkeys(e.absorbed for e in effects if e.absorbed)
    notes += (
        [f"Rows are compared within the levels of {listed(absorbed, 100)}."] if absorbed else []
    )
    notes += [f"Compared: {listed(units, 100)}."] if units else []
    return notes + (
        [f"Only the rows that have a value count, for {listed(fewer, 100)}."] if fewer else []
    )
