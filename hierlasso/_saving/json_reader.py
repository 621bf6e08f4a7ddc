"""Reading a saved model. Every name in the file is looked up in a fixed table; none is run.

A checksum only shows damage, since whoever edits a file can renew it. So every field is checked.
"""

import json
import math
from collections.abc import Collection
from os import PathLike

import numpy as np
from msgspec.structs import asdict

from hierlasso._data.encoder import Encoder
from hierlasso._data.survival import FollowUp
from hierlasso._data.types import ColumnType
from hierlasso._families.distributions import FAMILIES, made_family
from hierlasso._families.family import Family
from hierlasso._families.links import Logged
from hierlasso._refit.design import Design
from hierlasso._refit.leverage import TrainingRegion
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.survival import Baseline
from hierlasso._saving.checksums import canonical, matches
from hierlasso._saving.json_schema import (
    BaselineFields,
    ColumnFields,
    FactorFields,
    LongLabel,
    ModelFields,
    RegionFields,
    SurvivalFields,
    read,
    require,
)
from hierlasso._saving.json_sources import read_source
from hierlasso._saving.json_writer import FORMAT, SHAPES, VERSION
from hierlasso._saving.old_noise import guessed_noise
from hierlasso._support.arrays import Array
from hierlasso._support.checks import one_of
from hierlasso._support.errors import HierLassoError
from hierlasso._support.files import as_path
from hierlasso._support.untyped import Json
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.functions import (
    Function,
    Levels,
    Missing,
    format_value,
)
from hierlasso._terms.products import FixedColumn, Term
from hierlasso._terms.variables import Variable


def read_predictor(path: str | PathLike[str]) -> LinearPredictor:
    try:
        content = as_path(path).read_bytes()
    except OSError as error:
        raise HierLassoError(f"Cannot read {str(path)!r}: {error.strerror}.") from error
    try:
        document = json.loads(content)
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError(f"its format is not {FORMAT!r}")
        version = document["version"]
        if version <= VERSION:
            if version not in range(1, VERSION + 1) or not matches(
                document["model"], document["sha256"]
            ):
                raise ValueError("its version or checksum is wrong")
            return _predictor(read(_upgraded(document["model"], version), ModelFields))
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        reason = f"{error} is absent or unknown" if isinstance(error, KeyError) else error
        raise HierLassoError(
            f"{str(path)!r} is damaged, or is not a saved model: {reason}."
        ) from None
    raise HierLassoError(
        f"{str(path)!r} has format version {version}, newer than the {VERSION} that this release "
        "reads. Upgrade hierlasso."
    )


def _upgraded(model: dict[str, Json], version: int) -> dict[str, Json]:
    """The model in the current format, with defaults for the fields that its version lacks.

    Version 1 has no region. Before version 3, a family had one link and no parameters. Version 5
    added classes and survival. Version 6 added the noise, the bound, a logged response, thresholds,
    the centre of a line, and competing events.
    """
    usual = FAMILIES[one_of("family", model["family"], FAMILIES)].link.name
    added: dict[int, Json] = {2: {"region": None}, 3: {"link": usual, "parameters": {}}}
    added[5] = {"classes": [], "survival": None}
    tame = (model.get("region") or {}).get("tame")
    added[6] = {
        "noise": guessed_noise(model.get("link", usual) == "identity", tame),
        "bound": "inf",
        "logged": None,
        "thresholds": [],
    }
    if version == 5 and model["survival"]:
        model["survival"]["competing"] = False
    for factor in (f for column in model["columns"] for f in column["factors"] if version < 6):
        if factor["shape"] == "linear":
            factor["centre"] = 0
    return {k: v for since in added if version < since for k, v in added[since].items()} | model


def _array(values: list, what: str, *shape: int) -> Array:
    require(np.shape(values) == shape, f"{what} must have the shape {shape}")
    return np.array(values, dtype=float)


def _predictor(model: ModelFields) -> LinearPredictor:
    design, family, cov = _design(model), _family(model), None
    require(
        (family.outcome == "event") == bool(model.survival), "'survival' does not match its family"
    )
    require(not (family.equations and model.offsets), "its classes have an offset")
    size = len(design.products) * family.n_predictors
    params = _array(model.coefficients, "coefficients", *family.shaped(np.empty(size)).shape)
    if model.covariance is not None:
        cov = _array(model.covariance, "covariance", size, size)
        require(not (np.diag(cov) < 0).any(), "a variance is negative")
    return LinearPredictor(
        model.formula,
        model.response,
        model.event,
        family,
        design,
        params,
        cov,
        None if model.region is None else _region(model.region, len(params)),
        None if model.survival is None else _baseline(model.survival.baseline),
        model.noise,
        model.bound,
        None if model.logged is None else Logged(**asdict(model.logged)),
    )


def _follow_up(fields: SurvivalFields) -> FollowUp:
    strata = tuple(map(read_source, fields.strata))
    require(all(s.type.kind in ("factor", "flag") for s in strata), "a stratum is not a factor")
    return FollowUp(ColumnType(fields.unit), strata, fields.competing)


