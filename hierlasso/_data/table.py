"""The training table: which rows and predictors can be used, and their arrays."""

from collections import Counter, defaultdict
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hierlasso._data import response
from hierlasso._data.classes import class_labels
from hierlasso._data.encoder import Encoder, missing_error
from hierlasso._data.fixed import fixed_columns
from hierlasso._data.frame import ByRow, Frame, by_row, option_label
from hierlasso._data.identifiers import LEAST_ROWS, is_identifier, warn_of_counter
from hierlasso._data.sources import Source, learn_sources
from hierlasso._data.spellings import warn_of_near_twins
from hierlasso._data.survival import FollowUp, check_censoring, has_competing_events, read_spells
from hierlasso._data.types import (
    ColumnType,
    as_codes,
    in_array_units,
    label_of,
    reference_place,
    with_unused_levels,
)
from hierlasso._families.family import Family
from hierlasso._formula.directions import written
from hierlasso._formula.expressions import Column, columns_of
from hierlasso._formula.specification import Formula, Predictor, Request
from hierlasso._support.arrays import Array
from hierlasso._support.errors import HierLassoError, quietly, warn
from hierlasso._support.limits import MAX_LEVELS
from hierlasso._terms.functions import Missing
from hierlasso._terms.products import FixedColumn
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import BasisSpec, Variable, is_missing

ROUNDING = 1e-3  # the relative rounding error of a total that a spreadsheet prints
DROP_REASONS = ("zero weight", "no response", "no offset", "missing predictors")
_UNWEIGHTED, _NO_RESPONSE, _NO_OFFSET, _INCOMPLETE = DROP_REASONS


@dataclass(frozen=True)
class Training:
    """The usable rows as arrays, and all that was learned about the columns."""

    sample: Sample
    encoder: Encoder
    response: Source
    fixed: tuple[FixedColumn, ...]


