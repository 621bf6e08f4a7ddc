"""What `fit_ensemble` returns."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hierlasso._refit.design import Predictor
from hierlasso._refit.split import RowCounts
from hierlasso._report.layout import Page
from hierlasso._report.summary import p_value, rows_fact, short_formula
from hierlasso._variables import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEAST_QUANTILE = 0.05
MAX_SHOWN = 20  # variables, and again interactions, in the summary and the plot


@dataclass(frozen=True)
class Member:
    predictor: Predictor  # the large model, on all rows
    terms: tuple[tuple[str, ...], ...]  # the variables of each term of the small model
    pvalues: Mapping[str, float]  # for its variables, on the held-out rows


def combine_pvalues(pvalues: Array) -> Array:
    """The rule of Meinshausen, Meier and Bühlmann (2009), down each column of (splits, variables).

    Any quantile of the p-values, divided by its level, is a p-value whatever their dependence.
    Taking the best level above `LEAST_QUANTILE` costs a factor of 1 - log(LEAST_QUANTILE).
    """
    levels = np.arange(1, len(pvalues) + 1) / len(pvalues)
    ratios = (np.sort(pvalues, axis=0) / levels[:, None])[levels >= LEAST_QUANTILE]
    return np.minimum(ratios.min(axis=0) * (1 - math.log(LEAST_QUANTILE)), 1.0)


class Ensemble:
    """The search repeated on many splits.

    Attributes
    ----------
    stability : Series
        The share of splits whose model uses each variable, then each interaction (named ``a:b``).
        An interaction counts when any term holds all its variables.
    pvalues : Series
        For each variable, the held-out tests combined over the splits by the rule of Meinshausen,
        Meier and Bühlmann (2009). They are already adjusted for the number of variables. A split
        that did not select a variable counts as p = 1.
    """

    def __init__(
        self, members: Sequence[Member], variables: Sequence[str], counts: RowCounts
    ) -> None:
        self._members, self._counts = members, counts
        place = {name: j for j, name in enumerate(variables)}
        tally: Counter[tuple[str, ...]] = Counter({(name,): 0 for name in variables})
        for member in members:
            terms = [sorted(term, key=place.__getitem__) for term in member.terms]
            subsets = (
                itertools.combinations(t, n) for t in terms for n in range(1, min(len(t), 4) + 1)
            )
            tally.update(set(itertools.chain.from_iterable(subsets)))
        keys = sorted(
            tally, key=lambda key: (len(key) > 1, -tally[key], [place[name] for name in key])
        )
        shares = [tally[key] / len(members) for key in keys]
        self.stability = pd.Series(
            shares, [":".join(key) for key in keys], dtype=float, name="stability"
        )
        adjusted = [
            [
                min(m.pvalues[name] * len(m.pvalues), 1.0) if name in m.pvalues else 1.0
                for name in variables
            ]
            for m in members
        ]
        index = pd.Index(variables, name="variable", dtype=object)
        self.pvalues = pd.Series(combine_pvalues(np.array(adjusted)), index, name="pvalue")

    def predict(self, data: Any) -> Any:
        """Average the members' predictions, on the scale of the response.

        Parameters
        ----------
        data : DataFrame, Series or dict

        Returns
        -------
        Series

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> ensemble = hl.HierLasso("rings ~ sex + height", abalone).fit_ensemble(n_splits=3)
        >>> ensemble.predict(abalone.head(3)).shape
        (3,)
        """
        return sum(member.predictor.predict(data) for member in self._members) / len(self._members)

    def summary(self) -> Page:
        """The most stable variables and interactions, with the variables' p-values.

        Returns
        -------
        statsmodels' Summary

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> ensemble = hl.HierLasso("rings ~ sex + height", abalone).fit_ensemble(n_splits=3)
        >>> "3 splits" in str(ensemble.summary())
        True
        """
        variables, interactions = self._shown()
        groups = [
            [
                [name, f"{share:.0%}", p_value(self.pvalues[name])]
                for name, share in variables.items()
            ],
            [[name, f"{share:.0%}", ""] for name, share in interactions.items()],
        ]
        first, members = self._members[0].predictor, self._members
        small = np.median([len(member.terms) for member in members])
        large = np.median([len(member.predictor.params) - 1 for member in members])
        facts = [
            ("Formula", short_formula(first.formula)),
            ("Rows", f"in each of {len(members)} splits, {rows_fact(self._counts)}"),
            (
                "Terms",
                f"a median of {small:g} in the models tested, {large:g} in those averaged",
            ),
        ]
        facts += [("Event", repr(first.event))] if first.event else []
        notes = [
            "p-values combine the held-out tests of all splits (Meinshausen, Meier and Bühlmann "
            "2009), and are adjusted for the number of variables.",
            f"{len(self.stability) - len(variables) - len(interactions):,} other variables and "
            "interactions were selected less often, or never; see .stability.",
        ]
        title = f"Hierarchical LASSO regression of {first.response}, on many splits"
        return Page(title, facts, ["", "selected", "p-value"], [g for g in groups if g], notes)

    def plot_stability(self) -> "Figure":
        """How often the most stable variables and interactions were selected.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> ensemble = hl.HierLasso("rings ~ sex + height", abalone).fit_ensemble(n_splits=3)
        >>> figure = ensemble.plot_stability()
        """
        from hierlasso._report.plot_stability import plot_stability

        return plot_stability(*self._shown(), self.pvalues, len(self._members))

    def _shown(self) -> tuple[pd.Series, pd.Series]:
        variables, interactions = (
            self.stability.iloc[: len(self.pvalues)],
            self.stability.iloc[len(self.pvalues) :],
        )
        return variables.iloc[:MAX_SHOWN], interactions[interactions >= 0.2].iloc[:MAX_SHOWN]

    def __repr__(self) -> str:
        response = self._members[0].predictor.response
        return f"<HierLasso ensemble for {response!r}: {len(self._members)} splits>"