def _baseline(fields: BaselineFields) -> Baseline:
    strata, times, hazards = np.array([fields.strata, fields.times, fields.hazards])
    is_rising = (np.diff(strata) == 0) & (np.diff(times) > 0) & (np.diff(hazards) >= 0)
    require(((np.diff(strata) > 0) | is_rising).all(), "its baseline does not rise with time")
    return Baseline(strata, times, hazards)


def _family(model: ModelFields) -> Family:
    labels = [
        label.whole if isinstance(label, LongLabel) else canonical(label) for label in model.classes
    ]
    family = made_family(model.family, model.link, model.parameters).with_classes(tuple(labels))
    require(
        len(set(family.classes)) == len(labels), "its classes repeat, or do not suit its family"
    )
    size = len(labels) - 1 if family.outcome == "grades" else 0
    cuts = _array(model.thresholds, "thresholds", size)
    require((np.diff(cuts) > 0).all() and len(labels) != 1, "its thresholds do not rise")
    return family.with_thresholds(cuts)


def _design(model: ModelFields) -> Design:
    entries, offsets = model.variables, tuple(map(read_source, model.offsets))
    sources = {name: read_source(entry.source) for name, entry in entries.items()}
    by_text: dict[str, Json] = {}  # sources of one text share one evaluation
    for fields in (*(entry.source for entry in entries.values()), *model.offsets):
        meaning = fields.expression, fields.inputs
        is_same = not fields.inputs or by_text.setdefault(fields.text, meaning) == meaning
        require(is_same, f"{fields.text} stands for two expressions")
    require(all(s.type.kind in ("number", "flag") for s in offsets), "an offset is not a number")
    encoder = Encoder(
        {
            n: Variable(n, s.columns, s.type.kind, s.type.levels, s.type.ordered)
            for n, s in sources.items()
        },
        sources,
        offsets,
        model.missing,
        frozenset(name for name, entry in entries.items() if entry.had_missing),
        None if model.survival is None else _follow_up(model.survival),
    )
    fills = {n: Clamp(fill=e.fixed_fill) for n, e in entries.items() if e.fixed_fill is not None}
    clamps = {n: Clamp(**asdict(e.bounds)) for n, e in entries.items() if e.bounds}
    for name, each in (*fills.items(), *clamps.items()):
        kind = sources[name].type.kind
        require(each.low <= each.high and kind != "factor", f"{name!r} cannot have these bounds")
        for value in filter(math.isfinite, (each.low, each.high, each.fill)):
            format_value(value, kind)  # a date must be one that can be printed
    design = Design(encoder, *_columns(model.columns, encoder, fills, clamps), fills, clamps)
    design.names  # noqa: B018  (a knot must be printable too)
    return design


def _columns(
    columns: list[ColumnFields], encoder: Encoder, fills: Collection[str], clamps: Collection[str]
) -> tuple[tuple[FixedColumn, ...], tuple[Term, ...]]:
    first, *others = columns
    require(not first.factors and all(c.factors for c in others), "the intercept is not first")
    fixed: list[FixedColumn] = []
    searched: list[Term] = []
    for column in others:
        term = tuple(_factor(f, encoder, fills if column.fixed else clamps) for f in column.factors)
        require(not (column.fixed and searched), "a fixed column comes after a searched one")
        if column.fixed:
            fixed.append(FixedColumn(column.name, term))
        else:
            searched.append(term)
    return tuple(fixed), tuple(searched)


def _region(fields: RegionFields, n_columns: int) -> TrainingRegion:
    size = len(fields.columns)
    require(max(fields.columns) < n_columns, "its region has a column that it lacks")
    return TrainingRegion(
        np.array(fields.columns),
        _array(fields.centre, "centre", size),
        _array(fields.whitening, "whitening", size, size),
        fields.largest,
        fields.tame,
    )


def _factor(fields: dict[str, Json], encoder: Encoder, ready: Collection[str]) -> Function:
    """Read one factor of a term, as a function of its variable.

    `ready` names the numeric variables that have clamps for this kind of column, fixed or searched.
    """
    shape, values = SHAPES[fields["shape"]], read(fields, FactorFields)
    variable, names = encoder.variables[values.variable], shape.__match_args__
    needs = {Missing: True, Levels: variable.kind == "factor"}.get(shape, variable.name in ready)
    require(needs, f"{variable.name!r} cannot take the shape that it is given")
    require(
        fields.keys() == {"shape", *names}, f"a factor of {variable.name!r} has the wrong fields"
    )
    edges = [getattr(values, name) for name in ("low", "middle", "high") if name in names]
    is_interval = edges == sorted(edges) and any(map(math.isfinite, edges))
    require(is_interval or not edges, f"a step of {variable.name!r} has no interval")
    require(values.scale, f"a polynomial of {variable.name!r} has a scale of zero")
    known = sorted({*values.codes}.intersection(range(len(variable.levels))))
    require([*values.codes] == known, f"the codes of {variable.name!r} are not levels in order")
    return shape(*(getattr(values, name) for name in names))
