"""Readable regression with interactions, by hierarchical LASSO search."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from hierlasso._saving.unversioned import OldModules

__version__ = "0.3.0"

if TYPE_CHECKING:
    from hierlasso._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        """Load the package on first use, as SciPy does, since its dependencies take a while."""
        if name.startswith("_") and name not in ("__all__", "_restore"):
            raise AttributeError(f"module 'hierlasso' has no attribute {name!r}")
        return getattr(import_module("hierlasso._public"), name)

    def __dir__() -> list[str]:
        return ["__version__", *__getattr__("__all__")]


sys.meta_path.append(OldModules())
