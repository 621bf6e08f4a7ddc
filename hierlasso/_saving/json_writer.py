"""A fitted model as a JSON document."""

import json
import math
from dataclasses import asdict
from os import PathLike

import numpy as np
import pandas as pd

from hierlasso._data.sources import Source
from hierlasso._formula.expressions import Column, Constant, Expression, Operation
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._saving.checksums import EXACT, canonical, checksum
from hierlasso._support.errors import HierLassoError
from hierlasso._support.files import write_whole
from hierlasso._support.untyped import Json
from hierlasso._terms import functions

FORMAT = "hierlasso-model"
VERSION = 6
SHAPES: dict[str, type[functions.Function]] = {
    "linear": functions.Linear,
    "ramp": functions.Ramp,
    "step": functions.Step,
    "haar": functions.Haar,
    "polynomial": functions.Polynomial,
    "levels": functions.Levels,
    "missing": functions.Missing,
}


def write_json(predictor: LinearPredictor, path: str | PathLike[str]) -> None:
    model = canonical(_model(predictor))
    document = {"format": FORMAT, "version": VERSION, "sha256": checksum(model), "model": model}
    write_whole(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def _model(predictor: LinearPredictor) -> dict[str, Json]:
    design, encoder = predictor.design, predictor.design.encoder
    first = 1 + len(design.fixed)
    columns = [
        {"name": name, "fixed": j < first, "factors": [_factor(factor) for factor in term]}
        for j, (name, term) in enumerate(zip(design.names, design.products, strict=True))
    ]
    variables = {
        name: {
            "source": _source(source),
            "had_missing": name in encoder.had_missing,
            "bounds": _plain(asdict(design.clamps[name])) if name in design.clamps else None,
            "fixed_fill": design.fills[name].fill if name in design.fills else None,
        }
        for name, source in encoder.sources.items()
    }
    return {
        "formula": predictor.formula,
        "response": predictor.response,
        "event": predictor.event,
        "family": predictor.family.name,
        "link": predictor.family.link.name,
        "parameters": predictor.family.parameters,
        "missing": encoder.missing,
        "variables": variables,
        "offsets": [_source(source) for source in encoder.offsets],
        "columns": columns,
        "coefficients": _plain(predictor.params),
        "covariance": _plain(predictor.cov),
        "region": predictor.region and _plain(asdict(predictor.region)),
        "noise": _plain(predictor.noise),
        "bound": _plain(predictor.bound),
        "logged": predictor.logged and asdict(predictor.logged),
        "classes": [_label(label) for label in predictor.family.classes],
        "thresholds": list(predictor.family.thresholds),
        "survival": _survival(predictor),
    }


def _label(label: Json) -> Json:
    """A class label. A whole number that a float would round is written as its digits."""
    return {"whole": str(label)} if isinstance(label, int) and abs(label) > EXACT else label


def _survival(predictor: LinearPredictor) -> Json:
    follow_up, baseline = predictor.design.encoder.follow_up, predictor.baseline
    if follow_up is None or baseline is None:
        return None
    strata = [_source(source) for source in follow_up.strata]
    return {
        "unit": follow_up.unit.kind,
        "strata": strata,
        "competing": follow_up.has_competing_events,
        "baseline": _plain(asdict(baseline)),
    }


def _factor(factor: functions.Function) -> dict[str, Json]:
    shape = next(name for name, kind in SHAPES.items() if type(factor) is kind)
    return {"shape": shape, **_plain(asdict(factor))}


def _source(source: Source) -> dict[str, Json]:
    return {
        "text": source.text,
        "expression": _expression(source.expression, source.text),
        "type": _plain(asdict(source.type)),
        "inputs": {name: _plain(asdict(known)) for name, known in source.inputs.items()},
        "part": source.part,
    }


def _expression(node: Expression, text: str) -> dict[str, Json]:
    if isinstance(node, Column):
        return {"column": node.name}
    if isinstance(node, Operation):
        return {"operation": node.name, "of": [_expression(part, text) for part in node.arguments]}
    if isinstance(node, Constant):
        value = node.value
        if isinstance(value, pd.Timestamp | pd.Timedelta):
            return {"date" if isinstance(value, pd.Timestamp) else "duration": value.isoformat()}
        if isinstance(value, str):
            return {"text": value}
        if np.asarray(value).dtype.kind in "biuf":
            return {"number": _plain(np.asarray(value))}
    what = repr(node.value) if isinstance(node, Constant) else getattr(node, "name", text)
    raise HierLassoError(
        f"{text} uses {what}, which JSON cannot hold: a saved model runs no code, only a fixed "
        "list of operations. Compute it as a column before fitting, or use pickle."
    )


def _plain(value: Json) -> Json:
    """The value in JSON's types: arrays and tuples become lists, and inf and NaN become text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