class Table:
    """Reads and checks the data once. `learn` then finishes the job for a given split.

    Attributes
    ----------
    usable : mask over the input rows
    frame, weights, groups : on the usable rows
    dropped : number of rows left out, by reason
    left_out : reason for leaving out each predictor that cannot be used
    """

    def __init__(
        self,
        formula: Formula,
        frame: Frame,
        family: Family,
        missing: str,
        weights: ByRow | None,
        groups: ByRow | None,
        originals: Array | None = None,
    ) -> None:
        """Read and check the data.

        If some rows may be copies of others, `originals` marks the rows that are known not to be.
        """
        self._originals = np.ones(len(frame), dtype=bool) if originals is None else originals
        self.formula, self.family, self.missing = formula, family, missing
        self.frame, self.usable = frame, np.ones(len(frame), dtype=bool)
        self.dropped: dict[str, int] = {}
        self.left_out: dict[str, str] = {}
        self.trials = formula.trials and tuple(
            response.single_source(p, frame, None) for p in formula.trials
        )
        self._drop_unweighted(weights)
        self.family = response.family_of(formula, family, self.frame)
        self._drop_without_response()
        self._read_predictors()
        if self._drop_incomplete():
            with quietly():
                self._read_predictors()  # dropping rows may have removed a level
        with quietly():
            all_weights = response.row_weights(weights, self.trials, frame, self.usable)
        self.weights = None if all_weights is None else all_weights[self.usable]
        self.weights_column = weights if isinstance(weights, str) else None
        self.groups = None
        if groups is not None:
            labels = by_row("groups", groups, frame).iloc[self.usable]
            self.groups, names = response.read_groups(labels, option_label("groups", groups))
            warn_of_near_twins(option_label("groups", groups), names)
        self._name_classes()

    def _name_classes(self) -> None:
        """Tell the family its classes. This comes last, since dropping rows may remove one."""
        if self.family.outcome in ("classes", "grades"):
            with quietly():
                source = response.response_source(self.formula, self.family, self.frame, None)
            self.family = self.family.with_classes(class_labels(source, self.frame))

    @property
    def predictor_columns(self) -> list[str]:
        """The data columns that the formula's predictors read, in the data's order."""
        named = {column for p in self.formula.predictors for column in columns_of(p.expression)}
        return [column for column in self.frame.columns if column in named]

    def learn(self, selection: Array) -> Training:
        """The training arrays, with transforms learned on `selection`, a mask over usable rows."""
        formula, frame = self.formula, self.frame
        with quietly():
            read = {
                key: found if isinstance(p.expression, Column) else self._read(p, selection)
                for key, (p, found) in self._predictors.items()
            }
            y_source = response.response_source(formula, self.family, frame, selection)
            offsets = tuple(response.single_source(p, frame, selection) for p in formula.offsets)
        variables, sources, values = self._variables(read)
        everyone = {v.name: v for group in variables.values() for v in group}
        gaps = frozenset(name for name, array in values.items() if is_missing(array).any())
        follow_up, times = self._follow_up(selection) if formula.times else (None, None)
        encoder = Encoder(everyone, sources, offsets, self.missing, gaps, follow_up)
        y = response.read_response(y_source, self.family, frame)
        sample = Sample(values, y, self.weights, self.groups, encoder.read_offset(frame), times)
        return Training(sample, encoder, y_source, self._fixed(variables, gaps))

    def _follow_up(self, selection: Array | None) -> tuple[FollowUp, Array]:
        """The `FollowUp` record, and each row's start, stop and stratum, with NaN where missing."""
        spells, strata = (
            tuple(response.single_source(p, self.frame, selection) for p in predictors)
            for predictors in (self.formula.times, self.formula.strata)
        )
        event = response.single_source(self.formula.response, self.frame, selection)
        found = FollowUp(
            ColumnType(spells[-1].type.kind), strata, has_competing_events(event, self.frame)
        )
        times = read_spells(spells, self.frame), found.stratum_codes(self.frame)
        return found, np.column_stack(times)

    def only(self, rows: Array, reason: str) -> "Table":
        """A copy with the usable rows marked by `rows`. The others are dropped for `reason`."""
        other = copy(self)
        other.usable, other.dropped = self.usable.copy(), dict(self.dropped)
        other.left_out = dict(self.left_out)
        other._keep(rows, reason)
        with quietly():
            other._read_predictors()
        if self.weights is not None:
            other.weights = self.weights[rows]
        if self.groups is not None:
            other.groups = np.unique(self.groups[rows], return_inverse=True)[1]
        other._name_classes()
        return other

    def where_known(self, required: Encoder | None) -> "Table":
        """The table without the rows that lack any of the `required` variables."""
        if required is None:
            return self
        with quietly():
            return self.only(required.is_known(required.read(self.frame)), required.lack)

    def _keep(self, rows: Array, reason: str) -> bool:
        """Keep only the usable rows marked by `rows`, and return whether any were dropped."""
        if not rows.any():
            raise HierLassoError(f"No rows are left once those with {reason} are dropped.")
        if rows.all():
            return False
        self.dropped[reason] = self.dropped.get(reason, 0) + int((~rows).sum())
        self.usable[self.usable] = rows
        self.frame = self.frame.take(rows)
        return True

    def _drop_unweighted(self, weights: ByRow | None) -> None:
        values = response.row_weights(weights, self.trials, self.frame, needed=False)
        if values is not None:
            self._keep(values != 0, _UNWEIGHTED)

    def _drop_without_response(self) -> None:
        if self.formula.times:
            self._drop_unfollowed()
        source = response.response_source(self.formula, self.family, self.frame, None)
        y = response.read_response(source, self.family, self.frame)
        self._keep(~np.isnan(y), _NO_RESPONSE)
        _warn_of_missing_code(source, y)
        _warn_of_total(source, y[~np.isnan(y)])
        if self.family.is_constant(y[~np.isnan(y)]):
            needs = "two classes" if self.family.is_categorical else "one that varies"
            needs = "events, and every row is censored" if self.formula.times else needs
            raise HierLassoError(f"The response {source.text!r} is constant; a fit needs {needs}.")
        for predictor in self.formula.offsets:
            source = response.single_source(predictor, self.frame, None)
            if source.type.kind not in ("number", "flag"):
                raise HierLassoError(f"The offset {source.text!r} must be numeric.")
            gaps = np.isnan(source.read(self.frame))
            if gaps.any() and self.missing == "raise":
                raise missing_error(source.text, gaps)
            self._keep(~gaps, _NO_OFFSET)

    def _drop_unfollowed(self) -> None:
        follow_up, times = self._follow_up(None)
        for source in follow_up.strata:
            _check_levels(source)
        if (gaps := np.isnan(times[:, 2])).any() and self.missing == "raise":
            raise missing_error(follow_up.text, gaps)
        self._keep(~gaps, "no stratum")
        source = response.response_source(self.formula, self.family, self.frame, None)
        y, is_timed = (
            response.read_response(source, self.family, self.frame),
            ~np.isnan(times[~gaps].sum(axis=1)),
        )
        check_censoring(y == 1, ~is_timed | np.isnan(y), source.text)
        self._keep(is_timed, _NO_RESPONSE)

    def _read_predictors(self) -> None:
        fixed = {p.key: p for term in self.formula.fixed for p in term}
        searched = {r.predictor.key: r.predictor for r in self.formula.requests}
        in_products = {p.key for term in self.formula.fixed if len(term) > 1 for p in term}
        dotted = {r.predictor.key for r in self.formula.requests if r.from_dot}
        self._predictors: dict[tuple, tuple[Predictor, list[tuple[Source, Array]]]] = {}
        for key, predictor in (fixed | searched).items():
            found = self._read(predictor, None)
            reason = _useless(found, key in dotted, self._originals[self.usable])
            if reason and not (reason == "constant" and key in in_products):
                self.left_out[predictor.text] = reason
                continue
            _check_levels(found[0][0])
            _warn_of_missing_code(*found[0])
            if key in dotted and found[0][0].type.kind == "number":
                warn_of_counter(predictor.text, found[0][1][self._originals[self.usable]])
            self._predictors[key] = predictor, found

    def _read(self, predictor: Predictor, selection: Array | None) -> list[tuple[Source, Array]]:
        cache: dict[str, pd.Series | Array] = {}
        sources = learn_sources(predictor, self.frame, selection)
        if sources[0].type.notation and not self._has_basis(predictor):
            known = as_codes(predictor.text, sources[0].series(self.frame, cache), sources[0].type)
            sources = [replace(sources[0], type=known)]
        requests = (r for r in self.formula.requests if r.predictor.key == predictor.key)
        if sources[0].type.ordered and any(request.direction for request in requests):
            # A level with no rows has a place in the order, which its prediction must keep to.
            known = with_unused_levels(sources[0].series(self.frame, cache), sources[0].type)
            sources = [replace(sources[0], type=known)]
        return [(source, source.read(self.frame, cache)) for source in sources]

    def _has_basis(self, predictor: Predictor) -> bool:
        """Whether the formula names a basis for the predictor, and so declares it numeric."""
        requests = (r for r in self.formula.requests if r.predictor.key == predictor.key)
        return any(request.basis != "auto" and not request.from_dot for request in requests)

    def _drop_incomplete(self) -> bool:
        if self.missing == "indicator":
            return False
        complete = np.ones(len(self.frame), dtype=bool)
        for _, found in self._predictors.values():
            for source, array in found:
                gaps = is_missing(array)
                if gaps.any() and self.missing == "raise":
                    raise missing_error(source.text, gaps)
                complete &= ~gaps
        return self._keep(complete, _INCOMPLETE)

    def _variables(
        self, read: dict[tuple, list[tuple[Source, Array]]]
    ) -> tuple[dict[tuple, list[Variable]], dict[str, Source], dict[str, Array]]:
        requests: dict[tuple, list[Request]] = {key: [] for key in read}
        for request in self.formula.requests:
            requests.get(request.predictor.key, []).append(request)
        variables: dict[tuple, list[Variable]] = {key: [] for key in read}
        sources, values = {}, {}
        names = _names([predictor for predictor, _ in self._predictors.values()])
        for key, found in read.items():
            for source, array in found:
                name = names[key] if source.part is None else f"{names[key]}[{source.part}]"
                bases = tuple(dict.fromkeys(_basis(r, source) for r in requests[key]))
                known, direction = source.type, _direction(requests[key], source)
                kind = known.kind, known.levels, known.ordered
                variables[key].append(
                    Variable(
                        name, source.columns, *kind, bases, direction, self._reference(key, source)
                    )
                )
                sources[name], values[name] = source, array
        return variables, sources, values

    def _reference(self, key: tuple, source: Source) -> int | None:
        """The code of the level that any mention of a factor names as its reference."""
        asked = self._named_references[key]
        if len(asked) > 1:
            raise HierLassoError(
                f"The formula gives {source.text!r} several references: {sorted(asked)}."
            )
        return reference_place(min(asked), source.type.levels, source.text) if asked else None

    @cached_property
    def _named_references(self) -> dict[tuple, set[str]]:
        found = defaultdict(set)
        for predictor in self.formula.predictors:
            if predictor.reference is not None:
                found[predictor.key].add(label_of(predictor.reference))
        return found

    def _fixed(
        self, variables: dict[tuple, list[Variable]], gaps: frozenset[str]
    ) -> tuple[FixedColumn, ...]:
        terms = [t for t in self.formula.fixed if all(p.key in variables for p in t)]
        if not terms:
            return ()
        keys = dict.fromkeys(predictor.key for term in terms for predictor in term)
        firsts = [variables[key][0].name for key in keys]
        indicators = [FixedColumn(f"missing({n})", (Missing(n),)) for n in firsts if n in gaps]
        return (*fixed_columns(terms, variables), *indicators)


