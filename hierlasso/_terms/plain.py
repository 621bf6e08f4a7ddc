"""The terms of the linear model, which are called plain terms."""

from collections.abc import Collection, Iterable

from hierlasso._terms.functions import Function, Levels, Linear, Missing
from hierlasso._terms.products import Term
from hierlasso._terms.variables import Variable


def plain_terms(
    variables: Iterable[Variable], incomplete: Collection[str], drop_first: bool = False
) -> list[Term]:
    """Each number as it is, each level of a factor, and an indicator for each incomplete variable.

    The first level of a factor is left out if `drop_first` is set, or if there are only two. A
    penalty or a selection needs all the levels of the others, so that it treats them alike.
    """
    functions: list[Function] = []
    for variable in variables:
        name, n_levels = variable.name, len(variable.levels)
        if variable.kind == "factor":
            first = int(drop_first or n_levels == 2)
            functions += [Levels(name, (code,)) for code in range(first, n_levels)]
        else:
            functions.append(Linear(name))
        functions += [Missing(name)] * (name in incomplete)
    return [(function,) for function in functions]


def is_plain(term: Term) -> bool:
    """Whether the linear model could have this term."""
    function, *others = term
    is_level = isinstance(function, Levels) and len(function.codes) == 1
    return not others and (is_level or isinstance(function, Linear | Missing))
