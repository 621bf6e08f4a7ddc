"""What many splits say of each variable: a combined p-value, and how often it is selected."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from hierlasso._data.kept import RefitData
from hierlasso._inference.curves.hypotheses import columns_by_variable, joint_test
from hierlasso._refit.background import Background
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.record import Refit, refit
from hierlasso._refit.selected import SelectedModel
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError
from hierlasso._terms.products import Term

LEAST_QUANTILE = 0.05
MAX_ORDER = 4  # of the interactions whose stability is counted


@dataclass(frozen=True)
class Member:
    predictor: LinearPredictor  # the large model, on all rows
    terms: tuple[tuple[str, ...], ...]  # the variables of each term of the small model
    pvalues: Mapping[str, float]  # for its variables, on the held-out rows
    background: Background | None  # an ensemble from before there were contributions has none


def variable_pvalues(selected: SelectedModel, data: RefitData) -> dict[str, float]:
    """The held-out test of each variable in the model.

    A useless variable can ride on a real effect: z:x stands in for x when x itself is not in the
    model. So each variable is tested beside what its terms would be without it.
    """
    design, variables = selected.design, selected.design.encoder.variables
    plain, pvalues = refit(selected, data, None, on_all_rows=False), {}

    def without(term: Term, column: str) -> Term:
        return tuple(f for f in term if column not in variables[f.variable].columns)

    for column in columns_by_variable(plain.predictor.design):
        rests = dict.fromkeys(without(term, column) for term in design.terms)
        extra = tuple(rest for rest in rests if rest and rest not in design.terms)
        widened = replace(selected, design=replace(design, terms=extra + design.terms))
        pvalues[column] = 1.0
        with suppress(HierLassoError):  # too few rows for the wider model: no evidence
            fitted = refit(widened, data, None, on_all_rows=False) if extra else plain
            own = columns_by_variable(fitted.predictor.design).get(column, [])
            pvalue = joint_test(fitted, own)[2]
            if fitted.estimate.solution.separated[own].any():
                pvalue = _deviance_test(fitted, own)
            pvalues[column] = 1.0 if np.isnan(pvalue) else pvalue
    return pvalues


def _deviance_test(fitted: Refit, own: list[int]) -> float:
    """For a variable that separates the rows, where a Wald test has nothing to go on.

    It assumes independent rows of equal weight, so otherwise the split gives no evidence.
    """
    found, selected, design = fitted.estimate, fitted.selected, fitted.predictor.design
    if found.n_clusters or selected.weighted:
        return np.nan
    smaller = replace(
        selected, design=design.only([j for j in range(len(found.cov)) if j not in own])
    )
    without = refit(smaller, fitted.need_data("The test"), "nonrobust", on_all_rows=False).estimate
    dispersion = max(found.pearson / found.df_resid, 1.0)
    return float(special.chdtrc(len(own), max(without.deviance - found.deviance, 0.0) / dispersion))


def combine_pvalues(pvalues: Array) -> Array:
    """The rule of Meinshausen, Meier and Bühlmann (2009), down each column of (splits, variables).

    Any quantile of the p-values, divided by its level, is a p-value whatever their dependence.
    Taking the best level above `LEAST_QUANTILE` costs a factor of 1 - log(LEAST_QUANTILE).
    """
    levels = np.arange(1, len(pvalues) + 1) / len(pvalues)
    ratios = (np.sort(pvalues, axis=0) / levels[:, None])[levels >= LEAST_QUANTILE]
    return np.minimum(ratios.min(axis=0) * (1 - math.log(LEAST_QUANTILE)), 1.0)


def pvalue_table(members: Sequence[Member], variables: Sequence[str]) -> pd.Series:
    """Each split's p-values, adjusted for the variables that it tested, and then combined."""
    adjusted = [
        [
            min(m.pvalues[name] * len(m.pvalues), 1.0) if name in m.pvalues else 1.0
            for name in variables
        ]
        for m in members
    ]
    index = pd.Index(variables, name="variable", dtype=object)
    return pd.Series(combine_pvalues(np.array(adjusted)), index, name="pvalue")


def stability_table(members: Sequence[Member], variables: Sequence[str]) -> pd.Series:
    """The share of splits that select each variable, and then each interaction."""
    place = {name: j for j, name in enumerate(variables)}
    tally: Counter[tuple[str, ...]] = Counter({(name,): 0 for name in variables})
    for member in members:
        terms = [sorted(term, key=place.__getitem__) for term in member.terms]
        subsets = (itertools.combinations(t, n) for t in terms for n in range(1, MAX_ORDER + 1))
        tally.update(set(itertools.chain.from_iterable(subsets)))
    keys = sorted(tally, key=lambda key: (len(key) > 1, -tally[key], [place[name] for name in key]))
    shares = [tally[key] / len(members) for key in keys]
    return pd.Series(shares, [":".join(key) for key in keys], dtype=float, name="stability")
