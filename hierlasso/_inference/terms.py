"""The selected terms: when each entered, what it extends, and its effect on a common scale."""

import numpy as np
import pandas as pd

from hierlasso._refit.design import Design
from hierlasso._refit.record import Refit
from hierlasso._refit.regularized import Regularized
from hierlasso._search.records import Selection
from hierlasso._support.arrays import Array
from hierlasso._terms.products import Term, terms_below


def entry_round(term: Term, selection: Selection) -> int:
    """The first round that kept this term, counting from 1."""
    return next(i for i, done in enumerate(selection.rounds, 1) if term in done.terms)


def _searched_terms(design: Design, **columns: Array) -> pd.DataFrame:
    """A table of the terms that are not fixed, with their variables, degrees and these columns."""
    first = 1 + len(design.fixed)
    index = pd.Index(design.names[first:], name="term", dtype=object)
    variables = pd.Series(design.variables[first:], index, dtype=object)
    degrees = np.array([len(term) for term in design.terms], dtype=int)
    return pd.DataFrame({"variables": variables, "degree": degrees, **columns}, index)


def terms_table(refit: Refit) -> pd.DataFrame:
    design, solution = refit.selected.design, refit.estimate.solution
    columns = np.arange(1 + len(design.fixed), len(design.products))
    return _searched_terms(
        design,
        round=np.array([entry_round(t, refit.selected.selection) for t in design.terms], dtype=int),
        nonzero=solution.nonzero[columns],
        estimable=np.isin(columns, solution.columns),
    )


def history_table(selection: Selection) -> pd.DataFrame:
    rounds = selection.rounds
    columns = {
        "candidates": np.array([done.candidates for done in rounds], dtype=int),
        "terms": np.array([len(done.terms) for done in rounds], dtype=int),
        "r2": np.array([done.r2 for done in rounds], dtype=float),
        "chosen": np.arange(len(rounds)) == selection.chosen,
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(rounds) + 1, name="round"))


def lineage(refit: Refit) -> dict[Term, Term]:
    """Each term's parent: the largest product of some of its factors that is in the model."""
    terms = refit.predictor.design.terms
    return {
        term: max((t for t in terms_below(term) if t in terms), key=len, default=())
        for term in terms
    }


def standardized_effects(refit: Refit) -> Array:
    """Each coefficient with its 95% interval, for one standard deviation of its column.

    The result has shape (columns, linear predictors, 3).
    """
    R, n_columns = refit.estimate.solution.qr.R, len(refit.predictor.params)
    spreads = np.linalg.norm(R[1:, :n_columns], axis=0) / abs(R[0, 0])
    table = refit.coefficients()[["coef", "lower", "upper"]].to_numpy()
    return (table.reshape(-1, n_columns, 3) * spreads[:, None]).transpose(1, 0, 2)


def regularized_terms_table(record: Regularized) -> pd.DataFrame:
    design = record.predictor.design
    return _searched_terms(
        design,
        searched=np.array([term in record.searched for term in design.terms], dtype=bool),
        effect=record.largest_effects[1 + len(design.fixed) :],
    )
