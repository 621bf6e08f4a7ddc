"""Checking the options of `HierLasso`, before any data is read."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from hierlasso._checks import nearest, one_of, whole_number
from hierlasso._errors import HierLassoError
from hierlasso._limits import MAX_TERMS
from hierlasso._responses import RESPONSES
from hierlasso._search.records import Settings


def checked_settings(columns: Collection[str], **options: Any) -> Settings:
    n_terms = options["n_terms"]
    if isinstance(n_terms, str):
        if n_terms != "auto":
            raise HierLassoError(f"n_terms must be 'auto' or a whole number; got {n_terms!r}.")
        n_terms = None
    else:
        n_terms = whole_number("n_terms", n_terms, 1, MAX_TERMS)
    n_lasso, max_degree = options["n_lasso"], options["max_degree"]
    if n_lasso is not None:
        n_lasso = whole_number("n_lasso", n_lasso, n_terms or 1, 4 * MAX_TERMS)
    progress = options["progress"]
    if not (isinstance(progress, bool) or (isinstance(progress, str) and progress == "auto")):
        raise HierLassoError(f"progress must be 'auto', True or False; got {progress!r}.")
    n_jobs = options["n_jobs"]
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise HierLassoError(f"n_jobs must be a number of cores, or -1 for all; got {n_jobs!r}.")
    return Settings(
        n_terms=n_terms,
        max_terms=whole_number("max_terms", options["max_terms"], 1, MAX_TERMS),
        n_lasso=n_lasso,
        max_degree=None if max_degree is None else whole_number("max_degree", max_degree, 1),
        interactions=_interactions(options["interactions"], columns),
        search=one_of("search", options["search"], ("scan", "pairs")),
        prune=one_of("prune", options["prune"], ("backward", "randomized", "maurey")),
        family=one_of("family", options["family"], RESPONSES),
        extrapolate=one_of("extrapolate", options["extrapolate"], ("clamp", "linear")),
        seed=whole_number("seed", options["seed"]),
        n_jobs=int(n_jobs),
        progress=progress,
    )


def _interactions(groups: Any, columns: Collection[str]) -> tuple[frozenset[str], ...] | None:
    def is_list(value: Any) -> bool:
        return isinstance(value, Collection) and not isinstance(value, str)

    if groups is None:
        return None
    if not is_list(groups) or not all(map(is_list, groups)):
        raise HierLassoError(
            f"interactions must be lists of column names, as in [['a', 'b'], ['a', 'c']]; "
            f"got {groups!r}."
        )
    for name in (str(name) for group in groups for name in group):
        if name not in columns:
            hint = nearest(name, columns)
            raise HierLassoError(f"interactions names {name!r}, which is not a column.{hint}")
    return tuple(frozenset(map(str, group)) for group in groups)


def holdout_share(holdout: Any) -> float | None:
    """The share to hold out, or None if `holdout` marks the rows itself."""
    if isinstance(holdout, str) or hasattr(holdout, "__len__"):
        return None
    if not isinstance(holdout, Real) or not 0 <= float(holdout) < 1:
        raise HierLassoError(
            "holdout must be a share from 0 up to but not including 1, a boolean mask or a column "
            f"name; got {holdout!r}."
        )
    return float(holdout)
