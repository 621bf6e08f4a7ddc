"""What many splits say of each variable: a combined p-value, and how often it is selected."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hierlasso._data.kept import RefitData
from hierlasso._inference.curves.answers import EquationAnswers
from hierlasso._inference.curves.errors import Dependence
from hierlasso._inference.curves.hypotheses import anova_table
from hierlasso._refit.background import Background
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.record import refit
from hierlasso._refit.selected import SelectedModel
from hierlasso._support.arrays import Array

LEAST_QUANTILE = 0.05
MAX_ORDER = 4  # the most variables in an interaction whose stability is counted


@dataclass(frozen=True)
class Member:
    predictor: LinearPredictor  # the large model, on all rows
    terms: tuple[tuple[str, ...], ...]  # the variables of each term of the small model
    background: Background


def variable_pvalues(selected: SelectedModel, data: RefitData) -> dict[str, float]:
    """The held-out test of each variable in the model, in the wider refit, as `anova` gives it."""
    fitted = refit(selected, data, "nonrobust", on_all_rows=False)
    dependence = Dependence.robust(data.sample.groups)
    return anova_table(EquationAnswers(fitted, dependence))["pvalue"].fillna(1.0).to_dict()


def combine_pvalues(pvalues: Array) -> Array:
    """One p-value for each variable, by the rule of Meinshausen, Meier and Bühlmann (2009).

    `pvalues` has shape (splits, variables). Any quantile of a variable's p-values, divided by its
    level, is a p-value whatever their dependence. Taking the best level above `LEAST_QUANTILE`
    costs a factor of 1 - log(LEAST_QUANTILE).
    """
    levels = np.arange(1, len(pvalues) + 1) / len(pvalues)
    ratios = (np.sort(pvalues, axis=0) / levels[:, None])[levels >= LEAST_QUANTILE]
    return np.minimum(ratios.min(axis=0) * (1 - math.log(LEAST_QUANTILE)), 1.0)


def pvalue_table(splits: Iterable[Mapping[str, float]], variables: Sequence[str]) -> pd.Series:
    """Each variable's p-value, Bonferroni-adjusted within each split and then combined."""
    adjusted = [
        [min(tests[name] * len(tests), 1.0) if name in tests else 1.0 for name in variables]
        for tests in splits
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