def _useless(found: list[tuple[Source, Array]], from_dot: bool, originals: Array) -> str | None:
    """The reason to leave a predictor out, such as "constant", or None if there is none."""
    source, array = found[0]
    gaps = is_missing(array)
    if gaps.all():
        return "empty"
    if not gaps.any() and all(values.min() == values.max() for _, values in found):
        return "constant"
    if from_dot and source.type.kind == "number" and is_identifier(source.text, array, originals):
        return "row identifier"
    if from_dot and source.type.levels:
        codes = array[originals & ~gaps]
        if len(codes) > 5 and np.bincount(codes).max() == 1:
            return "unique to each row"
    return None


def _check_levels(source: Source) -> None:
    levels = source.type.levels
    if len(levels) > MAX_LEVELS:
        raise HierLassoError(
            f"Column {source.text!r} has {len(levels):,} levels, past the limit of {MAX_LEVELS:,}. "
            f"Merge rare levels, or leave it out of the formula."
        )
    warn_of_near_twins(source.text, levels)


def _warn_of_missing_code(source: Source, x: Array) -> None:
    """Warn if many rows share a negative whole number far below all the other values."""
    low = np.nanmin(x)
    if source.type.kind != "number" or low >= 0 or low % 1 or (x == low).mean() < 0.01:
        return
    rest = np.unique(x[x > low])
    if len(rest) > 20 and rest[0] - low > rest[-1] - rest[0]:
        warn(
            f"{source.text!r} is {low:g} on {(x == low).sum():,} rows, far below its other values. "
            "If that is a code for missing, make those values missing."
        )


