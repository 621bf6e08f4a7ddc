"""Which variables must be known on the rows behind an answer.

Where x is filled in, it is in effect left out of the model. That biases an answer about d only if x
is a confounder: if, given the other variables, it is associated both with d and with the response.
An answer therefore leaves out the rows that lack such an x, as R would, and keeps those that lack
any other. So a randomized trial keeps its patients. The rows that lack d itself go too, if d is a
confounder of some other variable.

An association is tested by the partial canonical correlations of two variables' columns (Pillai's
trace): once for their lines or levels, and once with a bend in each.
"""

import itertools
from collections import defaultdict
from collections.abc import Collection
from functools import cached_property

import numpy as np
from scipy import special

from hierlasso._data.encoder import Encoder
from hierlasso._families.family import Family
from hierlasso._inference.curves.columns import Shapes
from hierlasso._search.pool import screened
from hierlasso._search.regression import Regression
from hierlasso._support.arrays import Array, row_blocks
from hierlasso._support.limits import MAX_PLAIN
from hierlasso._support.tolerances import DISTINCT, TINY
from hierlasso._terms.functions import Function, Missing, Ramp
from hierlasso._terms.sample import Sample

LEVEL = 0.02  # about the share of randomized trials that lose rows for nothing
MOST_LEVELS = 20  # a factor is judged by this many of its commonest levels

Columns = tuple[str, ...]  # of the data; the variables that read the same ones are judged together
RESPONSE: Columns = ()


class Confounders:
    """The associations among a sample's variables, which are measured when first needed.

    The sample stands for `n_rows` rows. If it is only a part of them, it cannot rule out an
    association that they would show, and more variables then count as confounders.
    """

    def __init__(
        self, encoder: Encoder, sample: Sample, family: Family, asked: Collection[str], n_rows: int
    ) -> None:
        self._encoder, self._sample, self._family = encoder, sample, family
        self._asked, self._n_rows = self._columns_of(asked), n_rows

    def must_be_known(self, names: Collection[str]) -> Encoder | None:
        """An encoder of the variables that an answer about these variables or columns needs."""
        asked, found = self._columns_of(names), set[Columns]()
        for x in self._that_matter:
            others = [d for d in (self._places if x in asked else asked) if d not in (x, RESPONSE)]
            level = LEVEL / len(self._that_matter) / max(len(others), 1)
            if any(self._pvalue(x, d) < level for d in others):
                found.add(x)
        variables = self._encoder.variables.values()
        return (
            self._encoder.only([v.name for v in variables if v.columns in found]) if found else None
        )

    def _columns_of(self, names: Collection[str]) -> set[Columns]:
        variables = self._encoder.variables.values()
        return {v.columns for v in variables if not {v.name, *v.columns}.isdisjoint(names)}

    @cached_property
    def _that_matter(self) -> list[Columns]:
        """The incomplete variables that are associated with the response."""
        incomplete = sorted(self._columns_of(self._encoder.had_missing))
        return [x for x in incomplete if self._pvalue(x, RESPONSE) < LEVEL]

    def _pvalue(self, x: Columns, other: Columns) -> float:
        pvalues = []
        for places, precision in self._precisions[other == RESPONSE]:
            a, b = (np.flatnonzero(np.isin(places, self._places.get(v, ()))) for v in (x, other))
            cross = precision[np.ix_(a, b)]
            left = np.linalg.solve(precision[np.ix_(a, a)], cross)
            trace = np.trace(left @ np.linalg.solve(precision[np.ix_(b, b)], cross.T))
            df_resid = max(self._n_rows - len(places), self._n_rows / 2)
            pvalues.append(special.chdtrc(cross.size, df_resid * trace) if cross.size else 1.0)
        return len(pvalues) * min(pvalues)

    @cached_property
    def _precisions(self) -> dict[bool, list[tuple[Array, Array]]]:
        """With and without the response: two sets of columns, each with its precision matrix."""
        functions, correlations = self._correlations
        found = defaultdict(list)
        for has_response, has_bends in itertools.product((False, True), repeat=2):
            is_used = [has_bends or not isinstance(f, Ramp) for f in functions]
            is_used += [has_response] * (len(correlations) - len(functions))
            places = np.flatnonzero(is_used)
            # With more columns than rows, this ridge leaves the marginal correlations.
            ridge = np.eye(len(places)) * max(len(places) / len(self._sample), DISTINCT) ** 2
            inverse = np.linalg.inv(correlations[np.ix_(places, places)] + ridge)
            found[has_response].append((places, inverse))
        return found

    @cached_property
    def _places(self) -> dict[Columns, list[int]]:
        """Where each variable's columns are among the `_correlations`."""
        (functions, correlations), found = self._correlations, defaultdict(list)
        for j, function in enumerate(functions):
            if not isinstance(function, Missing):
                found[self._encoder.variables[function.variable].columns].append(j)
        return {**found, RESPONSE: list(range(len(functions), len(correlations)))}

    @cached_property
    def _correlations(self) -> tuple[list[Function], Array]:
        """Some functions of the variables, and the correlations of those and then the responses."""
        sample, variables = self._sample, self._encoder.variables
        gaps = self._encoder.had_missing
        shapes = [Shapes(v, sample.values[name], name in gaps) for name, v in variables.items()]
        clamps = {shape.name: shape.clamp for shape in shapes if shape.clamp}
        regression = Regression.build(sample, np.empty((len(sample), 0)), clamps, self._family)
        terms = [
            term for shape in shapes for term in (*shape.contrasts(MOST_LEVELS), *shape.ramps(1))
        ]
        kept = self._asked | {
            variables[f.variable].columns for (f,) in screened(regression, terms, MAX_PLAIN)
        }
        terms = [(f,) for (f,) in terms if variables[f.variable].columns in kept]
        glms, fits = zip(*regression.conditionals(regression.fit(())), strict=True)
        X, responses = glms[0].large_design(terms)[0], np.column_stack([f.residual for f in fits])
        blocks = (np.hstack([X[rows][:, 1:], responses[rows]]) for rows in row_blocks(len(X)))
        gram = sum(block.T @ block for block in blocks)
        lengths = np.sqrt(np.diag(gram) + TINY)
        return [f for (f,) in terms], gram / lengths / lengths[:, None]
