"""Checks of single options, worded the same way everywhere."""

from collections.abc import Collection
from difflib import get_close_matches
from numbers import Integral, Real

from hierlasso._support.errors import HierLassoError


class Default(float):
    """A default value that can be distinguished from the same number passed by the user."""


def whole_number(name: str, value: object, least: int = 0, most: int | None = None) -> int:
    """Return `value` as an int within the bounds, or raise an error that names the option."""
    whole = int(value) if isinstance(value, Integral) and not isinstance(value, bool) else None
    if whole is None or whole < least or (most is not None and whole > most):
        span = f"at least {least}" if most is None else f"from {least} to {most:,}"
        raise HierLassoError(f"{name} must be a whole number, {span}; got {value!r}.")
    return whole


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`, or raise an error that names the option."""
    if isinstance(value, str) and value in choices:
        return value
    listed = ", ".join(map(repr, choices))
    raise HierLassoError(f"{name} must be one of {listed}; got {value!r}.{nearest(value, choices)}")


def check_alpha(alpha: object) -> None:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise HierLassoError(f"alpha must lie between 0 and 1; got {alpha!r}.")


def nearest(value: object, names: Collection[str]) -> str:
    """A sentence that suggests the name nearest to `value`, or nothing if none is near."""
    folded = {name.strip().casefold(): name for name in names}
    close = get_close_matches(str(value).strip().casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def holdout_share(holdout: object) -> float | None:
    """The share to hold out, or None if `holdout` marks the rows itself."""
    if isinstance(holdout, str) or hasattr(holdout, "__len__"):
        return None
    if not isinstance(holdout, Real) or not 0 <= float(holdout) < 1:
        raise HierLassoError(
            "holdout must be a share from 0 up to but not including 1, a boolean mask or a column "
            f"name; got {holdout!r}."
        )
    return float(holdout)
