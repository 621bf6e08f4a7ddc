"""Numbers and phrases that the summaries of all kinds of fit share."""

import math
from collections import defaultdict
from collections.abc import Mapping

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
WEIGHTS = (
    "Weights are relative, like precision or sampling weights. They are not frequencies: each row "
    "is one observation, however the weights are scaled. To give counts, repeat the rows, with "
    "data.loc[data.index.repeat(counts)]."
)
TRIALS = (
    "Weights count as trials. The default standard errors allow for correlation among a row's "
    "trials, so their accuracy depends on the number of rows. If all the trials are independent, "
    "use fit(cov_type='nonrobust')."
)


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


def reading_notes(design: Design) -> list[str]:
    """Notes on the notation of the terms, and on how their inputs are clipped and imputed."""
    marks = {"h(": "h(u) is max(u, 0)", "I(": "I(...) is 1 where true", ":": "a:b is a product"}
    searched = " ".join(design.names[1 + len(design.fixed) :])
    explained = [meaning for mark, meaning in marks.items() if mark in searched]
    if any(math.isfinite(clamp.low) for clamp in design.clamps.values()):
        explained.append("numeric predictors are clipped to the ranges that equation() lists")
        explained[0] = explained[0].replace("numeric", "Numeric")
    fills = input_rules(design, with_clamps=False)
    if len(fills) > MAX_FILLS_NAMED:
        fills = ["equation() lists them"]
    fills = [f"Missing values are replaced by medians: {'; '.join(fills)}"] * bool(fills)
    return ["; ".join(parts) + "." for parts in (explained, fills) if parts]


def wald_cells(row: pd.Series) -> list[str]:
    """The formatted cells for one row of `wald_table`."""
    coef, se, statistic, pvalue, lower, upper, df = row
    shown = f"{statistic:.2f}" if abs(statistic) < 1e5 else f"{statistic:.1e}"
    limits = number(lower), number(upper)
    return [number(coef), number(se), shown, p_value(pvalue), *limits, f"{df:.{int(df < 10)}f}"]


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
