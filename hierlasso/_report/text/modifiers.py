"""The title, facts and notes for the summary of `fit_modifiers`, which shows no measure of fit."""

import math

import pandas as pd

from hierlasso._inference.curves.hypotheses import LEVEL, joint_test
from hierlasso._refit.modifiers import ModifiedEffect
from hierlasso._refit.record import Refit
from hierlasso._report.text.effects import CAUSAL, measured
from hierlasso._report.text.page import Facts
from hierlasso._report.text.phrases import covariance_fact, number, p_is

THIRDS = (
    "A model from the selection rows predicts each held-out row's effect. The test is one-sided, "
    "and asks whether the effect rises with this prediction. The rows are also cut into thirds by "
    "the prediction, with ties kept together. In each average, a row counts for more where its "
    "treatment is hard to predict."
)


def modifier_title(effect: ModifiedEffect) -> str:
    return f"What changes the effect of {effect.treatment} on {effect.response}"


def modifier_facts(refit: Refit, effect: ModifiedEffect, alpha: float) -> Facts:
    found, table = refit.estimate, effect.table(alpha).drop("slope", errors="ignore")
    rows = f"all {found.n_rows:,}" if refit.on_all_rows else f"the {found.n_rows:,} held-out"
    n_terms = len(refit.predictor.params) - 1
    varies = "no modifier was selected"
    if n_terms:
        tested = "its term" if n_terms == 1 else f"its {n_terms} terms together"
        how = (
            f"for {tested}"
            if effect.pvalue_varies is None
            else "one-sided, in the direction that the selection rows predict"
        )
        varies = f"{p_is(_pvalue(refit, effect))}, {how}"
    labels = {"all": "Average" if n_terms else "Constant effect"}
    labels |= {"least": "Lowest third", "most": "Highest third", "difference": "Difference"}
    return [
        ("Estimated on", f"{rows} rows"),
        ("Varies", varies),
        *((labels[str(name)], _estimate(row, alpha)) for name, row in table.iterrows()),
        ("Covariance", covariance_fact(found)),
    ]


def _pvalue(refit: Refit, effect: ModifiedEffect) -> float:
    if effect.pvalue_varies is not None:
        return effect.pvalue_varies
    return joint_test(refit, list(range(1, len(refit.predictor.params)))).pvalue


def _estimate(row: pd.Series, alpha: float) -> str:
    coef, lower, upper = map(number, row[["coef", "lower", "upper"]])
    text = coef if math.isnan(row["se"]) else f"{coef} ({100 * (1 - alpha):g}%: {lower} to {upper})"
    if math.isnan(row["share"]):
        return f"{text}, {p_is(row['pvalue'])}"
    return text + f", on {row['share']:.0%} of the rows" * bool(row["share"] < 1)


def modifier_notes(refit: Refit, effect: ModifiedEffect) -> list[str]:
    name, n_terms = effect.treatment, len(refit.predictor.params) - 1
    step = f"for one more unit of {name}"
    if effect.contrast:
        step = f"when {name} is {effect.contrast[1]} and not {effect.contrast[0]}"
    change = measured(effect.response, effect.event, effect.is_rate)
    notes = [f"The equation gives a row's effect: the change in {change} {step}. {CAUSAL}"]
    if not n_terms or not _pvalue(refit, effect) < LEVEL:
        found = (
            "These terms are not significant on the held-out rows"
            if n_terms
            else "No modifier was found"
        )
        notes.append(
            f"{found}. The effect may still vary, since it takes many more rows to detect "
            f"variation than to estimate an average. fit_effects({name!r}) gives the average from "
            "all rows."
        )
    return notes + [THIRDS] * (len(effect.sorted_effects) > 1)
