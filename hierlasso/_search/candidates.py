"""The terms on offer: each variable's functions, and who may meet whom."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from hierlasso._search.records import Settings
from hierlasso._support.arrays import Array
from hierlasso._terms.bases import BASES, Basis
from hierlasso._terms.bounds import Bounds, fences, median, without_gross_errors
from hierlasso._terms.functions import Function, Missing
from hierlasso._terms.products import Term, data_columns
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable, is_missing


class CandidateTerms:
    """Learned from the predictors on the selection rows."""

    def __init__(
        self, variables: Mapping[str, Variable], sample: Sample, settings: Settings
    ) -> None:
        self.variables = {
            name: variables[name] for name in sorted(variables) if variables[name].bases
        }
        self.position = {name: j for j, name in enumerate(self.variables)}
        self.max_degree = settings.max_degree or len(self.variables)
        self.interactions = settings.interactions
        self.bounds: dict[str, Bounds] = {}
        self.limits: dict[str, Bounds] = {}  # these fence off gross errors alone
        self.bases: list[Basis] = []
        self.indicators: list[Function] = []  # of missing values
        self._readers = defaultdict(list)
        fenced = settings.extrapolate == "clamp" and settings.search == "scan"
        for name, variable in self.variables.items():
            self._learn(variable, sample.values[name], fenced)
            for column in variable.columns:
                self._readers[column].append(self.position[name])
        self._members = [
            np.array([group.issuperset(v.columns) for v in self.variables.values()], dtype=bool)
            for group in self.interactions or ()
        ]

    def _learn(self, variable: Variable, values: Array, fenced: bool) -> None:
        gaps = is_missing(values)
        x = np.sort(values[~gaps])
        if 0 < gaps.sum() < len(gaps):
            self.indicators.append(Missing(variable.name))
        if variable.kind != "factor":
            bounds = limits = Bounds(fill=median(x))
            if fenced and len(x) and variable.bases[0].kind != "column":
                limits = without_gross_errors(x)
                bounds = fences(x, variable.kind in ("date", "duration"))
                bounds = bounds.within(limits.low, limits.high)
            self.bounds[variable.name], self.limits[variable.name] = bounds, limits
            x = np.clip(x, bounds.low, bounds.high)
        if len(x) and x[0] < x[-1]:
            self.bases += [BASES[b.kind](variable, b, x) for b in variable.bases]

    def functions(self) -> list[Function]:
        """Every function of one variable: the pool that the published search starts from."""
        found = [function for basis in self.bases for function in basis.functions()]
        return list(dict.fromkeys(found + self.indicators))

    def partners(self, term: Term) -> Array:
        """A mask over the variables: those whose functions may multiply this term."""
        allowed = np.full(len(self.variables), len(term) < self.max_degree)
        columns = data_columns(term, self.variables)
        for column in columns:
            allowed[self._readers[column]] = False
        if term and self.interactions is not None:
            groups = zip(self.interactions, self._members, strict=True)
            allowed &= np.any([members for g, members in groups if g.issuperset(columns)], axis=0)
        return allowed

    def may_multiply(self, left: Term, right: Term) -> bool:
        """Whether two terms share no variable, and their product is within the limits."""
        ours, theirs = (set(data_columns(term, self.variables)) for term in (left, right))
        if ours & theirs or len(left) + len(right) > self.max_degree:
            return False
        return self.interactions is None or any(ours | theirs <= g for g in self.interactions)
