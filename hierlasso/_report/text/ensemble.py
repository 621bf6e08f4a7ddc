"""The summary of an ensemble."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hierlasso._data.split import REDRAWN, RowCounts
from hierlasso._inference.many_splits import Member
from hierlasso._report.text.page import Page
from hierlasso._report.text.phrases import direction_notes, rows_fact, short_formula

MAX_SHOWN = 20  # the summary and the plot show this many variables, and as many interactions
LEAST_SHARE = 0.2  # an interaction is shown only if at least this share of splits selected it


def most_stable(stability: pd.Series, n_variables: int) -> tuple[pd.Series, pd.Series]:
    """The shares of splits that selected the most stable variables and interactions."""
    variables, interactions = stability.iloc[:n_variables], stability.iloc[n_variables:]
    return variables.iloc[:MAX_SHOWN], interactions[interactions >= LEAST_SHARE].iloc[:MAX_SHOWN]


def summarize_ensemble(
    members: Sequence[Member], counts: RowCounts, variables: pd.Series, interactions: pd.Series
) -> Page:
    groups = [
        [[name, f"{share:.0%}"] for name, share in shares.items()]
        for shares in (variables, interactions)
    ]
    first = members[0].predictor
    small = np.median([len(member.terms) for member in members])
    large = np.median([len(member.predictor.params) - 1 for member in members])
    facts = [
        ("Formula", short_formula(first.formula)),
        ("Rows", f"in each of {len(members)} splits, {rows_fact(counts)}"),
        (
            "Terms",
            f"a median of {small:g} in the splits' models for tests, and {large:g} in their "
            "models for prediction",
        ),
    ]
    facts += [("Event", repr(first.event))] if first.event else []
    advice = "use fit_effects().anova()" if first.family.has_effects else "put it in fixed(...)"
    notes = [
        "These are the most stable; .stability has all. To test whether a variable matters, "
        f"{advice}.",
        *direction_notes(first.design),
    ]
    notes += [REDRAWN] * bool(counts.redrawn)
    title = f"Hierarchical LASSO regression of {first.response}, on many splits"
    return Page(title, facts, ["", "selected"], [g for g in groups if g], notes)
