"""Reading a saved model. Every name in the file is looked up in a fixed table; none is run.

A checksum only shows damage, since whoever edits a file can renew it. So every field is checked.
"""

import dataclasses
import itertools
import json
import math
from collections.abc import Collection
from os import PathLike

import numpy as np

from hierlasso._data.encoder import Encoder
from hierlasso._data.survival import FollowUp
from hierlasso._data.types import ColumnType
from hierlasso._families.distributions import FAMILIES, made_family, with_classes
from hierlasso._families.family import Family
from hierlasso._refit.design import Design
from hierlasso._refit.leverage import TrainingRegion
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.survival import Baseline
from hierlasso._saving.checksums import canonical, matches
from hierlasso._saving.json_fields import (
    read_array,
    read_list,
    read_number,
    read_position,
    require,
    typed,
)
from hierlasso._saving.json_sources import read_source
from hierlasso._saving.json_writer import FORMAT, SHAPES, VERSION
from hierlasso._saving.old_noise import guessed_noise
from hierlasso._support.arrays import Array
from hierlasso._support.checks import one_of
from hierlasso._support.errors import HierLassoError
from hierlasso._support.files import as_path
from hierlasso._support.limits import MAX_CLASSES, MAX_FIXED, MAX_LEVELS, MAX_POLY_DEGREE
from hierlasso._support.untyped import Json
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.functions import Function, Levels, Missing, format_value
from hierlasso._terms.products import FixedColumn, Term
from hierlasso._terms.variables import Variable

