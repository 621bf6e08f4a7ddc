"""What the search is told, and what it hands back. What it hands back holds no data row."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hierlasso._families.distributions import FAMILIES
from hierlasso._families.family import Family
from hierlasso._lasso.lars import lars
from hierlasso._support.arrays import Array
from hierlasso._terms.clamps import Clamp
from hierlasso._terms.products import Term
from hierlasso._terms.sample import Sample
from hierlasso._terms.variables import Variable

DEFAULT_MAX_TERMS, DEFAULT_MAX_DEGREE = 30, 3


@dataclass(frozen=True)
class Settings:
    """The options of `HierLasso` that steer the search, already checked."""

    n_terms: int | None = None  # None validates the size, up to max_terms
    max_terms: int = DEFAULT_MAX_TERMS
    n_lasso: int | None = None
    max_degree: int | None = DEFAULT_MAX_DEGREE
    interactions: tuple[frozenset[str], ...] | None = None  # data columns that may meet
    search: str = "scan"
    prune: str = "backward"
    family: Family = FAMILIES["gaussian"]
    extrapolate: str = "clamp"
    seed: int = 0
    n_jobs: int = 1
    progress: bool | str = "auto"


@dataclass(frozen=True)
class RefitRows:
    """All that the search may know of the rows of the refit: never a held-out response."""

    n_rows: int
    n_groups: int | None
    # The held-out rows, with responses of zero, and their fixed columns. None if the selection rows
    # stand for them: because the refit is on those, or because the held-out rows are many.
    predictors: Sample | None = None
    fixed: Array = field(default_factory=lambda: np.empty((0, 0)))


@dataclass(frozen=True)
class Trace:
    """Enough to draw a round's LASSO path: the columns that took part, as a small square root."""

    terms: tuple[Term, ...]
    X: Array
    y: Array  # scaled so that coefficients are those of unit-variance columns
    max_terms: int | None

    def coefs(self) -> Array:
        return lars(self.X, self.y, self.max_terms)


@dataclass(frozen=True)
class Round:
    """One pass of proposal, LASSO and pruning."""

    candidates: int
    terms: tuple[Term, ...]  # those kept
    r2: float  # share of the null deviance explained; for least squares, R squared
    trace: Trace


@dataclass(frozen=True)
class Validation:
    """Loss on validation rows, inside the selection rows, for each number of terms."""

    sizes: Array  # from 0
    loss: Array  # mean deviance; for least squares, mean squared error
    error: Array  # standard error of each loss's difference from the lowest
    method: str
    size: int  # the one chosen
    # The loss of the best linear model, and of the searched one if it had to be validated.
    linear_loss: float | None = None
    searched_loss: float | None = None
    is_linear: bool = False  # whether the linear model was chosen; the curve is then its own


@dataclass(frozen=True)
class Selection:
    """The outcome of a search."""

    terms: tuple[Term, ...]
    clamps: Mapping[str, Clamp]  # as learned on the selection rows
    variables: Mapping[str, Variable]  # those of any term in `rounds`
    rounds: tuple[Round, ...]  # empty if there was nothing to search
    chosen: int | None  # index of the round that gave `terms`; None if there are none
    stop_reason: str
    validation: Validation | None
    n_outliers: int = 0  # rows that the search left out, for a response far from all others
    weak: tuple[Term, ...] = ()  # of `terms`, those that the held-out rows could hardly estimate
    cautions: tuple[str, ...] = ()  # of directions that the selection rows go against
