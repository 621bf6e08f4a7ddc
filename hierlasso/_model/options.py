"""Checking the options of `HierLasso`, before any data is read."""

from collections.abc import Collection
from numbers import Integral

from hierlasso._families.distributions import read_family
from hierlasso._families.family import Family
from hierlasso._fit.covariance import CLUSTERED, COV_TYPES
from hierlasso._search.records import Settings
from hierlasso._support.checks import nearest, one_of, whole_number
from hierlasso._support.errors import HierLassoError
from hierlasso._support.limits import MAX_TERMS
from hierlasso._support.untyped import Value

STATSMODELS_COV_TYPES = ("HAC", "hac-panel", "hac-groupsum", "fixed scale")


def checked_settings(columns: Collection[str], **options: object) -> Settings:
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
    n_jobs = 1 if options["n_jobs"] is None else options["n_jobs"]  # as in scikit-learn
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
        family=read_family(options["family"], options["quantile"]),
        extrapolate=one_of("extrapolate", options["extrapolate"], ("auto", "clamp", "linear")),
        seed=whole_number("seed", options["seed"]),
        n_jobs=int(n_jobs),
        progress=progress,
    )


def _interactions(groups: Value, columns: Collection[str]) -> tuple[frozenset[str], ...] | None:
    def is_list(value: object) -> bool:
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


def checked_cov_type(
    cov_type: object, cov_kwds: object, has_groups: bool, family: Family
) -> str | None:
    """The usual spelling of a valid `cov_type`, or None for the default."""
    choices = (*COV_TYPES, *STATSMODELS_COV_TYPES * family.is_glm)
    if cov_type is None:
        if cov_kwds:
            raise HierLassoError("The default cov_type takes no cov_kwds. Name one that does.")
        return None
    spellings = {choice.lower(): choice for choice in choices}
    cov_type = one_of("cov_type", spellings.get(str(cov_type).lower(), cov_type), choices)
    if cov_type in CLUSTERED and not has_groups:
        raise HierLassoError(
            f"cov_type={cov_type!r} needs groups=, so that the split keeps them whole."
        )
    if cov_kwds and cov_type in COV_TYPES:
        raise HierLassoError(f"cov_type={cov_type!r} takes no cov_kwds.")
    return cov_type
