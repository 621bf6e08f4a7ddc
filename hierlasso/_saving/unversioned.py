"""Opening the pickles of the first release, which name each class by the module that it had then.

pickle imports that module and takes the name from it. A module that is gone is made on demand, and
one that remains is given the names that it has lost. `migrations` then mends each object's state.
"""

import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

from hierlasso._formula.transforms import NamedTransform
from hierlasso._saving.pickles import class_of

# Each class's label, by its module and name in the first release. This table never changes.
_LABELS = {
    "_basis.functions": {
        "Bounds": "bounds",
        **{
            name: f"{name.lower()} function"
            for name in ("Linear", "Ramp", "Step", "Haar", "Polynomial", "Levels", "Missing")
        },
    },
    "_columns.encoder": {"Encoder": "encoder"},
    "_columns.frame": {"Frame": "frame"},
    "_columns.sources": {"Source": "source"},
    "_columns.table": {"Table": "table"},
    "_columns.types": {"ColumnType": "column type"},
    "_dask.partitions": {
        "Parting": "Dask split rule",
        "Reader": "Dask reader",
        "RefitRows": "Dask refit rows",
    },
    "_dask.split": {"LargeData": "Dask data", "LargeTable": "Dask splitter"},
    "_ensemble.results": {"Ensemble": "ensemble", "Member": "member"},
    "_formula.expressions": {
        "Column": "column",
        "Constant": "constant",
        "Operation": "operation",
        "Python": "Python code",
        "Transform": "transform",
    },
    "_formula.specification": {
        "Formula": "formula",
        "Predictor": "predictor",
        "Request": "request",
    },
    "_formula.transforms": {"PatsyTransform": "patsy transform", "_Learned": "learned transform"},
    "_lasso.path": {"LassoPath": "LASSO path"},
    "_refit.covariance": {"Estimate": "estimate"},
    "_refit.design": {"Design": "design", "Predictor": "linear predictor"},
    "_refit.models": {"OLS": "OLS", "WLS": "WLS", "GLM": "GLM"},
    "_refit.record": {"Refit": "refit", "Study": "selected model"},
    "_refit.solve": {"Solution": "solution", "Triangle": "QR factor"},
    "_refit.split": {"RefitData": "refit data", "RowCounts": "row counts"},
    "_refit.weak": {"Yardstick": "prediction risk"},
    "_report.layout": {"Page": "summary", "_Table": "summary table"},
    "_results.classes": {
        "HierLassoResults": "OLS results",
        "HierLassoGLMResults": "GLM results",
        "HierLassoResultsWrapper": "OLS wrapper",
        "HierLassoGLMResultsWrapper": "GLM wrapper",
    },
    "_saving.read": {"SavedModel": "saved model"},
    "_search.records": {
        "Settings": "settings",
        "Trace": "trace",
        "Round": "round",
        "Validation": "validation",
        "Selection": "selection",
    },
    "_terms": {"FixedColumn": "fixed column"},
    "_variables": {"Basis": "basis", "Sample": "sample", "Variable": "variable"},
}
OLD_NAMES = {f"hierlasso.{module}": names for module, names in _LABELS.items()}
_OLD_PACKAGES = {module.rpartition(".")[0] for module in OLD_NAMES}


class _OldModules(MetaPathFinder, Loader):
    """An import hook that makes the first release's modules on demand.

    Python asks this finder last, and so only about modules that do not exist.
    """

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name not in OLD_NAMES and name not in _OLD_PACKAGES:
            return None
        return ModuleSpec(name, self, is_package=name in _OLD_PACKAGES)

    def exec_module(self, module: ModuleType) -> None:
        for name, label in OLD_NAMES.get(module.__name__, {}).items():
            vars(module).setdefault(name, class_of(label))
        if module.__name__ == "hierlasso._formula.transforms":  # these three were functions
            for name in ("center", "standardize", "bs"):
                setattr(module, f"_{name}", NamedTransform(name))


def provide_old_names() -> None:
    """Make the first release's names importable. Call this after the package is imported."""
    finder = _OldModules()
    sys.meta_path.append(finder)
    for name in OLD_NAMES.keys() & sys.modules.keys():
        finder.exec_module(sys.modules[name])
