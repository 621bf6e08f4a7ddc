"""Reading the treatments whose effects are asked for, and the subgroups that `by` defines."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hierlasso._data.frame import Frame
from hierlasso._data.sources import Source, learn_sources
from hierlasso._data.spellings import warn_of_near_twins
from hierlasso._data.split import Split
from hierlasso._data.table import Training
from hierlasso._data.types import as_codes, label_of, to_array
from hierlasso._formula.expressions import Column, columns_of
from hierlasso._formula.specification import Predictor
from hierlasso._inference.curves.subgroups import members, subgroups
from hierlasso._support.arrays import Array
from hierlasso._support.checks import nearest
from hierlasso._support.errors import HierLassoError
from hierlasso._terms.functions import format_value
from hierlasso._terms.variables import Variable, is_missing

MAX_LEVELS_COMPARED = 50  # each level needs searches of its own


@dataclass(frozen=True)
class Treatment:
    """A treatment variable, coded as the columns whose coefficients are its effects."""

    name: str
    variable: Variable
    labels: tuple[str, ...]  # of the columns
    matrix: Array  # on the usable rows
    known: Array  # a mask of the rows whose treatment is not missing
    values: tuple[str, ...]  # a factor's levels, or two values, the reference first; () for a dose

    @property
    def reference(self) -> str | None:
        """The level of a factor that the others are compared with."""
        return self.values[0] if self.variable.kind == "factor" else None

    def overlaps(self, variable: Variable) -> bool:
        """Whether `variable` shares a column with the treatment, and so cannot be held fixed."""
        return not set(self.variable.columns).isdisjoint(variable.columns)


class Subgroups(NamedTuple):
    name: str
    labels: tuple[str, ...]
    members: Array  # for each subgroup, a column that is true on its rows


def read_subgroups(whole: Split, by: object) -> Subgroups:
    """The subgroups of `by`, which is a variable of the formula or any column but the response."""
    table, sources = whole.table, whole.training.encoder.sources
    if not isinstance(by, str):
        raise HierLassoError(f"by must be the name of one column; got {by!r}.")
    if by in whole.training.response.columns:
        raise HierLassoError(f"by={by!r} is the response, which cannot define the subgroups.")
    source = sources.get(by) or _other_column(by, table.frame, sources)
    x = source.read(table.frame)
    labels, edges = subgroups(source.type, x)
    found = np.setdiff1d(np.searchsorted(edges, x) - 1, [-1, len(labels)])  # the non-empty ones
    if not 2 <= len(found) <= MAX_LEVELS_COMPARED:
        raise HierLassoError(
            f"by must make from 2 to {MAX_LEVELS_COMPARED} subgroups, and {by!r} makes "
            f"{len(found):,}."
        )
    return Subgroups(by, tuple(label_of(labels[j]) for j in found), members(edges, x)[found].T)


def _other_column(by: str, frame: Frame, variables: Collection[str]) -> Source:
    if by not in frame.columns and by not in frame.unread:
        hint = nearest(by, [*frame.columns, *frame.unread, *variables])
        if not (frame.has_labels or frame.unread):
            hint += " Of a lazy or pickled table, the model has only the columns of its formula."
        raise HierLassoError(f"by={by!r} is not a column of the data.{hint}")
    (source,) = learn_sources(Predictor(by, Column(by)), frame, None)
    known = as_codes(by, frame[by], source.type)
    warn_of_near_twins(by, known.levels)
    return replace(source, type=known)


def read_treatments(
    whole: Split, names: object, by: str | None = None
) -> tuple[list[Treatment], list[HierLassoError]]:
    """The treatments that `names` asks for, and the errors of any whose levels cannot be compared.

    By default they are the variables of fixed(...), or all the variables if it has none. The
    default leaves out any variable that shares a column with `by`.
    """
    asked = _default_names(whole) if names is None else _checked_names(names)
    found = {v.name: (v, values) for v, values in (_variable(whole, name) for name in asked)}
    sources = whole.training.encoder.sources
    read = sources[by].columns if by and by in sources else (by,)
    tied = [name for name, (v, _) in found.items() if set(v.columns) & set(read)]
    if tied and (names is not None or len(tied) == len(found)):
        raise HierLassoError(
            f"by={by!r} uses the same column as {tied[0]!r}, whose effect is asked for. To see how "
            "that effect changes along the variable itself, use slopes()."
        )
    treatments, refused = [], []
    for name in (name for name in found if name not in tied):
        try:
            treatments.append(_treatment(whole, *found[name]))
        except HierLassoError as error:
            refused.append(error)
    if not treatments:
        raise refused[0]
    return treatments, refused


def _checked_names(names: object) -> Sequence[str]:
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, Collection) or not len(names):
        raise HierLassoError(f"variables must be one or more column names; got {names!r}.")
    return [str(name) for name in names]


def _default_names(whole: Split) -> list[str]:
    training = whole.training
    variables = training.encoder.variables
    fixed = dict.fromkeys(f.variable for column in training.fixed for f in column.term)
    if whole.table.formula.fixed and not fixed:
        first = whole.table.formula.fixed[0][0]
        return [first.text]  # this variable was left out, and `_variable` will say why
    if not variables:
        raise HierLassoError("The formula has no variable that varies, so there is no effect.")
    chosen = [variables[name] for name in fixed or variables]
    forms = Counter(variable.columns for variable in chosen)  # as with x + I(x**2), or bs(x)
    return [v.columns[0] if len(v.columns) == 1 < forms[v.columns] else v.name for v in chosen]


def _variable(whole: Split, name: str) -> tuple[Variable, Array]:
    """The variable that a treatment's name refers to, and its values.

    If a column enters the formula in one form only, such as log(x), the effect is per unit of that
    form.
    """
    training, table = whole.training, whole.table
    variables = training.encoder.variables
    readers = [v for v in variables.values() if name in v.columns]
    forms = [v for v in readers if len(v.columns) == 1]
    if name in variables or len(forms) == 1:
        variable = variables.get(name) or forms[0]
        return variable, training.sample.values[variable.name]
    if readers:
        return _raw_column(whole, name)
    for predictor in table.formula.predictors:
        is_it = name == predictor.text or columns_of(predictor.expression) == (name,)
        if is_it and predictor.text in table.left_out:
            why = table.left_out[predictor.text]
            raise HierLassoError(f"{name!r} is {why}, so it has no effect to estimate.")
    if len(parts := [part.strip() for part in re.split("[:*]", name)]) > 1:
        raise HierLassoError(
            f"{name!r} is a product. For the effect of one variable at each level of another, use "
            f"fit_effects({parts[0]!r}, by={parts[1]!r})."
        )
    hint = nearest(name, [*table.predictor_columns, *variables]) or " Add it to the formula."
    raise HierLassoError(f"{name!r} is not among the formula's predictors.{hint}")


def _raw_column(whole: Split, name: str) -> tuple[Variable, Array]:
    known = whole.training.encoder.types[name]
    if known.kind == "factor":
        raise HierLassoError(
            f"{name!r} enters the formula only through expressions. Name one of those, or add "
            f"{name!r} itself."
        )
    return Variable(name, (name,), known.kind), to_array(name, whole.table.frame[name], known)


def _treatment(whole: Split, variable: Variable, values: Array) -> Treatment:
    known = ~is_missing(values)
    is_column = not _is_expression(whole.training, variable)
    name, seen = variable.columns[0] if is_column else variable.name, np.unique(values[known])
    if len(seen) == 1:
        raise HierLassoError(f"{name!r} has only one value, so it has no effect to estimate.")
    if variable.kind != "factor":
        both = tuple(format_value(value, variable.kind) for value in seen[: 2 * (len(seen) == 2)])
        both = ("False", "True") if variable.kind == "flag" else both
        return Treatment(name, variable, (name,), values[:, None], known, both)
    levels = variable.levels
    if len(levels) > MAX_LEVELS_COMPARED:
        raise HierLassoError(
            f"{name!r} has {len(levels):,} levels, and fit_effects compares at most "
            f"{MAX_LEVELS_COMPARED}. Merge levels, or name the variables that you want."
        )
    return _factor(name, variable, values, variable.reference or 0)


def _factor(name: str, variable: Variable, codes: Array, reference: int) -> Treatment:
    others = [code for code in range(len(variable.levels)) if code != reference]
    values = tuple(variable.levels[code] for code in [reference, *others])
    labels = tuple(f"{name}[T.{level}]" for level in values[1:])
    matrix = (codes[:, None] == others).astype(float)
    return Treatment(name, variable, labels, matrix, ~is_missing(codes), values)


def with_commonest_reference(whole: Split, treatment: Treatment) -> Treatment:
    """The treatment with its commonest level as the reference.

    Only a factor of three or more levels is changed, and only if the user chose no reference.
    """
    variable, training = treatment.variable, whole.training
    if len(treatment.values) <= 2 or variable.reference is not None:
        return treatment
    codes = training.sample.values[variable.name]
    return _factor(
        treatment.name, variable, codes, int(np.bincount(codes[treatment.known]).argmax())
    )


def _is_expression(training: Training, variable: Variable) -> bool:
    source = training.encoder.sources.get(variable.name)
    return source is not None and bool(source.inputs)
