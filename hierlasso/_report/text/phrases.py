"""Numbers and phrases that the summaries of all kinds of fit share."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from hierlasso._data.split import RowCounts
from hierlasso._families.family import Family
from hierlasso._fit.covariance import CLUSTERED, COV_TYPES, Estimate
from hierlasso._refit.design import Design
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._report.text.equation import input_rules, modelled
from hierlasso._report.text.page import Facts
from hierlasso._support.errors import listed
from hierlasso._terms.variables import direction_name

MAX_FILLS_NAMED = 3
WEIGHTS = "Weights are relative, and not counts: each row is one observation."
TRIALS = "Weights count as trials. Standard errors allow for correlation among a row's trials."


def number(value: float) -> str:
    """A number formatted to four significant digits, in at most ten characters."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    if not 1e-3 <= abs(value) < 1e7:
        return f"{value:.3e}"
    return f"{value:.{max(3 - math.floor(math.log10(abs(value))), 0)}f}"


def ratio(value: float) -> str:
    """A ratio formatted with enough digits to show how far it is from one."""
    if not 0 < abs(value - 1) < 0.01:
        return number(value)
    return f"{value:.{min(1 - math.floor(math.log10(abs(value - 1))), 8)}f}"


def p_value(value: float) -> str:
    return "" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def p_is(value: float) -> str:
    """A p-value formatted for use in a sentence, such as "p = 0.012"."""
    return "no test" if math.isnan(value) else "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def short_formula(formula: str) -> str:
    return formula if len(formula) <= 600 else f"{formula[:500]} ... {formula[-80:]}"


def unlogged(response: str) -> str:
    """What a response such as log(wage) is the logarithm of."""
    return "1 + " * ("log1p(" in response) + re.sub(
        r"^(I\()?[^(]*\((.*)\)(?(1)\))$", r"\2", response
    )


def measure_of_fit(family: Family) -> str:
    return "R-squared" if family.is_least_squares else "Deviance explained"


def fit_fact(family: Family, r2: float, concordance: float | None) -> tuple[str, str]:
    """The name and formatted value of the measure of fit.

    A Cox model reports its concordance. The deviance of a partial likelihood has no natural zero,
    so the share of it that is explained says little.
    """
    if concordance is None:
        return measure_of_fit(family), f"{r2:.3f}"
    return "Concordance", f"{concordance:.3f}"


def loss_name(family: Family) -> str:
    return "mean squared error" if family.is_least_squares else "mean deviance"


def rows_fact(counts: RowCounts) -> str:
    if not counts.held_out:
        return f"{counts.selection:,} used, none held out, {dropped_fact(counts)}"
    return (
        f"{counts.selection:,} for selection, {counts.held_out:,} held out, {dropped_fact(counts)}"
    )


def dropped_fact(counts: RowCounts) -> str:
    reasons = ", ".join(f"{n:,} with {why}" for why, n in counts.dropped.items())
    return f"{sum(counts.dropped.values()):,} dropped" + (f" ({reasons})" if reasons else "")


def family_name(family: Family) -> str:
    estimated = ", estimated" * family.needs_estimate
    values = ", ".join(f"{name} = {value:.4g}" for name, value in family.parameters.items())
    return f"{family.name} ({values}{estimated})" if values else family.name


def data_facts(predictor: LinearPredictor, rows: str, left_out: Mapping[str, str]) -> Facts:
    facts = [("Formula", short_formula(predictor.formula)), ("Rows", rows)]
    if not predictor.family.is_least_squares:
        event = f"; the event is {predictor.event!r}" if predictor.event else ""
        if predictor.family.equations:
            event = (
                f", the reference. The others are {listed(map(str, predictor.family.classes[1:]))}"
            )
        facts.append(
            ("Family", f"{family_name(predictor.family)}, for {modelled(predictor)}{event}")
        )
    return [*facts, *left_out_facts(left_out)]


def left_out_facts(left_out: Mapping[str, str]) -> Facts:
    reasons = listed(f"{name} ({why})" for name, why in left_out.items())
    return [("Left out", reasons)] if left_out else []


def direction_notes(design: Design) -> list[str]:
    """A note that names the variables in which the fit is held monotone, if there are any."""
    by_direction = defaultdict(list)
    for variable in design.encoder.variables.values():
        by_direction[variable.direction].append(variable.name)
    parts = [
        f"{direction_name(d)} in {listed(by_direction[d])}" for d in (1, -1) if by_direction[d]
    ]
    note = f"Predictions are {', and '.join(parts)}, whatever the other variables are."
    return [note] * bool(parts)


def reading_notes(design: Design, clipped: Collection[str], first: Sequence[str] = ()) -> list[str]:
    """One note on how to read the terms, which hold the variables `clipped` within limits."""
    marks = {"h(": "h(u) is max(u, 0)", "I(": "I(...) is 1 where true"}
    searched = " ".join(design.names[1 + len(design.fixed) :])
    parts = [*first, *(meaning for mark, meaning in marks.items() if mark in searched)]
    if clipped:
        parts.append(f"the terms clip {listed(clipped)} at limits that equation() gives")
    if fills := input_rules(design, with_clamps=False):
        parts += (
            fills if len(fills) <= MAX_FILLS_NAMED else ["a missing number counts as its median"]
        )
    return [f"In the table, {'; '.join(parts)}."] if parts else []


def wald_header(first: Sequence[str], alpha: float, letter: str = "t") -> list[str]:
    """The headings of the names and of `wald_cells`, with those of the estimate `first`."""
    return ["", *first, letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "df"]


def wald_cells(row: pd.Series, is_ratio: bool = False) -> list[str]:
    """The formatted cells for one row of `wald_table`. A ratio has no standard error."""
    coef, se, statistic, pvalue, lower, upper, df = row
    shown = ratio if is_ratio else number
    first = [shown(coef)] if is_ratio else [number(coef), number(se)]
    test = f"{statistic:.2f}" if abs(statistic) < 1e5 else f"{statistic:.1e}", p_value(pvalue)
    return [*first, *test, shown(lower), shown(upper), f"{df:.{int(df < 10)}f}"]


def covariance_fact(found: Estimate, dfs: str = "Bell-McCaffrey") -> str:
    """A description of the covariance estimator used, which may not be the one asked for."""
    parts = [found.estimator]
    if found.cov_type in CLUSTERED and found.n_clusters:
        parts = [f"cluster ({found.estimator}), {found.n_clusters:,} clusters"]
        if (found.cov_type, found.estimator) == ("cluster", "CR1"):
            parts.append("too many clusters and coefficients for CR3")
    if found.dfs is not None:
        parts.append(f"{dfs} degrees of freedom (df)")
    if found.n_alone and found.cov_type in COV_TYPES and found.cov_type != "nonrobust":
        parts.append(f"the pooled variance for {counted(found.n_alone, 'row')} of leverage one")
    return "; ".join(parts)
