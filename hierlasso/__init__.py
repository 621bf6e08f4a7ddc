"""Readable regression with interactions, by hierarchical LASSO search."""

from hierlasso import datasets
from hierlasso._errors import HierLassoError, HierLassoWarning
from hierlasso._lasso.path import lasso_path
from hierlasso._lasso.prune import prune_backward, prune_maurey, prune_randomized
from hierlasso._model import HierLasso
from hierlasso._saving.read import read_json

__version__ = "0.1.0"

__all__ = [
    "HierLasso",
    "HierLassoError",
    "HierLassoWarning",
    "datasets",
    "lasso_path",
    "prune_backward",
    "prune_maurey",
    "prune_randomized",
    "read_json",
]
