"""One treatment's average effects, from its out-of-fold predictions.

A difference for the default estimand, and any effect of a dose, comes from the partially linear
model. The other effects of a yes/no treatment or a factor compare two doubly robust means.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hierlasso._inference.effects.adjustment import Predictions
from hierlasso._inference.effects.confounders import confounders
from hierlasso._inference.effects.contrasts import Contrasts, bonferroni
from hierlasso._inference.effects.doubly_robust import doubly_robust
from hierlasso._inference.effects.overlap import overlap_of
from hierlasso._inference.effects.partially_linear import partially_linear
from hierlasso._inference.effects.questions import Question
from hierlasso._inference.effects.records import Effect
from hierlasso._inference.effects.strengths import confounding
from hierlasso._inference.effects.study import Study
from hierlasso._inference.effects.treatments import Treatment
from hierlasso._support.arrays import Array
from hierlasso._terms.products import Term

# To be compared on their own rows, two levels need this many rows, and events and clusters.
PAIR_ROWS, ROWS_PER_COLUMN, PAIR_EVENTS = 150, 5, 20


class _Part(NamedTuple):
    """Some of a treatment's columns, on the rows that have their levels or the reference."""

    columns: Sequence[int]
    study: Study
    predictions: Predictions
    terms: list[Term]  # for the last regression to adjust for


def estimate_effect(
    study: Study, treatment: Treatment, predictions: Predictions, question: Question
) -> Effect:
    has_arms, n_subgroups = question.has_arms(study, treatment), study.members.shape[1]
    compares_means = has_arms and not question.is_default
    parts, clamps = _parts(study, predictions, compares_means), predictions.for_treatment[0].clamps
    is_pooled = len(parts[0].columns) > 1

    def of_means(part: _Part, estimand: str) -> Contrasts:
        X = study.columns(part.terms, clamps)
        return doubly_robust(study, predictions, part.columns[0], X, estimand, question.link)

    def of_slopes(part: _Part) -> Contrasts:
        X = part.study.columns(part.terms, clamps)
        return partially_linear(part.study, part.predictions, X, question.link)

    found = [of_means(p, question.estimand) if compares_means else of_slopes(p) for p in parts]
    coefs, errors = _joined(found)
    has_ate = has_arms and question.estimand == "overlap" and not is_pooled
    checks = [check for p in parts for check in confounding(p.study, p.predictions, p.terms)]
    by_label = [check for check in checks for _ in range(n_subgroups)]
    spreads = [x.std() if not treatment.values else np.nan for x in study.matrix.T]
    of_treated = question.estimand == "att"
    return Effect(
        name=treatment.name,
        labels=question.labels(treatment),
        kind=treatment.variable.kind,
        reference=treatment.reference,
        coefs=coefs,
        errors=errors,
        dfs=np.concatenate([part.dfs for part in found]),
        explained=np.array([check.explained for check in by_label]),
        tied=tuple(check.tied for check in by_label),
        spreads=np.repeat(spreads, n_subgroups),
        n_rows=len(study),
        estimator=found[0].estimator,
        n_clusters=found[0].n_clusters,
        is_pooled=is_pooled,
        absorbed=study.absorbed,
        overlap=overlap_of(study, predictions, treatment.values, of_treated) if has_arms else None,
        ate=_joined([of_means(p, "ate") for p in parts]) if has_ate else None,
        pvalue_differs=bonferroni([p for part in found for p in part.pvalues_differ(n_subgroups)]),
        bias_scales=np.concatenate([part.bias_scales for part in found]),
        strongest=tuple(check.strongest for check in by_label),
    )


def _parts(study: Study, predictions: Predictions, must_pair: bool) -> list[_Part]:
    """Divide a treatment's columns into the parts that are estimated separately.

    Each level of a factor is compared with the reference on the rows of those two levels alone, if
    `must_pair` is set or all such pairs have enough data. In one regression, an effect that differs
    from row to row leaks into the effects of the other levels (Goldsmith-Pinkham, Hull and Kolesár
    2024).
    """
    columns = range(study.matrix.shape[1])
    masks = (study.arms[:, [0]] | study.arms[:, 1:]).T
    if len(columns) == 1 or not (must_pair or all(_is_ample(study.take(rows)) for rows in masks)):
        return [_Part(columns, study, predictions, confounders(study, predictions))]
    pairs = [replace(study, matrix=study.matrix[:, [j]]).take(masks[j]) for j in columns]
    return [
        _Part([j], pair, predictions.of_pair(masks[j], j), confounders(pair, predictions))
        for j, pair in enumerate(pairs)
    ]


def _is_ample(pair: Study) -> bool:
    sample, n_columns = pair.sample, pair.fixed.shape[1] + len(pair.controls)
    n_events = pair.family.tally_events(sample.y, sample.weights).min()
    n_groups = len(sample) if sample.groups is None else len(np.unique(sample.groups))
    has_rows = len(sample) >= max(PAIR_ROWS, ROWS_PER_COLUMN * n_columns)
    return has_rows and min(n_events, n_groups) >= PAIR_EVENTS and np.ptp(sample.y) > 0


def _joined(found: Sequence[Contrasts]) -> Array:
    """All the effects in one array: a row of coefficients, and a row of standard errors."""
    return np.hstack([[part.coefs, part.errors] for part in found])
