"""What the search is told, and what it hands back. None of it holds a data row."""

from collections.abc import Mapping
from dataclasses import dataclass

from hierlasso._basis.functions import Bounds
from hierlasso._lasso.path import LassoPath
from hierlasso._terms import Term
from hierlasso._variables import Array


@dataclass(frozen=True)
class Settings:
    """The options of `HierLasso` that steer the search, already checked."""

    n_terms: int | None = None  # None validates the size, up to max_terms
    max_terms: int = 30
    n_lasso: int | None = None
    max_degree: int | None = 3
    interactions: tuple[frozenset[str], ...] | None = None  # data columns that may meet
    search: str = "scan"
    prune: str = "backward"
    family: str = "gaussian"
    extrapolate: str = "clamp"
    seed: int = 0
    n_jobs: int = 1
    progress: bool | str = "auto"


@dataclass(frozen=True)
class Round:
    """One pass of proposal, LASSO and pruning, on the selection rows."""

    candidates: int  # terms scored in this round
    terms: tuple[Term, ...]  # those kept
    r2: float  # share of the null deviance explained; for least squares, R squared
    path: LassoPath  # every kept term is among its columns
    path_terms: tuple[Term, ...]  # the path's columns


@dataclass(frozen=True)
class Validation:
    """Loss on validation rows, inside the selection rows, for each number of terms."""

    sizes: Array  # from 0
    loss: Array  # mean deviance; for least squares, mean squared error
    error: Array  # standard error of each loss's difference from the lowest
    n_folds: int
    size: int  # the one chosen


@dataclass(frozen=True)
class Selection:
    """The outcome of a search."""

    terms: tuple[Term, ...]
    # For every searched variable that is not a factor. Under extrapolate="clamp" the limits only
    # fence off outliers; the refit narrows them to the training range with `Bounds.within`.
    bounds: Mapping[str, Bounds]
    rounds: tuple[Round, ...]  # empty if there was nothing to search
    chosen: int | None  # index of the round that gave `terms`
    stop_reason: str  # a phrase, such as "the fit stopped improving"
    n_possible: int  # terms that the formula and max_degree allow
    validation: Validation | None
