"""The terms of the linear model, which are called plain terms."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from hierlasso._terms.functions import Function, Levels, Linear, Missing
from hierlasso._terms.products import Term
from hierlasso._terms.variables import Variable


def plain_terms(
    variables: Iterable[Variable],
    incomplete: Collection[str],
    levels: Mapping[str, Sequence[int]] | None = None,
) -> list[Term]:
    """The linear model's terms: numeric variables, factor levels and missing-value indicators.

    `incomplete` names the variables that have missing values. `levels` has the codes to take for
    each factor, which by default are all but the first.
    """
    functions: list[Function] = []
    for variable in variables:
        name = variable.name
        if variable.kind == "factor":
            codes = range(1, len(variable.levels)) if levels is None else levels.get(name, ())
            functions += [Levels(name, (code,)) for code in codes]
        else:
            functions.append(Linear(name))
        functions += [Missing(name)] * (name in incomplete)
    return [(function,) for function in functions]


def is_plain(term: Term) -> bool:
    """Whether the linear model could have this term."""
    function, *others = term
    is_level = isinstance(function, Levels) and len(function.codes) == 1
    return not others and (is_level or isinstance(function, Linear | Missing))
