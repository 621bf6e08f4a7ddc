"""Opening the pickles of the first release, which name each class by the module that it had then.

pickle imports that module and takes the name from it. A module that is gone is made on demand, and
one that remains is given the names that it has lost. Whichever class a record then has,
`migrations` takes only its attributes, and knows it by its old name.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

from hierlasso._saving.first_release import OLD_NAMES

_OLD_PACKAGES = {module.rpartition(".")[0] for module in OLD_NAMES}


class OldModules(MetaPathFinder, Loader):
    """An import hook that makes the first release's modules on demand.

    Python asks this finder last, and so only about modules that do not exist.
    """

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name not in OLD_NAMES and name not in _OLD_PACKAGES:
            return None
        return ModuleSpec(name, self, is_package=name in _OLD_PACKAGES)

    def exec_module(self, module: ModuleType) -> None:
        # The outermost object of a saved model is in a module that is gone, so this comes in time.
        import_module("hierlasso._public")
        restore_old_names()


def restore_old_names() -> None:
    for name in OLD_NAMES.keys() & sys.modules.keys():
        _give_old_names(sys.modules[name])


def _give_old_names(module: ModuleType) -> None:
    from hierlasso._formula.transforms import NamedTransform
    from hierlasso._saving.pickles import class_of

    labels = OLD_NAMES[module.__name__]

    def old_class(name: str) -> type:
        if name not in labels:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        return class_of(labels[name])

    vars(module)["__getattr__"] = old_class
    if module.__name__ == "hierlasso._formula.transforms":  # these three were functions
        for name in ("center", "standardize", "bs"):
            setattr(module, f"_{name}", NamedTransform(name))
