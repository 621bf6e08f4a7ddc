"""Reading a saved model. Every name in the file is looked up in a fixed table; none is run."""

import json
from os import PathLike
from typing import get_args

import numpy as np
import pandas as pd

from hierlasso._data.encoder import Encoder
from hierlasso._data.sources import Source
from hierlasso._data.text import NOTATIONS
from hierlasso._data.types import ColumnType
from hierlasso._families.distributions import FAMILIES
from hierlasso._formula.expressions import Column, Constant, Expression, Operation
from hierlasso._formula.operations import ARITY
from hierlasso._refit.design import Design
from hierlasso._refit.leverage import TrainingRegion
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._saving.json_writer import FORMAT, SHAPES, VERSION, checksum
from hierlasso._support.checks import one_of
from hierlasso._support.errors import HierLassoError
from hierlasso._support.files import as_path
from hierlasso._support.untyped import Json
from hierlasso._terms.bounds import Bounds
from hierlasso._terms.functions import Function
from hierlasso._terms.products import FixedColumn
from hierlasso._terms.variables import Kind, Variable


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
            if version not in range(1, VERSION + 1) or document["sha256"] != checksum(
                document["model"]
            ):
                raise ValueError("its version or checksum is wrong")
            return _predictor({"region": None, **document["model"]})  # version 1 has none
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        reason = f"{error} is absent or unknown" if isinstance(error, KeyError) else error
        raise HierLassoError(
            f"{str(path)!r} is damaged, or is not a saved model: {reason}."
        ) from None
    raise HierLassoError(
        f"{str(path)!r} has format version {version}, newer than the {VERSION} that this release "
        "reads. Upgrade hierlasso."
    )


def _predictor(model: dict[str, Json]) -> LinearPredictor:
    entries = model["variables"]
    sources = {name: _source(entry["source"]) for name, entry in entries.items()}
    encoder = Encoder(
        {
            n: Variable(n, s.columns, s.type.kind, s.type.levels, s.type.ordered)
            for n, s in sources.items()
        },
        sources,
        tuple(map(_source, model["offsets"])),
        one_of("missing", model["missing"], ("indicator", "drop", "raise")),
        frozenset(name for name, entry in entries.items() if entry["had_missing"]),
    )
    columns = [(c, tuple(map(_factor, c["factors"]))) for c in model["columns"][1:]]
    design = Design(
        encoder,
        tuple(FixedColumn(str(c["name"]), term) for c, term in columns if c["fixed"]),
        tuple(term for c, term in columns if not c["fixed"]),
        {
            n: Bounds(fill=float(e["fixed_fill"]))
            for n, e in entries.items()
            if e["fixed_fill"] is not None
        },
        {n: Bounds(**_numbers(e["bounds"])) for n, e in entries.items() if e["bounds"]},
    )
    size = len(design.names)  # also finds any factor that has no variable
    params = np.array(model["coefficients"], dtype=float).reshape(size)
    cov = model["covariance"]
    cov = None if cov is None else np.array(cov, dtype=float).reshape(size, size)
    region = None if model["region"] is None else _region(model["region"], size)
    family = FAMILIES[one_of("family", model["family"], FAMILIES)]
    return LinearPredictor(
        str(model["formula"]),
        str(model["response"]),
        model["event"],
        family,
        design,
        params,
        cov,
        region,
    )


def _region(fields: dict[str, Json], n_columns: int) -> TrainingRegion:
    columns = np.arange(n_columns)[[int(j) for j in fields["columns"]]]
    centre = np.array(fields["centre"], dtype=float).reshape(len(columns))
    whitening = np.array(fields["whitening"], dtype=float).reshape(len(columns), len(columns))
    low, high = map(float, fields["tame"])
    return TrainingRegion(columns, centre, whitening, float(fields["largest"]), (low, high))


def _numbers(fields: dict[str, Json]) -> dict[str, float]:
    return {name: float(value) for name, value in fields.items()}


def _factor(fields: dict[str, Json]) -> Function:
    fields = dict(fields)
    shape, variable = SHAPES[fields.pop("shape")], fields.pop("variable")
    readers: dict[str, Json] = {
        "rising": bool,
        "codes": lambda codes: tuple(map(int, codes)),
        "coefs": lambda coefs: tuple(map(float, coefs)),
    }
    return shape(variable, **{name: readers.get(name, float)(v) for name, v in fields.items()})


def _source(fields: dict[str, Json]) -> Source:
    inputs = {name: _type(known) for name, known in fields["inputs"].items()}
    part = None if fields["part"] is None else int(fields["part"])
    return Source(
        str(fields["text"]), _expression(fields["expression"]), _type(fields["type"]), inputs, part
    )


def _type(fields: dict[str, Json]) -> ColumnType:
    kind: Json = one_of("kind", fields["kind"], get_args(Kind))
    notation = fields["notation"] and one_of("notation", fields["notation"], NOTATIONS)
    levels = tuple(map(str, fields["levels"]))
    return ColumnType(kind, levels, bool(fields["ordered"]), notation, fields["timezone"])


def _expression(node: dict[str, Json]) -> Expression:
    if "operation" in node:
        if ARITY[node["operation"]] != len(node["of"]):
            raise ValueError(f"{node['operation']} has the wrong number of arguments")
        return Operation(node["operation"], tuple(map(_expression, node["of"])))
    ((kind, value),) = node.items()
    if kind == "column":
        return Column(str(value))
    readers = {"text": str, "date": pd.Timestamp, "duration": pd.Timedelta, "number": _number}
    return Constant(readers[kind](value))


def _number(value: Json) -> Json:
    return np.array(value, dtype=float) if isinstance(value, list) else float(value)
