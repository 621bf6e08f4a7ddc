"""The records inside a model or a result, as plain data and back again.

In plain data, a record is a dict of its fields, with its label under the key `LABEL`. No class is
named, so any may be moved, renamed or removed. A change to a record's fields needs a step in
`migrations`.
"""

from collections.abc import Callable
from functools import cached_property

from hierlasso._dask.kept import DaskData
from hierlasso._dask.partitions import Reader, RefitRows
from hierlasso._dask.rule import SplitRule
from hierlasso._dask.split import DaskSplitter
from hierlasso._data.encoder import Encoder
from hierlasso._data.frame import Frame
from hierlasso._data.kept import RefitData
from hierlasso._data.sources import Source
from hierlasso._data.split import RowCounts
from hierlasso._data.splitters import TableSplitter
from hierlasso._data.survival import FollowUp
from hierlasso._data.table import Table
from hierlasso._data.types import ColumnType
from hierlasso._families.binomial import Proportion
from hierlasso._families.distributions import FAMILIES
from hierlasso._families.links import LINKS, Logged
from hierlasso._fit.covariance import Estimate
from hierlasso._fit.qr import QRFactor
from hierlasso._fit.solution import Solution
from hierlasso._formula import expressions, specification, transforms
from hierlasso._inference.curves.additive import AdditiveModel
from hierlasso._inference.effects.overlap import Overlap
from hierlasso._inference.effects.records import AverageEffects, Effect
from hierlasso._inference.many_splits import Member
from hierlasso._refit.background import Background
from hierlasso._refit.comparison import LinearComparison
from hierlasso._refit.design import Design
from hierlasso._refit.leverage import TrainingRegion
from hierlasso._refit.modifiers import ModifiedEffect
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.record import Refit
from hierlasso._refit.regularized import Regularized
from hierlasso._refit.selected import SelectedModel
from hierlasso._refit.survival import Baseline
from hierlasso._report.text.page import Page
from hierlasso._saving.json_writer import SHAPES
from hierlasso._saving.not_kept import NotKept
from hierlasso._search import records
from hierlasso._search.shrinkage.average import Shrinkage
from hierlasso._support.untyped import Untyped, Value
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.products import FixedColumn
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import BasisSpec, Variable

State = dict[Value, Value]

LABEL = b"record"  # bytes, so that no column's name can be mistaken for it
RECORDS: dict[str, type] = {
    **{f"{name} family": type(family) for name, family in FAMILIES.items()},
    "proportion family": Proportion,
    **{f"{name} link": link for name, link in LINKS.items()},
    **{f"{name} function": shape for name, shape in SHAPES.items()},
    "logged": Logged,
    "bounds": Clamp,
    "basis": BasisSpec,
    "variable": Variable,
    "sample": Sample,
    "fixed column": FixedColumn,
    "column": expressions.Column,
    "constant": expressions.Constant,
    "operation": expressions.Operation,
    "Python code": expressions.Python,
    "transform": expressions.Transform,
    "named transform": transforms.NamedTransform,
    "patsy transform": transforms.PatsyTransform,
    "learned transform": transforms.LearnedTransform,
    "formula": specification.Formula,
    "predictor": specification.Predictor,
    "request": specification.Request,
    "frame": Frame,
    "column type": ColumnType,
    "source": Source,
    "encoder": Encoder,
    "follow-up": FollowUp,
    "baseline hazard": Baseline,
    "table": Table,
    "table splitter": TableSplitter,
    "row counts": RowCounts,
    "refit data": RefitData,
    "settings": records.Settings,
    "trace": records.Trace,
    "round": records.Round,
    "size choice": records.SizeChoice,
    "selection": records.Selection,
    "design": Design,
    "selected model": SelectedModel,
    "QR factor": QRFactor,
    "solution": Solution,
    "estimate": Estimate,
    "linear predictor": LinearPredictor,
    "refit": Refit,
    "modified effect": ModifiedEffect,
    "training region": TrainingRegion,
    "linear comparison": LinearComparison,
    "shrinkage": Shrinkage,
    "regularized": Regularized,
    "Dask splitter": DaskSplitter,
    "Dask split rule": SplitRule,
    "Dask reader": Reader,
    "Dask refit rows": RefitRows,
    "Dask data": DaskData,
    "member": Member,
    "effect": Effect,
    "overlap": Overlap,
    "average effects": AverageEffects,
    "additive model": AdditiveModel,
    "background": Background,
    "page": Page,
    "not kept": NotKept,
}
_LABELS = {kind: label for label, kind in RECORDS.items()}


def fields_of(thing: object) -> State:
    """An object's attributes, less the cached ones, which whoever opens it can compute again."""
    state = vars(thing.to_pickle() if isinstance(thing, DaskData) else thing)
    cached = {n for n in state if isinstance(getattr(type(thing), n, None), cached_property)}
    return {name: value for name, value in state.items() if name not in cached}


def as_plain(state: State) -> State:
    """The state with each record in it, however deep, as a dict."""

    def plain(value: Value, walk: Callable[[Value], Value]) -> Value:
        label = _LABELS.get(type(value))
        return value if label is None else {LABEL: label, **walk(fields_of(value))}

    return transformed(state, plain)


def from_plain(data: Value) -> Value:
    """The inverse of `as_plain`."""

    def built(value: Value, walk: Callable[[Value], Value]) -> Value:
        if type(value) is not dict or LABEL not in value:
            return value
        fields = dict(value)
        kind: Untyped = RECORDS[fields.pop(LABEL)]
        record = kind.__new__(kind)
        vars(record).update(walk(fields))
        return record

    return transformed(data, built)


def transformed(data: Value, change: Callable[[Value, Callable[[Value], Value]], Value]) -> Value:
    """Nested dicts, lists and tuples, with each part replaced by `change(part, walk)`.

    `walk` does the same to what a part holds. A part that is held twice is still shared afterwards.
    """
    done: dict[int, tuple[Value, Value]] = {}  # the part is kept too, so that its id is not reused

    def walk(part: Value) -> Value:
        if id(part) not in done:
            new = change(part, walk)
            if new is part and type(part) is dict:
                new = {key: walk(item) for key, item in part.items()}
            elif new is part and type(part) in (list, tuple):
                new = type(part)(map(walk, part))
            done[id(part)] = part, new
        return done[id(part)][1]

    return walk(data)