MAX_COLUMNS = 10 * MAX_LEVELS  # a regularized fit has one for each level of each factor
MAX_FACTORS = 100  # in a term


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
            return _predictor(_upgraded(document["model"], version))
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
    added classes and survival. Version 6 added the noise, the bound, the centre of a line, and
    competing events.
    """
    usual = FAMILIES[one_of("family", model["family"], FAMILIES)].link.name
    added: dict[int, Json] = {2: {"region": None}, 3: {"link": usual, "parameters": {}}}
    added[5] = {"classes": [], "survival": None}
    tame = (model.get("region") or {}).get("tame")
    added[6] = {
        "noise": guessed_noise(model.get("link", usual) == "identity", tame),
        "bound": "inf",
    }
    if version == 5 and model["survival"]:
        model["survival"]["competing"] = False
    for factor in (f for column in model["columns"] for f in column["factors"] if version < 6):
        if factor["shape"] == "linear":
            factor["centre"] = 0
    return {k: v for since in added if version < since for k, v in added[since].items()} | model


def _covariance(fields: Json, size: int) -> Array:
    cov = read_array(fields, "covariance", size, size, is_finite=False)
    require(not (np.diag(cov) < 0).any(), "a variance is negative")
    return cov


def _predictor(model: dict[str, Json]) -> LinearPredictor:
    design, family, survival = _design(model), _family(model), model["survival"]
    require(
        family.has_times == (survival is not None), "its 'survival' field does not match its family"
    )
    require(not (family.has_classes and design.encoder.offsets), "its classes have an offset")
    size, cov, event = len(design.products), model["covariance"], model["event"]
    return LinearPredictor(
        typed(model["formula"], str, "formula"),
        typed(model["response"], str, "response"),
        None if event is None else typed(event, str, "event"),
        family,
        design,
        read_array(
            model["coefficients"], "coefficients", size, *[family.n_predictors] * family.has_classes
        ),
        None if cov is None else _covariance(cov, size * family.n_predictors),
        None if model["region"] is None else _region(model["region"], size),
        None if survival is None else _baseline(survival["baseline"]),
        read_number(model["noise"], "noise", is_finite=False),
        _bound(model["bound"]),
    )


def _bound(value: Json) -> float:
    require((bound := read_number(value, "bound", is_finite=False)) > 0, "bound is not above zero")
    return bound


def _follow_up(fields: dict[str, Json]) -> FollowUp:
    strata = tuple(map(read_source, read_list(fields["strata"], "strata", MAX_FACTORS)))
    require(
        all(s.type.kind in ("factor", "flag") for s in strata),
        "a variable of strata() is not a factor",
    )
    unit: Json = one_of("unit", fields["unit"], ("number", "duration"))
    return FollowUp(ColumnType(unit), strata, typed(fields["competing"], bool, "competing"))


def _baseline(fields: dict[str, Json]) -> Baseline:
    size = len(typed(fields["times"], list, "times"))
    strata, times, hazards = (
        read_array(fields[n], n, size) for n in ("strata", "times", "hazards")
    )
    is_rising = (np.diff(strata) == 0) & (np.diff(times) > 0) & (np.diff(hazards) >= 0)
    is_in_order = ((np.diff(strata) > 0) | is_rising).all() and (hazards >= 0).all()
    require(size and is_in_order, "its baseline hazard does not rise with time")
    return Baseline(strata, times, hazards)


def _family(model: dict[str, Json]) -> Family:
    given = typed(model["parameters"], dict, "parameters")
    parameters = {key: read_number(value, key) for key, value in given.items()}
    family = made_family(model["family"], typed(model["link"], str, "link"), parameters)
    sizes = (MAX_CLASSES, 2) if family.has_classes else (0, 0)
    labels = tuple(map(_label, read_list(model["classes"], "classes", *sizes)))
    require(len(set(labels)) == len(labels), "a class is listed twice")
    return with_classes(family, labels) if labels else family


def _label(value: Json) -> Json:
    """A class label. A whole number is an int, even if a tool has rewritten 1 as 1.0."""
    if isinstance(value, dict):
        return int(typed(value["whole"], str, "whole"))
    require(isinstance(value, str | bool) or math.isfinite(value), "a class has no label")
    return canonical(value)


def _design(model: dict[str, Json]) -> Design:
    entries = typed(model["variables"], dict, "variables")
    sources = {name: read_source(entry["source"]) for name, entry in entries.items()}
    offsets = tuple(map(read_source, read_list(model["offsets"], "offsets", MAX_FIXED)))
    by_text: dict[str, Json] = {}  # sources of one text share one evaluation
    for fields in (*(entry["source"] for entry in entries.values()), *model["offsets"]):
        meaning = fields["expression"], fields["inputs"]
        is_same = not fields["inputs"] or by_text.setdefault(fields["text"], meaning) == meaning
        require(is_same, f"{fields['text']} stands for two expressions")
    require(all(s.type.kind in ("number", "flag") for s in offsets), "an offset is not a number")
    encoder = Encoder(
        {
            n: Variable(n, s.columns, s.type.kind, s.type.levels, s.type.ordered)
            for n, s in sources.items()
        },
        sources,
        offsets,
        one_of("missing", model["missing"], ("indicator", "drop", "raise")),
        frozenset(n for n, e in entries.items() if typed(e["had_missing"], bool, "had_missing")),
        follow_up=None if model["survival"] is None else _follow_up(model["survival"]),
    )
    fills = {
        n: Clamp(fill=read_number(e["fixed_fill"], "fixed_fill"))
        for n, e in entries.items()
        if e["fixed_fill"] is not None
    }
    clamps = {n: _clamp(e["bounds"]) for n, e in entries.items() if e["bounds"] is not None}
    require(all(sources[n].type.kind != "factor" for n in fills | clamps), "a factor has bounds")
    for name, each in (*fills.items(), *clamps.items()):
        for value in filter(math.isfinite, (each.low, each.high, each.fill)):
            format_value(value, sources[name].type.kind)  # a date must be one that can be printed
    design = Design(encoder, *_columns(model["columns"], encoder, fills, clamps), fills, clamps)
    design.names  # noqa: B018  (a knot must be printable too)
    return design


def _columns(
    columns: Json, encoder: Encoder, fills: Collection[str], clamps: Collection[str]
) -> tuple[tuple[FixedColumn, ...], tuple[Term, ...]]:
    first, *others = read_list(columns, "columns", MAX_COLUMNS, 1)
    require(first["factors"] == [], "its first column is not the intercept")
    fixed: list[FixedColumn] = []
    searched: list[Term] = []
    for column in others:
        is_fixed = typed(column["fixed"], bool, "fixed")
        factors = read_list(column["factors"], "factors", MAX_FACTORS, 1)
        term = tuple(_factor(f, encoder, fills if is_fixed else clamps) for f in factors)
        require(not (is_fixed and searched), "a fixed column comes after a searched one")
        if is_fixed:
            fixed.append(FixedColumn(typed(column["name"], str, "a column's name"), term))
        else:
            searched.append(term)
    return tuple(fixed), tuple(searched)


def _clamp(fields: dict[str, Json]) -> Clamp:
    low, high = (read_number(fields[end], end, is_finite=False) for end in ("low", "high"))
    require(
        low <= high and low < math.inf and high > -math.inf,
        "a variable's bounds are an empty range",
    )
    return Clamp(low, high, read_number(fields["fill"], "fill"))


def _region(fields: dict[str, Json], n_columns: int) -> TrainingRegion:
    places = read_list(fields["columns"], "region's columns", n_columns, 1)
    columns = np.array([read_position(j, "a column of region", n_columns) for j in places])
    low, high = read_array(fields["tame"], "tame", 2, is_finite=False).tolist()
    return TrainingRegion(
        columns,
        read_array(fields["centre"], "centre", len(columns)),
        read_array(fields["whitening"], "whitening", len(columns), len(columns)),
        read_number(fields["largest"], "largest"),
        (low, high),
    )


def _factor(fields: dict[str, Json], encoder: Encoder, ready: Collection[str]) -> Function:
    """Read one factor of a term, as a function of its variable.

    `ready` names the numeric variables that have clamps for this kind of column, fixed or searched.
    """
    fields = dict(typed(fields, dict, "a factor"))
    shape, variable = SHAPES[fields.pop("shape")], encoder.variables[fields.pop("variable")]
    needs = {Missing: True, Levels: variable.kind == "factor"}.get(shape, variable.name in ready)
    require(needs, f"{variable.name!r} cannot take the shape that it is given")
    expected = {field.name for field in dataclasses.fields(shape)} - {"variable"}
    require(fields.keys() == expected, f"a factor of {variable.name!r} has the wrong fields")
    values = {name: _shape_field(name, value, variable) for name, value in fields.items()}
    edges = [values[name] for name in ("low", "middle", "high") if name in values]
    is_interval = all(a <= b for a, b in itertools.pairwise(edges)) and any(
        map(math.isfinite, edges)
    )
    require(is_interval or not edges, f"a step of {variable.name!r} has no interval")
    require(values.get("scale") != 0, f"a polynomial of {variable.name!r} has a scale of zero")
    return shape(variable.name, **values)


def _shape_field(name: str, value: Json, variable: Variable) -> Json:
    if name == "rising":
        return typed(value, bool, name)
    if name == "codes":
        n_levels = len(variable.levels)
        codes = [
            read_position(code, "a code", n_levels) for code in read_list(value, name, n_levels, 1)
        ]
        require(codes == sorted(set(codes)), "codes are not in order")
        return tuple(codes)
    if name == "coefs":
        return tuple(
            read_number(c, "an entry of coefs")
            for c in read_list(value, name, MAX_POLY_DEGREE + 1, 1)
        )
    number = read_number(value, name, is_finite=name not in ("low", "high"))
    require(
        number != {"low": math.inf, "high": -math.inf}.get(name),
        f"{name} is infinite with the wrong sign",
    )
    return number
