"""Giving each factor one reference, and one grouping of its levels, in all of a model's terms.

The search may keep g[a,b] beside g[b,c], and then no coefficient is the effect of any level. The
groups cut the levels into cells (a; b; c; the rest) that no term tells apart. A group is the sum of
its cells, or one less the sum of the others. So under the hierarchy, terms in the cells other than
the reference span all that the groups did.
"""

import itertools
from collections.abc import Sequence

from hierlasso._search.candidates import CandidateTerms
from hierlasso._terms.functions import Function, Levels, Missing
from hierlasso._terms.products import Term


def regrouped(
    terms: Sequence[Term], fixed: Sequence[Term], candidates: CandidateTerms
) -> list[Term]:
    """The terms, with each group of levels replaced by its cells."""
    groups: dict[str, list[Levels]] = {}
    for function in dict.fromkeys(itertools.chain(*terms)):
        if isinstance(function, Levels):
            groups.setdefault(function.variable, []).append(function)
    parts: dict[Function, list[Levels]] = {}
    for name, sets in groups.items():
        given = [
            f for f, *others in fixed if isinstance(f, Levels) and f.variable == name and not others
        ]
        reference, *cells = _cells(name, given, sets, candidates)
        for group in sets:
            has_reference = bool(set(reference) & set(group.codes))
            parts[group] = [
                Levels(name, cell) for cell in cells if (cell[0] in group.codes) != has_reference
            ]
    expanded = (itertools.product(*(parts.get(f, [f]) for f in term)) for term in terms)
    return list(dict.fromkeys(itertools.chain(*expanded)))


def _cells(
    name: str, given: list[Levels], groups: list[Levels], candidates: CandidateTerms
) -> list[tuple[int, ...]]:
    """The sets of levels that belong to exactly the same groups, with the reference first.

    The reference is that of the fixed terms, which are the `given` groups; or else the one that
    the formula names; or else the first level
    of two or of an order; or else the cell in the fewest groups. A missing value is in no group, so
    where there are any, the reference is the levels that are in none either.
    """
    variable, cells = candidates.variables[name], dict[tuple[bool, ...], tuple[int, ...]]()
    for code in range(len(variable.levels)):
        key = tuple(code in group.codes for group in (*given, *groups))
        cells[key] = (*cells.get(key, ()), code)
    if Missing(name) in candidates.indicators:
        return [cells.pop((False,) * len(key), ()), *cells.values()]
    if given:
        return [cells[key] for key in sorted(cells, key=lambda key: any(key[: len(given)]))]
    if variable.reference is not None:
        return sorted(cells.values(), key=lambda cell: variable.reference not in cell)
    if variable.ordered or name in candidates.two_levels:
        return list(cells.values())
    return [cells[key] for key in sorted(cells, key=sum)]
