"""The one error and the one warning that a user can cause."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
MOST_NAMED = 8  # a longer list is hard to read
_quiet = ContextVar("quiet", default=False)


class HierLassoError(ValueError):
    """A formula, column or option that cannot be used. The message names it and the fix.

    Examples
    --------
    >>> import hierlasso as hl
    >>> try:
    ...     hl.prune_maurey([1.0, 2.0], n_terms=-1)
    ... except hl.HierLassoError as error:
    ...     print(error)
    n_terms must be a whole number, at least 1; got -1.
    """

    __module__ = "hierlasso"


class NotOffered(HierLassoError, AttributeError):
    """Raised for an attribute that an object does not offer, so that `hasattr` returns False."""


class HierLassoWarning(UserWarning):
    """Something in the data that the fit or prediction went on with, but that needs a look.

    Examples
    --------
    Make every such warning an error:

    >>> import warnings
    >>> import hierlasso as hl
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", hl.HierLassoWarning)
    """

    __module__ = "hierlasso"


def data_removed(what: str) -> HierLassoError:
    return HierLassoError(f"{what} needs the data, which remove_data() has removed.")


def warn(message: str) -> None:
    """Issue a `HierLassoWarning` that points at the user's line, however deep the call."""
    if _quiet.get():
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HierLassoWarning, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence `warn` while data is read a second time. Other threads still warn."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def listed(names: Iterable[str], most: int = MOST_NAMED) -> str:
    """The names joined by commas for a message: the first `most`, and a count of the rest."""
    names = list(names)
    return ", ".join(names[:most]) + (
        f" and {len(names) - most:,} more" if len(names) > most else ""
    )
