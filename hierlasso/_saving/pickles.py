"""Pickles of plain data, which do not depend on how the package is laid out.

Each object that users hold is pickled under a label that never changes, with one versioned dict of
plain data (see `records`). The only function that such a pickle names is `hierlasso._restore`.
"""

import copy
import copyreg
import importlib
from collections.abc import Callable
from functools import cache
from typing import TypeVar

from hierlasso._saving.migrations import PICKLE_VERSION, UNVERSIONED, OldRecord, upgraded
from hierlasso._saving.records import State, as_plain, fields_of, from_plain
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Untyped

Class = TypeVar("Class", bound=type)

PUBLIC: dict[str, type] = {}  # by label
# These extend statsmodels, which is slow to import, so their classes get labels on first use.
_IMPORTED_LATE = ("hierlasso._results.inherited.wrappers", "hierlasso._results.summary")


@cache
def class_of(label: str) -> type:
    """The public class with this label. Any other label is that of a record in an old pickle."""
    if label not in PUBLIC:
        for module in _IMPORTED_LATE:
            importlib.import_module(module)
    return PUBLIC.get(label) or type("OldRecord", (OldRecord,), {"label": label})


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


def _copied(thing: Untyped, memo: dict[int, object] | None = None) -> object:
    """A copy, which is deep if `memo` is given. Unlike a pickle, it keeps any Dask frame."""
    twin = thing.__new__(type(thing))
    parts = fields_of(thing), thing[:] if isinstance(thing, list) else None
    if memo is not None:
        memo[id(thing)] = twin
        parts = copy.deepcopy(parts, memo)
    vars(twin).update(parts[0])
    if parts[1] is not None:
        twin.extend(parts[1])
    return twin


def pickled_as(label: str) -> Callable[[Class], Class]:
    """A class decorator: pickle its objects under this label, and upgrade older states."""

    def get_state(self: object) -> tuple[int, State]:
        getattr(self, "_before_pickling", dict)()
        return PICKLE_VERSION, as_plain(fields_of(self))

    def set_state(self: object, saved: tuple[int, State] | State) -> None:
        version, state = saved if isinstance(saved, tuple) else (UNVERSIONED, saved)
        vars(self).update(from_plain(upgraded(label, version, state)))

    def reduce(self: object) -> tuple[Untyped, ...]:
        items = iter(self) if isinstance(self, list) else None
        return _restore, (label, PICKLE_VERSION), get_state(self), items

    def decorate(kind: Untyped) -> Untyped:
        PUBLIC[label] = kind
        copyreg.pickle(kind, reduce)  # a user's subclass is still pickled under its own name
        kind.__getstate__, kind.__setstate__ = get_state, set_state
        kind.__copy__ = kind.__deepcopy__ = _copied
        return kind

    return decorate
