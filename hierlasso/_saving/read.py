"""Reading a saved model. Every name in the file is looked up in a fixed table; none is run."""

import json
from os import PathLike
from typing import Any, get_args

import numpy as np
import pandas as pd

from hierlasso._basis.functions import Bounds, Function
from hierlasso._checks import one_of
from hierlasso._columns.encoder import Encoder
from hierlasso._columns.sources import Source
from hierlasso._columns.text import NOTATIONS
from hierlasso._columns.types import ColumnType
from hierlasso._errors import HierLassoError
from hierlasso._files import as_path
from hierlasso._formula.expressions import Column, Constant, Expression, Operation
from hierlasso._formula.operations import ARITY
from hierlasso._refit.design import Design, Predictor
from hierlasso._report.equation import equation
from hierlasso._responses import RESPONSES
from hierlasso._saving.write import FORMAT, SHAPES, VERSION, checksum, write_json
from hierlasso._terms import FixedColumn
from hierlasso._variables import Kind, Variable


class SavedModel:
    """A model read by `read_json`. Its methods are those of the same names on a fit.

    Attributes
    ----------
    formula, family : str
    params : Series
    """

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor
        self.formula, self.family = predictor.formula, predictor.family
        self.params = pd.Series(predictor.params, predictor.design.names, copy=True)

    def predict(self, data: Any, *, which: str = "mean") -> Any:
        """Predict the mean, or with ``which="linear"`` the linear predictor, from raw rows."""
        return self._predictor.predict(data, one_of("which", which, ("mean", "linear")))

    def design(self, data: Any) -> pd.DataFrame:
        """The model's columns for any rows."""
        return self._predictor.design.read(data)[0]

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        return pd.DataFrame(self._predictor.cov, self.params.index, self.params.index, copy=True)

    def equation(self, format: str = "text") -> str:
        """The model as "text", "latex", "python" or "sql"."""
        return equation(self._predictor, format)

    def to_json(self, path: str | PathLike[str]) -> None:
        """Save the model again, in the current version of the format."""
        write_json(self._predictor, path)

    def __repr__(self) -> str:
        return f"<Saved model of {self._predictor.response!r}: {len(self.params)} coefficients>"


def read_json(path: str | PathLike[str]) -> SavedModel:
    """Read a model saved by ``results.to_json``. No code in the file is run.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    SavedModel
        With `predict`, `design`, `params`, `cov_params`, `equation` and `to_json`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hierlasso as hl
    >>> abalone = hl.datasets.load("abalone")
    >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> res.to_json(folder / "abalone.json")
    >>> saved = hl.read_json(folder / "abalone.json")
    >>> saved.predict(abalone).equals(res.predict(abalone))
    True
    """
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
            if version != VERSION or document["sha256"] != checksum(document["model"]):
                raise ValueError("its version or checksum is wrong")
            return SavedModel(_predictor(document["model"]))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        reason = f"{error} is absent or unknown" if isinstance(error, KeyError) else error
        raise HierLassoError(
            f"{str(path)!r} is damaged, or is not a saved model: {reason}."
        ) from None
    raise HierLassoError(
        f"{str(path)!r} has format version {version}, newer than the {VERSION} that this release "
        "reads. Upgrade hierlasso."
    )


def _predictor(model: dict[str, Any]) -> Predictor:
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
    cov = np.array(model["covariance"], dtype=float).reshape(size, size)
    family = one_of("family", model["family"], RESPONSES)
    return Predictor(
        str(model["formula"]), str(model["response"]), model["event"], family, design, params, cov
    )


def _numbers(fields: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in fields.items()}


def _factor(fields: dict[str, Any]) -> Function:
    fields = dict(fields)
    shape, variable = SHAPES[fields.pop("shape")], fields.pop("variable")
    readers: dict[str, Any] = {
        "rising": bool,
        "codes": lambda codes: tuple(map(int, codes)),
        "coefs": lambda coefs: tuple(map(float, coefs)),
    }
    return shape(variable, **{name: readers.get(name, float)(v) for name, v in fields.items()})


def _source(fields: dict[str, Any]) -> Source:
    inputs = {name: _type(known) for name, known in fields["inputs"].items()}
    part = None if fields["part"] is None else int(fields["part"])
    return Source(
        str(fields["text"]), _expression(fields["expression"]), _type(fields["type"]), inputs, part
    )


def _type(fields: dict[str, Any]) -> ColumnType:
    kind: Any = one_of("kind", fields["kind"], get_args(Kind))
    notation = fields["notation"] and one_of("notation", fields["notation"], NOTATIONS)
    levels = tuple(map(str, fields["levels"]))
    return ColumnType(kind, levels, bool(fields["ordered"]), notation, fields["timezone"])


def _expression(node: dict[str, Any]) -> Expression:
    if "operation" in node:
        if ARITY[node["operation"]] != len(node["of"]):
            raise ValueError(f"{node['operation']} has the wrong number of arguments")
        return Operation(node["operation"], tuple(map(_expression, node["of"])))
    ((kind, value),) = node.items()
    if kind == "column":
        return Column(str(value))
    readers = {"text": str, "date": pd.Timestamp, "duration": pd.Timedelta, "number": _number}
    return Constant(readers[kind](value))


def _number(value: Any) -> Any:
    return np.array(value, dtype=float) if isinstance(value, list) else float(value)
