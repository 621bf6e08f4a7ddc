"""Making a factor's own terms disjoint, so that each reads as a difference from one reference.

The scan may keep g[a,b] beside g[b,c], and then no coefficient is the effect of any level. The
groups cut the levels into cells (a; b; c; the rest) on each of which the fit is constant. One term
for each cell but the reference gives the same fit, or a better one. Where that makes more terms
than there were, the cells that differ least are merged.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from hierlasso._search.regression import Fit, Regression
from hierlasso._support.arrays import triangular
from hierlasso._support.tolerances import DEPENDENT, TIED, TINY
from hierlasso._terms.functions import Levels, Missing
from hierlasso._terms.products import Term
from hierlasso._terms.variables import Variable, is_missing

Cell = tuple[int, ...]  # codes of levels


def with_disjoint_levels(
    regression: Regression, fit: Fit, variables: Mapping[str, Variable]
) -> tuple[Term, ...]:
    """The fit's terms, with each factor's overlapping groups replaced by as many disjoint ones."""
    terms, own = fit.terms, dict[str, list[Levels]]()
    for function, *others in terms:
        if isinstance(function, Levels) and not others:
            own.setdefault(function.variable, []).append(function)
    for name, groups in own.items():
        codes = [code for group in groups for code in group.codes]
        if len(set(codes)) < len(codes):
            rest = [term for term in terms if term not in [(group,) for group in groups]]
            has_missing = bool(is_missing(regression.sample.values[name]).any())
            is_pooled = has_missing and (Missing(name),) not in terms
            cells = _cells(groups, len(variables[name].levels), is_pooled)
            terms = _merged(regression, fit, rest, name, cells, len(groups))
    return terms


def _cells(groups: Sequence[Levels], n_levels: int, missing_is_pooled: bool) -> list[Cell]:
    """The cells, which are the sets of levels that belong to exactly the same groups.

    The first cell is the reference. If any levels are in no group, they make up that cell. Missing
    values with no term of their own are in no group too, and may be the whole reference.
    """
    cells: dict[tuple[bool, ...], Cell] = {(False,) * len(groups): ()} if missing_is_pooled else {}
    for code in range(n_levels):
        key = tuple(code in group.codes for group in groups)
        cells[key] = (*cells.get(key, ()), code)
    return [cells[key] for key in sorted(cells, key=lambda key: (any(key), -len(cells[key])))]


def _merged(
    regression: Regression,
    near: Fit,
    others: list[Term],
    name: str,
    cells: list[Cell],
    n_terms: int,
) -> tuple[Term, ...]:
    def terms_of(cells: list[Cell]) -> tuple[Term, ...]:
        return (*others, *((Levels(name, cell),) for cell in cells[1:]))

    while len(cells) - 1 > n_terms:
        fit = regression.fit(terms_of(cells), near)
        i, j = _nearest_pair(regression, fit, len(cells) - 1)
        cells[i] = tuple(sorted(cells[i] + cells.pop(j)))
    return terms_of(cells)


def _nearest_pair(regression: Regression, fit: Fit, n_last: int) -> tuple[int, int]:
    """The two cells whose effects differ least by a Wald test.

    Cell 0 is the reference, and the other cells are the fit's last `n_last` terms.
    """
    pairs = list(itertools.combinations(range(n_last + 1), 2))
    gaps = np.max([_gaps(*own, n_last, pairs) for own in regression.conditionals(fit)], axis=0)
    return pairs[int(np.argmax(gaps <= gaps.min() * (1 + TIED)))]


def _gaps(
    regression: Regression, fit: Fit, n_last: int, pairs: Sequence[tuple[int, int]]
) -> list[float]:
    X = regression.design(fit.terms, fit.scaling)[0] * fit.root[:, None]
    spread = (
        np.linalg.pinv(triangular(X), rcond=DEPENDENT)[-n_last:]
        / fit.scaling.scales[-n_last:, None]
    )
    spread = np.vstack([np.zeros(X.shape[1]), spread])
    effects = np.append(0.0, fit.coefs[-n_last:] / fit.scaling.scales[-n_last:])
    return [
        abs(effects[i] - effects[j]) / (np.linalg.norm(spread[i] - spread[j]) + TINY)
        for i, j in pairs
    ]
