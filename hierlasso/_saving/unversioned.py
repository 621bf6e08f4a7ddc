"""Opening the pickles of the first release, which name each class by the module that it had then.

pickle imports that module and takes the name from it. A module that is gone is made on demand, and
one that remains is given the names that it has lost. Whichever class a record then has,
`migrations` takes only its attributes, and knows it by its old name.
"""

import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

from hierlasso._formula.transforms import NamedTransform
from hierlasso._saving.first_release import OLD_NAMES
from hierlasso._saving.pickles import class_of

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
        labels = OLD_NAMES.get(module.__name__, {})

        def old_class(name: str) -> type:
            if name not in labels:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return class_of(labels[name])

        vars(module)["__getattr__"] = old_class
        if module.__name__ == "hierlasso._formula.transforms":  # these three were functions
            for name in ("center", "standardize", "bs"):
                setattr(module, f"_{name}", NamedTransform(name))


def provide_old_names() -> None:
    """Make the first release's names importable. Call this after the package is imported."""
    finder = _OldModules()
    sys.meta_path.append(finder)
    for name in OLD_NAMES.keys() & sys.modules.keys():
        finder.exec_module(sys.modules[name])
