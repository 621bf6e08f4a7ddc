"""Checks of single options, worded the same way everywhere."""

from collections.abc import Collection
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from hierlasso._errors import HierLassoError


def whole_number(name: str, value: Any, least: int = 0, most: int | None = None) -> int:
    """Return `value` as an int, or refuse it by the option's name."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        span = f"at least {least}" if most is None else f"from {least} to {most:,}"
        raise HierLassoError(f"{name} must be a whole number, {span}; got {value!r}.")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`, or refuse it by the option's name."""
    if isinstance(value, str) and value in choices:
        return value
    listed = ", ".join(map(repr, choices))
    raise HierLassoError(f"{name} must be one of {listed}; got {value!r}.{nearest(value, choices)}")


def check_alpha(alpha: Any) -> None:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise HierLassoError(f"alpha must lie between 0 and 1; got {alpha!r}.")


def nearest(value: Any, names: Collection[str]) -> str:
    """A sentence that suggests the name nearest to `value`, or nothing if none is near."""
    folded = {name.strip().casefold(): name for name in names}
    close = get_close_matches(str(value).strip().casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""
