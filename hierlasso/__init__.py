"""Readable regression with interactions, by hierarchical LASSO search."""

from hierlasso._errors import HierLassoError, HierLassoWarning
from hierlasso._lasso.path import lasso_path
from hierlasso._lasso.prune import prune_backward, prune_maurey, prune_randomized

__version__ = "0.1.0"

__all__ = [
    "HierLassoError",
    "HierLassoWarning",
    "lasso_path",
    "prune_backward",
    "prune_maurey",
    "prune_randomized",
]
