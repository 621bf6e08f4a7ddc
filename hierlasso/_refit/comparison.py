"""The plain linear model on the held-out rows, to show what the search gained."""

import math
from dataclasses import dataclass

import numpy as np

from hierlasso._data.split import Split
from hierlasso._data.table import Training
from hierlasso._families.family import Family
from hierlasso._fit.penalties import FREE
from hierlasso._fit.smoother import smoother_of
from hierlasso._refit.design import fixed_design, with_terms
from hierlasso._refit.rows import TYPICAL_ROWS, Rows, as_block
from hierlasso._refit.survival import concordance
from hierlasso._support.limits import MAX_PLAIN
from hierlasso._terms.clamps import filling
from hierlasso._terms.functions import Linear
from hierlasso._terms.plain import plain_terms
from hierlasso._terms.products import Term


@dataclass(frozen=True)
class LinearComparison:
    n_terms: int
    r2: float = math.nan  # share of the deviance explained; NaN if there are too many terms
    concordance: float | None = None  # for a time to an event


def compare_with_linear(split: Split, family: Family, null_deviance: float) -> LinearComparison:
    design, terms = fixed_design(split.training, split.selection), _linear_terms(split.training)
    n_terms = len(design.fixed) + len(terms)
    if len(terms) > MAX_PLAIN:
        return LinearComparison(n_terms)
    numbers = (term[0].variable for term in terms if isinstance(term[0], Linear))
    fills = {name: filling(split.selection.values[name]) for name in numbers}
    design = with_terms(design, terms, fills)
    rows, n_columns = Rows(split, design, on_all_rows=False), len(design.products)
    typical, free = (
        as_block(design, split.selection.thinned(TYPICAL_ROWS)),
        np.full(n_columns, FREE),
    )
    fit = smoother_of(rows, family, typical, free, np.ones(n_columns), weak_sd=np.inf).fit()
    n_coefs = round(fit.penalty.edf)
    if n_coefs >= fit.model.n_rows / family.n_predictors or null_deviance <= 0:
        return LinearComparison(n_terms)
    ranked = (
        concordance(rows.sample(), rows.whole().eta(fit.rows.params(fit.coefs)))
        if typical.times is not None
        else None
    )
    r2 = float(np.clip(1 - fit.deviance / null_deviance, 0.0, 1.0))
    return LinearComparison(round(n_coefs / family.n_predictors) - 1, r2, ranked)


def _linear_terms(training: Training) -> list[Term]:
    """Each searched variable as `lm` would take it, whatever its basis."""
    searched = (variable for variable in training.encoder.variables.values() if variable.bases)
    return plain_terms(searched, training.encoder.had_missing)
