"""The names of the package, which `hierlasso` loads when the first of them is used."""

import hierlasso.datasets as datasets
from hierlasso._lasso.prune import prune_backward, prune_maurey, prune_randomized
from hierlasso._model.model import HierLasso
from hierlasso._results.effects import EffectsResults
from hierlasso._results.ensemble import Ensemble
from hierlasso._results.path import LassoPath, lasso_path
from hierlasso._results.regularized import RegularizedResults
from hierlasso._results.results import HierLassoResults
from hierlasso._results.saved import SavedModel, read_json
from hierlasso._saving.pickles import _restore as _restore  # pickles name it here
from hierlasso._saving.unversioned import restore_old_names
from hierlasso._support.errors import HierLassoError, HierLassoWarning

__all__ = [
    "EffectsResults",
    "Ensemble",
    "HierLasso",
    "HierLassoError",
    "HierLassoResults",
    "HierLassoWarning",
    "LassoPath",
    "RegularizedResults",
    "SavedModel",
    "datasets",
    "lasso_path",
    "prune_backward",
    "prune_maurey",
    "prune_randomized",
    "read_json",
]

restore_old_names()
