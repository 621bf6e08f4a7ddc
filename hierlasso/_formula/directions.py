"""Checks of a formula's monotone constraints, increasing(...) and decreasing(...)."""

from collections import defaultdict

from hierlasso._formula.expressions import columns_of
from hierlasso._formula.specification import Formula, Request
from hierlasso._support.errors import HierLassoError
from hierlasso._terms.variables import direction_name


def written(request: Request) -> str:
    return f"{direction_name(request.direction)}({request.predictor.written})"


def check_directions(formula: Formula) -> None:
    """Refuse a formula in which another term could undo a monotone constraint."""
    asked = [request for request in formula.requests if request.direction]
    free = [*formula.offsets, *formula.strata, *(p for term in formula.fixed for p in term)]
    readers = defaultdict(list)
    for request in formula.requests if asked else ():
        for column in columns_of(request.predictor.expression):
            readers[column].append(request)
    for request in asked:
        columns = columns_of(request.predictor.expression)
        others = [p.written for p in free if not set(columns).isdisjoint(columns_of(p.expression))]
        for other in (each for column in columns for each in readers[column]):
            if other.direction == -request.direction:
                raise HierLassoError(
                    f"The formula has both {written(request)} and {written(other)}."
                )
            if other.basis == "poly":
                raise HierLassoError(
                    f"{written(request)} cannot have poly(). Use ramps() or steps()."
                )
            others += [other.predictor.written] * (other.predictor.key != request.predictor.key)
        if others:
            raise HierLassoError(
                f"{written(request)} could be undone by {others[0]}, which reads the same column "
                "in another term, fixed(), offset() or strata(). Remove one of them."
            )
