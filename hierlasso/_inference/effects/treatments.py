"""Whose effect is asked for, and what it is adjusted for."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hierlasso._data.split import Split
from hierlasso._data.table import Training
from hierlasso._data.types import reference_place, to_array
from hierlasso._formula.expressions import columns_of
from hierlasso._support.arrays import Array
from hierlasso._support.checks import nearest
from hierlasso._support.errors import HierLassoError
from hierlasso._terms.variables import Variable, is_missing

MAX_LEVELS_COMPARED = 50  # each level takes searches of its own
# What two levels need, to be compared on their own rows: rows, and events or clusters.
PAIR_ROWS, ROWS_PER_COLUMN, PAIR_EVENTS = 150, 5, 20


@dataclass(frozen=True)
class Treatment:
    """A variable as the columns whose coefficients are its effects."""

    name: str
    variable: Variable
    labels: tuple[str, ...]  # of the columns
    matrix: Array  # on the rows that have a value
    known: Array  # those rows, as a mask over the usable ones
    reference: str | None = None  # the level of a factor that the others are compared with
    absorbed: str | None = None  # a factor that is adjusted for by its levels' means
    unadjusted: tuple[str, ...] = ()  # others that would need the same

    def overlaps(self, variable: Variable) -> bool:
        """Whether a variable would move with this one, so that it cannot be held fixed."""
        return not set(self.variable.columns).isdisjoint(variable.columns)


def in_pairs(whole: Split, treatment: Treatment) -> list[Treatment]:
    """Each level of a factor on its own rows and the reference's, if all such pairs have enough.

    In one regression, an effect that differs from row to row leaks into those of the other levels
    (Goldsmith-Pinkham, Hull and Kolesár 2024).
    """
    pairs, is_reference = [], ~treatment.matrix.any(axis=1)
    for label, column in zip(treatment.labels, treatment.matrix.T, strict=True):
        own, known = is_reference | (column > 0), treatment.known.copy()
        known[treatment.known] = own
        pairs.append(replace(treatment, labels=(label,), matrix=column[own, None], known=known))
    is_apart = len(pairs) > 1 and all(_is_ample(whole, pair.known) for pair in pairs)
    return pairs if is_apart else [treatment]


def _is_ample(whole: Split, rows: Array) -> bool:
    training, sample = whole.training, whole.training.sample.take(rows)
    n_columns = len(training.fixed) + len(training.encoder.variables)
    n_events = whole.table.family.tally_events(sample.y, sample.weights).min()
    n_groups = len(sample) if sample.groups is None else len(np.unique(sample.groups))
    has_rows = len(sample) >= max(PAIR_ROWS, ROWS_PER_COLUMN * n_columns)
    return has_rows and min(n_events, n_groups) >= PAIR_EVENTS and np.ptp(sample.y) > 0


def read_treatments(whole: Split, names: object) -> list[Treatment]:
    """Those named; by default the variables of fixed(...), or else all."""
    asked = _default_names(whole) if names is None else _checked_names(names)
    found = [_variable(whole, name) for name in asked]
    distinct = {variable.name: (variable, values) for variable, values in found}
    return [_treatment(whole, *each) for each in distinct.values()]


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
        return [first.text]  # it was left out, and will be refused with the reason
    if not variables:
        raise HierLassoError("The formula has no variable that varies, so there is no effect.")
    chosen = [variables[name] for name in fixed or variables]
    forms = Counter(variable.columns for variable in chosen)  # as with x + I(x**2), or bs(x)
    return [v.columns[0] if len(v.columns) == 1 < forms[v.columns] else v.name for v in chosen]


def _variable(whole: Split, name: str) -> tuple[Variable, Array]:
    """A column that enters in one form only, such as log(x), has its effect per unit of that."""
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
    values = values[known]
    is_column = not _is_expression(whole.training, variable)
    name = variable.columns[0] if is_column else variable.name
    if np.ptp(values) == 0:
        raise HierLassoError(f"{name!r} has only one value, so it has no effect to estimate.")
    if variable.kind != "factor":
        return Treatment(name, variable, (name,), values[:, None], known)
    levels = variable.levels
    if len(levels) > MAX_LEVELS_COMPARED:
        raise HierLassoError(
            f"{name!r} has {len(levels):,} levels, and fit_effects compares at most "
            f"{MAX_LEVELS_COMPARED}. Merge levels, or name the variables that you want."
        )
    reference = levels[
        reference_place(whole.training.encoder.references.get(variable.name), levels, name)
    ]
    codes = [code for code, level in enumerate(levels) if level != reference]
    labels = tuple(f"{name}[T.{levels[code]}]" for code in codes)
    return Treatment(
        name, variable, labels, (values[:, None] == codes).astype(float), known, reference
    )


def _is_expression(training: Training, variable: Variable) -> bool:
    source = training.encoder.sources.get(variable.name)
    return source is not None and bool(source.inputs)