def _warn_of_total(source: Source, y: Array) -> None:
    """Warn if the last response is the sum of the others, as in a spreadsheet's row of totals."""
    is_far_out = len(y) >= LEAST_ROWS and abs(y[-1]) > 2 * np.abs(y[:-1]).max()
    if is_far_out and np.isclose(y[-1], y[:-1].sum(), rtol=ROUNDING, atol=0):
        warn(
            f"The last value of {source.text!r} is the sum of the others. If that row holds "
            "totals, drop it."
        )


def _names(predictors: list[Predictor]) -> dict[tuple, str]:
    """A distinct name for each predictor: its text, unless that could be read as another's."""
    counts = Counter(predictor.text for predictor in predictors)
    names = {}
    for p in predictors:
        clash = counts[p.text] > 1
        if p.as_factor:
            names[p.key] = p.written if clash else p.text
        elif isinstance(p.expression, Column) and _reads_as_term(p.text, counts):
            names[p.key] = f"`{p.text}`"
        else:
            names[p.key] = p.text
    return names


def _reads_as_term(column: str, texts: Counter[str]) -> bool:
    """Whether a column's name, such as `a:b` or `g[a]`, could also be the name of a term."""
    if column == "Intercept" or column.startswith(("h(", "I(", "missing(", "poly(", "haar(")):
        return True
    if column.endswith(")") and texts[column] > 1:
        return True
    return any(column[:at] in texts for at, letter in enumerate(column) if letter in ":[")


def _basis(request: Request, source: Source) -> BasisSpec:
    kind = source.type.kind
    if kind == "factor":
        stays = request.basis == "auto" or request.from_dot
        if not stays and not (request.basis == "steps" and source.type.ordered):
            raise HierLassoError(
                f"{request.basis}() needs numbers, but {source.text!r} is a factor. Write it "
                f"without {request.basis}()."
            )
        return BasisSpec("levels")
    if kind == "flag":
        return BasisSpec("auto")
    if request.basis == "auto" and source.part is not None:
        return BasisSpec("column")
    knots = None if request.knots is None else _knots(request.knots, source)
    return BasisSpec(request.basis, request.size, knots, request.spacing)


def _direction(requests: list[Request], source: Source) -> int:
    asked = next((request for request in requests if request.direction), None)
    if asked and (source.part is not None or (source.type.levels and not source.type.ordered)):
        what = "a factor. Make it an ordered category" if source.type.levels else "several columns"
        raise HierLassoError(
            f"{written(asked)} needs values in order, but {source.text!r} is {what}."
        )
    return asked.direction if asked else 0


def _knots(knots: tuple[object, ...], source: Source) -> tuple[float, ...]:
    """The user's knots, in the units of the variable's array."""
    known = source.type
    values = in_array_units(knots, known)
    if np.isnan(values).any():
        raise HierLassoError(
            f"The knots of {source.text!r} must be finite {known.kind}s; got {list(knots)!r}."
        )
    return tuple(np.unique(values).tolist())
