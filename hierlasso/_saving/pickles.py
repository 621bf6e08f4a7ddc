"""Pickles that do not depend on where a class is defined, or on what it is called.

pickle refers to a class by its module and name, so moving or renaming one would break every saved
model. Each of our classes is pickled instead under a label that never changes, with the version of
its state. The only function that such a pickle names is `hierlasso._restore`.

A class that a model or a result holds needs a label: below this layer, in `LABELS`; above it, from
the decorator `pickled_as`. A change to what a class holds needs a new version in `migrations`.
"""

import copyreg
import importlib
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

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
from hierlasso._families.distributions import OFFERED
from hierlasso._families.links import LINKS
from hierlasso._formula import expressions, specification, transforms
from hierlasso._inference.curves.additive import AdditiveModel
from hierlasso._inference.effects.overlap import Overlap
from hierlasso._inference.effects.records import AverageEffects, Effect
from hierlasso._inference.many_splits import Member
from hierlasso._refit.background import Background
from hierlasso._refit.comparison import LinearComparison
from hierlasso._refit.covariance import Estimate
from hierlasso._refit.design import Design
from hierlasso._refit.leverage import TrainingRegion
from hierlasso._refit.modifiers import ModifiedEffect
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._refit.record import Refit
from hierlasso._refit.regularized import Regularized
from hierlasso._refit.selected import SelectedModel
from hierlasso._refit.solve import QRFactor, Solution
from hierlasso._refit.survival import Baseline
from hierlasso._report.text.page import Page
from hierlasso._saving.json_writer import SHAPES
from hierlasso._saving.migrations import PICKLE_VERSION, UNVERSIONED, Discarded, State, migrated
from hierlasso._search import records
from hierlasso._search.choice.shrinkage import Shrinkage
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Untyped
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.products import FixedColumn
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import BasisSpec, Variable

Class = TypeVar("Class", bound=type)

LABELS: dict[str, type] = {
    **{f"{name} family": type(family) for name, family in OFFERED.items()},
    "proportion family": Proportion,
    **{f"{name} link": link for name, link in LINKS.items()},
    **{f"{name} function": shape for name, shape in SHAPES.items()},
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
    "validation": records.Validation,
    "selection": records.Selection,
    "design": Design,
    "prediction risk": Discarded,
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
}
# These extend statsmodels, which is slow to import, so their classes get labels on first use.
_IMPORTED_LATE = ("hierlasso._results.inherited.wrappers", "hierlasso._results.summary")


def class_of(label: str) -> type:
    if label not in LABELS:
        for module in _IMPORTED_LATE:
            importlib.import_module(module)
    return LABELS[label]


def _restore(label: str, version: int) -> object:
    """An empty object of the class that has this label. pickle sets its state next."""
    if version > PICKLE_VERSION:
        raise HierLassoError(
            f"This pickle has version {version}, newer than the {PICKLE_VERSION} that this release "
            "reads. Upgrade hierlasso."
        )
    kind: Untyped = class_of(label)
    return kind.__new__(kind)


_restore.__module__ = "hierlasso"


def pickled_as(label: str) -> Callable[[Class], Class]:
    """A class decorator: pickle its objects under this label, and migrate older states."""

    def get_state(self: object) -> tuple[int, State]:
        state = vars(self.to_pickle() if isinstance(self, DaskData) else self)
        # Cached properties are left out, so whichever release opens the pickle computes them again.
        cached = {n for n in state if isinstance(getattr(type(self), n, None), cached_property)}
        return PICKLE_VERSION, {name: value for name, value in state.items() if name not in cached}

    def set_state(self: object, saved: tuple[int, State] | State) -> None:
        version, state = saved if isinstance(saved, tuple) else (UNVERSIONED, saved)
        vars(self).update(migrated(label, version, state))

    def reduce(self: object) -> tuple[Untyped, ...]:
        items = iter(self) if isinstance(self, list) else None
        return _restore, (label, PICKLE_VERSION), get_state(self), items

    def decorate(kind: Untyped) -> Untyped:
        LABELS[label] = kind
        copyreg.pickle(kind, reduce)  # a user's subclass is still pickled under its own name
        kind.__getstate__, kind.__setstate__ = get_state, set_state
        return kind

    return decorate


for _label, _kind in LABELS.items():
    pickled_as(_label)(_kind)
