"""The summary of a regularized fit."""

import math

import numpy as np

from hierlasso._families.family import Family
from hierlasso._refit.regularized import Regularized
from hierlasso._report.text.page import Facts, Page
from hierlasso._report.text.phrases import (
    data_facts,
    direction_notes,
    dropped_fact,
    fit_fact,
    loss_name,
    number,
    reading_notes,
)
from hierlasso._terms.functions import Levels


def no_inference(family: Family) -> str:
    by_variable = " for terms, or fit_effects() for which variables matter and how much"
    return (
        "A regularized fit has no p-values or intervals: its terms were chosen and shrunk on the "
        "rows that estimate them. For valid ones, use "
        f"fit(){by_variable if family.has_effects else ''}."
    )


def summarize_regularized(record: Regularized, most: int) -> Page:
    predictor, design = record.predictor, record.predictor.design
    first, sizes = 1 + len(design.fixed), np.abs(record.largest_effects)
    order = (first + np.argsort(-sizes[first:], kind="stable")).tolist()
    shown, hidden = order[:most], order[most:]

    def row(j: int) -> list[str]:
        source = (
            "fixed" if j < first else "search" if design.products[j] in record.searched else "other"
        )
        cells = [number(effects[j]), source] if j else ["", ""]
        return [design.names[j], *map(number, np.ravel(predictor.params[j])), *cells]

    effects, leading = record.largest_effects, range(first)[predictor.reported]
    groups = [[row(j) for j in columns] for columns in (leading, shown) if columns]
    notes = [no_inference(record.predictor.family), *record.cautions, *direction_notes(design)]
    if hidden:
        notes.append(
            f"{len(hidden):,} smaller term{'s are' if len(hidden) > 1 else ' is'} not shown. The "
            f"largest has an effect of {number(sizes[hidden[0]])} per SD; see params or equation()."
        )
    notes.append(
        "Terms are in order of their effect per standard deviation. Those that the search did not "
        "select are from the smoother or a validation fold."
    )
    if any(isinstance(term[0], Levels) for term in design.terms):
        notes.append(
            "Only the differences between a factor's levels have a meaning. A level that is not in "
            "params has a coefficient of zero."
        )
    clipped = [name for name, clamp in design.clamps.items() if math.isfinite(clamp.low)]
    title = f"Regularized hierarchical LASSO regression of {predictor.response}"
    header = ["", *([*map(str, predictor.family.equations)] or ["coef"]), "per SD", "from"]
    return Page(title, _facts(record), header, groups, notes + reading_notes(design, clipped))


def _facts(record: Regularized) -> Facts:
    predictor, shrinkage, counts = record.predictor, record.shrinkage, record.counts
    terms, family = predictor.design.terms, predictor.family
    n_searched = sum(term in record.searched for term in terms)
    measure, value = fit_fact(family, record.r2, record.concordance)
    rows = f"{counts.selection:,}, {dropped_fact(counts)}"
    share = shrinkage.share
    validated = f"{loss_name(family)} {number(shrinkage.loss)} on {shrinkage.n_rows:,} rows"
    if direction_notes(predictor.design):
        validated += ", before the fit was made monotone"
    return [
        *data_facts(predictor, rows, record.left_out),
        (measure, f"{value} on the rows fitted"),
        ("Validated", f"{validated}; the smoother alone has {number(shrinkage.smoother_loss)}"),
        ("Average of", f"the searched model ({share:.0%}) and a smoother ({1 - share:.0%})"),
        (
            "Terms",
            f"{len(terms):,}, of which {n_searched} are from the search",
        ),
    ]
